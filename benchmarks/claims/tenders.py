"""The range of a tender's chance of winning, in markets whose bids are skewed, go together, and differ by firm."""

import warnings

import numpy as np

from bidlens import fit
from claims import Claim

SLICE, SEEDS, FIRMS = 2, 100, 8


class Tenders:
    """Ratios to the estimate, of which the lowest wins. They follow no Gaussian copula unless nothing is shared."""

    def __init__(self, random):
        self.random, self.shared, self.trend = random, random.choice([0, 0.1]), random.choice([0, -0.08])
        self.habits, self.skewed = random.normal(0, random.choice([0, 0.05]), FIRMS), random.random() < 0.5

    def bids(self, firms, entrants):
        """For `firms` of shape (tender, rival), in tenders with so many `entrants`."""
        own = self.random.gamma(4, 0.05, firms.shape) if self.skewed else self.random.uniform(0, 0.4, firms.shape)
        shared = self.random.normal(0, self.shared, (len(firms), 1))
        return 0.9 * np.exp(own + shared + self.habits[firms] + self.trend * np.log(entrants))

    def table(self, count):
        sizes = self.random.integers(2, 7, (count, 1))
        firms = self.random.random((count, FIRMS)).argsort(axis=1)
        estimates = self.random.lognormal(13, 1, (count, 1)).round() + 0 * firms
        columns = {"tender": np.arange(count)[:, None] + 0 * firms, "firm": np.char.add("f", firms.astype(str))}
        columns |= {"amount": (self.bids(firms, sizes) * estimates).round(), "estimate": estimates}
        return {name: column[np.arange(FIRMS) < sizes] for name, column in columns.items()}


def claims(seed):
    market = Tenders(random := np.random.default_rng([24, seed]))
    with warnings.catch_warnings(action="ignore"):
        result = fit(market.table(random.choice([150, 600])), relative_to="estimate")
    firms = random.permutation(FIRMS)[: random.integers(1, 5)]
    advice = result.tender(1e6, random.uniform(0.7e6, 0.9e6), [f"f{firm}" for firm in firms])
    truth = (market.bids(np.tile(firms, (50_000, 1)), len(firms) + 1).min(axis=1) >= advice["ratio"]).mean()
    low, high = advice["win_chance_range"]
    yield Claim("tender: chance of winning", low <= truth <= high, 0.05)
