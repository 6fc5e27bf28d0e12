"""Spreading a budget over a horizon.

The best use of a budget bids as if every value were multiplied by one constant (Balseiro and Gur, 2019). The model says
what each constant would spend an auction, and every batch takes the one that spends what is left evenly.
"""

from dataclasses import dataclass
from math import exp

import numpy as np
from scipy.special import ndtr

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.config import RunConfig
from bidlens.estimators.landscape.axes import strengths
from bidlens.estimators.landscape.tracker import Tracker
from bidlens.evidence.rows import Items
from bidlens.goals.surplus.bidding import PriceRule
from bidlens.goals.surplus.demand import spread

_CUTS = np.append(np.geomspace(7, 0.01, 21), 0)  # Strengths taken off every value, from the deepest
_ITEMS = 384  # Recent auctions that stand for all
_SOONER = 0.5  # Batches by which the money is to be gone before the horizon


def expected_payments(market: Market, ticks: Ints, chances: Floats, floors: Ints) -> Floats:
    """(..., item, knot): the mean second-price payment in this `market`, for `ticks` with `chances` and `floors`."""
    prices = market.prices(np.maximum(ticks, np.minimum(floors, market.top)[:, None]))
    before = np.concatenate([prices[..., :1], prices[..., :-1]], axis=-1)
    between = (prices + before) / 2
    if market.rivals_on_ticks:  # The bids between two knots then include one of the two, and the tie rule says which.
        between += (prices != before) * market.direction * market.tick * (0.5 if market.ties == "us" else -0.5)
    payments: Floats = (np.diff(chances, prepend=0) * between).cumsum(axis=-1)
    return payments


def within_holds(tracker: Tracker, items: Items, ticks: Ints) -> Ints:
    """The `ticks` for these `items`, with -1 for those that the money cannot be held for.

    The guard holds the whole of every bid, and would cut the batch short wherever the money ran out. This keeps the
    bids that the `tracker` expects to earn the most for what is held. If none fits, all stay, so that the guard
    sees that the money is gone.
    """
    market = tracker.market
    holds = market.most_payable(ticks) * items.multipliers * (ticks >= items.floors)
    if len(items) < 2 or holds.sum() <= items.spendable:
        return ticks
    bids = ticks.clip(0)
    gains = tracker.chances(items.segments, strengths(market, items.values), bids) * items.multipliers
    if market.payment == "first-price":
        gains *= np.abs(items.values - market.prices(bids))
    else:
        gains *= holds
    order = np.argsort(-gains / np.maximum(holds, market.tick))
    fitting = holds[order].cumsum() <= items.spendable
    if not holds[order[fitting]].any():
        return ticks
    ticks = ticks.copy()
    ticks[order[~fitting & (holds[order] > 0)]] = -1
    return ticks


@dataclass(frozen=True)
class Pace:
    """What bidding would spend at each of a range of shadings.

    Attributes:
        rates: Ascending: the spend for each offered auction, in price units.
        freed: The share of the money held for bids that comes back, because they lose or pay less.
    """

    rates: Floats
    freed: float

    @classmethod
    def of(cls, tracker: Tracker, table: PriceRule, items: Items, billed: bool) -> "Pace":
        """The pace of bidding from a `table` on such `items`, by the `tracker`; `billed` if wins state their price."""
        market, items = tracker.market, spread(items, _ITEMS)
        rows, log_values = np.tile(np.arange(len(items)), len(_CUTS)), strengths(market, items.values)
        ticks = table.bids(items[rows], np.repeat(np.exp(-market.direction * _CUTS), len(items)))
        units, ticks = (ticks >= items.floors[rows]) * items.multipliers[rows], ticks.clip(0)
        holds = market.most_payable(ticks) * units
        if market.payment == "second-price" and billed:
            knot_ticks, probits = tracker.curves(items.segments, log_values)
            payments = expected_payments(market, knot_ticks, ndtr(tracker.rising(probits)), items.floors)
            costs = payments[rows, tracker.knots(ticks, log_values[rows])] * units
        else:
            costs = tracker.chances(items.segments[rows], log_values[rows], ticks) * holds
        rates = np.maximum.accumulate(costs.reshape(len(_CUTS), -1).mean(axis=1))
        return cls(rates, float(1 - costs.sum() / (holds.sum() or 1)))

    def shading(self, config: RunConfig, first: int, count: int, spent: float, spendable: float) -> float:
        """What values are to be multiplied by in a batch.

        Args:
            config: Gives the budget and the horizon.
            first: How many auctions were offered before the batch.
            count: How many it has.
            spent: The money that is gone, in price units.
            spendable: The money that is neither gone nor held for bids.
        """
        market, auctions = config.market, (config.goal.horizon or 0) - first
        if auctions <= 0:
            return 1.0
        held = (config.limits.max_spend or 0) * market.price_per - spent - spendable
        # The guard holds more than bids cost, so the last batches cannot be bid on in full: spend a little sooner.
        rate = (spendable + held * self.freed) / max(auctions - _SOONER * count, count)
        return exp(-market.direction * float(np.interp(rate, self.rates, _CUTS)))
