"""Steps too small to find one by one: how far the curves stray from smooth, as a posterior (docs/method/smooth.md).

They show as scatter beyond sampling error, most clearly at high prices. Where they cannot be seen, they are taken
to be as large as where they can.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from bidlens.basics.arrays import Floats, suffix_sum
from bidlens.estimators.smooth.layout import CellLayout
from bidlens.estimators.smooth.likelihood import SHARES, WINS, Curves
from bidlens.estimators.smooth.series import Series, log_evidence

LEVELS = np.append(0, np.geomspace(0.0015, 0.08, 11))  # Standard deviations of a CDF around its smooth course
_NONE_AT_ALL, _NONE_BESIDE_MASSES = 0.4, 0.05  # Prior chances of level 0, before and after a point mass is found
_NEARBY = 1 / 12  # Of the layout: about as far as a smooth curve can be bent to follow steps
_ENOUGH_BIDS = 0.03  # A curve that rises less than this nearby has room for only smaller steps
LOWEST_CDF = 0.25  # Under this, steps shrink with the curve


@dataclass(frozen=True)
class Exposure:
    """The variance that roughness at level 1 adds.

    Attributes:
        rates: (subject, tick, sample). To the chance that we win, and to the subject's share of our losses.
        cdf: (subject, tick, sample). To the subject's CDF, from roughness in each of those two.
    """

    rates: Floats
    cdf: Floats

    @classmethod
    def of(cls, layout: CellLayout, curves: Curves) -> Self:
        """The exposure of fitted `curves` at the ticks of their `layout`."""
        spread = curves.spread * np.vstack([np.ones(len(layout.ticks)), curves.shares[1:]])
        spread[:, -1] = 0
        higher = suffix_sum(spread)
        ends = [
            np.searchsorted(layout.places, layout.places + side).clip(max=len(spread[0]) - 1)
            for side in (-_NEARBY, _NEARBY)
        ]
        nearby = (higher[:, ends[0]] - higher[:, ends[1]]) * curves.cdf
        in_logs = nearby / (nearby + _ENOUGH_BIDS) / curves.cdf.clip(LOWEST_CDF) ** 2
        if len(in_logs) > 2:  # The best bid's steps are then the rivals' own.
            in_logs[0] = in_logs[1:].sum(axis=0)
        win, shares = curves.rates[..., WINS], curves.shares.copy()
        shares[0] = 1
        moved = in_logs * (1 - shares)
        rates = np.stack([win**2 * in_logs[0], (win / (1 - win)) ** 2 * moved], axis=2)
        return cls(rates, curves.cdf[..., None] ** 2 * np.stack([shares**2 * in_logs[0], moved], axis=2))

    def along(self, series: Series) -> Floats:
        """(series, price): the exposure of the values of each of the `series`."""
        return np.asarray(self.rates[series.subjects, :, (series.subjects > 0) * SHARES][:, series.probed])


@dataclass(frozen=True)
class Roughness:
    """`chances[sample, level]` of each of `LEVELS`, for the best bid and for the rivals' shares of it.

    The two are kept apart: steps that rivals share show only in the first, and interleaved ones only in the second.
    """

    chances: Floats

    @classmethod
    def of(cls, series: Series, exposure: Exposure, columns: Floats, masses: bool) -> Self:
        """Weigh each level by its evidence.

        Args:
            series: The linearised fit.
            exposure: What each level adds to the variances.
            columns: (series, price, break). The point masses and edges that are accounted for.
            masses: Whether there are point masses among them, which makes smaller ones likely.
        """
        variances = series.variances + LEVELS[:, None, None] ** 2 * exposure.along(series)
        evidence = log_evidence(series.values, np.concatenate([series.smooth, columns], axis=2), variances)
        rivals = len(series.subjects) - 1
        # Shares sum to one, so the last rival's series repeats what the others' say.
        both = np.array([evidence[:, 0], evidence[:, 1:].sum(axis=1) * max(1 - 1 / max(rivals, 1), 1 / 2)])
        none, rest = _NONE_BESIDE_MASSES if masses else _NONE_AT_ALL, LEVELS[1:] ** -0.5
        return cls(softmax(both + np.log(np.append(none, (1 - none) * rest / rest.sum())), axis=1))

    @property
    def variances(self) -> Floats:
        """The mean squared level for each of the two samples."""
        return np.asarray(self.chances @ LEVELS**2)

    def along(self, series: Series, exposure: Exposure) -> Floats:
        """(series, price): the variance that it adds to the values of the `series`, at this `exposure`."""
        return np.asarray(self.variances[(series.subjects > 0) * SHARES, None] * exposure.along(series))

    def chance_above(self, levels: Floats) -> float:
        """The chance that either sample's level exceeds its entry of `levels`."""
        # Each level stands for those around it, so that the chance moves smoothly with the threshold.
        bounds = LEVELS[1:] * np.sqrt(LEVELS[1] / LEVELS[2])
        above = [
            np.interp(level, bounds, suffix_sum(row)[1:], right=0)
            for level, row in zip(levels, self.chances, strict=True)
        ]
        return float(1 - np.prod(1 - np.array(above)))
