"""A result's rivals, segments and windows as tables of text, for the terminal, the notebook and the report alike."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bidlens.answers import prose
from bidlens.answers.distribution import within
from bidlens.answers.estimates import Estimates
from bidlens.answers.figures import UNKNOWN, amount, price, span
from bidlens.answers.money import bid_now, sureness
from bidlens.answers.replicas import InFleet
from bidlens.answers.schema import StartTime
from bidlens.estimators.mixture import Traffic
from bidlens.estimators.revenue.findings import Advised
from bidlens.goals.surplus.findings import BidNow


@dataclass(frozen=True)
class Table:
    """A `header`, some `rows` that each begin with a name, and how many rows were left out as too many (`more`)."""

    header: list[str]
    rows: list[list[str]]
    more: int = 0


def busiest(result: Estimates) -> list[str]:
    """The labels of the `result`'s segments, that with the most auctions first."""
    return sorted(result.segments, key=lambda label: -result.segments[label].auctions)


def segment_name(label: str) -> str:
    """How the segment with this `label` is shown."""
    return label or "(no label)"


def rival_table(result: Estimates, most: int, truth: Mapping[str, Sequence[float]] | None = None) -> Table | None:
    """The `most` frequent winners of the `result`, beside the `truth` if that gives their curves by name."""
    rivals = prose.rivals(result)
    if not rivals:
        return None
    if result.earns:  # Its prices were chosen to earn, so they show who beats us and little of how each one bids.
        rows = [[each.name, _count(result.bidders[each.name].entry.wins), each.share] for each in rivals[:most]]
        return Table(["Rival", "Auctions won from us", "Share"], rows, len(rivals) - len(rows))
    chance = prose.telling_chances(result)[2]
    header = ["Rival", "Wins", f"{chance:.0%} of bids under", "Range", "Learned prices"]
    rows = [
        [
            each.name,
            each.share,
            *prose.quantile(result, result.bidders[each.name], chance),
            each.learned,
            *(_against(result, each.name, truth.get(each.name, ()), chance) if truth else ()),
        ]
        for each in rivals[:most]
    ]
    return Table([*header, *["Truth", "Largest error"] * bool(truth)], rows, len(rivals) - len(rows))


def segment_table(result: Estimates, most: int) -> Table | None:
    """The `most` busiest segments of the `result`, each with its price if the goal is to earn; none in a fleet."""
    labels = busiest(result)
    if not labels or result.section(InFleet):
        return None
    cells = {"revenue": _selling, "surplus": _buying}.get(result.goal.kind, _learning)
    rows = [
        {"Segment": segment_name(label), "Auctions": f"{part.auctions:,}", **cells(part)}
        for label in labels[:most]
        for part in [result.segments[label]]
    ]
    return Table(list(rows[0]), [list(row.values()) for row in rows], len(labels) - len(rows))


def window_table(result: Estimates, most: int) -> Table | None:
    """The `most` latest windows of the `result`, the last first, with each change that is beyond noise."""
    rows = [
        [
            start.from_time if (start := part.section(StartTime)) else f"{part.span.first:,} to {part.span.last:,}",
            *prose.quantile(part, part.market, 0.5),
            f"bids {part.span.change.bids}" if part.span.change else "",
        ]
        for part in result.windows[: -most - 1 : -1]
        if part.span
    ]
    header = ["Window", "Median best bid", "Range", "Change beyond noise"]
    return Table(header, rows, len(result.windows) - len(rows)) if rows else None


def _against(result: Estimates, name: str, truth: Sequence[float], chance: float) -> list[str]:
    if len(truth) != len(result.prices):
        return ["", ""]
    curve, at = result.bidders[name], int(np.searchsorted(truth, chance))
    errors = np.abs(curve.best_guess(result.prices) - truth)[within(curve.learned_range, result.prices)]
    return [
        price(result, result.prices[at]) if at < len(truth) else "beyond",
        f"{errors.max():.3f}" if len(errors) else "",
    ]


def _selling(part: Estimates) -> dict[str, str]:
    advised = part.section(Advised)
    assert advised, "a seller has a reserve for each segment"
    found = advised.reserve
    return {
        "Reserve": price(part, found.price),
        "Sells": _share(found.sold),
        "Earns": amount(found.revenue),
        "Near the best": sureness(found),
    }


def _buying(part: Estimates) -> dict[str, str]:
    found = bid_now(part) or BidNow(math.nan, math.nan, math.nan, math.nan, math.nan, False)
    no_bid = UNKNOWN if math.isnan(found.value) else "pass"
    return {
        "Usual value" if part.rules.winner == "highest" else "Usual cost": amount(found.value),
        "Bid": no_bid if math.isnan(found.price) else price(part, found.price),
        "Wins": _share(found.win_chance),
        "Earns": amount(found.surplus),
        "Near the best": sureness(found),
    }


def _learning(part: Estimates) -> dict[str, str]:
    median, limits = prose.quantile(part, part.market, 0.5)
    traffic = part.section(Traffic)
    learned = "too thin" if traffic and traffic.thin and not part.rivals_range else span(part, part.rivals_range)
    return {"Median best bid": median, "Range": limits, "Learned prices": learned, "Guarantee": part.guarantee}


def _count(count: int | None) -> str:
    return UNKNOWN if count is None else f"{count:,}"


def _share(share: float) -> str:
    return UNKNOWN if math.isnan(share) else f"{share:.0%}"
