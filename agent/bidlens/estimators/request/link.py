"""From what the effects say of an auction to its chance of winning at each price.

The probit of winning is a rising curve in (strength - centre) / width, which slides with the features, plus jumps at
fixed ticks, which do not. The centre and the width follow from the auction's *summary*: the sum of its effects, that
sum's variance, its log spread, its log value, whether it has a floor, and the log floor.
"""

from dataclasses import dataclass, field
from math import exp, log
from typing import Any

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.request.compiled import GRID, MOST_LOG_SPREAD, Scale
from bidlens.evidence.strengths import strengths

KNOTS = np.array([-8, -5, -3.5, -2.5, -1.75, -1.125, -0.5, 0, 0.5, 1.125, 1.75, 2.5, 3.5, 5])
BASE, GAIN, BY_VALUE, BY_FLOORED, BY_FLOOR, LOG_NOISE = range(TERMS := 6)
_LEAST_SLOPE = 0.05  # So that effects are still learned where the curve seems flat
_SMOOTHING = np.hanning(9) / np.hanning(9).sum()
_MARGIN, _NOISE = {1: 0.5, -1: 0.2}, {1: 0.6, -1: 0.25}  # First guesses, by direction


@dataclass(frozen=True)
class Link:
    """The curve, its jumps, and how a summary places them.

    Attributes:
        terms: The centre's constant and its four coefficients, and the log of the width that no feature explains.
        rises: The curve's slope between each two `KNOTS`. It passes through zero.
        jumps: Ascending ticks.
        lifts: What the jumps add to the probit: under the first, and from each one on.
        curve: The curve at `GRID`.
    """

    terms: Floats
    rises: Floats = field(default_factory=lambda: np.ones(len(KNOTS) - 1))
    jumps: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    lifts: Floats = field(default_factory=lambda: np.zeros(1))
    curve: Floats = field(default_factory=GRID.copy)

    @classmethod
    def guess(cls, market: Market, scale: Scale) -> "Link":
        """Rivals in this `market` are first taken to bid somewhat short of a typical value, as the `scale` has it."""
        ends = strengths(market, np.array([market.price(0), market.price(market.top)]))
        centre = float(np.clip(scale[4] - _MARGIN[market.direction], *ends))
        return cls(np.array([centre, 1, 0.4, 0, 0, log(min(_NOISE[market.direction], (ends[1] - ends[0]) / 2))]))

    @classmethod
    def of(cls, terms: Floats, rises: Floats, jumps: Ints, lifts: Floats) -> "Link":
        """The link with these `terms`, `rises`, `jumps` and `lifts`."""
        return cls(terms, rises, jumps, lifts, ramps(GRID) @ rises)

    @property
    def noise(self) -> float:
        """The variance of the rivals' log price that no feature explains, in the units of the effects."""
        return exp(2 * self.terms[LOG_NOISE]) / float(self.terms[GAIN]) ** 2

    @property
    def slopes(self) -> Floats:
        """The curve's slope at `GRID`, smoothed."""
        slopes: Floats = np.convolve(np.gradient(self.curve, GRID), _SMOOTHING, "same")
        return np.maximum(slopes, _LEAST_SLOPE)

    def arguments(self, scale: Scale) -> tuple[Any, ...]:
        """The link in a market of this `scale`, as the kernels take it."""
        return scale, self.terms, self.curve, self.jumps, self.lifts

    def positions(self, summaries: Floats) -> tuple[Floats, Floats]:
        """The centre and the width for each of the `summaries`, in strength."""
        terms = self.terms
        centres = terms[BASE] + terms[GAIN] * summaries[:, 0] + summaries[:, 3:] @ terms[BY_VALUE:LOG_NOISE]
        spreads = np.exp(2 * (terms[LOG_NOISE] + summaries[:, 2].clip(-MOST_LOG_SPREAD, MOST_LOG_SPREAD)))
        return centres, np.sqrt(spreads + terms[GAIN] ** 2 * summaries[:, 1])

    def probits(self, gaps: Floats, ticks: Ints) -> Floats:
        """The probit of winning with bids at these `ticks`, which lie `gaps` widths past the centre."""
        probits: Floats = np.interp(gaps, GRID, self.curve) + self.lifts_at(ticks)
        return probits

    def lifts_at(self, ticks: Ints) -> Floats:
        """What the jumps add to the probit at these `ticks`."""
        return self.lifts[self.jumps.searchsorted(ticks, "right")]


def ramps(gaps: Floats) -> Floats:
    """(gap, stretch between knots): how much of the way from zero to each of the `gaps` lies in that stretch."""
    reached: Floats = np.minimum(np.maximum(gaps, KNOTS[:-1, None]), KNOTS[1:, None])
    zeros: Floats = np.clip(0, KNOTS[:-1], KNOTS[1:])
    return (reached - zeros[:, None]).T
