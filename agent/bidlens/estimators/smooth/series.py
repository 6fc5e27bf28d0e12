"""A smooth fit made linear, as one series a subject, in which jumps and roughness are cheap to look for.

The best bid's series is our win rate at each probed price. A rival's is its share of our losses there.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bidlens.basics.arrays import Bools, Floats, Ints, suffix_sum
from bidlens.estimators.smooth.likelihood import SHARES, WINS, LikelihoodTerms, Samples, State, diagonal
from bidlens.estimators.smooth.priors import HAZARD_TERMS, SHARE_TERMS

_MOST_RIVALS = 12  # Only the most frequent winners are searched; the others' wins are too few to show a jump


@dataclass(frozen=True)
class Series:
    """`values = smooth @ normal + jumps @ masses + edges @ steps + noise`, for the best bid and the busiest rivals.

    Attributes:
        subjects: The subject of each series. The first is the best bid.
        probed: Which of the layout's ticks have outcomes. Only those are in the series.
        values: (series, price). What was seen, less what the prior's mean implies.
        variances: (series, price). The sampling variance of each value.
        smooth: (series, price, term). The smooth terms, scaled to have standard normal priors.
        jumps: (series, price, cell). The effect of a unit of hazard in a cell: added to the best bid, or moved from
            the other rivals to this one.
        edges: (series, price, cell). The effect of a unit step, from a cell upward, in the log hazard or log odds.
        shares: (series, cell). The rival's smooth share of each cell.
        cdf: (series, cell). The subject's fitted CDF.
        bids: (cell). The share of a rival's bids that lie in the cell, by the smooth curves and on average.
    """

    subjects: Ints
    probed: Bools
    values: Floats
    variances: Floats
    smooth: Floats
    jumps: Floats
    edges: Floats
    shares: Floats
    cdf: Floats
    bids: Floats

    @classmethod
    def of(cls, terms: LikelihoodTerms, samples: Samples, state: State, offset: Floats, penalty: Floats) -> Self:
        """Linearise a fit. Its point masses and edges are put back into the values, to be found afresh.

        Args:
            terms: The fit's model.
            samples: What was seen, with every trial counted.
            state: What the fit implies.
            offset: (subject, parameter). The fit's parameters less the prior's mean.
            penalty: Like `offset`. The prior's precisions.
        """
        won = (samples.trials * samples.rates)[1:, :, SHARES].sum(axis=1)
        subjects = np.append(0, 1 + np.sort(np.argsort(-won, kind="stable")[:_MOST_RIVALS]))
        probed, rival = samples.trials[0, :, WINS] > 0, (subjects > 0)[:, None]
        pick = subjects[:, None], np.flatnonzero(probed), np.where(rival, SHARES, WINS)
        fitted, seen, trials = state.rates[pick], samples.rates[pick], samples.trials[pick]
        win, shares = state.rates[subjects][:, probed, WINS, None], state.shares[subjects]
        at_or_above = np.flatnonzero(probed)[:, None] <= np.arange(len(probed))
        jumps = np.where(rival[..., None], state.reach[subjects, None] / (1 - win), -win) * at_or_above
        rising = state.spread[subjects] * np.where(
            rival, shares * (1 - shares), np.arange(len(probed)) < len(probed) - 1
        )
        edges = suffix_sum(jumps * rising[:, None])

        by_hazard, by_share, _, _ = terms.split(offset[subjects])
        slopes_by_hazard, slopes_by_share, _, _ = terms.split(state.rate_slopes[pick])
        hazard_penalty, share_penalty, _, _ = terms.split(penalty[subjects])
        explained = (slopes_by_share @ by_share[..., None])[..., 0]
        explained[0] = slopes_by_hazard[0] @ by_hazard[0]
        piled = np.where(
            rival, state.own[subjects] - shares * state.hazards[subjects], (state.hazards - state.spread)[0]
        )
        smooth = np.zeros((*fitted.shape, HAZARD_TERMS))
        smooth[..., :SHARE_TERMS] = (slopes_by_share / np.sqrt(share_penalty[:, None]))[..., :SHARE_TERMS]
        smooth[0] = (slopes_by_hazard[0] / np.sqrt(hazard_penalty[0]))[:, :HAZARD_TERMS]
        # The variance a third of the way to what was seen makes a rare outcome's residual close to its deviance.
        middle, trials = (2 * fitted + seen) / 3, trials.clip(1e-3)
        variances = (middle * (1 - middle) + 0.5 / trials) / trials
        values = seen - fitted + explained + (jumps @ piled[..., None])[..., 0]
        rises = state.spread[subjects] * np.where(rival, shares, 1) * state.cdf[subjects]
        bids = rises[min(len(subjects) - 1, 1) :].mean(axis=0)
        return cls(subjects, probed, values, variances, smooth, jumps, edges, shares, state.cdf[subjects], bids)


def precisions(smooth: Floats, variances: Floats) -> Floats:
    """(series, price, price): the inverse covariance of series with these `smooth` terms and noise `variances`."""
    weighted = smooth / variances[..., None]
    inner = smooth.mT @ weighted + np.eye(smooth.shape[2])
    return np.asarray(diagonal(1 / variances) - weighted @ np.linalg.solve(inner, weighted.mT))


def log_evidence(values: Floats, smooth: Floats, variances: Floats) -> Floats:
    """The log marginal likelihood of each series of `values` under the `smooth` prior, up to a constant.

    `variances` may have more axes in front.
    """
    weighted = smooth / variances[..., None]
    inner = smooth.mT @ weighted + np.eye(smooth.shape[2])
    pull = weighted.mT @ values[..., None]
    misfit = (values**2 / variances).sum(axis=-1) - (pull * np.linalg.solve(inner, pull)).sum(axis=(-2, -1))
    return np.asarray(-(misfit + np.log(variances).sum(axis=-1) + np.linalg.slogdet(inner)[1]) / 2)
