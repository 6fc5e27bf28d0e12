"""The best floor by measured revenue, which needs no names, no independence and no model of how bidders react."""

import numpy as np
from scipy.special import stdtrit

from bidlens.answers.advice.caveats import CLOSE_ENOUGH
from bidlens.answers.advice.outlook import DRAWS, Outlook, optimism, ratio_range
from bidlens.answers.advice.thresholds import open_price
from bidlens.answers.estimates import Estimates
from bidlens.answers.schema import FloorTotals
from bidlens.basics.arrays import Floats
from bidlens.errors import InputError

_MOST_FLOORS, _FEWEST_AUCTIONS = 40, 100  # Past the first, floors are pooled into groups of at least the second.
_FEWEST_ROWS = 5  # To measure the noise from
_ASSUMED_SPREAD = 2.0  # Of a sale's price, over its mean. A lognormal with sigma 1.25, as in ad markets, has this.


def floor_outlook(result: Estimates, test: FloorTotals, value: float) -> Outlook:
    """Compare the floors that were tried.

    Args:
        result: What the test is stored in.
        test: Totals at each floor.
        value: What an auction without a sale is worth.

    Raises:
        InputError: If that is not zero and the table does not say how many auctions sold.
    """
    rules, delta = result.rules, result.target.delta
    if value and test.sold is None:
        raise InputError("a value for unsold items needs the number sold at each floor, which this table lacks")
    prices, auctions, sold, fetched, rows, squares = _pooled(result, test)
    mean, share = fetched / auctions, sold / auctions
    measured = rows >= _FEWEST_ROWS
    assumed = mean**2 * (_ASSUMED_SPREAD**2 + 1 - share) / share.clip(1 / auctions)
    variance = np.where(measured, (squares - fetched * mean).clip(0) / (rows - 1).clip(1), assumed)
    errors = (np.sqrt(variance) + abs(value) * np.sqrt(share * (1 - share))) / np.sqrt(auctions)
    tail = delta / (2 * len(prices))
    # A standard error cannot see a kind of sale that is too rare to have happened.
    rare = -np.log(tail) / auctions * np.maximum(np.abs(prices - value), np.abs(mean).max())
    reach = -stdtrit(np.where(measured, rows - 1, np.inf), tail) * errors + rare
    estimate = rules.direction * (mean - value * share)
    best = int(estimate.argmax())
    apart = np.hypot(reach, reach[best]) * (np.arange(len(prices)) != best)
    change = estimate[best] - estimate[0] + apart[0] * np.array([-1, 1])
    revenue = estimate + np.outer([0, -1, 1], reach)
    from_none = prices[0] == open_price(rules, value)

    notes = [
        "This compares the revenue measured at each floor that was tried, and says nothing of others. "
        "Floors are taken to have been assigned at random, not by item, hour or buyer."
    ]
    if len(prices) < len(test.prices):
        notes.append(f"The {len(test.prices):,} floors were pooled into {len(prices)} groups, each named by its mean.")
    if not measured.all():
        notes.append(
            "The table has too few rows a floor to show its own noise, so the ranges assume that a sale's price "
            f"has a standard deviation of at most {_ASSUMED_SPREAD:g} times its mean."
        )
    questions = []
    if best == len(prices) - 1 or (best == 0 and not from_none):
        questions.append("The best floor is at the end of those tried, so one beyond it may be better.")
    if (estimate - estimate[best] + apart).max() > CLOSE_ENOUGH * estimate[best]:
        questions.append("Another of these floors may earn over 5% more; more auctions would tell.")
    return Outlook(
        "floors",
        prices,
        revenue,
        best,
        None if test.sold is None else float(share[best]),
        optimism(estimate, np.random.default_rng(0).standard_normal((DRAWS, len(prices))) * errors) if best else 0.0,
        None if from_none else float(prices[0]),
        revenue[:, 0],
        ratio_range(change.tolist(), revenue[1:, 0].tolist()),
        "approximate",
        notes,
        open_questions=questions,
    )


def _pooled(result: Estimates, test: FloorTotals) -> Floats:
    """Floors from the weakest, then their auctions, sales, revenue, rows and squares; shape (6, floors)."""
    rules = result.rules
    sold = test.auctions if test.sold is None else test.sold
    columns = [test.prices, test.auctions, sold, test.revenue, test.rows, test.squares]
    table = np.array(columns, float)[:, :: rules.direction]
    table = table[:, table[1] > 0]
    if table.shape[1] <= _MOST_FLOORS:
        return table
    size = max(table[1].sum() / _MOST_FLOORS, _FEWEST_AUCTIONS)
    # A floor with a group's worth of auctions, such as the usual one, keeps a group to itself.
    large = table[1] >= size
    starts = np.diff((np.cumsum(table[1]) - table[1]) // size, prepend=-1).astype(bool) | large
    table[0] *= table[1]
    pooled = np.add.reduceat(table, np.flatnonzero(starts), axis=1)
    pooled[0] = np.round(np.round(pooled[0] / pooled[1] / rules.tick) * rules.tick, rules.decimals)
    return pooled
