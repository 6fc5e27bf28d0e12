"""How a sale and its price respond to the reserve, once prices are measured against an auction's level.

It turns each outcome into a reading of that level, and of the auction's demand. Both rest on what was measured, so
buyers may pay either price and may react to the reserve. A *gap* is a strength less the auction's level.
"""

import numpy as np
from scipy.special import expit

from bidlens.basics.arrays import Floats

# Columns of a table of auctions. The first is the reserve's gap, and the last that of a price past the reserve, or NaN.
GAP, DEMAND, SOLD, PRICE = range(4)
_KNOTS = np.array([-16, -6, -3, -1.5, 0, 1.5, 3, 6, 16])  # In deviations of the reserves that were tried
_NARROWEST, _WIDEST = 0.03, 0.4  # That deviation
_BEND, _DOUBT = 0.4, 4.0  # How far a slope may change at a knot, and stray from its guess, in each curve's own scale
_LEAST_NOISE, _OUTLIER = 0.1, 3.0  # A price's deviation at the least, and the deviations at which it is clipped
_SUREST = 0.02  # No auction counts as nearer than this to certain to sell, or not to
_NEWTON_STEPS = 6
_FEW_PRICES = 0.02  # Of the sales
_UNEVEN = 20  # Where the variance of demand is one over this, a sale counts for half as much in the level.


class Response:
    """Broken lines in the reserve's gap, fitted to a table of `recent` auctions.

    Args:
        recent: The table.
    """

    def __init__(self, recent: Floats) -> None:
        low, middle, high = np.quantile(recent[:, GAP], [0.16, 0.5, 0.84])
        self._knots = middle + _KNOTS * np.clip((high - low) / 2, _NARROWEST, _WIDEST)
        columns, sold, priced = self._columns(recent), recent[:, SOLD], ~np.isnan(recent[:, PRICE])
        self._sale, (precision, pull) = np.zeros(columns.shape[1]), self._prior(slope=-2.5, scale=4.0)
        for _ in range(_NEWTON_STEPS):
            chances = expit(columns @ self._sale)
            curvature = columns.T * (chances * (1 - chances) + 1e-3) @ columns + precision
            self._sale += np.linalg.solve(curvature, columns.T @ (sold - chances) + pull - precision @ self._sale)
        self._price, noise = self._line(columns[priced], recent[priced, PRICE], slope=0.3)
        self._noise = max(noise, _LEAST_NOISE)
        if priced.sum() < _FEW_PRICES * sold.sum():  # Only sales can show the level, so demand must not keep them.
            columns[:, len(self._knots) :] = 0
        self._bids, self._spread = self._line(columns, sold + priced, slope=-1.0)
        # Where demand is uneven, a sale says more about demand than about the level.
        self._trust = 1 / (1 + _UNEVEN * float(recent[:, DEMAND].var()))

    def level(self, auctions: Floats) -> tuple[Floats, Floats]:
        """How far each of the `auctions` puts its level off, and the precision of that reading."""
        here, step = self._columns(auctions), (self._knots[5] - self._knots[4]) / 2
        slopes = (self._columns(auctions, step) - self._columns(auctions, -step)) / (2 * step)
        # A higher level is a smaller gap. A price that only follows the reserve says nothing of the level.
        by_sale, by_price = (-slopes @ self._sale).clip(0), (1 - slopes @ self._price).clip(0, 1) / self._noise
        chances, errors = expit(here @ self._sale), (auctions[:, PRICE] - here @ self._price) / self._noise
        score = self._trust * by_sale * (auctions[:, SOLD] - chances)
        score += by_price * np.nan_to_num(errors).clip(-_OUTLIER, _OUTLIER)
        precision = self._trust * by_sale**2 * np.maximum(chances * (1 - chances), _SUREST)
        precision += by_price**2 * ~np.isnan(errors) + 1e-3
        return score / precision, precision

    def demand(self, auctions: Floats) -> tuple[Floats, Floats]:
        """Each of the `auctions`' demand, and the precision of that reading.

        A sale shows one bid that met the reserve, and a price past the reserve counts as a second. The reading is how
        many deviations that count lies above the usual.
        """
        # The line is fitted beside the demand, or it would explain that away, since each kind gets its own reserves.
        usual = self._columns(auctions)[:, : len(self._knots)] @ self._bids[: len(self._knots)]
        surprises = auctions[:, SOLD] + ~np.isnan(auctions[:, PRICE]) - usual
        return (surprises - surprises.mean()) / max(self._spread, _LEAST_NOISE), np.ones(len(auctions))

    def _columns(self, auctions: Floats, shift: float = 0.0) -> Floats:
        knots, demand = self._knots, auctions[:, DEMAND]
        gaps = (auctions[:, GAP] + shift).clip(knots[0], knots[-1])
        hats = [np.interp(gaps, knots, each) for each in np.eye(len(knots))]
        return np.column_stack([*hats, demand, demand * (gaps.clip(knots[2], knots[-3]) - knots[4])])

    def _line(self, columns: Floats, heights: Floats, slope: float) -> tuple[Floats, float]:
        """By least squares, with the deviation of its errors."""
        precision, pull = self._prior(slope, 1.0)
        line = np.linalg.solve(columns.T @ columns + precision / 4, columns.T @ heights + pull / 4).astype(float)
        return line, float((np.sum((heights - columns @ line) ** 2) + 1) / (len(heights) + 1)) ** 0.5

    def _prior(self, slope: float, scale: float) -> tuple[Floats, Floats]:
        """The precision of a line, and that times its mean: it is nearly straight, with about this `slope`."""
        count = len(self._knots)
        slopes = np.diff(np.eye(count + 2)[:count], axis=0) / np.diff(self._knots)[:, None] / scale
        bends = np.diff(slopes, axis=0) / _BEND
        precision = bends.T @ bends + slopes.T @ slopes / _DOUBT**2 + np.diag([1e-4] * count + [1, 1])
        return precision, slopes.sum(axis=0) * slope / scale / _DOUBT**2
