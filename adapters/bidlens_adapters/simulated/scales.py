"""The factor that multiplies every rival's bid in an auction: its segment's, its features', a shock, and the time's."""

import numpy as np

from bidlens import Context, Floats, Ints
from bidlens_adapters.simulated.laws import positive_law
from bidlens_adapters.simulated.request import Kinds, SimulatedFeature
from bidlens_adapters.simulated.settings import SimulatedSettings

_MOST_SCALES = 1024  # More are stood for by this many quantiles, which moves a true curve by 0.0005 at most
_MOST_GROWTH = 100.0  # As a logarithm: an endless trend stops here, and bids stay finite


class Scales:
    """Draws each auction's segment and scale, and knows the scale's distribution.

    Args:
        settings: The market's keys.
        context: The run, whose seed draws the segments' levels where they are given as a distribution.

    Attributes:
        names: The segments' labels; empty if there are none.
        shares: Each segment's share of the auctions.
        levels: Each segment's level.
        features: The named ones.
        moves: Whether the scale changes with time.
    """

    def __init__(self, settings: SimulatedSettings, context: Context) -> None:
        self._settings, segments = settings, settings.segments
        self.names = segments.labels if segments else []
        self.moves = bool(settings.trend or settings.cycle or settings.jumps)
        self.shares = self.levels = np.ones(max(len(self.names), 1))
        self._shock = (
            positive_law(settings.shock, "exchange.shock", context.scenario.folder) if settings.shock else None
        )
        if segments:
            kinds = Kinds(segments, "exchange.segments", context, [0, 0, 2])
            self.shares, self.levels = kinds.shares, kinds.levels
        self.features = [
            SimulatedFeature(*each, number, context) for number, each in enumerate(settings.named_features.items())
        ]

    def draw(self, random: np.random.Generator, count: int) -> tuple[Ints, Floats, Floats]:
        """For `count` auctions drawn with `random`: segments, (auction, named feature), and scales apart from time."""
        segments = random.choice(len(self.shares), count, p=self.shares)
        scales = self.levels[segments] * (self._shock.draw(random, count) if self._shock else 1.0)
        request = np.empty((count, len(self.features)))
        for column, feature in enumerate(self.features):
            request[:, column], factors = feature.draw(random, count)
            scales *= factors
        return segments, request, scales

    def in_time(self, auctions: range) -> Floats:
        """The part of the scale that trend, cycle and jumps give each of `auctions`, counted from 0."""
        trend, cycle, jumps = self._settings.trend, self._settings.cycle, self._settings.jumps
        numbers, scales = np.arange(auctions.start, auctions.stop, auctions.step), np.ones(len(auctions))
        if trend:
            scales *= np.exp((np.log(trend.factor) * numbers / trend.every).clip(-_MOST_GROWTH, _MOST_GROWTH))
        if cycle:
            scales *= 1 + cycle.amplitude * np.sin(2 * np.pi * numbers / cycle.period)
        if jumps:
            scales *= np.array(jumps.levels)[numbers // jumps.every % len(jumps.levels)]
        return scales

    def distribution(self, segment: str | None, auctions: range | None) -> tuple[Floats, Floats]:
        """The scales that occur in `segment` (None for all) over `auctions`, and the share of each."""
        scales, shares = self.levels, self.shares
        if segment is not None:
            scales, shares = self.levels[[self.names.index(segment)]], np.ones(1)
        factors = [self._shock.quantile(_midpoints(16 * _MOST_SCALES))] if self._shock else []
        even = [(factor, np.ones(len(factor))) for factor in (*factors, self.in_time(auctions or range(1)))]
        for factor in [*even, *((each.source.levels, each.source.shares) for each in self.features)]:
            (scales, shares), (others, other_shares) = _thinned(scales, shares), _thinned(*factor)
            scales, shares = np.outer(scales, others).ravel(), np.outer(shares, other_shares).ravel()
        return _thinned(scales, shares)


def _midpoints(count: int) -> Floats:
    return (np.arange(count) + 0.5) / count


def _thinned(scales: Floats, weights: Floats) -> tuple[Floats, Floats]:
    distinct, which = np.unique(scales, return_inverse=True)
    shares = np.bincount(which, weights) / weights.sum()
    if len(distinct) <= _MOST_SCALES:
        return distinct, shares
    return distinct[np.searchsorted(shares.cumsum(), _midpoints(_MOST_SCALES))], np.full(_MOST_SCALES, 1 / _MOST_SCALES)
