"""Each segment's level, which adds to the probit of winning. Levels shrink to zero as far as segments prove alike.

We bid more in dear segments, so a level is easily mistaken for the price's own effect. The levels therefore come from
a probit mixed model of their own, straight in the position and the worth, and fitted by expectation propagation. Each
bid stands in it as a normal observation, which is matched afresh at every analysis until its segment is well known.

This evidence does not fade with time. Our bids would still follow the levels that were forgotten, and the model would
take that for a flatter curve.
"""

from dataclasses import dataclass, field

import numpy as np

from bidlens.basics.arrays import Floats, Ints, padded
from bidlens.estimators.landscape.model import Landscape
from bidlens.estimators.landscape.probit import shares, slopes
from bidlens.estimators.landscape.surface import TREND_CHANCES, TRENDS
from bidlens.evidence.trials import Trials

_SPREADS = np.geomspace(0.02, 3, 16) ** 2  # Variances among levels, in probits squared, that the data weigh
_FIRST_SPREAD = 0.25
_MOST_PRECISION = 500.0  # A level is never held more firmly, so that it can follow a change of its own
_WELL_KNOWN, _MOST_OPEN = 0.08, 12_000  # The variance of a level under which its bids close, and the most left open
_MOVED = 4.0  # Standard deviations
_NEGLIGIBLE = 1e-6
_SEEN, _WEIGHT, _COUNT, _WON, _KNOWN = range(3, 8)  # Rows of `open_bids`, after 1, the position and the worth


@dataclass(frozen=True)
class SegmentLevels:
    """The mixed model. Arrays by segment have a last entry for segments not yet seen.

    Attributes:
        means: The posterior mean of each level.
        variances: Its variance.
        counts: Recent bids in each segment.
        spread: The variance among levels.
        line: The coefficients of 1, the position and the worth.
        sums: (column, segment): over closed bids, the precision times those three and the probit that was seen.
        within: (column, column): the weighted products of those four about their segments' means.
        open_segments: The segment of each open bid.
        open_bids: (column, bid): the same four; the precision, count and outcome; and the probit's known part.
    """

    means: Floats = field(default_factory=lambda: np.zeros(1))
    variances: Floats = field(default_factory=lambda: np.zeros(1))
    counts: Floats = field(default_factory=lambda: np.zeros(1))
    spread: float = 0.0
    line: Floats = field(default_factory=lambda: np.zeros(3))
    sums: Floats = field(default_factory=lambda: np.zeros((4, 1)))
    within: Floats = field(default_factory=lambda: np.zeros((4, 4)))
    open_segments: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    open_bids: Floats = field(default_factory=lambda: np.zeros((_KNOWN + 1, 0)))

    def updated(self, trials: Trials, landscape: Landscape, level: float, kept: float, rounds: int) -> "SegmentLevels":
        """The levels after more bids.

        Args:
            trials: The bids, one by one.
            landscape: The fit that includes them.
            level: The market's level.
            kept: The share of the earlier bids that still count as recent.
            rounds: Of expectation propagation.
        """
        size = max(len(self.counts), int(trials.segments.max()) + 2)
        counts = padded(self.counts, size, 0) * kept + np.bincount(trials.segments, trials.counts, size)
        if np.count_nonzero(counts > 0) < 2:
            return SegmentLevels(np.zeros(size), np.zeros(size), counts.clip(0))

        probits, slope = landscape.probits(trials), landscape.surface.slope
        fresh = np.zeros((_KNOWN + 1, len(trials)))
        fresh[0], fresh[1], fresh[2] = 1, trials.positions, trials.log_values
        straight = np.linalg.lstsq(fresh[:3] @ fresh[:3].T, fresh[:3] @ probits, rcond=1e-12)[0]
        # The landscape's bends and jumps are taken as known; only its straight part is fitted again here.
        fresh[_COUNT], fresh[_WON], fresh[_KNOWN] = (
            trials.counts,
            trials.wins != 0,
            probits - straight @ fresh[:3] + level,
        )
        segments, bids = np.append(self.open_segments, trials.segments), np.hstack([self.open_bids, fresh])
        line: Floats = self.line if self.spread else np.asarray(straight)
        spread = self.spread or _FIRST_SPREAD
        means = padded(self.means, size, 0)
        variances = padded(self.variances, size, 0, spread) if self.spread else np.full(size, spread)
        trusted = _trusted(trials, probits + level, means, variances)
        bids[_WEIGHT : _COUNT + 1, : len(self.open_segments)] *= trusted[self.open_segments]
        closed, within = padded(self.sums, size) * trusted, self.within
        for _ in range(rounds):
            _match(bids, line, means[segments], variances[segments])
            sums, products = _added(closed, within, segments, bids)
            line = _line(products + _between(sums, spread), slope)
            pulls = sums[_SEEN] - line @ sums[:3]
            spread = _spread(sums[0], pulls)
            variances = spread / (1 + spread * sums[0])
            means = pulls * variances

        stays = np.flatnonzero(variances[segments] > _WELL_KNOWN)[-_MOST_OPEN:]
        segments, bids = segments[stays], bids[:, stays]
        closed, within = _added(sums, products, segments, bids, sign=-1)
        closed *= np.minimum(_MOST_PRECISION / np.maximum(closed[0], 1), 1)
        return SegmentLevels(means, variances, counts.clip(0), spread, line, closed, within, segments, bids)


def _trusted(trials: Trials, probits: Floats, means: Floats, variances: Floats) -> Floats:
    """The share of each segment's evidence to keep: all, unless the fresh trials show that its level has moved."""
    scales = 1 / np.sqrt(1 + variances)
    rise, curvature = slopes((probits + means[trials.segments]) * scales[trials.segments], trials.counts, trials.wins)
    seen = np.bincount(trials.segments, curvature, len(means)).clip(0)
    surprise = np.bincount(trials.segments, rise, len(means)) ** 2 / ((seen + 1) * (1 + seen * variances))
    return np.where(surprise > _MOVED**2, 1 / np.maximum(surprise, 1), 1)


def _match(bids: Floats, line: Floats, means: Floats, variances: Floats) -> None:
    """Give each bid the normal observation that has its outcome's effect on what the other bids say of its level."""
    straight = line @ bids[:3]
    own = np.minimum(np.maximum(bids[_WEIGHT], 0), 0.9 / variances)
    others = variances / (1 - own * variances)
    centres = straight + means + own * others * (means + straight - bids[_SEEN])
    scales = 1 / np.sqrt(1 + others)
    rise, curvature = slopes((centres + bids[_KNOWN]) * scales, bids[0], bids[_WON])
    bids[_SEEN] = centres + rise / (curvature * scales)
    bids[_WEIGHT] = bids[_COUNT] / ((1 + others) / curvature - others)


def _added(sums: Floats, within: Floats, segments: Ints, bids: Floats, sign: int = 1) -> tuple[Floats, Floats]:
    """The sums and the products within segments, with these bids added or taken out."""
    weighted = bids[:_WEIGHT] * (sign * bids[_WEIGHT])
    total = sums + np.array([np.bincount(segments, each, sums.shape[1]) for each in weighted])
    total *= total[0] > _NEGLIGIBLE
    return total, within + _between(sums, 0) + weighted @ bids[:_WEIGHT].T - _between(total, 0)


def _between(sums: Floats, spread: float) -> Floats:
    """The weighted products of the segments' means, each counting for less as its level is free to explain it."""
    products: Floats = sums / (np.maximum(sums[0], _NEGLIGIBLE) * (1 + spread * sums[0])) @ sums.T
    return products


def _line(products: Floats, slope: float) -> Floats:
    """The coefficients of 1, the position and the worth, averaged over the sizes that the last may have."""
    priors = np.array([[1e-4, 1 / slope**2, 1 / (trend * slope) ** 2] for trend in TRENDS])
    precisions, pull = products[:3, :3] + priors[:, None] * np.eye(3), products[:3, 3] + np.array([0, 1 / slope, 0])
    lines = np.linalg.solve(precisions, pull)
    evidence = (lines @ pull - np.linalg.slogdet(precisions)[1] + np.log(priors[:, 2])) / 2
    line: Floats = shares(evidence + np.log(TREND_CHANCES)) @ lines
    return line


def _spread(precisions: Floats, pulls: Floats) -> float:
    """The variance among levels: its posterior mean on a grid, then on a finer one where that is too coarse."""
    some = slice(None, None, len(pulls) // 2000 + 1)  # So many segments settle it.
    spreads = _SPREADS
    for _ in range(2):
        widening = 1 + np.outer(spreads, precisions[some])
        evidence = (spreads * (pulls[some] ** 2 / widening).sum(axis=1) - np.log(widening).sum(axis=1)) / 2
        weights = shares(evidence + np.log(spreads) / 2 - np.sqrt(spreads))  # An exponential prior on the deviation
        spread = float(weights @ np.sqrt(spreads)) ** 2
        if weights.max() < 0.5:
            break
        spreads = spread * np.geomspace(0.6, 1 / 0.6, 13)
    return spread
