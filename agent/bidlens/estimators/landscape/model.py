"""The fitted landscape on one axis: the shared surface, and the departures of value bins and large segments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.landscape.axes import Axis, Bins
from bidlens.estimators.landscape.departures import Departures
from bidlens.estimators.landscape.jumps import JumpPriors
from bidlens.estimators.landscape.probit import slopes
from bidlens.estimators.landscape.surface import PriorCurve, Start, Surface, fit_surface
from bidlens.evidence.trials import POOLED, Trials

_LEAST_RISE = 0.3  # The share of its mean slope by which even a flat stretch of the curve separates two knots


@dataclass(frozen=True)
class Cells:
    """The layout of a fit.

    Attributes:
        axis: The knots.
        bins: The bins of values.
        large: Ascending: the segments that have a curve of their own. Group 0 is all the others.
    """

    axis: Axis
    bins: Bins
    large: Ints

    def groups(self, segments: Ints) -> Ints:
        """The group of each of the `segments`, which may be `POOLED`."""
        table = np.zeros(self.large.max(initial=0) + 2, np.int64)
        table[self.large] = np.arange(1, len(self.large) + 1)
        return table[np.minimum(segments, len(table) - 1)]

    def of(self, trials: Trials) -> tuple[Ints, Ints, Ints]:
        """The group, bin and knot of each of the `trials`."""
        return self.groups(trials.segments), self.bins.of(trials.log_values), self.axis.knots(trials.positions)

    def merged(self, trials: Trials) -> Trials:
        """The `trials`, with one entry for each cell."""
        groups, bins, knots = self.of(trials)
        cells = (groups * self.bins.count + bins) * len(self.axis) + knots
        return trials.merged(cells, np.append(POOLED, self.large)[groups])


@dataclass(frozen=True)
class Landscape:
    """The posterior of the probit of winning, without the levels of the segment and the market.

    Attributes:
        cells: The layout.
        surface: What all auctions share.
        by_bin: How each bin of values departs from it.
        by_group: How each group of segments does.
    """

    cells: Cells
    surface: Surface
    by_bin: Departures
    by_group: Departures

    @cached_property
    def means(self) -> Floats:
        """(bin, knot): the posterior mean, before a group's departure."""
        return self.surface.means + self.by_bin.means

    def errors(self, random: np.random.Generator, count: int) -> tuple[Floats, Floats]:
        """`count` draws with `random` of the errors in `means` and in the groups' departures, along a first axis."""
        shared = self.surface.errors(random, count) + self.by_bin.errors(random, count)
        return shared, self.by_group.errors(random, count)

    def probits(self, trials: Trials) -> Floats:
        """The posterior mean for each of the `trials`, without its offset."""
        groups, bins, knots = self.cells.of(trials)
        return self.means[bins, knots] + self.by_group.means[groups, knots] + self.leftovers(trials, bins, knots)

    def leftovers(self, trials: Trials, bins: Ints, knots: Ints, cells: Cells | None = None) -> Floats:
        """What the `trials` gain by lying off the middle of their `bins` and `knots`, in these or the given `cells`."""
        cells, surface = cells or self.cells, self.surface
        trend = surface.coefficients[surface.curve_basis.shape[1]]
        beyond = (trials.log_values - cells.bins.centres[bins]).clip(-2 * cells.bins.width, 2 * cells.bins.width)
        leftovers: Floats = trend * beyond + surface.slope * (trials.positions - cells.axis.positions[knots])
        return leftovers


def prior_landscape(cells: Cells, guess: PriorCurve) -> Landscape:
    """The landscape on these `cells` before any data, centred on the `guess`."""
    axis, nothing = cells.axis, np.zeros((cells.bins.count, len(cells.axis)))
    curve, jumps = guess.slope * (axis.positions - guess.middle), JumpPriors.before_data(axis, guess.slope)
    surface = fit_surface(axis, cells.bins, nothing, nothing, Start(guess, curve, guess.slope, jumps), 1)
    none = np.zeros(0)
    groups = np.zeros((len(cells.large) + 1, len(axis)))
    return Landscape(cells, surface, Departures(nothing, none, none), Departures(groups, none, none))


def refit(last: Landscape, cells: Cells, trials: Trials, guess: PriorCurve, rounds: int, overlap: float) -> Landscape:
    """The landscape given all the evidence.

    Args:
        last: The fit to start from.
        cells: The layout.
        trials: The evidence, merged by those cells.
        guess: The centre of the prior.
        rounds: Of Newton's method and expectation propagation. Each fit goes on from the last, so few are needed.
        overlap: How many times over the trials count each auction. That is right for the shape of the shared curve,
            since each knot sees an auction once, but would make chance differences between values look real.
    """
    axis, (groups, bins, knots), scales = cells.axis, cells.of(trials), trials.scales

    def by(rows: Ints, count: int, amounts: Floats) -> Floats:
        return np.bincount(rows * len(axis) + knots, amounts, count * len(axis)).reshape(count, -1).astype(float)

    count, group_count = cells.bins.count, len(cells.large) + 1
    curve = np.interp(axis.positions, last.cells.axis.positions, last.surface.curve)
    jumps = last.surface.jumps.moved(last.cells.axis, axis, last.surface.slope)
    probits, fit = last.probits(trials), last
    leftovers = last.leftovers(trials, bins, knots, cells)
    for _ in range(rounds):
        slope, curvature = slopes((probits + trials.offsets) * scales, trials.counts, trials.wins)
        weights = curvature * scales**2
        pulls = slope * scales + weights * (probits - leftovers)
        by_bin, start = by(bins, count, weights), Start(guess, curve, fit.surface.slope, jumps)
        surface = fit_surface(axis, cells.bins, by_bin, by(bins, count, pulls), start, overlap)
        curve, jumps, probits = surface.curve, surface.jumps, surface.means[bins, knots]
        rises = np.abs(np.diff(curve)) + _LEAST_RISE * surface.slope * np.diff(axis.positions)
        weights, pulls = weights / overlap, (pulls - weights * probits) / overlap
        segments = Departures.fit(rises, by(groups, group_count, weights), by(groups, group_count, pulls))
        own = segments.means[groups, knots]
        values = Departures.fit(rises, by_bin / overlap, by(bins, count, pulls - weights * own))
        fit = Landscape(cells, surface, values, segments)
        leftovers = fit.leftovers(trials, bins, knots)
        probits += own + values.means[bins, knots] + leftovers
    return fit
