"""A seller with 5,000 slots of unequal size, described by features, against what each slot's best floor would earn."""

import numpy as np

from harness import in_parallel, main, table
from support.slots import MARKETS, shares

AUCTIONS = 1_000_000


def earning(seeds=1):
    """Expected revenue over a million auctions, learning included."""

    def row(name):
        none, whole, late = np.array(in_parallel(shares, name, AUCTIONS, seeds=range(seeds))).T
        return name, *(f"{each:.3f}" for each in (none.mean(), whole.mean(), whole.min(), late.mean()))

    table(["Market", "No floor", "Share of the best: mean", "Worst", "Last fifth"], map(row, MARKETS))


if __name__ == "__main__":
    main(earning)
