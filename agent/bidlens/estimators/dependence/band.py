"""A band for each rival that covers a range of dependence, the width of the cells, and sampling error.

Sampling error is taken as normal, so the band is approximate and is never called certified.
"""

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import stdtrit

from bidlens.basics.arrays import Floats, following, preceding, suffix_sum
from bidlens.estimators.band import Band
from bidlens.estimators.dependence.cells import COPIES, StrengthCells
from bidlens.estimators.dependence.copulas import CopulaModel, central, copulas
from bidlens.estimators.dependence.shift import gaussian_offsets

_NARROWEST_CELL = 1e-4  # Of the win rate: a slope over less would be lost in rounding
_LEAST_WIN = 1e-4
_THIN = 3  # An edge is thin if another has this many times its auctions


def dependent_band(
    cells: StrengthCells | None, dependence: tuple[float, float], delta: float, rivals: int, revealed: bool = False
) -> Band:
    """The band from these `cells` for Kendall's tau in the range `dependence`, wrong with chance about `delta`.

    It has a row for each of the `rivals`, after a row for the best bid, which is left open. With no cells, all are.
    The cells are those of `revealed` winning bids, or else of our own prices.
    """
    if cells is None or not rivals:
        return Band.blank(rivals + 1)
    errors = -float(stdtrit(COPIES, delta / (2 * rivals * len(cells.first))))
    by_copula = {copula: np.array(_limits(cells, copula, errors, revealed)) for copula in copulas(*dependence)}
    # The Gaussian copula has no generator, so it borrows Frank's margins about its own curves.
    win, rates = _monotone(cells)
    shares = (rates - following(rates, 0)) / np.maximum(following(win, 1) - win, _NARROWEST_CELL)
    shares /= np.maximum(shares.sum(axis=0), 1)
    gaussian = [by_copula[central(tau)] + gaussian_offsets(win, shares, tau) for tau in set(dependence)]
    limits = np.array([*by_copula.values(), *gaussian])
    zeros, ones = np.zeros((1, len(cells.first))), np.ones((1, len(cells.first)))
    lower, upper = np.vstack([zeros, limits[:, 0].min(axis=0)]), np.vstack([ones, limits[:, 1].max(axis=0)])
    # An edge that pools prices estimates the curve somewhere between its first and its last.
    both = Band(cells.last, lower, np.ones(upper.shape)) & Band(cells.first, np.zeros(lower.shape), upper)
    return Band.monotone(both.ticks, both.lower, both.upper)


def standard_error(cells: StrengthCells, copula: CopulaModel, gamma: float) -> float:
    """The largest standard error of a rival's curve under one `copula`, at the `cells`' edges that win `gamma`.

    Edges with few auctions, such as a search leaves behind, are passed over: their neighbours speak for them.
    """
    centre, error = _sums(cells, copula)
    errors = (copula.inverse(centre - error) - copula.inverse(centre + error)) / 2
    needed = cells.win[0] >= min(gamma, cells.win[0].max())
    return float(errors[:, needed & (cells.grain <= _THIN * cells.grain[needed].min())].max())


def _sums(cells: StrengthCells, copula: CopulaModel) -> tuple[Floats, Floats]:
    """(rival, edge): the estimate of the generator at the rival's curve, and its standard error."""
    copies = suffix_sum(_slopes(copula, cells.win)[:, None] * (cells.rates - following(cells.rates, 0)))
    return copies[0], np.sqrt(np.mean((copies[1:] - copies[0]) ** 2, axis=0))


def _limits(cells: StrengthCells, copula: CopulaModel, errors: float, revealed: bool) -> tuple[Floats, Floats]:
    """Each rival's lower and upper limit under one copula, so many standard `errors` out."""
    centre, error = _sums(cells, copula)
    skew = errors**2 / 2 * _slopes(copula, cells.win[0]) * cells.grain  # Where counts are small
    margin, missing, (less, more) = errors * error + skew, _missing(cells, copula), _bracket(cells, copula)
    least = centre - margin
    if revealed:  # The sum is then one of weighted wins, so its root is nearer to normal, and a few wins rule out 0.
        root = np.sqrt(centre.clip(1e-300))
        least = np.maximum(least, (root - errors * error / (2 * root)).clip(0) ** 2)
    return copula.inverse(centre + margin + more + missing), copula.inverse(least - less - missing)


def _slopes(copula: CopulaModel, win: Floats) -> Floats:
    """How steeply the generator falls across each cell."""
    low, high = np.sort([win, following(win, 1)], axis=0).clip(_LEAST_WIN, 1)
    low = np.minimum(low, high * (1 - _NARROWEST_CELL))
    return np.asarray((copula.generator(low) - copula.generator(high)) / (high - low))


def _monotone(cells: StrengthCells) -> tuple[Floats, Floats]:
    """The estimates of our win rate and of each rival's, made to rise and to fall with the price."""
    win = isotonic_regression(cells.win[0]).x.clip(_LEAST_WIN, 1)
    return win, np.array([isotonic_regression(row, increasing=False).x for row in cells.rates[0]])


def _bracket(cells: StrengthCells, copula: CopulaModel) -> tuple[Floats, Floats]:
    """How much less, and how much more, the sum is if a rival's wins lie all at the top or the bottom of each cell."""
    win, rates = _monotone(cells)
    above, g = following(win, 1), copula.generator
    # Noise can hide a rival's wins in a cell, so its overall share of the wins there or above is allowed for too.
    own = (rates - following(rates, 0)).clip(0, above - win)
    usual = (above - win) * (rates / np.maximum(1 - win, 1e-12)).clip(0, 1)
    gaps = []
    for mass in (own, usual):
        even = _slopes(copula, win) * mass
        gaps.append([even - (g(above - mass) - g(above)), g(win) - g(win + mass) - even])
    less, more = suffix_sum(np.max(gaps, axis=0).clip(0))
    return less, more


def _missing(cells: StrengthCells, copula: CopulaModel) -> Floats:
    """To first order, the most that unknown results and unnamed winners can move the sum."""
    if not cells.unknown.any() and not cells.unnamed.any():
        return np.zeros(len(cells.first))
    win = isotonic_regression(cells.win[0]).x
    slopes = _slopes(copula, win)
    # A rate's error moves the sum by the change of slope at its edge, and a win rate's by no more than that.
    shift = 2 * cells.unknown + cells.unnamed
    return slopes * shift + following(suffix_sum(np.abs(preceding(slopes, 0) - slopes) * shift), 0)
