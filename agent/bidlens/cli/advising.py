"""`advise`."""

import json
from pathlib import Path
from typing import Any

from bidlens.answers.prose import amount, price
from bidlens.cli.display import say, show_table
from bidlens.cli.folders import current
from bidlens.errors import InputError


def _between(ends: list[float]) -> str:
    return f"{amount(ends[0])} to {amount(ends[1])}"


def _wins(advice: dict[str, Any]) -> str:
    low, high = advice["win_chance_range"]
    return f"It wins {advice['win_chance']:.1%} of the time ({low:.1%} to {high:.1%})."


def _close(advice: dict[str, Any]) -> None:
    say(f"\nGuarantee: {advice['guarantee']}")
    for note in advice["notes"]:
        say(f"Note: {note}")


def bid(folder: Path, value: float | None, win_rate: float | None, as_json: bool) -> None:
    if (value is None) == (win_rate is None):
        raise InputError("give either --value or --win-rate")
    result = current(folder)
    if not result.auctions:
        raise InputError(f"{folder}: no auction has been held yet, so there is nothing to advise from")
    advice = result.best_bid(value) if value is not None else result.cheapest_bid(win_rate or 0)
    if as_json:
        return print(json.dumps(advice))
    if advice["bid"] is not None:
        say(f"Bid {price(result, advice['bid'])}. {_wins(advice)}")
    if advice["bid"] is not None and value is not None:
        say(
            f"Expected surplus: {amount(advice['surplus'])} ({_between(advice['surplus_range'])}). "
            f"No bid earns more than {amount(advice['best_possible'])}."
        )
    elif advice.get("sure_bid") is not None:
        say(
            f"The band makes {price(result, advice['sure_bid'])} sure to win that often, "
            f"and rules out anything weaker than {price(result, advice['least_bid'])}."
        )
    return _close(advice)


def reserve(folder: Path, value: float | None, as_json: bool) -> None:
    result = current(folder)
    advice = result.best_reserve(value)
    if as_json:
        return print(json.dumps(advice))
    say(f"Set the reserve at {price(result, advice['reserve'])}.")
    say(
        f"Projected revenue: {amount(advice['revenue'])} ({_between(advice['revenue_range'])}), "
        f"against {amount(advice['revenue_without_reserve'])} with no reserve."
    )
    say(f"With a reserve for each bidder: about {amount(advice['revenue_by_bidder_reserves'])}.")
    rows = (
        [name, price(result, own["reserve"]), "yes" if own["learned"] else "no"]
        for name, own in advice["bidders"].items()
    )
    show_table(["Rival", "Reserve", "In the learned range"], rows)
    return _close(advice)


def without(folder: Path, name: str, as_json: bool) -> None:
    advice = current(folder).without(name)
    if as_json:
        return print(json.dumps(advice))
    sides = advice["before"], advice["after"]
    labels = {
        "median_price": "Median winning bid",
        "first_price_revenue": "First-price revenue",
        "revenue": "Second-price revenue",
    }
    rows = [
        [label, *(f"{amount(side[key])} ({_between(side[key + '_range'])})" for side in sides)]
        for key, label in labels.items()
    ]
    for rival in advice["before"]["shares"]:
        shares = (side["shares"].get(rival) for side in sides)
        rows.append(
            [
                f"Share of {rival}",
                *("{:.0%} ({:.0%} to {:.0%})".format(each["share"], *each["range"]) if each else "" for each in shares),
            ]
        )
    say(f"If {name} leaves and the others bid as before:")
    show_table(["", "Now", "After"], rows)
    return _close(advice)
