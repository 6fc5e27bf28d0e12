"""Simulated logs of an old bidder or seller, with the rival bids that a backtest is not shown."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bidlens import backtest

SIZES = {"domain": 2000, "exchange": 5, "size": 6, "device": 3, "country": 30}
FEATURES = [*SIZES, "viewability"]


@dataclass
class Traffic:
    """Auctions in order. Prices are whole cents, and our price takes a tie."""

    features: dict
    level: np.ndarray  # What the features say of the log of the rivals' bids
    hidden: np.ndarray  # What they do not
    values: np.ndarray
    floors: np.ndarray
    best: np.ndarray
    second: np.ndarray

    @classmethod
    def drawn(cls, random, count, masses=0.0):
        """`masses` is the share of the best bids that are rounded to a whole unit."""
        features, level = {}, np.zeros(count)
        for name, size in SIZES.items():
            weights = 1 / np.arange(1, size + 1)
            codes = random.choice(size, count, p=weights / weights.sum())
            features[name] = np.array([f"{name[0]}{code}" for code in range(size)], object)[codes]
            level += random.normal(0, 0.4 if name == "domain" else 0.2, size)[codes]
        features["viewability"] = random.random(count).round(2)
        level += 0.5 * features["viewability"] + 0.15 * np.sin(np.linspace(0, 20, count)) + 0.4
        hidden = random.normal(0, 0.3, count)
        bids = np.exp(level + hidden + random.normal(0, 0.4, (2, count))) * (random.random((2, count)) < 0.75)
        second, best = np.sort(np.where(random.random(count) < masses, bids.round(), bids), axis=0).round(2)
        values = np.exp(1.3 + 0.4 * level + random.normal(0, 0.45, count)).round(2)
        floors = np.where(random.random(count) < 0.5, (0.5 * np.exp(0.7 * level)).round(1), 0)
        return cls(features, level, hidden, values, floors, best, second)

    def old_prices(self, random, rule, jitter):
        """By the `rule` "value", "features" or "hidden", the last of which knows what the log does not show."""
        usual = {"value": 0.5 * self.values, "features": np.sqrt(0.5 * self.values * np.exp(self.level))}
        usual["hidden"] = usual["features"] * np.exp(self.hidden)
        return (usual[rule] * random.lognormal(0, jitter, len(self.values))).round(2)

    def outcome(self, payment, prices):
        """Whether each of the `prices` wins, what is paid, and what it earns. NaN is a pass, or no reserve."""
        if payment == "none":
            reserves = np.nan_to_num(prices)
            unsold = self.best < reserves
            fetched = np.where(unsold, 0, np.maximum(reserves, self.second))
            return unsold, fetched, fetched
        won = (prices >= self.best) & (prices >= self.floors)
        paid = prices if payment == "first-price" else np.maximum(self.best, self.floors)
        return won, np.where(won, paid, np.nan), np.where(won, self.values - paid, 0)

    def table(self, payment, prices, shown=None):
        """The log of these `prices`. `shown` marks the auctions whose best rival bid it gives."""
        if payment == "none":
            columns = {"reserve": prices, "revenue": self.outcome(payment, prices)[1]}
        else:
            prices = np.maximum(prices, self.floors)
            won, paid, _ = self.outcome(payment, prices)
            columns = {"value": self.values, "floor": self.floors, "bid": prices, "won": won * 1}
            columns |= {"paid": paid} if payment == "second-price" else {}
        return self.features | columns | ({} if shown is None else {"min_to_win": np.where(shown, self.best, np.nan)})


def played(table, settings=None, **options):
    """A backtest's figures, and its prices."""
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        found = backtest(table, settings, out=folder, **options).data["backtest"]
        prices = np.genfromtxt(Path(folder) / "prices.csv", delimiter=",", skip_header=1, usecols=3)
    return found, prices
