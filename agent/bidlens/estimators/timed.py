"""Two tests that a log with times allows: whether the market changed, and whether our prices followed outcomes."""

import numpy as np
from scipy.optimize import isotonic_regression

from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.estimators.drift import FALSE_ALARM, Block, Change, find_change
from bidlens.evidence.counts import FIRST_RIVAL, OTHER, UNNAMED, WON, Counts
from bidlens.evidence.rows import Rows

_MOST_RIVALS = 20  # The rest are tested as one.
_AUCTIONS_A_BIN, _FEWEST_BINS, _MOST_BINS = 50, 10, 400
_CUTS = (0.25, 0.5, 0.75)
_FOLLOWING = 4.5  # Standard errors: by chance, about once in 30,000 logs over all the scales
_SCALES = (1, 8, 64, 512)  # Moments that are taken together, for bidders that react to batches of outcomes
_FEWEST_STEPS = 30
_CENTRING_BINS = 20


def change_in(rows: Rows) -> Change | None:
    """The clearest change over the periods of `rows`, which their `stage` numbers; None if there is none."""
    wins = np.bincount(rows.outcomes, rows.weights, FIRST_RIVAL)[FIRST_RIVAL:]
    renamed = np.append(np.arange(FIRST_RIVAL), np.full(len(wins), OTHER))
    busiest = np.argsort(-wins, kind="stable")[:_MOST_RIVALS]
    renamed[FIRST_RIVAL + busiest] = FIRST_RIVAL + np.arange(len(busiest))
    # Prices that all differ are binned, since auctions can only be compared at one price.
    bins = _bins(
        rows.ticks, rows.weights, int(np.clip(rows.weights.sum() // _AUCTIONS_A_BIN, _FEWEST_BINS, _MOST_BINS))
    )
    tests = [(bins, renamed[rows.outcomes], rows.weights)]
    levels = rows.shown_ticks
    if (shown := levels >= 0).any():
        order = np.argsort(levels[shown])
        passed = np.cumsum(rows.weights[shown][order])
        for cut in np.unique(levels[shown][order][np.searchsorted(passed, np.multiply(_CUTS, passed[-1]))]):
            tests.append((bins, np.where(levels > cut, UNNAMED, WON), rows.weights * shown))
    periods = [rows.stage == period for period in np.unique(rows.stage)]
    starts = np.cumsum([0, *(rows.weights[period].sum() for period in periods)]).tolist()
    for test in reversed(tests):  # Prices say more than winners do, so they come first.
        blocks = [
            Block(start, Counts.tally(*(column[period] for column in test)))
            for start, period in zip(starts, periods, strict=False)
        ]
        if change := find_change(blocks, 1, FALSE_ALARM / len(tests)):
            return change
    return None


def follows_outcomes(moments: Floats, ticks: Ints, won: Bools, weights: Ints) -> bool:
    """Whether our prices moved with the luck of the auctions just before.

    If prices were fixed beforehand, winning more than a price should says nothing about the next prices.

    Args:
        moments: When each row's auctions took place.
        ticks: Our price in them.
        won: Whether we won them.
        weights: How many there were.
    """
    if not len(ticks):
        return False
    _, price = np.unique(ticks, return_inverse=True)
    sizes = np.bincount(price, weights)
    chance = isotonic_regression(np.bincount(price, weights * won) / sizes, weights=sizes).x[price]
    _, moment = np.unique(moments, return_inverse=True)
    for step in (moment // scale for scale in _SCALES):
        if step.max() < _FEWEST_STEPS:
            break
        luck, spread = np.bincount(step, weights * (won - chance)), np.bincount(step, weights * chance * (1 - chance))
        level = np.bincount(step, weights * ticks) / np.bincount(step, weights)
        # A high price tends to be followed by a lower one by chance alone, so each move is set against its like.
        move, like = np.diff(level), _bins(level[:-1], np.ones(len(level) - 1, np.int64), _CENTRING_BINS)
        move -= (np.bincount(like, move) / np.bincount(like).clip(1))[like]
        # The larger of two variances guards against a few wins that were thought unlikely.
        variance = max(spread[:-1] @ move**2, luck[:-1] ** 2 @ move**2)
        if abs(luck[:-1] @ move) > _FOLLOWING * np.sqrt(variance) + 1e-6:
            return True
    return False


def _bins(values: Ints | Floats, weights: Ints, most: int) -> Ints:
    """A bin for each value: its own if there are few, or else one of `most` with like weights."""
    _, index = np.unique(values, return_inverse=True)
    sizes = np.bincount(index, weights)
    return index if len(sizes) <= most else ((np.cumsum(sizes) - sizes) * most // sizes.sum()).astype(np.int64)[index]
