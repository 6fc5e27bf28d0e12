"""The smooth model on markets shaped like ad prices: long tails, ragged histograms, and many point masses."""

import numpy as np
from scipy.stats import lognorm

from claims import Claim
from support.runs import generated, score, simulate

SLICE, SEEDS = 3, 100
_MAY_MISS = 0.1  # The smooth model's bands are approximate, and this is what its page promises on such markets


def ad_histograms(random):
    """(rival, price): the chances of bids at the whole prices from 0, for two to six rivals.

    A market has 4 to 20 popular prices, most of them round. Each rival uses some, for 10% to 55% of its bids, and the
    largest hold up to a fifth each. Half of those prices are drawn like a bid, and half like the best bid.
    """
    top, rivals = int(random.choice([100, 300, 300, 1000])), int(random.integers(2, 7))
    prices, usual = np.arange(top + 1), top * random.uniform(0.12, 0.3)
    medians, spreads = usual * random.lognormal(0, 0.3, (rivals, 1)), random.uniform(0.5, 1.1, (rivals, 1))
    bodies = lognorm.pdf(prices + 0.5, spreads, scale=medians)
    bodies /= bodies.sum(axis=1, keepdims=True)
    best = np.diff(bodies.cumsum(axis=1).prod(axis=0), prepend=0).clip(0)
    popular = random.choice(prices, random.integers(4, 21), p=(bodies.mean(axis=0) + best / best.sum()) / 2)
    steps = random.choice([1, top // 100 * 5, 10], len(popular))
    popular = np.unique((np.rint(popular / steps) * steps).astype(int).clip(1, top))
    sizes = random.gamma(0.7, size=len(popular)) * random.gamma(0.7, size=(rivals, len(popular))) + 1e-9
    sizes = (sizes / sizes.sum(axis=1, keepdims=True) * random.uniform(0.1, 0.55, (rivals, 1))).clip(max=0.2)
    bodies *= random.gamma(3, size=bodies.shape)
    bodies *= (1 - sizes.sum(axis=1, keepdims=True)) / bodies.sum(axis=1, keepdims=True)
    bodies[:, popular] += sizes
    return bodies


def on_whole_prices(histograms, **tables):
    """A simulated scenario whose rivals bid by these `histograms` (rival, price)."""
    prices = list(range(len(histograms[0])))
    bidders = [{"bids": {"prices": prices, "weights": list(map(float, weights))}} for weights in histograms]
    return generated(bidders, {"max_price": prices[-1], "tick": 1}, **tables)


def claims(seed):
    epsilon = (0.1, 0.05)[seed % 4 == 3]
    histograms = ad_histograms(np.random.default_rng([15, seed]))
    found = score(*simulate(on_whole_prices(histograms, target={"guarantee": "smooth", "epsilon": epsilon}), seed))
    yield Claim("bands", found.held, _MAY_MISS)
    if found.status == "target_met":
        yield Claim("target_met", found.error <= epsilon, _MAY_MISS)
