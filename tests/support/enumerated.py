"""Small markets whose every possible auction is listed, so that any advice can be checked by brute force."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from bidlens import Market, Result


@dataclass(frozen=True)
class Enumerated:
    """Every auction that can happen. `bids` is (auction, rival), with NaN for an absent rival."""

    rules: Market
    bids: np.ndarray
    chances: np.ndarray

    @classmethod
    def of(cls, rules, prices, weights, presence=None, clayton=0.0):
        """Each rival bids its `prices` with its `weights`. Their strengths have a Clayton copula of this parameter."""
        order = [np.argsort(rules.direction * np.asarray(each)) for each in prices]
        prices = [np.asarray(each, float)[places] for each, places in zip(prices, order, strict=True)]
        passed = [np.cumsum(np.asarray(each)[places]) / sum(each) for each, places in zip(weights, order, strict=True)]
        if clayton:
            chances = (reduce(np.add.outer, [each**-clayton - 1 for each in passed]) + 1) ** (-1 / clayton)
        else:
            chances = reduce(np.multiply.outer, passed)
        for rival, share in enumerate(np.ones(len(prices)) if presence is None else presence):
            chances = np.diff(chances, axis=rival, prepend=0)
            chances = np.concatenate([share * chances, (1 - share) * chances.sum(rival, keepdims=True)], rival)
        bids = np.stack(np.meshgrid(*(np.append(each, np.nan) for each in prices), indexing="ij"), -1)
        possible = chances.ravel() > 1e-15
        return cls(rules, bids.reshape(-1, len(prices))[possible], chances.ravel()[possible])

    @property
    def names(self):
        return [f"r{rival}" for rival in range(self.bids.shape[1])]

    @property
    def strengths(self):
        return np.nan_to_num(self.rules.direction * self.bids, nan=-np.inf)

    @property
    def ticks(self):
        return np.sort(self.rules.prices(np.arange(self.rules.top + 1)))

    def without(self, rival):
        return replace(self, bids=np.where(np.arange(self.bids.shape[1]) == rival, np.nan, self.bids))

    def top_two(self):
        """The distinct pairs of best and second strength, and the chance of each."""
        ranked = np.sort(np.pad(self.strengths, ((0, 0), (1, 0)), constant_values=-1e9).clip(-1e9), axis=1)
        pairs, index = np.unique(ranked[:, -1] + 1j * ranked[:, -2], return_inverse=True)
        return pairs.real, pairs.imag, np.bincount(index, self.chances)

    def win_chance(self, prices):
        best, _, chances = self.top_two()
        ours = self.rules.direction * np.asarray(prices)[..., None]
        return ((ours >= best) if self.rules.ties == "us" else (ours > best)) @ chances

    def sales(self, reserves):
        """For each reserve and pair of `top_two`: whether the item sells, and the strength that it fetches."""
        best, second, _ = self.top_two()
        floor = self.rules.direction * np.asarray(reserves, float)[..., None]
        strict = self.rules.payment == "none" and self.rules.ties == "us"
        return (best > floor) if strict else (best >= floor), np.maximum(second, floor)

    def revenue(self, reserves, value):
        """The gain over `value` of a second-price auction."""
        sold, fetched = self.sales(reserves)
        return (sold * (fetched - self.rules.direction * value)) @ self.top_two()[2]

    def shares(self):
        strengths = self.strengths
        leading = (strengths == strengths.max(axis=1, keepdims=True)) & np.isfinite(strengths)
        return self.chances @ (leading / leading.sum(axis=1, keepdims=True).clip(1))

    def cdf(self, prices, rival=None, joined=False):
        """P(bid <= price) for a rival, or for the best bid. Absence is the weakest bid, unless only `joined` count."""
        strengths = self.strengths.max(axis=1) if rival is None else self.strengths[:, rival]
        chances = self.chances * (np.isfinite(strengths) | (not joined))
        bids, index = np.unique(self.rules.direction * strengths, return_inverse=True)
        passed = np.append(0, np.cumsum(np.bincount(index, chances))) / chances.sum()
        return passed[np.searchsorted(bids, prices, "right")].clip(0, 1)

    def known(self, random, slack=0.0, named=None, participants=False, **target):
        """A result whose bands hold, each within `slack` of the truth. Only the first `named` rivals are listed."""
        prices = self.ticks
        learned = prices[self.win_chance(prices) >= 0.1]

        def entry(rival):
            truth = self.cdf(prices, rival, participants and rival is not None)
            lower, upper = (truth + side * slack * random.random(len(prices)) for side in (-1, 1))
            lower, upper = np.maximum.accumulate(lower), np.minimum.accumulate(upper[::-1])[::-1]
            lines = {"cdf": (lower + upper) / 2, "lower": lower, "upper": upper}
            keys = {key: line.clip(0, 1).tolist() for key, line in lines.items()}
            if participants and rival is not None:
                keys |= {"presence": float(self.chances @ ~np.isnan(self.bids[:, rival])), "too_rare": False}
            return keys | {"learned_range": learned[[0, -1]].tolist() if len(learned) else None}

        return Result(
            {
                "format": 1,
                "status": "target_met",
                "reason": "",
                "guarantee": "certified",
                "model": "independent",
                "auctions": 1000,
                "wins": 0,
                "spend": 0.0,
                "assumptions": [],
                "warnings": [],
                "rules": self.rules.model_dump(),
                "target": {"epsilon": 0.05, "gamma": 0.1, "delta": 0.05, **target},
                "prices": prices.tolist(),
                "market": entry(None),
                "bidders": {name: entry(rival) for rival, name in enumerate(self.names[:named])},
                "probes": {"prices": [], "auctions": [], "wins": []},
            }
        )
