"""The part of the report that answers the reader's question: the bid, the reserve, or rivals' costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bidlens.answers import prose
from bidlens.answers.advice.bidding import Offers, best_bid, first_price_schedule
from bidlens.answers.advice.caveats import Advice, has_evidence
from bidlens.answers.advice.selling import best_reserve
from bidlens.answers.advice.values import values
from bidlens.answers.estimates import Estimates
from bidlens.answers.figures import UNKNOWN, amount, between, change, price, span
from bidlens.answers.money import bid_now
from bidlens.answers.replicas import InFleet
from bidlens.answers.report import pictures
from bidlens.answers.report.charts import Chart, from_zero
from bidlens.answers.sections import as_json
from bidlens.answers.tabular import Table
from bidlens.errors import InputError

_MOST_COSTED = 8  # Rivals whose costs are recovered, each of which takes a fit
_SPREAD = (0.25, 0.5, 0.75)  # The quantiles of its bids at which they are shown


@dataclass(frozen=True)
class BidCalculator:
    """The bid for a value that the reader can change.

    Attributes:
        advice: For the value that the page starts with.
        charts: The chance of winning, and the surplus.
        data: What the page's script needs to advise on any other value.
    """

    advice: Advice
    charts: list[Chart]
    data: dict[str, Any]


@dataclass(frozen=True)
class Selling:
    """The reserve to set, in a `sentence` unless the opening has it, with a `chart` of revenue and `notes`."""

    sentence: str
    chart: Chart | None
    notes: list[str]


@dataclass(frozen=True)
class Costs:
    """Rivals' costs and markups as a `table`, if any could be recovered, with `notes`."""

    table: Table | None
    notes: list[str]


def bidding(result: Estimates) -> BidCalculator | None:
    """What to bid by the `result`; None if it has no auctions, or is a replica's."""
    if not has_evidence(result) or result.section(InFleet):
        return None
    rules, learned, across = result.rules, result.market_range, pictures.price_range(result)
    # Start from the usual value, or one that beats most of the best rival bids.
    strong = float(np.clip(result.market.best_guess_ppf(0.9 if rules.winner == "highest" else 0.1), *across))
    value = now.value if (now := bid_now(result)) and now.value else round(strong, rules.decimals)
    chances = result.win_chance(result.prices)
    surpluses = [(rules.direction * (value - result.prices)).clip(0) * each for each in chances]
    win = pictures.banded(result, Chart("Our chance of winning", "our bid", across, percent=True), learned, chances)
    surplus = pictures.banded(
        result, Chart("Expected surplus", "our bid", across, from_zero(surpluses[2])), learned, surpluses
    )
    offers = Offers.of(result)
    data = {
        "prices": offers.prices.tolist(),
        "chances": np.round([offers.chance, offers.lower, offers.upper], 7).tolist(),
        "direction": rules.direction,
        "decimals": rules.decimals,
        "schedule": as_json(first_price_schedule(result)),
    }
    return BidCalculator(best_bid(result, value), [win, surplus], data)


def selling(result: Estimates) -> Selling:
    """The reserve that the `result` advises, or why it advises none."""
    try:
        advice = best_reserve(result)
    except InputError as error:
        return Selling(_sentence(f"no reserve can be advised: {error}"), None, [])
    chart = pictures.revenue(advice["curve"], advice["reserve"]) if advice.get("curve") else None
    if advice["method"] == "run":
        among = advice["reserve_range"]
        return Selling("", chart, [f"The best reserve may lie anywhere from {span(result, among)}."] if among else [])
    sentence = (
        f"Set a reserve of {price(result, advice['reserve'])}. "
        f"It earns {amount(advice['revenue'])} ({between(advice['revenue_range'])})"
    )
    if advice["gain"] is not None:
        other = "none" if advice["baseline"] is None else f"one of {price(result, advice['baseline'])}"
        sentence += f", which is {change(advice['gain'])} ({between(advice['gain_range'], change)}) against {other}"
    return Selling(
        f"{sentence}. {'This is settled.' if advice['settled'] else 'This is not settled.'}", chart, advice["notes"]
    )


def costs(result: Estimates) -> Costs:
    """The costs and markups behind the bids of the `result`'s most frequent winners, or why there are none."""
    try:
        advice = values(result, [rival.name for rival in prose.rivals(result)[:_MOST_COSTED]])
    except InputError as error:
        return Costs(None, [_sentence(f"costs cannot be recovered: {error}")])
    entries = ([("All firms", advice["all"])] if advice["all"] else []) + list(advice["bidders"].items())
    places = [advice["quantiles"].index(chance) for chance in _SPREAD]

    def cell(entry: Advice, at: int) -> str:
        if entry["value"][at] is None:
            return UNKNOWN
        limits = between(entry["value_range"][at], lambda end: price(result, end))
        markup = "" if entry["markup"][at] is None else f"\nmarkup {entry['markup'][at]:.0%}"
        return f"{price(result, entry['value'][at])}\n{limits}\nbid {price(result, entry['bid'][at])}{markup}"

    rows = [[name, *(cell(entry, at) for at in places)] for name, entry in entries]
    rows = [row for row in rows if set(row[1:]) != {UNKNOWN}]
    header = ["Firm", "Cost, low bid", "Cost, median bid", "Cost, high bid"]
    return Costs(Table(header, rows) if rows else None, advice["notes"])


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:].rstrip('.')}."
