"""Smooth curves for the reverse hazard of the best competing bid, with their error.

A *strength* is a price times the auction's direction, so that the highest always wins. If G is the distribution
of the best competing strength, its reverse hazard is G'/G, and one over that is a best reply's markup.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, softmax

from bidlens.basics.arrays import Floats, Ints, following, suffix_sum

_WAVES = 16
_KNEE = 4  # Waves shorter than this shrink as in a Matérn prior.
_ROUGHNESS = (1.0, 0.3, 0.1, 0.03)  # Prior sizes of the longest waves; the evidence weighs them.
_TREND_SIZES = (10.0, 0.7, 0.7, 0.7)  # Of the level, and of the three shapes in `_basis`
_SHIFT_SIZE = 1.0  # Of the terms for a bidder's own bid
_EDGE = 0.01  # Keeps the logarithms in the basis finite.
_CELLS = 120
_MOST_STEPS, _CONVERGED = 50, 1e-3
_TINY = 1e-12

Model = Callable[[Floats], tuple[Floats, Floats]]  # Parameters to expected counts and the slopes of their logarithms


@dataclass(frozen=True)
class Hazard:
    """The logarithm of a reverse hazard, taken as jointly normal at some strengths.

    Attributes:
        strengths: Ascending, shape (points,).
        log_rate: The estimate at each, per unit of price.
        covariance: Of `log_rate`, shape (points, points).
    """

    strengths: Floats
    log_rate: Floats
    covariance: Floats


@dataclass(frozen=True)
class HazardCells:
    """Competing bids counted in cells of strength, in one or more groups of auctions.

    Attributes:
        edges: Ascending strengths, shape (cells + 1,).
        events: Bids in each cell, shape (groups, cells).
        exposure: Expected events for each unit of cumulative hazard across the cell, in the same shape.
        ranks: Where each cell lies among the bids, from 0 to 1, shape (cells,).
        leads: How far the group's own bids lie above the cell, in normal scores; None if bids are independent.
    """

    edges: Floats
    events: Floats
    exposure: Floats
    ranks: Floats
    leads: Floats | None = None


def exposure_of(events: Floats, at_risk: Floats) -> Floats:
    """The exposure that makes events over exposure the exact cumulative hazard across a cell.

    Args:
        events: Bids in the cell.
        at_risk: Bids in the cell or weaker.

    Returns:
        The logarithmic mean of the numbers at risk at the cell's two edges.
    """
    left = np.maximum(at_risk - events, 0) + 0.5
    return np.where(events > 0, events / np.log1p(np.maximum(events, _TINY) / left), at_risk)


def from_cells(cells: HazardCells) -> Hazard:
    """Fit bids that were seen exactly, by Poisson regression.

    Args:
        cells: The counts. With `leads`, the hazard may depend on the bidder's own bid, and is read where the
            competing bid equals it (Li, Perrigne and Vuong).

    Returns:
        The hazard in the middle of each cell.
    """
    basis, widths = _basis(cells.ranks), np.diff(cells.edges)
    design = np.tile(basis, (len(cells.events), 1))
    if cells.leads is not None:
        terms = [cells.leads, cells.leads**2 / 4, cells.leads * normal_scores(cells.ranks) / 4]
        design = np.column_stack([design, *(term.ravel() for term in terms)])
    shifts = np.full(design.shape[1] - basis.shape[1], _SHIFT_SIZE)
    offsets = (cells.exposure * widths).ravel()
    start = np.zeros(design.shape[1])
    start[0] = np.log(cells.events.sum() / offsets.sum())

    def model(theta: Floats) -> tuple[Floats, Floats]:
        return offsets * np.exp(design @ theta), design

    priors = [np.append(_prior(size), shifts) for size in _ROUGHNESS]
    theta, covariance = _posterior(model, cells.events.ravel(), start, priors)
    return _hazard(cells.edges, basis, theta, covariance)


def from_probes(strengths: Floats, auctions: Floats, own: Floats, others: Floats) -> tuple[Hazard, Floats]:
    """Fit the others' hazard to who won at each of our prices. Bids are taken as independent.

    Args:
        strengths: Our prices, ascending; at least two.
        auctions: At each price.
        own: Those that the rival in question won.
        others: Those that another rival won.

    Returns:
        The hazard between the weakest and the strongest of our prices; and at each of its strengths, the
        standard error of the logarithm of the rival's own curve.
    """
    wins = np.maximum(auctions - own - others, 0)
    even = np.interp(np.linspace(0, len(strengths) - 1, _CELLS), np.arange(len(strengths)), strengths)
    edges = np.union1d(strengths, even.round(12))
    at, widths = np.searchsorted(edges, strengths), np.diff(edges)
    # The first pass orders the cells by price alone; the second by the fitted chance that we win.
    ranks = (np.cumsum(widths) - widths / 2) / widths.sum()
    for roughness in (_ROUGHNESS[1:2], _ROUGHNESS):
        basis = _basis(ranks)
        size = basis.shape[1]
        # One more cell, with a parameter of its own, holds all bids above our strongest price.
        design = np.block([[basis, np.zeros((len(basis), 1))], [np.zeros((1, size)), np.ones((1, 1))]])
        start = np.zeros((2, size + 1))
        shares = (np.array([others.sum(), own.sum()]) + 0.5) / (others.sum() + own.sum() + 1)
        rates = -np.log(((wins + 0.5) / (auctions + 1))[[0, -1]])
        start[:, 0], start[:, -1] = np.log(shares * rates[0] / widths.sum()), np.log(shares * rates[1])
        priors = [np.tile(np.append(_prior(each), _TREND_SIZES[0] / 2), 2) for each in roughness]
        model = _race(design, np.append(widths, 1), at, auctions)
        theta, covariance = _posterior(model, np.concatenate([wins, others, own]), start.ravel(), priors)
        steps = np.exp(theta.reshape(2, -1) @ design.T) * np.append(widths, 1)
        ranks = np.exp((steps / 2 - suffix_sum(steps)).sum(axis=0))[:-1]
    slopes = suffix_sum(design.T * steps[1])[:, :-1]
    errors = np.sqrt((covariance[size + 1 :, size + 1 :] @ slopes * slopes).sum(axis=0))
    return _hazard(edges, basis, theta, covariance), errors


def from_winning_bids(strengths: Floats, at_risk: Floats, own: Floats, others: Floats) -> tuple[Hazard, Floats]:
    """Fit the others' hazard to revealed winning bids. Bids are taken as independent.

    Args:
        strengths: The upper edges of cells, ascending; at least three. The first cell has no lower edge.
        at_risk: Auctions known to end in each cell or below.
        own: Winning bids in each cell by the rival in question.
        others: Those by another rival.

    Returns:
        As for `from_probes`; the errors are Greenwood's.
    """
    exposure = exposure_of(own + others, at_risk)[1:]
    steps = (own + others)[1:] / exposure
    cells = HazardCells(strengths, others[None, 1:], exposure[None], np.exp(steps / 2 - suffix_sum(steps)))
    return from_cells(cells), np.sqrt(suffix_sum(own[1:] / exposure**2))


def normal_scores(ranks: Floats) -> Floats:
    """The standard normal quantiles of `ranks`, kept finite at 0 and 1."""
    return np.asarray(ndtri(ranks.clip(_EDGE / 2, 1 - _EDGE / 2)))


def _race(design: Floats, widths: Floats, at: Ints, auctions: Floats) -> Model:
    """Expected wins of ours, of the others and of the rival, at the edges `at`, from the two sides' hazards."""

    def model(theta: Floats) -> tuple[Floats, Floats]:
        steps = widths * np.exp((theta.reshape(2, -1) @ design.T).clip(-40, 40))
        total, blank = steps.sum(axis=0), np.zeros(design.T.shape)
        win, shares = np.exp(-suffix_sum(total)), steps / total
        cell = following(win, 1) - win
        # Slopes have one row a parameter and one column a cell.
        win_slopes = -win * suffix_sum(np.vstack([design.T * side for side in steps]))
        cell_slopes = following(win_slopes, 0) - win_slopes
        turning = np.vstack([design.T, blank]) - np.vstack([blank, design.T])
        other_slopes = suffix_sum(shares[0] * (cell_slopes + turning * shares[1] * cell))
        chances = np.vstack([win, suffix_sum(shares * cell)])[:, at].clip(_TINY)
        slopes = np.hstack([each[:, at] for each in (win_slopes, other_slopes, -win_slopes - other_slopes)])
        return (chances * auctions).ravel(), (slopes / chances.ravel()).T

    return model


def _basis(ranks: Floats) -> Floats:
    """Power laws are straight lines in the first logarithm, and exponential tails in the second."""
    place = (ranks - ranks[0]) / max(float(np.ptp(ranks)), _TINY)
    trends = [np.log(ranks + _EDGE / 10), np.log(1 - ranks + _EDGE), 2 * ranks]
    waves = np.cos(np.pi * place[:, None] * np.arange(1, _WAVES + 1))
    return np.column_stack([np.ones(len(ranks)), *(trend - trend.mean() for trend in trends), waves])


def _prior(roughness: float) -> Floats:
    return np.append(_TREND_SIZES, roughness / (1 + (np.arange(1, _WAVES + 1) / _KNEE) ** 2))


def _hazard(edges: Floats, basis: Floats, theta: Floats, covariance: Floats) -> Hazard:
    size = basis.shape[1]
    return Hazard((edges[1:] + edges[:-1]) / 2, basis @ theta[:size], basis @ covariance[:size, :size] @ basis.T)


def _posterior(model: Model, counts: Floats, centre: Floats, priors: list[Floats]) -> tuple[Floats, Floats]:
    """Laplace's mean and covariance, averaged over the priors' spreads by their evidence."""
    means, covariances, evidence, theta = [], [], [], centre
    for spreads in reversed(priors):  # From the smoothest, whose fit starts the next
        theta, precision, height = _maximise(model, counts, theta, centre, spreads**-2)
        means.append(theta)
        covariances.append(np.linalg.inv(precision))
        evidence.append(height - np.log(spreads).sum() - np.linalg.slogdet(precision)[1] / 2)
    weights = softmax(evidence)
    mean = weights @ means
    apart = np.array(means) - mean
    return mean, np.tensordot(weights, covariances, 1) + apart.T * weights @ apart


def _maximise(
    model: Model, counts: Floats, theta: Floats, centre: Floats, penalty: Floats
) -> tuple[Floats, Floats, float]:
    """Fisher scoring on the penalised Poisson likelihood. Returns the top, its curvature and its height."""

    def at(theta: Floats) -> tuple[float, Floats, Floats]:
        expected, slopes = model(theta)
        height = counts @ np.log(expected + _TINY) - expected.sum() - penalty @ (theta - centre) ** 2 / 2
        gradient = (counts - expected) @ slopes - penalty * (theta - centre)
        return float(height), gradient, slopes.T * expected @ slopes + np.diag(penalty)

    (height, gradient, precision), length = at(theta), 1.0
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(precision, gradient)
        if length * step @ gradient < _CONVERGED:
            break
        trial = theta + step * length / max(float(np.abs(step).max()), 1)
        tried = at(trial)
        if tried[0] >= height:
            theta, (height, gradient, precision), length = trial, tried, min(2 * length, 1)
        else:
            length /= 3
    return theta, precision, height
