"""A landscape that is kept up to date: it takes in bids, notices change, forgets, and refines its grid."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints, suffix_min
from bidlens.estimators.landscape.axes import OUTBIDS, Axis, Bins, tick_between
from bidlens.estimators.landscape.level import MarketLevel
from bidlens.estimators.landscape.model import Cells, Landscape, prior_landscape, refit
from bidlens.estimators.landscape.probit import log_likelihood, slopes
from bidlens.estimators.landscape.segments import SegmentLevels
from bidlens.estimators.landscape.surface import PriorCurve
from bidlens.evidence.strengths import strengths
from bidlens.evidence.trials import Trials

# First guesses, by direction: how much weaker than our value the middle rival bid is, and the probit's slope.
_MARGIN, _SLOPE = {1: 0.5, -1: 0.2}, {1: 1.0, -1: 4.0}
_MEMORY = 200_000  # Bids over which evidence fades even where no change is seen
_UNUSUAL = 3.0  # Standard deviations of the level's recent moves
_MOVE_INFORMATION = 150.0  # After an unusual move of m probits, old bids count for at most this / m**2
_CALM_MOVE = 0.1  # Probits; after a larger move, the market's age is counted almost afresh
_TAILS = 3.0  # Jumps have heavier tails than their normal posterior shows, so its variance is taken as this much more
_SURPRISE = 5.0  # Standard deviations of the chi-squared statistic at which the curve's shape has changed
_NEW_MARKET = 0.02  # If a change of shape leaves less of the evidence than this, segments are learned afresh too
_MOST_LARGE, _LARGE_SHARE, _LARGE_COUNT = 12, 0.025, 150  # Which segments have a curve of their own
_RESOLVABLE = 6.0  # Bids times squared rise at which a step between two knots is worth splitting
_POPULAR, _POPULAR_BIDS = 0.02, 100  # The share and count of bids at which the ticks past a round price get knots
_MOST_SPLITS = 4  # At one analysis
_COMMON_FLOOR = 0.03  # The share of bids at one tick, as at a floor, that earns it a knot
_LITTLE = 0.07  # A share of fresh evidence so small that one round of fitting catches up with it
_BIDS_IN_A_PRICE = 2.2  # A revealed bid says as much about a curve's level as so many wins or losses
_DRAWS = 8  # From the posterior, to measure its variance


@dataclass(frozen=True)
class TickTrials:
    """Bids with known outcomes. Every array has an entry a bid.

    Attributes:
        segments: The segment's number.
        log_values: The strength of a bid at the item's full value.
        ticks: The bid.
        counts: Its weight; negative for a retraction.
        wins: That weight if it won, else 0.
    """

    segments: Ints
    log_values: Floats
    ticks: Ints
    counts: Floats
    wins: Floats

    def __len__(self) -> int:
        return len(self.ticks)

    def thinned(self, most: int) -> "TickTrials":
        """Evenly spaced bids, no more than `most` of them."""
        some = slice(0, None if most else 0, len(self) // (most + 1) + 1)
        return TickTrials(
            self.segments[some], self.log_values[some], self.ticks[some], self.counts[some], self.wins[some]
        )


@dataclass(frozen=True)
class Tracker:
    """All that is believed about the chance of winning, on one kind of axis.

    Attributes:
        market: The rules.
        landscape: The last fit.
        trials: The evidence behind it.
        segments: Each segment's level.
        level: The market's.
        age: About how many auctions have passed since the market last changed.
        overlap: How many times over the evidence counts each auction, in all but the shape of the shared curve.
        variances: (bin, knot): the uncertainty of the landscape's means.
    """

    market: Market
    landscape: Landscape
    variances: Floats
    trials: Trials = field(default_factory=Trials.empty)
    segments: SegmentLevels = field(default_factory=SegmentLevels)
    level: MarketLevel = field(default_factory=MarketLevel)
    age: float = 0.0
    overlap: float = 1.0

    @classmethod
    def start(cls, market: Market, log_values: Floats | None = None) -> "Tracker":
        """A tracker for this `market`: of prices for items of such `log_values`, or with none, of shares of value."""
        bins = Bins.around(np.zeros(1) if log_values is None else log_values.mean(keepdims=True), np.ones(1))
        none = np.zeros(0, np.int64)
        axis = (
            Axis.of_shares()
            if log_values is None
            else Axis.of_prices(market, (log_values.min(), log_values.max()), none)
        )
        cells = Cells(axis, bins, none)
        return cls(market, prior_landscape(cells, _guess(market, cells)), np.ones((1, len(axis))))

    @cached_property
    def bids(self) -> Floats:
        """How many bids the evidence holds at each knot."""
        axis = self.landscape.cells.axis
        return np.bincount(axis.knots(self.trials.positions), self.trials.counts, len(axis)).astype(float)

    def rising(self, probits: Floats) -> Floats:
        """These `probits`, made to rise along their last axis. It works outward from where they are best known."""
        guess = int(self.landscape.surface.curve.searchsorted(0)) - 1
        middle = int(self.bids.cumsum().searchsorted(self.bids.sum() / 2) if len(self.trials) else max(guess, 0))
        below = suffix_min(probits[..., : middle + 1])[..., :-1]
        return np.concatenate([below, np.maximum.accumulate(probits[..., middle:], axis=-1)], axis=-1)

    def knots(self, ticks: Ints, log_values: Floats) -> Ints:
        """The knot that stands for each of the `ticks`, for items of these `log_values`."""
        axis = self.landscape.cells.axis
        return axis.knots(axis.place(strengths(self.market, self.market.prices(ticks)), log_values))

    def score(self, sample: TickTrials) -> float:
        """The log chance that was given to the outcomes of a `sample` that has not been learned from."""
        trials = self._trials(sample, self.level)
        return log_likelihood(self._predicted(trials)[0], trials.counts, trials.wins)

    def learn(self, own: TickTrials, imagined: TickTrials, auctions: int, random: np.random.Generator) -> "Tracker":
        """The tracker after more outcomes.

        Args:
            own: Bids that we made; at least one.
            imagined: Others whose outcomes are settled by rival bids that the same auctions revealed.
            auctions: How many auctions have passed, of which these may be only some.
            random: Serves to measure the fit's uncertainty.
        """
        level, kept = self._change(self._trials(own, self.level))
        segments = self.segments if kept > _NEW_MARKET else SegmentLevels()
        move = level.mean - self.level.mean
        age = self.age * kept / (1 + (move / _CALM_MOVE) ** 2) + auctions
        # A move far beyond the usual ones is a new market, whose point masses may lie elsewhere.
        upheaval, earlier = max(move**2 - _UNUSUAL**2 * self.level.volatility, 0), self.trials.counts.sum()
        kept *= np.exp(-auctions / _MEMORY) / (1 + earlier / self.overlap * upheaval / _MOVE_INFORMATION)

        fresh, count = self._trials(own, level), len(own) + len(imagined)
        trials = self.trials.faded(kept) + fresh
        if len(imagined):
            trials += self._trials(imagined, level)
            fresh = (fresh + self._trials(imagined.thinned(2 * len(own)), level)).faded(_BIDS_IN_A_PRICE / 3)
        share = count / (count + kept * earlier)
        overlap = self.overlap + share * (max(count / len(own) / _BIDS_IN_A_PRICE, 1) - self.overlap)
        cells, rounds = self._cells(trials, own), 1 if share < _LITTLE else 2
        trials = cells.merged(trials)
        landscape = refit(self.landscape, cells, trials, _guess(self.market, cells), rounds, overlap)
        segments = segments.updated(fresh, landscape, level.mean, kept, rounds)
        variances = (landscape.errors(random, _DRAWS)[0] ** 2).mean(axis=0)
        return Tracker(self.market, landscape, variances, trials, segments, level, age, overlap)

    def chances(self, segments: Ints, log_values: Floats, ticks: Ints) -> Floats:
        """The chance of winning with each of the `ticks`, for items of these `segments` and `log_values`."""
        trials = self._trials(TickTrials(segments, log_values, ticks, log_values, log_values), self.level)
        chances: Floats = ndtr(self._predicted(trials)[0])
        return chances

    def curves(self, segments: Ints, log_values: Floats) -> tuple[Ints, Floats]:
        """(item, knot): the ticks, and the mean probits of winning, for items of these `segments` and `log_values`."""
        cells, landscape = self.landscape.cells, self.landscape
        ticks = cells.axis.ticks_at(self.market, np.arange(len(cells.axis))[None], log_values[:, None])
        levels = self.segments.means.take(segments, mode="clip") + self.level.mean
        probits = landscape.means[cells.bins.of(log_values)] + landscape.by_group.means[cells.groups(segments)]
        return np.broadcast_to(ticks, probits.shape), probits + levels[:, None]

    def _trials(self, sample: TickTrials, level: MarketLevel) -> Trials:
        strength = strengths(self.market, self.market.prices(sample.ticks))
        positions = self.landscape.cells.axis.place(strength, sample.log_values)
        offsets = self.segments.means + level.mean
        squares = offsets**2 + self.segments.variances
        offsets, squares = (each.take(sample.segments, mode="clip") for each in (offsets, squares))
        return Trials(sample.segments, sample.log_values, positions, sample.counts, sample.wins, offsets, squares)

    def _predicted(self, trials: Trials) -> tuple[Floats, Floats]:
        """The probit of winning for each of the trials, and the variance of the landscape's part in it."""
        _, bins, knots = self.landscape.cells.of(trials)
        variances = self.variances[bins, knots]
        scales = 1 / np.sqrt(trials.scales**-2 + variances)
        return (self.landscape.probits(trials) + trials.offsets) * scales, variances

    def _change(self, fresh: Trials) -> tuple[MarketLevel, float]:
        """The market's level given the fresh bids, and the share of old evidence that a change of shape leaves."""
        cells = self.landscape.cells
        fresh = cells.merged(fresh)
        if not len(fresh) or not len(self.trials):
            return self.level, 1.0
        (probits, variances), scales = self._predicted(fresh), fresh.scales
        # A surprise at a price that was little known is news about that price, and no sign of change.
        knots, variances = cells.axis.knots(fresh.positions), variances * _TAILS
        trust = 1 / (1 + np.bincount(knots, fresh.counts * variances)[knots])
        error = float(fresh.counts * trust @ variances / (fresh.counts @ trust)) / _TAILS
        level = self.level.updated(probits, scales, fresh.counts * trust, fresh.wins * trust, error)
        slope, curvature = slopes(probits + (level.mean - self.level.mean) * scales, fresh.counts, fresh.wins)
        kept = 1.0
        for zones in cells.of(fresh):
            information = np.bincount(zones, curvature)
            noise = information * (1 + np.bincount(zones, curvature * variances))
            used = information > 3  # Enough bids for a normal approximation
            excess = float((np.bincount(zones, slope)[used] ** 2 / noise[used]).sum() - used.sum())
            allowed = _SURPRISE * np.sqrt(2 * used.sum() + 4)
            if excess > allowed:
                kept = min(kept, allowed / excess / 2)
        return level, kept

    def _cells(self, trials: Trials, sample: TickTrials) -> Cells:
        axis, counts = self.landscape.cells.axis, self.segments.counts
        if not axis.relative:
            axis = Axis.of_prices(
                self.market, (trials.log_values.min(), trials.log_values.max()), self._wanted_ticks(sample)
            )
        large = np.argsort(-counts)[:_MOST_LARGE]
        large = large[counts[large] >= max(_LARGE_COUNT, _LARGE_SHARE * counts.sum())]
        large = np.sort(large) if np.count_nonzero(counts) > 1 else large[:0]
        return Cells(axis, Bins.around(trials.log_values, np.abs(trials.counts)), large)

    def _wanted_ticks(self, sample: TickTrials) -> Ints:
        """Ticks worth a knot, the most wanted first: inside steep steps, at common floors, and those still in use."""
        axis, bids = self.landscape.cells.axis, self.bids
        gains = (
            (bids[1:] + bids[:-1]) * np.diff(self.landscape.surface.curve).clip(0, 2) ** 2 * (np.diff(axis.ticks) > 1)
        )
        steep = [step for step in np.argsort(-gains)[:_MOST_SPLITS] if gains[step] > _RESOLVABLE]
        splits = np.array([tick_between(self.market, *axis.ticks[step : step + 2]) for step in steep], np.int64)
        ticks, repeats = np.unique(sample.ticks[-1000:], return_counts=True)
        floors = ticks[repeats > max(_COMMON_FLOOR * repeats.sum(), 3)]
        popular = axis.ticks[(axis.roundness == 1) & (bids > max(_POPULAR * bids.sum(), _POPULAR_BIDS))]
        outbids = np.minimum(popular[:, None] + np.arange(1, len(OUTBIDS)), self.market.top).ravel()
        busy = axis.added[np.argsort(-bids[axis.ticks.searchsorted(axis.added)], kind="stable")]
        return np.concatenate([splits, floors, outbids, busy])


def _guess(market: Market, cells: Cells) -> PriorCurve:
    """Rivals are first taken to bid somewhat short of our value, and inside the range of prices."""
    margin, slope = _MARGIN[market.direction], _SLOPE[market.direction]
    if cells.axis.relative:
        return PriorCurve(-margin, slope)
    weakest, strongest = cells.axis.positions[[0, -1]]
    edge = min(strongest - weakest, 4 * margin) / 4
    middle = np.clip(cells.bins.mean - margin, weakest + edge, strongest - edge)
    return PriorCurve(float(middle), max(slope, float(2 / (strongest - weakest))))
