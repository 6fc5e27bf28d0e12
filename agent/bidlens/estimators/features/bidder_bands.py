"""The per-bidder model's curves, averaged over items, with bands by the delta method (docs/method/models.md)."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.band import Band
from bidlens.estimators.features.base import critical_value
from bidlens.estimators.features.probit import Contests, noise_of

_GROUPS = 400  # Items with like expected bids are averaged as one
_PRICES_APART = 8  # About how many independent errors a curve has
_EDGE = 1e-12


class MeanCurve:
    """One subject's curve: the mean of its chances over some items, at each price.

    Args:
        chances: (item, price). The chance that the price beats the subject on that item.
        counts: How many auctions each item stands for.
        fit_variances: At each price, the variance that the error in the parameters gives the mean.

    Attributes:
        cdf: The mean.
        errors: Its standard errors, from the parameters and from these items being only a sample.
        items: How many auctions that sample holds.
    """

    def __init__(self, chances: Floats, counts: Floats, fit_variances: Floats) -> None:
        self.items = max(float(counts.sum()), 1)
        self.cdf: Floats = counts @ chances / self.items
        self.errors: Floats = np.sqrt(fit_variances + counts @ (chances - self.cdf) ** 2 / self.items**2)


def rival_average(contests: Contests, parameters: Floats, covariance: Floats, rival: int, prices: Floats) -> MeanCurve:
    """One rival's curve over the items that it joined.

    Args:
        contests: The items.
        parameters: (rival, parameter), as fitted.
        covariance: Of the flattened parameters.
        rival: Whose curve.
        prices: In strengths.
    """
    joined, size = contests[contests.present[:, rival]], parameters.shape[1]
    order = np.argsort(joined.x @ parameters[rival, :-1], kind="stable")
    starts = np.unique(np.linspace(0, len(order), _GROUPS, endpoint=False).astype(int))[: len(order)]
    counts = np.add.reduceat(joined.counts[order], starts).astype(float)
    x = np.add.reduceat(joined.x[order] * joined.counts[order, None], starts) / counts[:, None]
    noise = noise_of(parameters)[rival]
    z = (prices - (x @ parameters[rival, :-1])[:, None]) / noise
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) * (counts / max(counts.sum(), 1))[:, None]
    slopes = np.column_stack([density.T @ x / noise, (density * z).sum(axis=0)])
    own = slice(rival * size, (rival + 1) * size)
    return MeanCurve(ndtr(z), counts, ((slopes @ covariance[own, own]) * slopes).sum(axis=1))


def best_average(contests: Contests, parameters: Floats, covariance: Floats, prices: Floats) -> MeanCurve:
    """The best rival bid's curve. The arguments are as for `rival_average`."""
    means, noise = contests.x @ parameters[:, :-1].T, noise_of(parameters)

    def standardised(rival: int) -> tuple[Floats, Floats]:
        z = (prices - means[:, [rival]]) / noise[rival]
        return z, log_ndtr(z)

    logs = np.zeros((len(means), len(prices)))
    for rival in range(len(noise)):
        logs += standardised(rival)[1] * contests.present[:, [rival]]
    slopes, shares = [], contests.counts / contests.counts.sum()
    for rival in range(len(noise)):  # One at a time, so that memory does not grow with the rivals
        z, own = standardised(rival)
        exponent = np.where(contests.present[:, [rival]], logs - own - z**2 / 2, -np.inf)
        density = np.exp(exponent) / np.sqrt(2 * np.pi) * shares[:, None]
        slopes += [density.T @ contests.x / noise[rival], (density * z).sum(axis=0)]
    flat = np.column_stack(slopes)
    return MeanCurve(np.exp(logs), contests.counts.astype(float), ((flat @ covariance) * flat).sum(axis=1))


def band_around(ticks: Ints, averages: list[MeanCurve], delta: float) -> Band:
    """A band at `ticks` around each of the `averages`; together they miss with chance about `delta`."""
    cdf, errors = np.array([each.cdf for each in averages]), np.array([each.errors for each in averages])
    z = ndtri(cdf.clip(_EDGE, 1 - _EDGE))
    # Errors are nearer to normal on the probit scale, which also keeps the band between 0 and 1.
    margins = critical_value(delta, _PRICES_APART * len(cdf)) * errors * np.sqrt(2 * np.pi) * np.exp(z**2 / 2)
    # A share of the items this small may be unlike all that were seen.
    unseen = np.log(2 * len(cdf) / delta) / np.array([[each.items] for each in averages])
    return Band.monotone(ticks, ndtr(z - margins) - unseen, ndtr(z + margins) + unseen)
