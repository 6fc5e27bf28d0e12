"""The ranges of `values`, and of the `reserve` and `without` that rest on them, in first-price equilibria.

A market is a sale or a tender, with equal or unequal rivals. It is seen through every bid, winners alone,
or winning bids.
"""

import warnings

import numpy as np
from scipy import stats

from claims import Claim
from support.equilibria import TENDER, Equilibrium

SLICE, SEEDS = 3, 150
ALLOWED = 0.1  # Nothing here is certified; nine ranges in ten must hold.
AUCTIONS = 40_000  # For the true revenue


def claims(seed):
    random = np.random.default_rng([15, seed])
    winner, rivals = random.choice(["highest", "lowest"]), random.integers(2, 5)
    if random.random() < 0.5:
        market = Equilibrium.powers(random.uniform(1, 3, rivals), winner)
    else:
        market = Equilibrium.symmetric(stats.beta(*random.uniform(1, 4, 2)), rivals, winner)
    source, auctions = [("bids", 1000), ("winners", 60_000), ("winning_bids", 3000)][seed % 3]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = getattr(market, f"from_{source}")(random, auctions)
    advice = result.values()
    name = random.choice(market.names)
    truth, ranges = market.value(name, advice["quantiles"]), advice["bidders"][name]["value_range"]
    held = all(ends[0] <= value <= ends[1] for value, ends in zip(truth, ranges, strict=True) if ends)
    yield Claim(f"all of a rival's value ranges ({source})", held, ALLOWED)
    yield Claim(f"no false alarm on equilibrium ({source})", advice["equilibrium"], ALLOWED / 2)

    reserve, without = result.best_reserve(), result.without(name)
    if reserve["basis"] != "values":
        return
    # Mirrored, a tender is a sale in which no sale is worth 0.
    values = market.drawn(random, AUCTIONS, market.values).clip(max=TENDER)

    def revenue(values, floor):
        second, best = np.sort(np.pad(values, ((0, 0), (1, 0))), axis=1)[:, -2:].T
        return (np.maximum(second, floor) * (best >= floor)).mean()

    earned, plain = revenue(values, market.priced(reserve["reserve"])), revenue(values, 0)
    after = revenue(np.delete(values, market.names.index(name), axis=1), 0)
    for claim, truth, (low, high) in [
        ("reserve: revenue_range", earned, reserve["revenue_range"]),
        ("reserve: gain_range", earned / plain - 1, reserve["gain_range"]),
        ("without: revenue_range", after, without["after"]["revenue_range"]),
    ]:
        yield Claim(f"{claim} ({source})", low <= truth <= high, ALLOWED)
