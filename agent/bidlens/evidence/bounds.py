"""What outcomes prove about each price, however our own prices were chosen.

A win proves that every stronger price would have won that auction, and a loss that every weaker one would have lost.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Ints, padded
from bidlens.evidence.counts import FIRST_RIVAL, VOID, WON
from bidlens.evidence.rows import Rows

_EVERY_TICK = 1000  # A longer range is covered by about this many ticks
_SEGMENT_TICKS = 48  # Thousands of segments must fit in a result


@dataclass(frozen=True)
class Bounds:
    """Counts of auctions by what is known of the best rival bid.

    A *place* is an index into `ticks`, with one more for beyond the last. Side 0 counts the auctions by the first place
    that surely wins, and side 1 by the first place that may win.

    Attributes:
        ticks: Ascending, to the market's top.
        coarse: The places that segments are counted at.
        market: (side, place), over all offered auctions.
        segments: (segment, side, coarse place).
        rivals: (rival, place): the auctions that each won, by the first place that may win.
        probes: (outcome, place): our own bids that were made and that won, at or just above each tick.
        bids: Our own bids in each segment.
    """

    ticks: Ints
    coarse: Ints
    market: Ints
    segments: Ints
    rivals: Ints
    probes: Ints
    bids: Ints

    @classmethod
    def empty(cls, market: Market) -> Self:
        """No auctions, on grids that suit this `market`."""
        coarse = _grid(market, _SEGMENT_TICKS)
        ticks = np.union1d(_grid(market, _EVERY_TICK), coarse)
        sides, segments = np.zeros((2, len(ticks) + 1), np.int64), np.zeros((1, 2, len(coarse) + 1), np.int64)
        return cls(ticks, ticks.searchsorted(coarse), sides, segments, sides[:0], sides, np.zeros(1, np.int64))

    @property
    def offered(self) -> int:
        """How many auctions have been counted."""
        return int(self.market[0].sum())

    def plus(self, rows: Rows) -> "Bounds":
        """These counts with the `rows` added, passes and retractions included."""
        won, size = rows.outcomes == WON, len(self.ticks) + 1
        possible, sure = map(self._places, rows.best_bid_bounds)

        def tally(cells: Ints, weights: Ints, length: int = size) -> Ints:
            return np.bincount(cells, weights, length).astype(np.int64)

        count = max(len(self.bids), int(rows.segments.max()) + 1)
        market = self.market + np.array([tally(sure, rows.weights), tally(possible, rows.weights)])
        segments = self.segments
        if count > 1:
            # Until a second segment appears, the market's own counts stand for the first.
            segments = padded(self.of_segments(), count, 0).copy()
            coarse, width = self.coarse.searchsorted(np.arange(size)), len(self.coarse) + 1
            starts = rows.segments * (2 * width)
            np.add.at(segments.reshape(-1), starts + coarse[sure], rows.weights)
            np.add.at(segments.reshape(-1), starts + width + coarse[possible], rows.weights)
        named = np.flatnonzero(rows.outcomes >= FIRST_RIVAL)
        rivals = self.rivals
        if len(named):
            rivals = padded(rivals, int(rows.outcomes.max()) - FIRST_RIVAL + 1, 0).copy()
            cells = (rows.outcomes[named] - FIRST_RIVAL) * size + possible[named]
            np.add.at(rivals.reshape(-1), cells, rows.weights[named])
        made, at = rows.weights * (rows.outcomes != VOID), np.maximum(self._places(rows.ticks + 1) - 1, 0)
        probes = self.probes + np.array([tally(at, made), tally(at, rows.weights * won)])
        bids = padded(self.bids, count, 0) + tally(rows.segments, made, count)
        return Bounds(self.ticks, self.coarse, market, segments, rivals, probes, bids)

    def of_segments(self) -> Ints:
        """(segment, side, coarse place), also where there is only the one segment."""
        if len(self.bids) > 1:
            return self.segments
        counts: Ints = np.add.reduceat(self.market, np.append(0, self.coarse + 1), axis=1)[None]
        return counts

    def _places(self, levels: Ints) -> Ints:
        """The first place at or above each level."""
        if self.ticks[-1] == len(self.ticks) - 1:
            return np.minimum(np.maximum(levels, 0), len(self.ticks))
        return self.ticks.searchsorted(levels)


def _grid(market: Market, count: int) -> Ints:
    """At most about `count` ticks: every one, or else half evenly spaced and half in equal ratios of price."""
    if market.top <= count:
        return np.arange(market.top + 1)
    least = max(market.min_price, market.tick, market.max_price * 1e-5)
    prices = np.append(
        np.linspace(market.min_price, market.max_price, count // 2 + 1),
        np.geomspace(least, market.max_price, count // 2),
    )
    ticks: Ints = np.unique(np.rint(market.positions(prices)).astype(np.int64).clip(0, market.top))
    return ticks
