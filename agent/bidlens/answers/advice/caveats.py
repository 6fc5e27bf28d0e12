"""What every piece of advice checks first, and says about its own grounds."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from bidlens.answers.estimates import Estimates
from bidlens.answers.replicas import NO_ADVICE, InFleet
from bidlens.errors import InputError
from bidlens.estimators.findings import GUARANTEES

Advice = dict[str, Any]  # What `bidlens advise --json` prints; docs/advice.md lists the keys.

NOTICEABLE = 0.02  # The share of auctions from which bids beyond the price range leave a range open
CLOSE_ENOUGH = 0.05  # The share of revenue that settled advice may still miss
_SMALLEST_GAMMA = 0.001


def check_number(name: str, number: float) -> None:
    """Raise `InputError`, calling the argument `name`, unless `number` is finite."""
    if not math.isfinite(number):
        raise InputError(f"the {name} must be a finite number, not {number}")


def has_evidence(result: Estimates) -> bool:
    """Whether `result` rests on any auctions. Those held before a run turned to windows do not count."""
    band = result.market.entry
    windows_are_blank = result.target.window and not result.windows and not band.lower.any() and band.upper.min() == 1
    return bool(result.auctions) and not windows_are_blank


def check_auctions(result: Estimates) -> None:
    """Raise `InputError` if `result` rests on no auctions."""
    if result.section(InFleet):
        raise InputError(NO_ADVICE)
    if not has_evidence(result):
        why = "the first window has shown nothing" if result.auctions else "no auction has been held"
        raise InputError(f"{why} yet, so there is nothing to advise from")


def weakest(guarantees: Iterable[str]) -> str:
    """The one of `guarantees` that promises least."""
    return min(guarantees, key=GUARANTEES.index)


def beyond_range(result: Estimates, strong: bool) -> str:
    """Say that prices past the `strong` end of the range of `result`, or else its weak end, may change an answer."""
    if strong == (result.rules.winner == "highest"):
        return "Prices above max_price were not studied and could change this answer; raise it to find out."
    return "Prices under min_price were not studied and could change this answer; lower it to find out."


def grounds(
    result: Estimates,
    guarantee: str,
    notes: Sequence[str],
    settling_win_rate: float | None = None,
    open_questions: Sequence[str] = (),
) -> Advice:
    """The keys that close every answer.

    Args:
        result: What the answer comes from.
        guarantee: What its ranges rest on.
        notes: Its own remarks.
        settling_win_rate: That of the weakest unlearned price which bears on the answer, if any does.
        open_questions: Other reasons why it is not settled, in sentences.

    Returns:
        `guarantee`, `settled`, `gamma` and `notes`.
    """
    first, last, gamma = list(open_questions), [], None
    if result.market.entry.guarantee == "none" and not result.earns:  # What broke the bands breaks any other range too.
        guarantee = "none"
    if settling_win_rate is not None:
        remedy, gamma = _remedy(result, settling_win_rate)
        opening = "This answer depends on prices outside the learned range, so go by its bounds."
        first = [opening, *(open_questions or [remedy])]  # A smaller gamma answers no other question.
    if result.earns and (size := result.resampled_from):
        first.append(f"This is for the {size:,} auctions of a file that was resampled, and the market may differ.")
    if result.status == "assumptions_violated":
        last.append(result.reason)
    if guarantee != "certified":
        whose = "result" if guarantee == result.guarantee else "answer"
        last.append(f"The bounds are not certified: this {whose}'s guarantee is '{guarantee}'.")
    if result.model == "common-value":
        last.append("Prices and values here are net of the item's common value.")
    if result.segments:
        whose = "a segment not seen yet" if result.earns and len(result.segments) > 1 else "all segments together"
        last.append(f"This is for {whose}; --segment LABEL advises on one.")
    if result.windows:
        last.append("This is for the last whole window, and the market may have moved since.")
    if result.rules.price_per != 1:
        last.append(f"Amounts are per {result.rules.price_per:,} auctions, as the prices are.")
    return {
        "guarantee": guarantee,
        "settled": not first and guarantee != "none" and result.status != "assumptions_violated",
        "gamma": gamma,
        "notes": [*first, *notes, *last],
    }


def _remedy(result: Estimates, win_rate: float) -> tuple[str, float | None]:
    """What would learn the prices down to one that wins this often, and the gamma that it takes."""
    gamma = result.target.gamma
    if result.earns:
        return 'A run that earns learns only the prices that pay; goal.kind = "curves" learns them all.', None
    if result.market.entry.guarantee == "none":
        return "More auctions would not settle it while the bands have no guarantee.", None
    if result.resampled_from and result.status == "unresolvable":
        return "More draws from the same file would not settle it.", None
    if result.target.window and win_rate >= gamma:
        return "A longer target.window would narrow the bands.", gamma
    if win_rate >= gamma and result.status != "target_met":
        return f"A run that meets its target at gamma = {gamma:g} would settle it.", gamma
    gamma = float(f"{max(0.9 * min(win_rate, gamma), _SMALLEST_GAMMA):.2g}")
    if gamma > _SMALLEST_GAMMA:
        return f"A run with target.gamma = {gamma:g} would settle it.", gamma
    return "Even the smallest gamma, 0.001, may not settle it: those prices hardly ever win.", gamma
