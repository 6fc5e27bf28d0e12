"""Limits, over one window, on how often each subject fails to win (docs/proofs/windows.md, parts 2 and 3).

Row 0 of each band is the chance that we win. Row i is the chance that rival i - 1 does not. Both rise with our price.
"""

import numpy as np

from bidlens.basics.arrays import Floats, Ints, suffix_sum
from bidlens.estimators.band import Band
from bidlens.estimators.windows.average import least_average
from bidlens.evidence.counts import FIRST_RIVAL, UNNAMED, Counts
from bidlens.evidence.window import Design, WindowCounts

# How many neighbouring prices a pool holds, and each size's share of delta. Designs aim at the first.
_POOL_SIZES, _POOL_SHARES = np.array([1, 2, 4, 8]), np.array([0.82, 0.12, 0.04, 0.02])


def sampled_limits(tally: WindowCounts, design: Design, deltas: Floats) -> Band:
    """Limits from wins and losses at prices that were drawn from the `design`.

    Args:
        tally: The auctions.
        design: How their prices were drawn.
        deltas: Each subject's chance of error.
    """
    counts = tally.counts.at(design.ticks, len(deltas) - 1)
    drawn, chances = counts.table.sum(axis=1), design.odds / design.odds.sum()
    failed = counts.known - counts.hits - counts.masked
    guesses = np.vstack([design.forecast, np.tile((1 + design.forecast) / 2, (counts.rivals, 1))])
    shares = deltas[:, None, None] * _POOL_SHARES[:, None] * chances / 2

    def least(ones: Ints, guess: Floats, order: slice) -> Floats:
        chance = _pooled(chances[order])
        ones_in, guess_in = _pooled(ones[:, order]), _pooled((guess * chances)[:, order]) / chance
        sizes = (tally.offered * chance, shares[..., order], guess_in, design.auctions * chance)
        limits: Floats = least_average(ones_in, _pooled(drawn[order]), *sizes).max(axis=1)[:, order]
        return limits

    # A win at a lower price is a win at this one, and a loss at a higher price is a loss at this one.
    lower, upper = least(failed, guesses, slice(None)), 1 - least(counts.hits, 1 - guesses, slice(None, None, -1))
    return Band.monotone(design.ticks, lower, upper)


def _pooled(values: Floats | Ints) -> Floats:
    """(..., pool size, price): sums of `values` over the pool that ends at each price."""
    running = np.concatenate([np.zeros((*values.shape[:-1], 1)), np.cumsum(values, axis=-1)], axis=-1)
    ends = np.arange(1, values.shape[-1] + 1)
    sums: Floats = running[..., None, ends] - running[..., (ends - _POOL_SIZES[:, None]).clip(0)]
    return sums


def seen_counts(tally: WindowCounts, marks: Ints, rivals: int) -> tuple[Ints, Ints]:
    """(subject, mark): the auctions that each subject is known not to win, and known to win.

    They are those of the `tally`, at each of the `marks`, with rows for this many `rivals`.
    """
    losing = Counts(marks, suffix_sum(tally.losing.at(marks, rivals).table.T).T)
    winning = np.cumsum(tally.winning.at(marks, rivals).table, axis=0)
    # At a price that is not known to win, a rival still fails wherever somebody else is known to be the best.
    named = (tally.counts.at(tally.counts.ticks, rivals).table.sum(axis=0) - winning)[:, UNNAMED + 1 :]
    others = named.sum(axis=1) - named[:, FIRST_RIVAL - UNNAMED - 1 :].T
    won = losing.hits.copy()
    won[0] += losing.wins  # Where we won and saw the best rival bid, it would have beaten any lower price.
    return winning.sum(axis=1) + np.vstack([np.zeros(len(marks), np.int64), others]), won


def seen_limits(tally: WindowCounts, design: Design, deltas: Floats) -> Band:
    """Limits from what each auction showed of its best bid, however our prices were chosen.

    They hold the window's own empirical curve for certain. The margin is for the chances behind that curve.

    Args:
        tally: The auctions.
        design: Gives the marks.
        deltas: Each subject's chance of error.
    """
    offered, shares = np.array(float(tally.offered)), deltas[:, None] / (2 * (design.chosen_from or len(design.marks)))
    failed, won = (
        least_average(ones.astype(float), offered, offered, shares, np.array(0.5), np.array(float(design.auctions)))
        for ones in seen_counts(tally, design.marks, len(deltas) - 1)
    )
    return Band.monotone(design.marks, failed, 1 - won)
