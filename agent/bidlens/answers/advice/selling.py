"""Advice for whoever runs the auction, from the best evidence that a result holds."""

import math
from collections.abc import Callable
from typing import TypeVar

from bidlens.answers.advice import from_curves
from bidlens.answers.advice.caveats import Advice, check_auctions, check_number, grounds
from bidlens.answers.advice.fields import by_bids, by_values, value_maps
from bidlens.answers.advice.floors import floor_outlook
from bidlens.answers.advice.recovered import Recovery, bid_sample
from bidlens.answers.advice.replay import Replay
from bidlens.answers.advice.values import assumptions
from bidlens.answers.estimates import Estimates
from bidlens.answers.schema import RevenueByFloor
from bidlens.answers.sections import as_json
from bidlens.answers.uplift import rests_on, uplift_of
from bidlens.auction.settings import suggestion
from bidlens.errors import InputError
from bidlens.estimators.revenue.findings import Advised, Overall

_Rivals = TypeVar("_Rivals")
_BIDS_AS_VALUES = "This reads each bid as the bidder's value, and assumes that rivals would bid the same afterwards."
_RECOVERED = (
    "First-price bids lie {side} the bidders' {kind}s, so revenue here uses the {kind}s recovered from them. "
    "It is that of a second-price auction; first-price earns the same once bidders who are alike have adapted."
)
_PLAIN_KEYS = ("reserve", "revenue", "revenue_range", "revenue_without_reserve", "gain", "gain_range", "settled")


def best_reserve(result: Estimates, value: float | None = None, bids_are_values: bool = False) -> Advice:
    """The reserve with the best revenue.

    Args:
        result: A run or a fit.
        value: What an auction without a sale is worth; by default 0, or `max_price` where the lowest bid wins.
        bids_are_values: Take even first-price bids as values.

    Returns:
        The keys of docs/advice.md.

    Raises:
        InputError: If the result has no auctions, or neither revenue nor named rivals.
    """
    check_auctions(result)
    if advised := result.section(Advised):
        return _found_by_run(result, advised, value)
    rules = result.rules
    worth = value if value is not None else 0.0 if rules.winner == "highest" else rules.max_price
    check_number("value", worth)
    meaning = _meaning(result, worth)
    if (test := result.section(RevenueByFloor)) and (len(test.revenue_by_floor.prices) > 1 or not result.bidders):
        return floor_outlook(result, test.revenue_by_floor, worth).answer(result, meaning) | {"basis": "revenue"}
    if sample := bid_sample(result):
        replay = Replay(result, *sample)
        plain = replay.reserve_outlook(worth)
        recovered, notes = _recovered(result, bids_are_values, lambda found: replay.by_values(value_maps(found)))
        outlook = recovered.reserve_outlook(worth) if recovered else plain
    else:
        bidders = by_bids(result, worth)
        if rules.direction * (rules.prices(rules.top) - worth) <= 0:
            raise InputError(f"no price in the range is better than the value {worth:g}, so no reserve would gain")
        plain = from_curves.reserve_outlook(result, bidders, worth)
        valued, notes = _recovered(result, bids_are_values, lambda found: by_values(found, bidders))
        outlook = from_curves.reserve_outlook(result, valued, worth) if valued else plain
    answer = outlook.answer(result, [*notes, *meaning])
    if outlook is plain:
        return _from_bids(result, answer, bids_are_values)
    beside = plain.answer(result, [])
    return answer | {"basis": "values", "bids_as_values": {key: beside[key] for key in _PLAIN_KEYS}}


def without(result: Estimates, name: str, bids_are_values: bool = False) -> Advice:
    """Prices, revenue and shares if a rival leaves.

    Args:
        result: A run or a fit with named rivals.
        name: The rival who leaves.
        bids_are_values: Take even first-price bids as values.

    Returns:
        The keys of docs/advice.md.

    Raises:
        InputError: If the result has no auctions, no such rival, or no other.
    """
    check_auctions(result)
    worth = 0.0 if result.rules.winner == "highest" else result.rules.max_price
    closing = [
        *_meaning(result, worth),
        "Revenue is that of a second-price auction with no reserve, and shares are of wins among rivals. "
        "The median price, first-price revenue and shares take the others to bid as before.",
    ]
    if sample := bid_sample(result):
        replay = Replay(result, *sample)
        _check_leaver(name, replay.names)
        sides = [each.market_figures() for each in (replay, replay.without(name))]
        recovered, notes = _recovered(result, bids_are_values, lambda found: replay.by_values(value_maps(found)))
        revalued = [each.market_figures() for each in (recovered, recovered.without(name))] if recovered else []
        close = grounds(result, "approximate", [*notes, *replay.notes, *closing])
    else:
        bidders = by_bids(result, worth)
        _check_leaver(name, bidders.names)
        row = bidders.names.index(name)
        valued, notes = _recovered(result, bids_are_values, lambda found: by_values(found, bidders))
        fields = [
            (each, field) for each in (bidders, valued) if each for field in (each.field, each.field.without(row))
        ]
        figures = [from_curves.market_figures(*each) for each in fields]
        rates = [rate for each in fields if (rate := from_curves.unlearned_rate(*each)) is not None]
        sides, revalued, used = figures[:2], figures[2:], valued or bidders
        close = grounds(
            result, used.guarantee, [*notes, *used.notes, *closing], min(rates, default=None), used.open_questions
        )
    for side, valued_side in zip(sides, revalued, strict=False):
        side |= {key: valued_side[key] for key in ("revenue", "revenue_range")}
    answer = {"without": name, "before": sides[0], "after": sides[1], **close}
    return answer | {"basis": "values"} if revalued else _from_bids(result, answer, bids_are_values)


def _check_leaver(name: str, names: list[str]) -> None:
    if name not in names:
        raise InputError(f"no rival is named '{name}'; {suggestion(name, names)}")
    if len(names) == 1:
        raise InputError(f"'{name}' is the only rival that was seen, so nothing is known of the bids without it")


def _meaning(result: Estimates, worth: float) -> list[str]:
    if result.rules.winner == "lowest":
        return [f"The lowest bid wins, so revenue is the buyer's saving against paying {worth:,.10g}."]
    return [f"Revenue is the gain over keeping the item, which is worth {worth:,.10g}."] * bool(worth)


def _recovered(
    result: Estimates, bids_are_values: bool, revalue: Callable[[Recovery], _Rivals]
) -> tuple[_Rivals | None, list[str]]:
    """The rivals by their values, where bids are first-price and values can be had; and what to say of it."""
    if bids_are_values or result.rules.payment != "first-price":
        return None, [_BIDS_AS_VALUES]
    side, kind = ("under", "value") if result.rules.winner == "highest" else ("above", "cost")
    try:
        recovery = Recovery(result)
        return revalue(recovery), [_RECOVERED.format(side=side, kind=kind), assumptions(recovery)[0]]
    except InputError as error:
        why = str(error).rstrip(".")
        return None, [
            f"First-price bids lie {side} the bidders' {kind}s, which could not be recovered. "
            f"{why[0].upper()}{why[1:]}.",
            _BIDS_AS_VALUES,
        ]


def _from_bids(result: Estimates, answer: Advice, bids_are_values: bool) -> Advice:
    """First-price bids that stand in for values, unasked, settle nothing."""
    standing_in = result.rules.payment == "first-price" and not bids_are_values
    return answer | {"basis": "bids", "settled": answer["settled"] and not standing_in}


def _found_by_run(result: Estimates, advised: Advised, value: float | None) -> Advice:
    """What a run with the revenue goal has measured, which no projection from its curves should contradict."""
    found, overall, used = advised.reserve, result.section(Overall), result.goal.value or 0.0
    if value is not None and value != used:
        raise InputError(f"this run sought its reserve for a value of {used:g}; run it with goal.value = {value:g}")
    uplift, gain, limits = uplift_of(result), None, None
    notes = ["This is the reserve that the run itself has found."]
    if result.rules.winner == "lowest":
        notes += _meaning(result, used)
    elif used:
        notes.append(f"Revenue counts an unsold item as worth {used:,.10g}.")
    if found.borrowed and not result.segments:
        notes.append("This segment has few auctions, so the reserve comes from the other segments.")
    if uplift and math.isfinite(uplift.estimate):
        low, high = uplift.range
        gain, limits = uplift.estimate, [low if math.isfinite(low) else -1.0, high if math.isfinite(high) else math.inf]
        notes.append(
            f"The gain is the whole run's so far, learning included, over its control share. {rests_on(uplift)}"
        )
        notes += ["It was earned with each segment's own reserve, and not with this one."] * (len(result.segments) > 1)
    unsettled = ["The run has not shown that this reserve earns within its tolerance of the best."]
    return {
        "reserve": found.price,
        "reserve_range": as_json(found.range),
        "revenue": as_json(found.revenue),
        "revenue_range": as_json(found.revenue_range),
        "sold": as_json(found.sold),
        "revenue_without_reserve": None,
        "revenue_without_reserve_range": None,
        "baseline": as_json(uplift.baseline) if uplift else None,
        "gain": gain,
        "gain_range": limits,
        "bidders": {},
        "revenue_by_bidder_reserves": None,
        "method": "run",
        "basis": "revenue",
        "curve": as_json(advised.revenue_curve),
        **grounds(result, "approximate", notes, open_questions=unsettled * (not (overall or found).settled)),
    }
