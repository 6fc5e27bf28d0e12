"""First-price markets whose values are known, and tables drawn from them."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.integrate import cumulative_trapezoid

from bidlens import fit

GRID = np.linspace(0, 1, 20_001)
TENDER = 2.0  # A tender's prices are this less those of the sale that it mirrors, and so are its costs.


@dataclass(frozen=True)
class Equilibrium:
    """Each rival's bid and value at every quantile of `GRID`, where the highest bid wins."""

    bids: np.ndarray
    values: np.ndarray
    winner: str = "highest"

    @classmethod
    def powers(cls, exponents, winner="highest"):
        """Bids with the curves b ** a, behind which lie the values b (1 + 1 / the sum of the others' a)."""
        exponents = np.array(exponents, float)[:, None]
        bids = GRID ** (1 / exponents)
        return cls(bids, bids * (1 + 1 / (exponents.sum() - exponents)), winner)

    @classmethod
    def symmetric(cls, law, rivals, winner="highest"):
        """Values from one law on 0 to 1. Each bids the expected best other value, given that its own is the best."""
        values = law.ppf(GRID)
        bids = cumulative_trapezoid(values, GRID ** (rivals - 1), initial=0) / (GRID ** (rivals - 1)).clip(1e-300)
        return cls(np.tile(bids, (rivals, 1)), np.tile(values, (rivals, 1)), winner)

    @property
    def names(self):
        return [f"r{rival}" for rival in range(len(self.bids))]

    def priced(self, amounts):
        return amounts if self.winner == "highest" else TENDER - amounts

    def value(self, name, quantiles):
        levels = np.asarray(quantiles) if self.winner == "highest" else 1 - np.asarray(quantiles)
        return self.priced(np.interp(levels, GRID, self.values[self.names.index(name)]))

    def drawn(self, random, auctions, lines=None):
        """Bids, or other `lines` by quantile, as (auction, rival), before any mirroring."""
        return np.column_stack(
            [np.interp(random.random(auctions), GRID, line) for line in (self.bids if lines is None else lines)]
        )

    @property
    def settings(self):
        low, high = sorted(self.priced(np.array([0, np.ceil(100 * self.bids.max()) / 100])).round(2).tolist())
        return {"market.min_price": low, "market.max_price": high, "market.tick": 0.001, "market.winner": self.winner}

    def from_bids(self, random, auctions):
        """A fit to every bid."""
        return fit_bids(self.priced(self.drawn(random, auctions)), self.settings)

    def from_winners(self, random, auctions, prices=40, **settings):
        """A fit to who won, at prices of ours spread evenly over those that win 5% of the time or more."""
        bids = self.drawn(random, auctions)
        best = bids.max(axis=1)
        offers = (
            np.linspace(np.quantile(best, 0.05), self.bids.max(), prices)
            .round(3)
            .clip(max=self.bids.max() // 0.001 * 0.001)
        )
        ours = random.integers(prices, size=auctions)
        winners = np.where(offers[ours] >= best, len(self.names), bids.argmax(axis=1))
        cells, counts = np.unique(ours * (len(self.names) + 1) + winners, return_counts=True)
        rows, columns = np.divmod(cells, len(self.names) + 1)
        log = {
            "bid": self.priced(offers[rows]).round(3).tolist(),
            "winner": [[*self.names, None][column] for column in columns],
            "count": counts.tolist(),
        }
        return fit(log, self.settings | settings)

    def from_winning_bids(self, random, auctions):
        """A fit to who won and at what bid, in auctions that we only watched."""
        bids = self.drawn(random, auctions)
        table = {
            "winner": np.array(self.names)[bids.argmax(axis=1)].tolist(),
            "price": self.priced(bids.max(axis=1)).round(3).tolist(),
        }
        return fit(table, self.settings)


def fit_bids(bids, settings):
    """A fit to a table with one row a bid, from (auction, rival) with NaN for absence."""
    auctions, rivals = np.nonzero(~np.isnan(bids))
    table = {
        "auction": auctions.tolist(),
        "bidder": [f"r{rival}" for rival in rivals],
        "bid": bids[auctions, rivals].tolist(),
    }
    return fit(table, settings, columns={key: key for key in table})


SYMMETRIC = {
    "uniform, 2 rivals": (stats.uniform(), 2),
    "uniform, 3": (stats.uniform(), 3),
    "beta(2, 2), 3": (stats.beta(2, 2), 3),
    "beta(2, 5), 4": (stats.beta(2, 5), 4),
    "beta(5, 2), 5": (stats.beta(5, 2), 5),
}
UNEQUAL = {"powers 1, 2, 3": (1, 2, 3), "powers 1, 1, 2, 4": (1, 1, 2, 4)}


def markets():
    """Every market of the benchmark, by name."""
    known = {name: Equilibrium.symmetric(*each) for name, each in SYMMETRIC.items()}
    return (
        known
        | {name: Equilibrium.powers(each) for name, each in UNEQUAL.items()}
        | {"tender, powers 1, 2, 3": Equilibrium.powers((1, 2, 3), "lowest")}
    )
