"""A claim of the audit in benchmarks/claims, and the verdict on many of one kind."""

from collections import defaultdict
from dataclasses import dataclass

from scipy.stats import binom

_FALSE_ALARM = 0.01  # For claims that miss about as often as they may, as approximate ranges do


@dataclass(frozen=True)
class Claim:
    """Whether all statements of one kind `held` in one market, and the share of markets in which they may miss."""

    name: str
    held: bool
    allowed: float


@dataclass(frozen=True)
class Tally:
    markets: int
    misses: int
    allowed: float

    @property
    def passes(self):
        return self.misses <= binom.ppf(1 - _FALSE_ALARM, self.markets, self.allowed)


def tallied(markets):
    """By the claim's name, from each market's list of claims."""
    by_name = defaultdict(list)
    for claim in (claim for market in markets for claim in market):
        by_name[claim.name].append(claim)
    return {
        name: Tally(len(found), sum(not each.held for each in found), sum(each.allowed for each in found) / len(found))
        for name, found in by_name.items()
    }
