"""`advise`: each answer in sentences and a table, or as JSON."""

import json
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bidlens.answers.advice.caveats import Advice, check_auctions
from bidlens.answers.advice.tender import tender as next_tender
from bidlens.answers.figures import amount, change, price
from bidlens.answers.result import Result
from bidlens.cli.display import say, show_money, show_table
from bidlens.cli.folders import current
from bidlens.errors import InputError

_MOST_RIVALS = 15
_QUANTILES_SHOWN = (0.25, 0.5, 0.75, 0.9)


def bid(folder: Path, segment: str | None, value: float | None, win_rate: float | None, as_json: bool) -> None:
    """Print a bid.

    Args:
        folder: That of a run or a fit.
        segment: The label of the segment to advise on, or None for all auctions.
        value: Asks for the best bid at this value.
        win_rate: Asks instead for the cheapest bid that wins this often.
        as_json: Print what the `Result` method returns.
    """
    if (value is None) == (win_rate is None):
        raise InputError("give either --value or --win-rate")
    result = _opened(folder, segment)
    advice = result.best_bid(value) if value is not None else result.cheapest_bid(win_rate or 0)
    if as_json:
        return _print_json(advice)
    if advice["bid"] is not None:
        low, high = advice["win_chance_range"]
        say(
            f"Bid {price(result, advice['bid'])}. "
            f"It wins {advice['win_chance']:.1%} of the time ({low:.1%} to {high:.1%})."
        )
    if advice["bid"] is not None and value is not None:
        most = advice["best_possible"]
        say(
            f"Expected surplus: {_ranged(advice, 'surplus')}."
            + (f" No bid earns more than {amount(most)}." if most < math.inf else "")
        )
    elif advice.get("sure_bid") is not None:
        least = advice["least_bid"]
        say(
            f"The band makes {price(result, advice['sure_bid'])} sure to win that often, "
            + (
                f"and rules out anything weaker than {price(result, least)}."
                if 0 < least < math.inf
                else "but rules out no weaker bid."
            )
        )
    return _close(advice)


def tender(folder: Path, estimate: float, cost: float, rivals: int | None, names: list[str], as_json: bool) -> None:
    """Print the bid for a job with this `estimate` and `cost`, against so many `rivals`, those in `names` among them.

    `folder` and `as_json` are as for `bid`.
    """
    advice = next_tender(_opened(folder, None), estimate, cost, rivals, names)
    if as_json:
        return _print_json(advice)
    if advice["bid"] is not None:
        low, high = advice["win_chance_range"]
        say(f"Bid {amount(advice['bid'])}, which is {advice['ratio']:.1%} of the estimate.")
        say(f"It wins {advice['win_chance']:.0%} of the time ({low:.0%} to {high:.0%}).")
        say(f"Expected profit: {_ranged(advice, 'surplus')}.")
    return _close(advice)


def reserve(folder: Path, segment: str | None, value: float | None, bids_are_values: bool, as_json: bool) -> None:
    """Print the best reserve.

    `folder`, `segment` and `as_json` are as for `bid`; `value` and `bids_are_values`, as for `Result.best_reserve`.
    """
    result = _opened(folder, segment)
    advice = result.best_reserve(value, bids_are_values=bids_are_values)
    if as_json:
        return _print_json(advice)
    if advice["method"] == "run" and len(result.segments) > 1:
        return show_money(result)  # One reserve for all would not earn the run's gain.
    say(f"Set the reserve at {price(result, advice['reserve'])}.")
    plain, baseline = advice["revenue_without_reserve"], advice["baseline"]
    against = "" if plain is None else f", against {amount(plain)} with no reserve"
    if advice["revenue"] is not None:
        say(f"Projected {_takings(result)}: {_ranged(advice, 'revenue')}{against}.")
    if advice["gain"] is not None:
        low, high = advice["gain_range"]
        over = "" if baseline is None else f" over a reserve of {price(result, baseline)}"
        ends = f"{change(low)} to {change(high)}" if high < math.inf else f"{change(low)} or more"
        say(f"Gain{over}: {change(advice['gain'])} ({ends})." + " The range allows a loss." * (low < 0))
    if beside := advice.get("bids_as_values"):
        say(
            f"If one reads each bid as the bidder's value instead, the reserve is {price(result, beside['reserve'])}, "
            f"for {_ranged(beside, 'revenue')}."
        )
    if advice["bidders"]:
        say(f"With a reserve for each bidder: about {amount(advice['revenue_by_bidder_reserves'])}.")
        names = _busiest(result, list(advice["bidders"]))
        own = [advice["bidders"][name] for name in names]
        rows = [
            [name, price(result, each["reserve"]), "yes" if each["learned"] else "no"]
            for name, each in zip(names, own, strict=True)
        ]
        _show(["Rival", "Reserve", "In the learned range"], rows, len(advice["bidders"]) - len(names))
    return _close(advice)


def without(folder: Path, segment: str | None, name: str, bids_are_values: bool, as_json: bool) -> None:
    """Print what changes if the rival `name` leaves.

    `folder`, `segment` and `as_json` are as for `bid`, and `bids_are_values` as for `Result.without`.
    """
    result = _opened(folder, segment)
    advice = result.without(name, bids_are_values=bids_are_values)
    if as_json:
        return _print_json(advice)
    sides = advice["before"], advice["after"]
    labels = {
        "median_price": "Median winning bid",
        "first_price_revenue": f"First-price {_takings(result)}",
        "revenue": f"Second-price {_takings(result)}",
    }
    rows = [[label, *(_ranged(side, key) for side in sides)] for key, label in labels.items()]
    names = _busiest(result, list(sides[0]["shares"]))
    for rival in names:
        shares = (side["shares"].get(rival) for side in sides)
        cells = ("{:.0%} ({:.0%} to {:.0%})".format(each["share"], *each["range"]) if each else "" for each in shares)
        rows.append([f"Share of {rival}", *cells])
    say(f"If {name} leaves and the others bid as before:")
    _show(["", "Now", "After"], rows, len(sides[0]["shares"]) - len(names))
    return _close(advice)


def values(folder: Path, segment: str | None, as_json: bool) -> None:
    """Print the values or costs behind the rivals' bids. `folder`, `segment` and `as_json` are as for `bid`."""
    result = _opened(folder, segment)
    advice = result.values()
    if as_json:
        return _print_json(advice)
    known = [name for name, entry in advice["bidders"].items() if any(entry["value_range"])]
    names = _busiest(result, known)
    entries = [("All bidders", advice["all"])] * bool(advice["all"]) + (
        [(f"Among {count} entrants", entry) for count, entry in advice["by_entrants"].items()]
        or [(name, advice["bidders"][name]) for name in names]
    )
    rows = []
    for name, entry in entries:
        learned = [place for place, ends in enumerate(entry["value_range"]) if ends]
        usual = [place for place in learned if advice["quantiles"][place] in _QUANTILES_SHOWN]
        for place in usual or learned[:1]:
            markup = entry["markup"][place]
            figures = [
                amount(entry["bid"][place]),
                amount(entry["value"][place]),
                _between(entry["value_range"][place]),
            ]
            rows.append(
                [name, f"{advice['quantiles'][place]:.0%}", *figures, "" if markup is None else f"{markup:.1%}"]
            )
    say(f"The {advice['kind']}s that make the rivals' bids best replies. A markup is a share of the bid.")
    _show(["Rival", "Quantile", "Bid", advice["kind"].capitalize(), "Range", "Markup"], rows, len(known) - len(names))
    if unknown := len(advice["bidders"]) - len(known):
        say(f"Too little is known of {unknown:,} of the {len(advice['bidders']):,} rivals.")
    return _close(advice)


def _opened(folder: Path, segment: str | None) -> Result:
    result = current(folder)
    try:
        check_auctions(result.segment(segment))
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    return result.segment(segment)


def _takings(result: Result) -> str:
    return "revenue" if result.rules.winner == "highest" else "saving"


def _print_json(advice: Advice) -> None:
    print(json.dumps(_finite(advice)))


def _finite(part: Any) -> Any:
    """JSON has no infinity, so an open end becomes the largest number, which compares the same way."""
    if isinstance(part, dict):
        return {key: _finite(each) for key, each in part.items()}
    if isinstance(part, list):
        return [_finite(each) for each in part]
    return math.copysign(sys.float_info.max, part) if isinstance(part, float) and math.isinf(part) else part


def _between(ends: Sequence[float]) -> str:
    return f"{amount(ends[0])} to {amount(ends[1])}" if ends[1] < math.inf else f"{amount(ends[0])} or more"


def _ranged(advice: Advice, key: str) -> str:
    ends = advice[f"{key}_range"]
    return amount(advice[key]) + (f" ({_between(ends)})" if ends else "")


def _busiest(result: Result, names: list[str]) -> list[str]:
    """As many of the names as a table shows, in their order."""
    wins = {name: curve.entry.wins or 0 for name, curve in result.bidders.items()}
    kept = set(sorted(names, key=lambda name: -wins.get(name, 0))[:_MOST_RIVALS])
    return [name for name in names if name in kept]


def _show(header: Sequence[str], rows: Sequence[Sequence[str]], left_out: int) -> None:
    if rows:
        show_table(header, rows)
    if left_out:
        say(f"... and {left_out:,} more rivals with --json")


def _close(advice: Advice) -> None:
    say(f"\nGuarantee: {advice['guarantee']}")
    for note in advice["notes"]:
        say(f"Note: {note}")
