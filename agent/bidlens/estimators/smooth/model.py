"""The smooth model: smooth curves, with the data's point masses, edges and small steps (docs/method/smooth.md).

Two curves describe a subject: the log reverse hazard of the best bid, and the log odds that the best bid is the
subject's.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logit

from bidlens.basics.arrays import Floats, Ints, following
from bidlens.estimators.pilot import win_rates
from bidlens.estimators.smooth.breaks import EDGE_IN_HAZARD, EDGE_IN_SHARE, Breaks, Candidates, find_breaks
from bidlens.estimators.smooth.layout import CellLayout, between, lay_out
from bidlens.estimators.smooth.likelihood import SHARES, WINS, LikelihoodTerms, Samples, State, maximise
from bidlens.estimators.smooth.priors import FIRST_PENALTY, HAZARD_TERMS, SHARE_TERMS, averaged
from bidlens.estimators.smooth.roughness import Exposure, Roughness
from bidlens.estimators.smooth.series import Series
from bidlens.evidence.counts import Counts

_MOST_ROUNDS = 3  # Of finding breaks and fitting again; only a large mass misleads the first
_SPLIT_VARIANCE, _LEAST_SPLIT_VARIANCE = 0.4, 0.002  # Of a rival's part of a mass: times s(1 - s), and at least
_LEAST_MASS_SPREAD = 0.05  # In hazard: the prior on a small mass leaves it room to be larger
_ELSEWHERE = 0.005  # The chance that a mass lies beyond either end of its stated range


@dataclass(frozen=True)
class PointMass:
    """A price at which bids pile up.

    Attributes:
        first: The lowest tick that may be the first to beat it.
        last: The highest such tick. It equals `first` once the mass is located.
        beaten: For each of the layout's ticks, the chance that it beats the mass.
        hazards: Each subject's reverse hazard there; the first is the best bid's.
        rises: The jump in each subject's CDF.
        sure: Whether the evidence is enough to report it.
    """

    first: int
    last: int
    beaten: Floats
    hazards: Floats
    rises: Floats
    sure: bool


@dataclass(frozen=True)
class SmoothFit:
    """The fitted model. Subject 0 is the best rival bid, and the rivals follow.

    Attributes:
        layout: The ticks and cells.
        counts: The auctions at those ticks.
        state: The fitted curves, and their slopes by the parameters.
        covariance: (subject, parameter, parameter). The parameters' posterior covariance.
        masses: The point masses found, in ascending order.
        edges: The ticks at which the density of bids surely changes abruptly.
        roughness: How large the remaining steps may be.
        exposure: What those steps add to the variances.
        searched: The subjects whose own point masses were looked for; the first is the best bid.
        unfound: The evidence for further masses.
    """

    layout: CellLayout
    counts: Counts
    state: State
    covariance: Floats
    masses: list[PointMass]
    edges: Ints
    roughness: Roughness
    exposure: Exposure
    searched: Ints
    unfound: Candidates

    @cached_property
    def samples(self) -> Samples:
        """The binomial samples in `counts`."""
        return Samples.of(self.counts)

    @cached_property
    def precision(self) -> Floats:
        """The inverse of `covariance`."""
        return np.asarray(np.linalg.inv(self.covariance), float)

    @cached_property
    def step_variances(self) -> Floats:
        """(subject, tick): the variance of each CDF around the fit, from steps too small to find."""
        return self.exposure.cdf @ self.roughness.variances

    def discount(self, trials: Floats) -> Floats:
        """What each of `trials` (subject, tick, sample) counts for, as all at one price share its small steps."""
        return _discount(trials, self.state, self.exposure, self.roughness)

    def cdf(self, ticks: Ints) -> Floats:
        """(subject, tick): the chance that each of `ticks` beats each subject; flat beyond the layout."""
        return between(ticks, self.layout.ticks, self.state.cdf)


@dataclass(frozen=True)
class _Round:
    """One fit. `theta`, and the prior's `mean` and `penalty`, are (subject, parameter)."""

    terms: LikelihoodTerms
    theta: Floats
    mean: Floats
    penalty: Floats
    state: State


def fit_smooth(counts: Counts, gamma: float) -> SmoothFit | None:
    """Fit the smooth model.

    Args:
        counts: Auctions by price and outcome.
        gamma: The lowest win rate that matters. The model reaches down to about a third of it.

    Returns:
        The fit, or None if the auctions do not span enough prices.
    """
    laid_out = lay_out(counts, gamma)
    if laid_out is None:
        return None
    layout, counts = laid_out
    samples = Samples.of(counts)
    fit = _first_round(layout, counts, samples)
    average = averaged(samples, fit.state, fit.theta - fit.mean, fit.penalty, HAZARD_TERMS)
    found = None
    for _ in range(_MOST_ROUNDS):
        series = Series.of(fit.terms, samples, fit.state, fit.theta - fit.mean, average.penalty)
        exposure = Exposure.of(layout, fit.state)
        columns = found.columns if found else series.smooth[..., :0]
        roughness = Roughness.of(series, exposure, columns, bool(found and found.masses))
        earlier, found = found, find_breaks(layout, series, series.variances + roughness.along(series, exposure))
        if found.columns.size or columns.size:
            roughness = Roughness.of(series, exposure, found.columns, bool(found.masses))
        counted = Samples(samples.trials * _discount(samples.trials, fit.state, exposure, roughness), samples.rates)
        fit = _next_round(layout, counted, fit, average.penalty, series, found)
        average = averaged(counted, fit.state, fit.theta - fit.mean, fit.penalty, fit.terms.hazard.shape[1])
        if found.columns.shape[2] == (earlier.columns.shape[2] if earlier else 0):
            break
    assert found
    edges = np.sort(layout.ticks[[cell for cell, sure in found.edges.items() if sure]])
    return SmoothFit(
        layout,
        counts,
        fit.state,
        average.covariance,
        _masses(layout, fit, found),
        edges,
        roughness,
        exposure,
        series.subjects,
        found.left,
    )


def _discount(trials: Floats, state: State, exposure: Exposure, roughness: Roughness) -> Floats:
    return 1 / (1 + trials * exposure.rates * roughness.variances / state.noise)


def _first_round(layout: CellLayout, counts: Counts, samples: Samples) -> _Round:
    subjects, cells = samples.trials.shape[:2]
    terms = LikelihoodTerms(
        layout.widths, layout.hazard_basis, layout.share_basis, np.zeros((cells, 0)), np.zeros((subjects, 0))
    )
    mean = np.zeros((subjects, HAZARD_TERMS + SHARE_TERMS))
    mean[:, 0] = np.log(-np.log(win_rates(counts)[0].clip(0.01, 0.9)))
    named = samples.trials[..., SHARES]
    mean[:, HAZARD_TERMS] = logit(((named * samples.rates[..., SHARES]).sum(axis=1) + 0.5) / (named.sum(axis=1) + 1))
    penalty = np.tile(FIRST_PENALTY, (subjects, 1))
    theta, state = maximise(terms, samples, mean, mean, penalty)
    return _Round(terms, theta, mean, penalty, state)


def _next_round(
    layout: CellLayout, samples: Samples, last: _Round, penalty: Floats, series: Series, found: Breaks
) -> _Round:
    """Fit again with the breaks that were `found`, from the smooth terms of the `last` round."""
    (subjects, cells), edges = last.state.shares.shape, len(found.edges)
    piles = np.array([mass.places for mass in found.masses]).reshape(-1, cells).T
    owners = np.array([mass.owners for mass in found.masses]).reshape(-1, len(series.subjects)).T
    sizes = np.tile([mass.size for mass in found.masses], (subjects, 1))
    # Halfway to the owner that the search suggests: the likelihood is about to count the same auctions again.
    owned = last.state.shares @ piles * (1 + owners[0]) / 2
    owned[series.subjects[1:]] += owners[1:] / 2
    above = (np.arange(cells)[:, None] >= np.array(list(found.edges), int)).astype(float)
    in_range = (np.arange(cells) < cells - 1)[:, None]
    hazard, share = np.hstack([layout.hazard_basis, above * in_range]), np.hstack([layout.share_basis, above])
    terms = LikelihoodTerms(layout.widths, hazard, share, piles, owned)

    def extended(values: Floats, of_edges: tuple[float, float], of_masses: Floats, of_splits: Floats) -> Floats:
        by_hazard, by_share, _, _ = last.terms.split(values)
        in_hazard, in_share = (np.full((subjects, edges), each) for each in of_edges)
        return np.hstack(
            [by_hazard[:, :HAZARD_TERMS], in_hazard, by_share[:, :SHARE_TERMS], in_share, of_masses, of_splits]
        )

    spread = sizes.clip(_LEAST_MASS_SPREAD)
    split_variance = spread**2 * (_SPLIT_VARIANCE * owned * (1 - owned) + _LEAST_SPLIT_VARIANCE)
    penalty = extended(penalty, (EDGE_IN_HAZARD**-2, EDGE_IN_SHARE**-2), spread**-2, 1 / split_variance)
    start, mean = (extended(each, (0, 0), sizes, 0 * sizes) for each in (last.theta, last.mean))
    theta, state = maximise(terms, samples, start, mean, penalty)
    return _Round(terms, theta, mean, penalty, state)


def _masses(layout: CellLayout, fit: _Round, found: Breaks) -> list[PointMass]:
    _, _, sizes, splits = fit.terms.split(fit.theta)
    own = np.vstack([sizes[0], (fit.terms.owned * sizes + splits)[1:]]).clip(0)
    masses = []
    for mass, hazards in zip(found.masses, own.T, strict=True):
        places = mass.places
        passed = np.cumsum(places)
        low, high = np.searchsorted(passed, [_ELSEWHERE, 1 - _ELSEWHERE])
        rises = following(fit.state.cdf, 1) @ places * -np.expm1(-hazards)
        first, last = int(layout.spans[low, 0]) + 1, int(layout.spans[high + 1, 1])
        masses.append(PointMass(first, last, passed - places, hazards, rises, mass.sure))
    return sorted((mass for mass in masses if mass.hazards[WINS] > 0), key=lambda mass: mass.first)
