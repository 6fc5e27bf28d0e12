"""Point masses: at each knot the probit of winning may jump upward, but at most knots it does not.

The prior of a jump is a mixture of nothing and a few sizes. Expectation propagation (Minka, 2001) replaces it with the
normal that gives the same posterior mean and variance, which keeps the whole fit linear.
"""

from dataclasses import dataclass, replace

import numpy as np

from bidlens.basics.arrays import Floats
from bidlens.estimators.landscape.axes import Axis
from bidlens.estimators.landscape.probit import shares

_SIZES = np.array([0.0, 0.08, 0.25, 0.75, 2.5])  # In probits
_VARIANCES = np.maximum(_SIZES * 0.45, 0.002) ** 2  # Wide enough that neighbouring sizes overlap
_USUAL_RATES = np.array([0.8, 0.4, 0.09, 0.03])  # Jumps of each size for each unit of exposure, before any data
_PRIOR_EXPOSURE = 1.5  # How much exposure the usual rates count for
_ROUND_EXPOSURE = 0.6  # A round price is as likely to hold a point mass as this much of the curve's smooth rise
_MOST_LIKELY = 0.7  # No knot is ever sure of a jump beforehand
_DAMPING = 0.6  # Neighbours compete for one jump, and would swap it back and forth if each took the full step


@dataclass(frozen=True)
class JumpPriors:
    """The normal priors that stand in for the mixture, one for each knot but the first.

    Attributes:
        means: In probits.
        variances: In probits squared.
        rates: How common each size of jump is in this market.
        exposures: How much room for a jump lies just below each knot.
    """

    means: Floats
    variances: Floats
    rates: Floats
    exposures: Floats

    @classmethod
    def before_data(cls, axis: Axis, slope: float, rates: Floats = _USUAL_RATES) -> "JumpPriors":
        """The mixture's own moments on this `axis`, for a curve of this `slope` with jumps at these `rates`."""
        exposures = np.minimum(np.diff(axis.positions) * slope, 1) + _ROUND_EXPOSURE * axis.roundness[1:]
        chances = _chances(rates, exposures)
        means = chances @ _SIZES
        return cls(means, chances @ (_SIZES**2 + _VARIANCES) - means**2, rates, exposures)

    def moved(self, old: Axis, new: Axis, slope: float) -> "JumpPriors":
        """These priors carried from the `old` axis to the `new`, wherever both have the same step, at this `slope`."""
        fresh = JumpPriors.before_data(new, slope, self.rates)
        match = old.positions.searchsorted(new.positions).clip(max=len(old) - 1)
        kept, step = old.positions[match] == new.positions, (match[1:] - 1).clip(0)
        same = kept[1:] & kept[:-1] & (np.diff(match) == 1)
        means, variances = np.where(same, (self.means[step], self.variances[step]), (fresh.means, fresh.variances))
        return replace(fresh, means=means, variances=variances)

    def matched(self, means: Floats, variances: Floats) -> "JumpPriors":
        """One step of expectation propagation, given the posterior `means` and `variances` under these priors."""
        precision = np.maximum(1 / variances - 1 / self.variances, 0)
        pull = means / variances - self.means / self.variances
        seen, pulled = precision[:, None], pull[:, None]
        shrink = 1 / (1 + seen * _VARIANCES)
        fit = np.log(shrink) + shrink * (pulled**2 * _VARIANCES + 2 * pulled * _SIZES - seen * _SIZES**2)
        prior = _chances(self.rates, self.exposures)
        chances = shares(np.log(prior) + fit / 2)
        centres = shrink * (_SIZES + pulled * _VARIANCES)
        mean = (chances * centres).sum(axis=1)
        variance = (chances * ((centres - mean[:, None]) ** 2 + shrink * _VARIANCES)).sum(axis=1)
        # A posterior with two modes can be wider than the data alone allow, which no normal prior can match.
        wanted = np.maximum(1 / variance - precision, np.maximum(0.1 * precision, 1e-2))
        wanted_mean = mean + (mean * precision - pull) / wanted
        old, new = (1 - _DAMPING) / self.variances, _DAMPING * wanted
        # Only the knots where the data could have shown a size say how common that size is.
        informed = (1 - shrink[:, 1:]) * self.exposures[:, None]
        found = ((chances - prior)[:, 1:] + informed * self.rates).sum(axis=0).clip(0)
        rates = (found + _PRIOR_EXPOSURE * _USUAL_RATES) / (informed.sum(axis=0) + _PRIOR_EXPOSURE)
        return JumpPriors((old * self.means + new * wanted_mean) / (old + new), 1 / (old + new), rates, self.exposures)


def _chances(rates: Floats, exposures: Floats) -> Floats:
    """(knot, size): the prior chance of each size of jump."""
    chances = np.outer(exposures, rates) + 1e-12
    chances /= np.maximum(chances.sum(axis=1, keepdims=True) / _MOST_LIKELY, 1)
    return np.column_stack([1 - chances.sum(axis=1), chances])
