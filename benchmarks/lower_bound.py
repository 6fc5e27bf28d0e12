"""The fewest auctions in which any method could meet the default target on uniform3 (docs/proofs/lower-bound.md)."""

import numpy as np
from scipy.optimize import linprog
from scipy.special import rel_entr

from harness import main, table
from support import counted

EPSILON, GAMMA, DELTA = 0.05, 0.1, 0.05
_SPLITS = (0.3, 0.5, 0.7)  # Of the gap between two markets, the part by which the first lies above the truth
_MADE_UP = (0.6, 0.85)  # Of the change in the win rate, the part that the other rivals' curves cancel
_EVERY = 8  # Ticks between the prices at which markets are compared


def moved(cdf, place, change, made_up):
    """The curves `cdf` with the first moved by `change` at this `place`, over as few prices as will keep it rising."""
    first, level = cdf[0].copy(), cdf[0, place] + change
    if change > 0:
        first[place:] = first[place:].clip(level)
    else:
        first[: place + 1] = first[: place + 1].clip(max=level)
    others = (cdf[1:] * (cdf[0].clip(1e-9) / first.clip(1e-9)) ** (made_up / (len(cdf) - 1))).clip(max=1)
    rising = np.maximum.accumulate(others, axis=1) + np.minimum.accumulate(others[:, ::-1], axis=1)[:, ::-1]
    return np.vstack([first, rising / 2])


def divergences(cdf, other):
    """(tick): the Kullback-Leibler divergence of one auction's outcome under `cdf`, from that under `other`."""
    ticks = np.arange(cdf.shape[1] - 1)  # The highest price always wins, and shows nothing.
    return rel_entr(counted.rates_of(cdf, ticks), counted.rates_of(other, ticks)).sum(axis=1)


def uniform3():
    cdf = np.tile(np.linspace(0, 1, 1001), (3, 1))
    gap, rows = 2 * EPSILON + 1e-6, []
    for place in range(int(np.ceil(1000 * np.cbrt(GAMMA))), 1000, _EVERY):
        for split in _SPLITS:
            if cdf[0, place] + split * gap <= 1:
                above, below = (
                    [divergences(cdf, moved(cdf, place, change, made_up)) for made_up in _MADE_UP]
                    for change in (split * gap, (split - 1) * gap)
                )
                rows += [up + down for up in above for down in below]
    chance = (1 - DELTA) / 2
    needed = 2 * (rel_entr(chance, DELTA) + rel_entr(1 - chance, 1 - DELTA))
    rows = np.array(rows) * 1e4
    fewest = linprog(np.ones(rows.shape[1]), -rows, np.full(len(rows), -needed), method="highs-ipm").fun * 1e4
    table(["Pairs of markets", "Fewest auctions"], [(f"{len(rows):,}", f"{fewest:,.0f}")])


if __name__ == "__main__":
    main(uniform3)
