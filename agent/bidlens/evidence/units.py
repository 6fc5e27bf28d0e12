"""Whether auctions of many units trade as the others do. Learners count each auction once, and earnings are money."""

from dataclasses import dataclass, field

import numpy as np

from bidlens.basics.arrays import Floats, Ints, padded, tallied
from bidlens.evidence.counts import UNNAMED, VOID, WON
from bidlens.evidence.rows import Rows

_SIGMAS, _SIGMAS_TO_WARN, _LEAST_TO_WARN = 2.0, 5.0, 0.02
_UNLIKE = (
    "Auctions of many units trade at another rate than the rest. Prices are learned with each auction counted once, "
    "so they may be far from the best in money, and the shortfall allows for that. Give such auctions a segment of "
    "their own."
)


@dataclass(frozen=True)
class Units:
    """The units of the auctions that were not void.

    Attributes:
        sums: (line, segment): the auctions, their units, the squares of those, the trades, and the units traded.
    """

    sums: Floats = field(default_factory=lambda: np.zeros((5, 1)))

    def plus(self, rows: Rows, selling: bool) -> "Units":
        """With these `rows`, in which we are `selling` or buying."""
        weights, units = rows.weights * (rows.outcomes != VOID), rows.multipliers
        traded = rows.outcomes >= UNNAMED if selling else rows.outcomes == WON
        lines = (1, units, units**2, traded, traded * units)
        return Units(tallied(self.sums, rows.segments, (weights * each for each in lines)))

    def means(self, count: int) -> Floats:
        """The units of an average auction in each of so many segments; 1 in a segment without auctions."""
        auctions, units = padded(self.sums[:2], count)[:, :count]
        return np.where(auctions > 0, units / np.maximum(auctions, 1), 1)

    def doubt(self, segments: Ints | None = None) -> Floats:
        """The share by which counting auctions may misstate the units traded: in all, or in these `segments`."""
        gaps = self._gaps()
        gap, variance, traded = gaps.sum(axis=1) if segments is None else gaps.take(segments, axis=1, mode="clip")
        return np.asarray(((gap + _SIGMAS * np.sqrt(variance)) / np.maximum(traded, 1e-9)).round(4))

    @property
    def warnings(self) -> list[str]:
        """One, if in some segment the size of an auction plainly goes with its result."""
        gaps, variances, traded = self._gaps()
        plain = gaps > _SIGMAS_TO_WARN * np.sqrt(variances)
        return [_UNLIKE] * bool(gaps[plain].sum() > _LEAST_TO_WARN * traded.sum() + 1e-6)

    def _gaps(self) -> Floats:
        """(3, segment): the error in taking each trade to be of average size, its variance, and the units so found."""
        auctions, units, squares, trades, traded = self.sums.clip(0)
        means, rates = units / np.maximum(auctions, 1), (trades + 1) / (auctions + 2)
        variances = (rates * (1 - rates) * (squares - means * units)).clip(0)
        return np.array([np.abs(traded - means * trades), variances, means * trades])
