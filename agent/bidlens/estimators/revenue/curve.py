"""One revenue curve, from the revenue measured at each reserve. It assumes nothing about how the buyers pay.

The curve strays, as a Gaussian random walk, from the share that sells times the mean gain on a sale. The steps are as
large as that share allows: raising the reserve gains at most the rise on each sale, and loses the sales that it stops.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import isotonic_regression

from bidlens.basics.arrays import Floats, suffix_sum
from bidlens.evidence.sales import KNOWN, PREMIUM, PREMIUM_SQUARED, PRICED, SOLD

_ROUGHNESS = 0.3  # Over a rise in the reserve by a factor of e, the walk strays by about this share of the revenue.
_CLIFF = 0.7  # And where the share that sells drops, by this share of the revenue that the drop takes
_EASING = 1.5  # Reserves over which the steps of that share are eased, for the curve that the walk strays from
_HOPE = 2.0  # Standard errors by which that share may be higher than it was measured
_STRETCHES = 2 ** np.arange(9)  # Lengths of the runs of neighbouring reserves that are pooled for that bound
_NEIGHBOURS = 8  # Reserves either side that share their premiums' mean and spread
_PRIOR_SALES = 0.2  # What all reserves' premiums weigh at each reserve, against the neighbours' sales
_STIFFEST = 1e-4  # The least step or noise, as a share of the curve's height, so that the equations stay solvable


@dataclass(frozen=True)
class Posterior:
    """What is believed of the gain from an auction, over keeping the item, at each reserve.

    Attributes:
        mean: By reserve, in price units.
        draws: (draw, reserve): curves that the evidence allows.
    """

    mean: Floats
    draws: Floats

    @property
    def error(self) -> Floats:
        """The standard error at each reserve."""
        return np.asarray(self.draws.std(axis=0))


@dataclass(frozen=True)
class Borrowed:
    """What other segments suggest of one, by reserve: `sells` and `may_sell` as in `Measured`, and the `gain`."""

    sells: Floats
    may_sell: Floats
    gain: Floats


@dataclass(frozen=True)
class Measured:
    """One segment's auctions, ready for smoothing.

    Attributes:
        table: (line, reserve), as `Sales.of` gives it; some auction must have an outcome.
        prices: The reserves, from the easiest to meet.
        direction: The market's.
        value: What an unsold item is worth.
        outlook: What to expect where the segment has no auctions of its own.
    """

    table: Floats
    prices: Floats
    direction: int
    value: float
    outlook: Borrowed | None = None

    @cached_property
    def margins(self) -> Floats:
        """The gain from a sale at exactly each reserve."""
        return self.direction * (self.prices - self.value)

    @cached_property
    def sells(self) -> Floats:
        """The share that sells at each reserve, kept away from 0 and 1 as far as the auctions leave that in doubt."""
        auctions, sold = self.table[KNOWN], self.table[SOLD]
        if self.outlook:  # Half an auction at each reserve
            auctions, sold = auctions + 0.5, sold + 0.5 * self.outlook.sells
        tried = np.flatnonzero(auctions > 0)
        fit = isotonic_regression(sold[tried] / auctions[tried], weights=auctions[tried], increasing=False)
        sells = fit.x.clip(0, 1)
        # A reserve that never sold is bounded only by the easier ones that never sold, and the reverse.
        never, always = sells == 0, sells == 1
        sells[never] = 0.5 / (1 + np.cumsum(auctions[tried][never]))
        sells[always] = 1 - 0.5 / (1 + suffix_sum(auctions[tried][always]))
        return np.asarray(np.interp(np.arange(len(auctions)), tried, sells))

    @cached_property
    def may_sell(self) -> Floats:
        """As `sells`, but hopeful where few have sold: a rare buyer at a high price can be worth more than the rest."""
        totals = np.pad(np.cumsum(self.table[[KNOWN, SOLD]], axis=1), ((0, 0), (1, 0)))
        ends = np.arange(1, totals.shape[1])
        # Easier reserves sell at least as often, so any stretch that ends at a reserve bounds it.
        auctions, sold = totals[:, None, ends] - totals[:, np.maximum(ends - _STRETCHES[:, None], 0)]
        bounds = (sold + _HOPE * np.sqrt(np.abs(sold)) + _HOPE**2) / (auctions + _HOPE**2)
        most = np.minimum.accumulate(bounds.min(axis=0).clip(max=1))
        if self.outlook:
            most = np.minimum(most, self.outlook.may_sell)
        return np.asarray(np.maximum(most, self.sells))

    @cached_property
    def premium_moments(self) -> Floats:
        """(2, reserve): the mean premium of a sale, and its mean square."""
        sums = self.table[[PRICED, PREMIUM, PREMIUM_SQUARED]]
        near = gaussian_filter1d(sums, _NEIGHBOURS, mode="constant")
        overall = sums[1:].sum(axis=1, keepdims=True) / max(sums[0].sum(), 1)
        return np.asarray((near[1:] + _PRIOR_SALES * overall) / (near[0] + _PRIOR_SALES))

    @cached_property
    def premiums(self) -> Floats:
        """The total premium at each reserve, with the mean for each sale that did not state its revenue."""
        return np.asarray(self.table[PREMIUM] + (self.table[SOLD] - self.table[PRICED]) * self.premium_moments[0])

    def variance(self, margins: Floats | float) -> Floats:
        """The variance, in one auction, of the premium plus these `margins` on a sale, and nothing otherwise."""
        mean, square = self.premium_moments
        spread = np.maximum(square - mean**2, 0)
        return np.asarray(self.may_sell * (spread + (1 - self.sells) * (margins + mean) ** 2))

    def posterior(self, random: np.random.Generator, draws: int, freedom: float = 1.0) -> Posterior:
        """The curve from measured revenue alone. The arguments are as for `smoothed`."""
        gains = self.table[SOLD] * self.margins + self.premiums
        return self.smoothed(gains, self.variance(self.margins), random, draws, freedom)

    def smoothed(
        self, gains: Floats, variance: Floats, random: np.random.Generator, draws: int, freedom: float
    ) -> Posterior:
        """The curve behind noisy totals.

        Args:
            gains: The total gain at each reserve.
            variance: Of one auction's part in it.
            random: For the draws.
            draws: How many curves to draw.
            freedom: How far the curve may stray from the shape that is expected of it; 1 is the usual.
        """
        on_sale = np.abs(self.margins) + np.abs(self.premium_moments[0])
        least = (_STIFFEST * (self.sells * on_sale).max()) ** 2 + np.finfo(float).eps ** 2
        rises = np.abs(np.diff(self.prices)) * (self.may_sell**2 * np.minimum(self.prices, on_sale))[1:]
        eased = gaussian_filter1d(self.sells, _EASING, mode="nearest")
        falls = (_CLIFF * on_sale[1:] * np.minimum(np.diff(self.sells), np.diff(eased))) ** 2
        stiffness = 1 / (freedom**2 * (_ROUGHNESS**2 * rises + falls) + least)
        auctions, noise = self.table[KNOWN], variance + least
        expected = self.outlook.gain if self.outlook else eased * (self.margins + self.premium_moments[0])
        # Far from any sale the premium is a guess, which must not move the curve in a way that no market could.
        steps = np.diff(expected).clip(
            on_sale[1:] * np.diff(eased).clip(max=0), np.abs(np.diff(self.prices)) * eased[:-1]
        )
        expected = np.append(0, steps.cumsum())
        diagonal = auctions / noise + np.append(stiffness, 0) + np.append(0, stiffness)
        factor = cholesky_banded([np.append(0, -stiffness), diagonal], check_finite=False)
        mean = expected + cho_solve_banded((factor, False), (gains - auctions * expected) / noise, check_finite=False)
        return Posterior(mean, mean + dtbtrs(factor, random.standard_normal((draws, len(mean))).T)[0].T)
