"""The probit of winning by value and price: a smooth curve, upward jumps, and a smooth effect of the value.

Prices follow values, so the three are fitted together. Fitted apart, the value's effect would pass for the price's.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import ndtr

from bidlens.basics.arrays import Floats
from bidlens.estimators.landscape.axes import Axis, Bins
from bidlens.estimators.landscape.jumps import JumpPriors
from bidlens.estimators.landscape.probit import shares

_LEVEL_DEVIATION = 1.5  # Probits, at the price that is first guessed to win half the time
_SLOPE_DEVIATION = 0.9  # Of the slope's logarithm
_BENDS = np.linspace(-3.5, 3.5, 11)  # Where the slope may differ from its mean, in probits along a straight curve
_BEND_WIDTH, _BEND_DEVIATION = 0.55, 0.35
_VALUE_BUMPS, _VALUE_WIDTH = np.linspace(-2.5, 2.5, 7), 0.65  # In standard deviations of the log values
_PRICE_BUMPS, _PRICE_WIDTH = np.array([-1.4, -0.3, 0.8]), 0.7  # In probits
# The data weigh these sizes for the value's trend (as a share of the slope) and for its other effects (in probits).
TRENDS, TREND_CHANCES = (0.01, 0.15, 0.6), (0.6, 0.2, 0.2)
_VALUE_EFFECTS = np.array(list(product(TRENDS, (0.005, 0.06, 0.18, 0.5))))
_VALUE_PRIOR = np.log([trend * other for trend, other in product(TREND_CHANCES, (0.7, 0.15, 0.1, 0.05))])


@dataclass(frozen=True)
class PriorCurve:
    """What is expected before any data: the `middle` position, which wins half the time, and the probit's `slope`."""

    middle: float
    slope: float


@dataclass(frozen=True)
class Start:
    """The prior of one fit, which leans on the last.

    Attributes:
        guess: Its centre.
        curve: The last fit's probit at each knot, along which the value's effect may vary.
        slope: The last fit's slope, which sets the scale of the bends.
        jumps: The priors of the jumps.
    """

    guess: PriorCurve
    curve: Floats
    slope: float
    jumps: JumpPriors


@dataclass(frozen=True)
class Surface:
    """A normal posterior over the coefficients of the curve, and then those of the value's effect.

    Attributes:
        curve_basis: (knot, term).
        value_basis: (bin, term), which multiplies each column of `price_basis`.
        price_basis: (knot, term).
        coefficients: The posterior mean.
        root: A matrix whose product with its own transpose is the posterior covariance.
        jumps: The priors of the jumps, improved for the next fit.
        slope: The smooth part's mean slope, in probits for a unit of strength.
    """

    curve_basis: Floats
    value_basis: Floats
    price_basis: Floats
    coefficients: Floats
    root: Floats
    jumps: JumpPriors
    slope: float

    @property
    def curve(self) -> Floats:
        """The probit at each knot, without the value's effect."""
        return self.curve_basis @ self.coefficients[: self.curve_basis.shape[1]]

    @property
    def means(self) -> Floats:
        """(bin, knot): the posterior mean."""
        means: Floats = self._probits(self.coefficients[None])[0]
        return means

    def errors(self, random: np.random.Generator, count: int) -> Floats:
        """(draw, bin, knot): `count` draws from the posterior, less its mean, made with `random`."""
        return self._probits(random.standard_normal((count, len(self.root))) @ self.root.T)

    def _probits(self, coefficients: Floats) -> Floats:
        own = self.curve_basis.shape[1]
        effects = coefficients[:, own:].reshape(len(coefficients), -1, self.price_basis.shape[1])
        return (coefficients[:, :own] @ self.curve_basis.T)[:, None] + self.value_basis @ effects @ self.price_basis.T


def fit_surface(axis: Axis, bins: Bins, weights: Floats, pulls: Floats, start: Start, overlap: float) -> Surface:
    """The posterior, given normal observations of the probit.

    Args:
        axis: The knots.
        bins: The bins of values.
        weights: (bin, knot): the precision of what was seen there.
        pulls: (bin, knot): that precision times the probit that was seen.
        start: The prior.
        overlap: What the evidence on the value's effect is divided by.
    """
    slope, jumps = start.slope, start.jumps
    basis, means, variances = _curve_terms(axis, start)
    by_value, by_price = _value_terms(bins, start.curve)
    own, size = basis.shape[1], by_value.shape[1] * by_price.shape[1]
    mixed = ((weights.T @ by_value)[:, :, None] * by_price[:, None]).reshape(len(axis), size)
    by_bin = (weights[:, None] * by_price.T) @ by_price
    value_block = np.einsum("bij,bpq->ipjq", by_value[:, :, None] * by_value[:, None], by_bin).reshape(size, size)

    # The curve is integrated out first, so that each size of the value's effect costs only a small solve.
    curve_root = _root(basis.T @ (weights.sum(axis=0)[:, None] * basis) + np.diag(1 / variances))
    curve_pull = curve_root.T @ (basis.T @ pulls.sum(axis=0) + means / variances)
    coupling = curve_root.T @ (basis.T @ mixed)
    value_block = (value_block - coupling.T @ coupling) / overlap
    value_pull = ((by_value.T @ pulls @ by_price).ravel() - coupling.T @ curve_pull) / overlap
    value_root = _root(value_block + np.diag(1 / _value_variances(value_block, value_pull, slope)))

    root = np.zeros((own + size, own + size))
    root[:own, :own], root[own:, own:] = curve_root, value_root
    root[:own, own:] = -curve_root @ (coupling @ value_root)
    coefficients = root @ np.concatenate([curve_pull, value_root.T @ value_pull])
    steps = slice(own - len(jumps.means), own)
    jumps = jumps.matched(coefficients[steps], np.einsum("ij,ij->i", root[steps], root[steps]))
    slope *= float(np.exp(np.clip(coefficients[1] / slope - 1, -0.5, 0.5)))
    return Surface(basis, by_value, by_price, coefficients, root, jumps, slope)


def _curve_terms(axis: Axis, start: Start) -> tuple[Floats, Floats, Floats]:
    """The basis (level, slope, bends, jumps), and the prior means and variances of its coefficients."""
    guess, curve, slope, jumps = start.guess, start.curve, start.slope, start.jumps
    positions, knots = axis.positions, np.arange(len(axis))
    middle = np.interp(0, np.maximum.accumulate(curve), positions)
    bends = ndtr((slope * (np.append(positions, guess.middle)[:, None] - middle) - _BENDS) / _BEND_WIDTH)
    # Each term is zero at the guessed middle, so that the prior of the level means the same whatever the others are.
    steps = (knots[:, None] >= knots[1:]).astype(float) - (positions[1:] <= guess.middle)
    basis = np.column_stack([np.ones(len(axis)), positions - guess.middle, bends[:-1] - bends[-1], steps])
    # The slope's prior is lognormal, and this is its tangent at the last fit.
    means = np.concatenate([[0, slope * (1 + np.log(guess.slope / slope))], np.zeros(len(_BENDS)), jumps.means])
    smooth = np.array([_LEVEL_DEVIATION, _SLOPE_DEVIATION * slope, *[_BEND_DEVIATION] * len(_BENDS)])
    return basis, means, np.concatenate([smooth**2, jumps.variances])


def _value_terms(bins: Bins, curve: Floats) -> tuple[Floats, Floats]:
    """The bases in value and in price whose products make up the value's effect. The first product is its trend."""
    centred = bins.centres - bins.mean
    bumps = np.exp(-(((centred[:, None] / bins.deviation - _VALUE_BUMPS) / _VALUE_WIDTH) ** 2) / 2)
    along = np.exp(-(((curve[:, None] - _PRICE_BUMPS) / _PRICE_WIDTH) ** 2) / 2)
    by_value = np.column_stack([centred, bumps - bumps.mean(axis=0)]) * (bins.count > 1)
    return by_value, np.column_stack([np.ones(len(curve)), along])


def _value_variances(precision: Floats, pull: Floats, slope: float) -> Floats:
    """The prior variance of each term of the value's effect, averaged over the sizes by how well each fits."""
    deviations = np.repeat(_VALUE_EFFECTS[:, 1:], len(pull), axis=1)
    deviations[:, 0] = _VALUE_EFFECTS[:, 0] * slope
    # The last row of the bordered matrix's factor solves for the pull, so one batched call gives all that is needed.
    bordered = np.zeros((len(deviations), len(pull) + 1, len(pull) + 1))
    bordered[:, :-1, :-1] = deviations[:, :, None] * precision * deviations[:, None] + np.eye(len(pull))
    bordered[:, -1, :-1], bordered[:, -1, -1] = deviations * pull, 1e100
    factors = np.linalg.cholesky(bordered)
    volumes = np.log(np.einsum("gii->gi", factors)[:, :-1]).sum(axis=1)
    evidence = (factors[:, -1, :-1] ** 2).sum(axis=1) / 2 - volumes
    variances: Floats = (shares(evidence + _VALUE_PRIOR) @ deviations) ** 2
    return variances


def _root(precision: Floats) -> Floats:
    """The triangular R for which R R' is the inverse of this matrix."""
    root: Floats = dtrtri(dpotrf(precision, clean=True)[0])[0]
    return root
