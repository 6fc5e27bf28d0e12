"""The smooth model's likelihood, and its maximum (docs/method/smooth.md).

The auctions at a price are two binomial samples: how many we won, and how many of our named losses went to the
subject. Subjects are fitted side by side, so the cost is linear in their number.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, exprel

from bidlens.basics.arrays import Floats, following, suffix_sum
from bidlens.evidence.counts import OTHER, Counts

WINS, SHARES = 0, 1  # The two samples, along the last axis of `Samples` and of `State.rates`
TINY = 1e-9
_MOST_STEPS, _LONGEST_STEP = 60, 1.5
_CONVERGED = 0.03  # Twice the log likelihood that another step would gain


@dataclass(frozen=True)
class Samples:
    """Binomial samples; both arrays are (subject, tick, sample). The best bid, subject 0, has no second sample."""

    trials: Floats
    rates: Floats

    @classmethod
    def of(cls, counts: Counts) -> Self:
        """The samples in these `counts` of auctions by price and outcome."""
        named = counts.table[:, OTHER:].sum(axis=1) * (np.arange(counts.rivals + 1) > 0)[:, None]
        trials = np.stack(np.broadcast_arrays(counts.known, named), axis=2).astype(float)
        successes = np.stack(np.broadcast_arrays(counts.wins, counts.hits), axis=2)
        return cls(trials, successes * (trials > 0) / trials.clip(1))


@dataclass(frozen=True)
class LikelihoodTerms:
    """The model's terms. A subject's parameters are its hazard terms, share terms, masses and their splits.

    Attributes:
        widths: Each cell's width.
        hazard: (cell, term) for the log reverse hazard of the best bid.
        share: (cell, term) for the log odds that the best bid is the subject's.
        piles: (cell, mass). How each point mass is spread over the cells; a column sums to 1.
        owned: (subject, mass). The subject's expected share of each mass. The split is what it has beyond that.
    """

    widths: Floats
    hazard: Floats
    share: Floats
    piles: Floats
    owned: Floats

    def split(self, theta: Floats) -> list[Floats]:
        """The four groups of parameters, cut from the last axis of `theta`."""
        return np.split(theta, np.cumsum([self.hazard.shape[1], self.share.shape[1], self.piles.shape[1]]), axis=-1)


@dataclass(frozen=True)
class Curves:
    """What given parameters imply. Arrays are (subject, tick), or the cell above that tick.

    Attributes:
        spread: The reverse hazard of the best bid in each cell, without point masses.
        shares: The subject's share of `spread`.
        hazards: The reverse hazard of the best bid, with point masses.
        own: The subject's part of `hazards`.
        rates: (subject, tick, sample). The chance that we win, and that a loss is to the subject.
        cdf: The chance that the tick beats the subject.
    """

    spread: Floats
    shares: Floats
    hazards: Floats
    own: Floats
    rates: Floats
    cdf: Floats

    @property
    def reach(self) -> Floats:
        """The subject's chance of winning with a bid in each cell, for a unit of its hazard there."""
        return np.asarray(following(self.rates[..., WINS], 1) * exprel(-self.hazards))

    @property
    def noise(self) -> Floats:
        """(subject, tick, sample): the variance of one trial."""
        return self.rates * (1 - self.rates)


@dataclass(frozen=True)
class State(Curves):
    """`Curves` with the slopes of `rates` and `cdf`, which have the parameter as one more axis."""

    rate_slopes: Floats
    cdf_slopes: Floats

    def information(self, trials: Floats) -> Floats:
        """(subject, parameter, parameter): the Fisher information in `trials`, which are shaped like `rates`."""
        weighted = self.rate_slopes * np.sqrt(trials / self.noise)[..., None]
        flat = weighted.reshape(len(weighted), -1, weighted.shape[-1])
        return np.asarray(flat.mT @ flat)

    def gradient(self, samples: Samples) -> Floats:
        """(subject, parameter): the slope of the log likelihood of `samples`."""
        surprise = (samples.trials * (samples.rates - self.rates) / self.noise).reshape(len(self.rates), 1, -1)
        return np.asarray(surprise @ self.rate_slopes.reshape(len(surprise), surprise.shape[2], -1))[:, 0]


def implied(terms: LikelihoodTerms, theta: Floats) -> Curves:
    """The curves that these `terms` give for parameters `theta`, which are (subject, parameter)."""
    by_hazard, by_share, masses, splits = terms.split(theta)
    spread = terms.widths * np.exp((by_hazard @ terms.hazard.T).clip(-30, 8))
    shares = expit(by_share @ terms.share.T)
    hazards = spread + masses @ terms.piles.T
    own = shares * spread + (terms.owned * masses + splits) @ terms.piles.T
    own[0] = hazards[0]
    win = np.exp(-suffix_sum(hazards).clip(TINY, -np.log(TINY)))
    lost_to = suffix_sum(own * following(win, 1) * exprel(-hazards)) / (1 - win)
    rates = np.stack([win, lost_to.clip(TINY, 1 - TINY)], axis=2)
    return Curves(spread, shares, hazards, own, rates, np.exp(-suffix_sum(own).clip(0)))


def with_slopes(terms: LikelihoodTerms, curves: Curves) -> State:
    """`curves`, which `implied` gave for these `terms`, with their slopes."""

    def tail(values: Floats) -> Floats:
        return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]

    (subjects, cells), shares = curves.shares.shape, curves.shares[..., None]
    parameters = terms.hazard.shape[1] + terms.share.shape[1] + 2 * terms.piles.shape[1]
    total, own = np.zeros((2, subjects, cells, parameters))
    (total_by_hazard, _, total_by_mass, _), own_by = terms.split(total), terms.split(own)
    total_by_hazard[:], total_by_mass[:] = curves.spread[..., None] * terms.hazard, terms.piles
    own_by[0][:] = shares * total_by_hazard
    own_by[1][:] = curves.spread[..., None] * shares * (1 - shares) * terms.share
    own_by[2][:], own_by[3][:] = terms.owned[:, None] * terms.piles, terms.piles
    own[0] = total[0]
    win, lost_to = curves.rates[..., WINS, None], curves.rates[..., SHARES, None]
    above, reach = tail(total), curves.reach[..., None]
    # The slope of log(reach) by the cell's own hazard is 1/2 + hazard/12 to second order, once `above` has counted it.
    within = (0.5 + curves.hazards.clip(max=6) / 12)[..., None]
    hit = tail(reach * (own + curves.own[..., None] * (within * total - above)))
    rate_slopes = np.stack([-win * above, (hit - lost_to * win * above) / (1 - win)], axis=2)
    return State(**vars(curves), rate_slopes=rate_slopes, cdf_slopes=-curves.cdf[..., None] * tail(own))


def maximise(
    terms: LikelihoodTerms, samples: Samples, start: Floats, mean: Floats, penalty: Floats
) -> tuple[Floats, State]:
    """Fisher scoring, with each subject's step shortened until it helps.

    Args:
        terms: The model.
        samples: What was seen.
        start: (subject, parameter). Where to begin.
        mean: Like `start`. The mean of the normal prior.
        penalty: Like `start`. The precision of the prior.

    Returns:
        The most probable parameters, and what they imply.
    """

    def objective(theta: Floats, curves: Curves) -> Floats:
        fits = samples.rates * np.log(curves.rates) + (1 - samples.rates) * np.log1p(-curves.rates)
        return np.asarray((samples.trials * fits).sum(axis=(1, 2)) - ((theta - mean) ** 2 * penalty).sum(axis=1) / 2)

    theta, length, state = start, np.ones(len(start)), with_slopes(terms, implied(terms, start))
    best = objective(theta, state)
    for _ in range(_MOST_STEPS):
        gradient = state.gradient(samples) - penalty * (theta - mean)
        step = np.linalg.solve(state.information(samples.trials) + diagonal(penalty), gradient[..., None])[..., 0]
        if (length * (step * gradient).sum(axis=1)).max() < _CONVERGED:
            break
        trial = theta + (length / np.maximum(np.abs(step).max(axis=1) / _LONGEST_STEP, 1))[:, None] * step
        tried = implied(terms, trial)
        reached = objective(trial, tried)
        better = reached >= best - 1e-6
        theta, best = np.where(better[:, None], trial, theta), np.where(better, reached, best)
        length = np.where(better, (2 * length).clip(max=1), length / 3)
        state = with_slopes(terms, tried if better.all() else implied(terms, theta))
    return theta, state


def diagonal(values: Floats) -> Floats:
    """A diagonal matrix for each row of `values`."""
    return values[..., None] * np.eye(values.shape[-1])
