"""Rivals who round their bids put a point mass on every multiple of some step. Found together, these need few bids."""

from dataclasses import dataclass

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.request.link import Link
from bidlens.evidence.strengths import prices_at, strengths

FLIGHTS = 4  # Steps that are tried, in the series 0.1, 0.25, 0.5, 1 and so on
_WIDEST = 0.7  # The largest step, as a share of a usual rival bid
_MULTIPLES, _LEAST_JUMP = 30, 0.005  # Of each step; and in probits


@dataclass(frozen=True)
class Stairs:
    """For each step, a price's strength if it is rounded down to a multiple, less that of a usual rival bid.

    Attributes:
        ticks: Ascending: those that beat a multiple of some step.
        heights: (step, place): under the first tick, and from each one on. They are 0 for a step of too few ticks.
            One more row holds the jumps that an old log showed.
    """

    ticks: Ints
    heights: Floats

    @classmethod
    def of(cls, market: Market, centre: float) -> "Stairs":
        """The stairs in a `market` whose usual rival bid has the strength `centre`."""
        widest = _WIDEST * max(float(prices_at(market, np.array(centre))), market.tick)
        steps = np.outer(10.0 ** (np.floor(np.log10(widest)) + np.arange(-2, 1)), [1, 2.5, 5]).ravel()
        steps = steps[steps <= widest][-FLIGHTS:]
        flights = [
            np.unique(market.levels(step * np.arange(1, _MULTIPLES + 1))) for step in steps[steps > 2 * market.tick]
        ]
        flights = [each[(each > 0) & (each <= market.top)] for each in flights]
        ticks = np.unique(np.concatenate([np.zeros(0, np.int64), *flights]))
        heights = np.zeros((FLIGHTS + 1, len(ticks) + 1))
        for row, flight in enumerate(flights):
            if len(flight) > 1:
                levels = strengths(market, market.prices(flight)) - centre
                heights[row] = np.append(2 * levels[0] - levels[1], levels)[
                    flight.searchsorted(np.append(-1, ticks), "right")
                ]
        return cls(ticks, heights)

    def remembering(self, link: Link) -> "Stairs":
        """With the jumps of this `link` as the last row."""
        ticks = np.union1d(self.ticks, link.jumps)
        each = np.append(-1, ticks)
        return Stairs(ticks, np.vstack([self.at(each)[:-1], link.lifts_at(each)]))

    def at(self, ticks: Ints) -> Floats:
        """(step, tick): the heights at these `ticks`."""
        return self.heights[:, self.ticks.searchsorted(ticks, "right")]

    def added(self, link: Link, slopes: Floats) -> Link:
        """The `link` with each step's stairs, times its entry of `slopes`, among its jumps."""
        if not slopes.any():
            return link
        jumps = np.union1d(link.jumps, self.ticks[np.diff(slopes @ self.heights) > _LEAST_JUMP])
        each = np.append(-1, jumps)
        lifts = link.lifts_at(each) + slopes @ self.at(each)
        return Link(link.terms, link.rises, jumps, lifts, link.curve)
