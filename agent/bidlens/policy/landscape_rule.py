"""One stage's bids: the best price for every value under curves drawn from the posterior (Thompson sampling).

A price is best for the values between two slopes of the lower convex hull of (win chance, expected payment). Those
slopes are an isotonic regression, so one call finds them for all curves, and a bid is one binary search.
"""

from dataclasses import dataclass
from math import log

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtr

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints, suffix_sum
from bidlens.estimators.landscape.axes import Axis, Bins
from bidlens.estimators.landscape.tracker import Tracker
from bidlens.evidence.rows import Items
from bidlens.evidence.strengths import strengths
from bidlens.policy.rule import PriceRule, Prices

# The share of the posterior's spread that is explored, by the log of the bids so far. A young run may be a short one,
# which would not live to profit from much exploring.
_BOLDNESS = np.log([2000, 12_000]), (0.4, 0.75)
_HOPE, _STRIDE = 0.3, 0.3  # The chance given to untried prices, from up to this much strength past the tried ones
_MOST_DRAWS, _CURVES = 16, 320  # Each kind of auction gets as many draws as keep the table to about this many curves
_LEVEL_STEP, _VAGUE = 0.25, 0.12  # Thin segments share curves by level, in probits, and by whether its variance is over
_SAME_CURVE = 0.12  # Probits within which neighbouring bins of values share a curve
_LEAST_GAIN = 1e-7  # In win chance from knot to knot, so that a hull's slopes are finite
DEAREST = 1000.0  # Values beyond this many times the range of prices are all bid for alike
_SPAN = DEAREST + 4  # Keeps the curves' slopes apart in one ascending array


@dataclass(frozen=True)
class LandscapeRule(PriceRule):
    """The bid for each draw, segment and value. Curve numbers are stored times `_SPAN`.

    Attributes:
        market: The rules.
        axis: The knots.
        bins: The bins of values.
        by_bin: What each bin adds to the curve's number.
        by_segment: (draw, segment): the rest of the curve's number; the last column serves new segments, and the
            last row is the posterior's mean in place of a draw.
        weakest: The amount of the weakest knot: a price, or a share of the value, negated where the lowest bid wins.
        width: The range of the amounts, in which values are measured.
        thresholds: Ascending: a curve's number plus the value from which each of `knots` is the best.
        knots: See `thresholds`.
    """

    market: Market
    axis: Axis
    bins: Bins
    by_bin: Floats
    by_segment: Floats
    weakest: float
    width: float
    thresholds: Floats
    knots: Ints

    @classmethod
    def draw(cls, tracker: Tracker, random: np.random.Generator) -> "LandscapeRule":
        """A table from the `tracker`'s posterior, drawn with `random`."""
        market, landscape, levels = tracker.market, tracker.landscape, tracker.segments
        axis, means = landscape.cells.axis, landscape.means
        apart = np.abs(np.diff(means.clip(-2, 2), axis=0)).max(axis=1)
        _, firsts, band, sizes = np.unique(np.append(0, apart.cumsum()) // _SAME_CURVE, True, True, True)
        middles = firsts + sizes // 2

        boldness = np.interp(np.log1p(tracker.trials.counts.sum()), *_BOLDNESS)

        # A kind of segment is a group, a rounded level and whether that level is vague.
        variances, vague = levels.variances, levels.variances > _VAGUE
        drawn = levels.means + boldness * np.sqrt(variances) * random.standard_normal(len(variances)) * ~vague
        groups = landscape.cells.groups(np.arange(len(drawn)))
        keys = np.where(groups > 0, 1e6 + groups, 2 * np.rint(drawn / _LEVEL_STEP) + vague)
        _, example, kind, members = np.unique(keys, True, True, True)
        offsets = np.bincount(kind, drawn) / members + tracker.level.mean
        scales = 1 / np.sqrt(1 + np.bincount(kind, variances) / members)

        draws = min(max(_CURVES // (len(middles) * len(example)), 1), _MOST_DRAWS)
        shared, own = (boldness * np.concatenate([each, -each]) for each in landscape.errors(random, _MOST_DRAWS // 2))
        turns = np.arange(draws)[:, None] + draws * np.arange(len(example)) + random.integers(_MOST_DRAWS)
        which = turns % _MOST_DRAWS
        by_kind = (landscape.by_group.means + own)[which, groups[example]] + offsets[:, None]
        probits = ((means + shared)[:, middles][which] + by_kind[:, :, None]) * scales[:, None, None]
        chances = np.maximum(ndtr(tracker.rising(probits)), _hopes(tracker, random)[which][:, :, None])

        mean_offsets = np.bincount(kind, levels.means) / members + tracker.level.mean
        mean_by_kind = landscape.by_group.means[groups[example]] + mean_offsets[:, None]
        mean_probits = (means[middles] + mean_by_kind[:, None]) * scales[:, None, None]
        chances = np.concatenate([chances, ndtr(tracker.rising(mean_probits))[None]])
        amounts = market.direction * (
            np.exp(market.direction * axis.positions) if axis.relative else market.prices(axis.ticks)
        )
        weakest, width = float(amounts[0]), float(amounts[-1] - amounts[0])
        thresholds, knots = best_knots(chances.reshape(-1, len(axis)), (amounts - weakest) / width)
        by_segment = (np.arange(draws + 1)[:, None] * len(example) + kind) * len(middles) * _SPAN
        by_bin = band.astype(float) * _SPAN
        return cls(market, axis, landscape.cells.bins, by_bin, by_segment, weakest, width, thresholds, knots)

    def prices(self, items: Items, drawn: int, shading: Floats | float = 1.0) -> Prices:
        """The best bid under a drawn curve. The auctions take the draws in turn."""
        if len(items) == 1 and self.market.payment == "first-price" and isinstance(shading, float):
            tick = self.bid(items.first, items.segments.item(), items.values.item(), items.floors.item(), shading)
            return Prices(np.array([tick]), np.array([tick < 0]))
        ticks = self._bids(items, shading, items.serials % (len(self.by_segment) - 1))
        return Prices(ticks, ticks < 0)

    def best(self, items: Items, shading: Floats | float = 1.0) -> Ints:
        """The best bid under the mean curve."""
        return self._bids(items, shading, -1)

    def _bids(self, items: Items, shading: Floats | float, turns: Ints | int) -> Ints:
        """Where the floor, or every price, is past the value, the tick lies under the floor."""
        market, known, values = self.market, self.by_segment.shape[1], items.values * shading
        ticks = most = np.minimum(market.affordable_ticks(values), market.top)
        if market.payment == "first-price":  # Otherwise the value itself is the best bid, whatever rivals do.
            log_values = strengths(market, items.values)
            curves = (
                self.by_segment[turns, np.minimum(items.segments, known - 1)] + self.by_bin[self.bins.of(log_values)]
            )
            amounts = market.direction * (shading if self.axis.relative else values)
            curves += np.minimum(np.maximum((amounts - self.weakest) / self.width, 0), DEAREST)
            ticks = self.axis.ticks_at(market, self.knots[self.thresholds.searchsorted(curves) - 1], log_values)
        return np.minimum(np.maximum(ticks, items.floors), most)

    def bid(self, serial: int, segment: int, value: float, floor: int, shading: float) -> int:
        """As `prices`, for one first-price auction, in plain numbers: NumPy's calls would take most of the time.

        Args:
            serial: The auction's number.
            segment: Its segment.
            value: Its value.
            floor: Its lowest tick.
            shading: What the value is multiplied by.
        """
        market, bins, (rows, known) = self.market, self.bins, self.by_segment.shape
        direction, relative = market.direction, self.axis.relative
        worth = direction * log(value + market.tick / 2)
        curve = self.by_segment.item(serial % (rows - 1), min(segment, known - 1))
        curve += self.by_bin.item(int(min(max((worth - bins.start) / bins.width, 0), bins.count - 1)))
        amount = direction * shading * (1 if relative else value)
        curve += min(max((amount - self.weakest) / self.width, 0), DEAREST)
        knot = self.knots.item(self.thresholds.searchsorted(curve) - 1)
        tick = (
            self.axis.ticks_at(market, np.array([knot]), np.array([worth])).item()
            if relative
            else self.axis.ticks.item(knot)
        )
        tick = max(tick, floor)
        if tick <= market.top and direction * (value * shading - market.price(tick)) >= 0:
            return tick
        return min(market.affordable_ticks(np.array([value * shading])).item(), market.top)


def _hopes(tracker: Tracker, random: np.random.Generator) -> Floats:
    """(draw, knot): a least chance of winning, which is high only some way past every price that has been tried.

    While every bid loses, the model has no sign of how steeply the curve will rise, and would creep upward.
    """
    axis, stronger = tracker.landscape.cells.axis, suffix_sum(tracker.bids)
    reached = axis.positions - _STRIDE * random.random((_MOST_DRAWS, 1)) ** 2
    hopes: Floats = _HOPE * np.exp(-stronger[axis.knots(reached)]) * (len(tracker.trials) > 0)
    return hopes


def best_knots(chances: Floats, prices: Floats) -> tuple[Floats, Ints]:
    """For each curve, the values from which each knot earns the most.

    Args:
        chances: (curve, knot): the chance of winning, which never falls.
        prices: Each knot's, ascending from 0 to 1.

    Returns:
        Ascending thresholds, each a value plus `_SPAN` times its curve's number, and the knot that is best from each.
    """
    count, size = chances.shape
    chances = chances + _LEAST_GAIN * np.arange(size)
    # A heavy last step absorbs the knots that no value would pay for, and keeps them from the next curve's hull.
    gains, slopes = np.full((count, size + 1), 10.0), np.empty((count, size + 1))
    gains[:, 1:-1] = np.diff(chances)
    slopes[:, 0], slopes[:, 1:-1], slopes[:, -1] = -1, np.diff(chances * prices) / gains[:, 1:-1], DEAREST + 1
    hull = isotonic_regression((slopes + _SPAN * np.arange(count)[:, None]).ravel(), weights=gains.ravel())
    return hull.x[hull.blocks[:-1]], np.minimum((hull.blocks[1:] - 1) % (size + 1), size - 1)
