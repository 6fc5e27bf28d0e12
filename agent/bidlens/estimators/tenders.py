"""The chance that a bid beats some rivals, from tenders in which every bid was seen.

A bid's logarithm is a trend in the number of bidders, plus its firm's habit, plus a residual of any shape. Residuals in
one tender go together as under a Gaussian copula, since an estimate that is too low is too low for everyone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.values.sample import BidSample

_KNOTS, _PRICES = 13, 600
_TREND_DEVIATION = 0.15  # Of the prior: how log bids change with the log of the number of bidders
_MOST_CORRELATION, _FLATTEST = 0.95, 1e-9
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(32)


@dataclass(frozen=True)
class _Scale:
    """Turns residuals into normal scores, by a broken line through some of their quantiles."""

    residuals: Floats
    scores: Floats

    @classmethod
    def of(cls, residuals: Floats) -> Self:
        reach = min(float(-ndtri(1.5 / len(residuals))), 3.0)
        scores = np.linspace(-reach, reach, _KNOTS)
        knots = np.quantile(residuals, ndtr(scores), method="weibull") + _FLATTEST * np.arange(_KNOTS)
        # Past the bids that were seen, the line goes on as it ended.
        ends = knots[[0, -1]] + 8 * (knots[[0, -1]] - knots[[1, -2]])
        beyond = scores[[0, -1]] + 8 * (scores[[0, -1]] - scores[[1, -2]])
        return cls(np.concatenate([ends[:1], knots, ends[1:]]), np.concatenate([beyond[:1], scores, beyond[1:]]))

    def __call__(self, residuals: Floats) -> Floats:
        return np.asarray(np.interp(residuals, self.residuals, self.scores))


@dataclass(frozen=True)
class TenderModel:
    """How rivals bid. Bids are on the scale of the logarithm, times the auction's direction.

    Attributes:
        direction: +1 if the highest bid wins, else -1.
        trend: The change in a bid with the logarithm of the number of bids.
        habits: What each firm adds, shrunk toward zero as far as chance explains it.
        named: The residuals of a firm whose habit is allowed for.
        unnamed: Those of any firm.
        correlation: Between the normal scores of two bids in one tender.
        prices: Prices that span the bids, from the weakest to the strongest.
    """

    direction: int
    trend: float
    habits: Floats
    named: _Scale
    unnamed: _Scale
    correlation: float
    prices: Floats

    @classmethod
    def fit(cls, sample: BidSample, direction: int, firms: int) -> Self:
        """From a `sample` of bids above zero, by so many `firms`, in auctions of this `direction`."""
        logs, auctions = direction * np.log(direction * sample.strengths), np.unique(sample.auctions, False, True)[1]
        sizes = np.bincount(auctions)
        crowd, means = np.log(sizes), np.bincount(auctions, logs) / sizes
        spread = crowd - crowd.mean()
        trend = float(spread @ means / (spread @ spread + means.var() / _TREND_DEVIATION**2 + _FLATTEST))
        levels = logs - trend * crowd[auctions]
        habits = _habits(levels, auctions, sample.bidders, firms)
        named = _Scale.of(residuals := levels - habits[sample.bidders])
        scores = named(residuals)
        scores = (scores - scores.mean()) / (scores.std() + _FLATTEST)
        pairs = (np.bincount(auctions, scores) ** 2 - np.bincount(auctions, scores**2)) / np.maximum(sizes - 1, 1)
        correlation = float(np.clip(pairs.sum() / max(sizes[sizes > 1].sum(), 1), 0, _MOST_CORRELATION))
        prices = np.exp(direction * np.linspace(np.quantile(logs, 0.002), logs.max() + 0.05, _PRICES))
        return cls(direction, trend, habits, named, _Scale.of(levels), correlation, prices)

    def chances(self, prices: Floats, firms: Sequence[int] | Ints, others: int, bids: int) -> Floats:
        """That each of the `prices` beats these `firms` and so many `others`, in a tender with so many `bids`."""
        levels = self.direction * np.log(prices) - self.trend * np.log(max(bids, 1))
        shared, own = np.sqrt(self.correlation) * _NODES[:, None], np.sqrt(1 - self.correlation)
        logs = others * log_ndtr((self.unnamed(levels) - shared) / own)
        for firm in firms:
            logs = logs + log_ndtr((self.named(levels - self.habits[firm]) - shared) / own)
        return np.asarray(_WEIGHTS @ np.exp(logs) / _WEIGHTS.sum())

    def best(self, chances: Floats, value: float) -> int | None:
        """The place of the price that earns most at this `value` or cost, given their `chances`; None if none earns."""
        surplus = self.direction * (value - self.prices) * chances
        return int(surplus.argmax()) if surplus.max() > 0 else None


def _habits(levels: Floats, auctions: Ints, bidders: Ints, firms: int) -> Floats:
    """Each firm's mean lead over the others in its tenders, by empirical Bayes."""
    sizes = np.bincount(auctions)[auctions]
    contested, leads = sizes > 1, levels - (np.bincount(auctions, levels)[auctions] - levels) / np.maximum(sizes - 1, 1)
    if not contested.any():
        return np.zeros(firms)
    weights = (1 - 1 / sizes) * contested  # A lead over few others is noisier, and says as much of them.
    counts = np.bincount(bidders, weights, firms)
    means = np.bincount(bidders, weights * weights * leads, firms) / np.maximum(counts, _FLATTEST)
    noise = float((weights * leads**2).sum() / contested.sum())
    between = max(float((counts * means**2 - noise * (counts > 0)).sum() / counts.sum()), 0)
    return np.asarray(means * counts * between / (counts * between + noise + _FLATTEST))
