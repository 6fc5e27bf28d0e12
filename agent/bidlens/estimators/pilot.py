"""A quick estimate that makes no assumption on shape. It steers the search and the e-values."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import softmax

from bidlens.basics.arrays import Bools, Floats, Ints, following, suffix_sum
from bidlens.estimators.kaplan import bracket
from bidlens.evidence.counts import OTHER, Counts

_EDGE = 1e-4  # Win rates stay this far from 0 and 1, so that logs and ratios are finite
# Priors on log(win rate), weighed by their evidence: lengths as shares of the price range, and jump variances.
_LENGTHS, _ROUGHNESS = np.array([1.5, 0.4]), np.array([0, 5e-4, 5e-3, 0.04, 0.3])
_SPREAD, _STRETCH = 4.0, 8.0  # The variance of log(win rate), and how far a long tail is drawn in
# Prior on how a rival's share of the best bids wanders with log(win rate), and jumps between cells.
_WANDER, _WANDER_LENGTH, _JUMP = 0.3, 1.5, 0.01


@dataclass(frozen=True)
class Pilot:
    """Our chance of winning, and each subject's, at each tick; both are monotone and agree.

    Attributes:
        ticks: Ascending prices.
        win: (price): ours.
        rates: (subject, price): each subject's.
        known: (price): the auctions with an outcome there.
        covariance: (price, price): of log(win).
    """

    ticks: Ints
    win: Floats
    rates: Floats
    known: Ints
    covariance: Floats

    def at(self, ticks: Ints) -> "Pilot":
        """Interpolated to other `ticks`, where `known` is zero and the error is the next tick's."""
        index = np.searchsorted(self.ticks, ticks).clip(max=len(self.ticks) - 1)
        rates = np.array([np.interp(ticks, self.ticks, row) for row in self.rates])
        known = np.where(self.ticks[index] == ticks, self.known[index], 0)
        return Pilot(ticks, 1 - rates[0], rates, known, self.covariance[np.ix_(index, index)])

    def of_rows(self, rows: Bools) -> "Pilot":
        """With only the subjects marked in `rows`, of which the best bid must be one."""
        return replace(self, rates=self.rates[rows])

    @cached_property
    def cdf(self) -> Floats:
        """(subject, price): the middle of each bracket, in logs."""
        lower, upper = bracket(self.win, self.rates)
        return np.sqrt(lower * upper)


def win_rates(counts: Counts) -> Floats:
    """Our chance of winning, monotone, from these `counts`. A price without outcomes follows its neighbours."""
    rate = counts.wins / np.maximum(counts.known, 1)
    return np.asarray(isotonic_regression(rate, weights=counts.known + 1e-9).x.clip(_EDGE, 1 - _EDGE))


def _smoothed_win_rates(counts: Counts, gamma: float) -> tuple[Floats, Floats]:
    """Gaussian-process regression of log(win rate) on price, as rough as the evidence says it is."""
    win, known = win_rates(counts), counts.known
    covariance = np.diag((1 - win + 1 / (known + 1)) / (win.clip(gamma / 2) * (known + 1)))
    use = np.flatnonzero((win > gamma / 2) & (win < 0.99) & (counts.wins >= 10))
    if len(use) < 6:
        return win, covariance
    seen, noise = np.log(counts.wins[use] / known[use]), covariance[np.ix_(use, use)]
    place = (counts.ticks[use] - counts.ticks[use[0]]) / np.ptp(counts.ticks[use])
    climbed = np.log(win[use] / win[use[0]]) + place / 2
    jumps = _ROUGHNESS[:, None, None] * np.minimum.outer(climbed, climbed)
    priors = (_smooth_priors(place)[:, None] + jumps).reshape(-1, len(use), len(use))
    weights = np.linalg.solve(priors + noise, seen)
    evidence = -(weights @ seen + np.linalg.slogdet(priors + noise)[1]) / 2
    win[use] = np.exp(seen - softmax(evidence) @ weights @ noise)
    covariance[np.ix_(use, use)] = noise - noise @ np.linalg.solve(priors[evidence.argmax()] + noise, noise)
    return isotonic_regression(win, weights=known + 1e-9).x.clip(_EDGE, 1 - _EDGE), covariance


def _smooth_priors(place: Floats) -> Floats:
    """Matérn covariances over places from 0 to 1: evenly spaced, and stretched where a long tail of bids begins."""
    places = np.stack([place, np.log1p(_STRETCH * place) / np.log1p(_STRETCH)])[:, None]
    distance = np.abs(places[..., None] - places[..., None, :]) / _LENGTHS[:, None, None]
    trend = 1 + _SPREAD * places[..., None] * places[..., None, :]
    matern = (1 + distance + distance**2 / 3) * np.exp(-distance)
    return np.asarray(_SPREAD * (matern + trend)).reshape(-1, len(place), len(place))


def fit_pilot(counts: Counts, gamma: float) -> Pilot:
    """The fit to these `counts`, at their ticks. Win rates well under `gamma` are not smoothed."""
    win, covariance = _smoothed_win_rates(counts, gamma)
    cell = following(win, 1) - win
    named = counts.table[:, OTHER:].sum(axis=1)
    hits = counts.hits[1:]
    overall = hits.sum(axis=1, keepdims=True) / max(named.sum(), 1)
    # A rival's part of our losses at a price is the average of its shares of the cells above.
    averaging = np.triu(np.ones((len(win), len(win)))) * cell / (1 - win)[:, None]
    place = np.log(win + cell / 2)
    prior = _WANDER * np.exp(-np.abs(place[:, None] - place) / _WANDER_LENGTH) + _JUMP * np.eye(len(win))
    spread = prior @ averaging.T
    surprise = (hits - overall * named) / np.maximum(named, 1)
    gain = np.linalg.solve(averaging @ spread + np.diag(1 / (named + 1e-6)), surprise.T)
    shares = (overall + (spread @ gain).T).clip(0, 1)
    return Pilot(counts.ticks, win, np.vstack([1 - win, suffix_sum(shares * cell)]), counts.known, covariance)
