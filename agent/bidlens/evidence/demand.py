"""What has been on offer of late, for pacing and for advice."""

from dataclasses import dataclass, field

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints, Singles, stacked, tallied
from bidlens.evidence.counts import VOID, WON
from bidlens.evidence.rows import Items, Rows
from bidlens.evidence.strengths import prices_at, strengths

_RECENT = 4096
_MEMORY = 200_000  # Auctions over which a segment's typical value and floor are taken
_DIGITS = 4  # Significant digits of a typical value


@dataclass(frozen=True)
class Demand:
    """Recent auctions, passes included.

    Attributes:
        recent: (column, auction): the segments, values, floors and multipliers of the latest.
        sums: (column, segment): the fading count of auctions, and the sums of their log values and floors.
        billed: Whether the latest wins mostly said what was paid.
        request: The latest auctions' features, as in `Items`.
    """

    recent: Floats = field(default_factory=lambda: np.zeros((4, 0)))
    sums: Floats = field(default_factory=lambda: np.zeros((3, 0)))
    billed: bool = True
    request: Singles = field(default_factory=lambda: np.zeros((0, 0), np.float32))

    def plus(self, market: Market, rows: Rows) -> "Demand":
        """The demand in this `market` after these `rows`."""
        unbilled = np.isnan(rows.paid[rows.outcomes == WON])
        billed = bool(unbilled.mean() < 0.5) if len(unbilled) else self.billed
        # An auction that came without a usable value is a pass with a value of 0.
        valued = (rows.values > 0) | (rows.outcomes != VOID)
        floors = np.where(valued, rows.floors, market.top + 1)
        last = np.flatnonzero(rows.weights > 0)[-_RECENT:]
        latest = np.array([each[last] for each in (rows.segments, rows.values, floors, rows.multipliers)])
        weights, kept = rows.weights * valued, np.exp(-len(rows) / _MEMORY)
        lines = (weights * each for each in (1, strengths(market, rows.values), floors))
        recent = np.hstack([self.recent, latest])[:, -_RECENT:]
        request = stacked([self.request, rows.request[last]], np.nan)
        return Demand(recent, tallied(self.sums * kept, rows.segments, lines), billed, request[-_RECENT:])

    @property
    def items(self) -> Items:
        """The latest auctions."""
        segments, values, floors, multipliers = self.recent
        none = np.zeros((len(values), 0))
        columns = values, segments.astype(np.int64), floors.astype(np.int64), multipliers
        return Items(none, none > 0, *columns, request=self.request)

    def typical(self, market: Market) -> tuple[Ints, Floats, Ints]:
        """The segments that have been seen in this `market`, with each one's geometric mean value and mean floor."""
        seen = np.flatnonzero(self.sums[0] > 1e-9)
        log_values, floors = self.sums[1:, seen] / self.sums[0, seen]
        return seen, rounded(market, prices_at(market, log_values)), np.rint(floors).astype(np.int64)


def spread(items: Items, count: int, by_units: bool = False) -> Items:
    """At most `count` of the `items`, at even steps through their values. If `by_units`, each unit counts."""
    count, order = min(count, len(items)), np.argsort(items.values)
    reached = np.cumsum(items.multipliers[order] if by_units else np.ones(len(items)))
    return items[order[reached[:-1].searchsorted((np.arange(count) + 0.5) * reached[-1:] / count, "right")]]


def rounded(market: Market, values: Floats) -> Floats:
    """The `values` to a few significant digits, or to the decimals of this `market` if those are fewer."""
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values.round(market.decimals + 2).clip(0)])
