"""Spreading a budget over a horizon, or over a day.

The best use of a budget bids as if every value were multiplied by one constant (Balseiro and Gur, 2019). The model says
what each constant would spend an auction, and every batch takes the one that spends what is left evenly.
"""

from dataclasses import dataclass

import numpy as np

from bidlens.auction.budget import Budget
from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.config import RunConfig
from bidlens.estimators.learner import WinLearner
from bidlens.evidence.demand import spread
from bidlens.evidence.rows import Items
from bidlens.policy.rule import PriceRule, Prices

_CUTS = np.append(np.geomspace(7, 0.01, 21), 0)  # Strengths taken off every value, from the deepest
_ITEMS = 384  # Recent auctions that stand for all
_SOONER = 0.5  # Batches by which the money is to be gone before the horizon


def is_paced(config: RunConfig) -> bool:
    """Whether a buyer with this `config` has a budget to spread."""
    return bool(config.goal.horizon) or config.limits.max_spend_per_day is not None


def expected_payments(market: Market, ticks: Ints, chances: Floats, floors: Ints) -> Floats:
    """(..., item, knot): the mean second-price payment in this `market`, for `ticks` with `chances` and `floors`."""
    prices = market.prices(np.maximum(ticks, np.minimum(floors, market.top)[:, None]))
    before = np.concatenate([prices[..., :1], prices[..., :-1]], axis=-1)
    between = (prices + before) / 2
    if market.rivals_on_ticks:  # The bids between two knots then include one of the two, and the tie rule says which.
        between += (prices != before) * market.direction * market.tick * (0.5 if market.ties == "us" else -0.5)
    payments: Floats = (np.diff(chances, prepend=0) * between).cumsum(axis=-1)
    return payments


def within_holds(market: Market, learner: WinLearner, items: Items, ticks: Ints, budget: Budget) -> Ints:
    """The `ticks` for these `items`, with -1 for those that the `budget`'s money cannot be held for.

    The guard holds the whole of every bid, and would cut the batch short wherever the money ran out. This keeps the
    bids that the `learner` expects to earn the most for what is held. If none fits, all stay, so that the guard
    sees that the money is gone.
    """
    holds = market.most_payable(ticks) * items.multipliers * ((ticks >= items.floors) & budget.covers(items.times))
    if holds.sum() <= budget.spendable:
        return ticks
    bids = ticks.clip(0)
    gains = learner.chances(items, bids) * items.multipliers
    if market.payment == "first-price":
        gains *= np.abs(items.values - market.prices(bids))
    else:
        gains *= holds
    order = np.argsort(-gains / np.maximum(holds, market.tick))
    fitting = holds[order].cumsum() <= budget.spendable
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
    def of(cls, market: Market, learner: WinLearner, rule: PriceRule, items: Items, billed: bool) -> "Pace":
        """The pace of bidding by a `rule` on such `items`, as the `learner` expects; `billed` if wins state a price."""
        items = spread(items, _ITEMS)
        rows = np.tile(np.arange(len(items)), len(_CUTS))
        ticks = rule.prices(items[rows], 0, np.repeat(np.exp(-market.direction * _CUTS), len(items))).ticks
        units, ticks = (ticks >= items.floors[rows]) * items.multipliers[rows], ticks.clip(0)
        holds = market.most_payable(ticks) * units
        if market.payment == "second-price" and billed:
            knots, chances = learner.win_curves(items)
            payments = expected_payments(market, knots, chances, items.floors)
            costs = payments[rows, np.abs(knots[rows] - ticks[:, None]).argmin(axis=1)] * units
        else:
            costs = learner.chances(items[rows], ticks) * holds
        rates = np.maximum.accumulate(costs.reshape(len(_CUTS), -1).mean(axis=1))
        return cls(rates, float(1 - costs.sum() / (holds.sum() or 1)))


@dataclass(frozen=True)
class Paced(PriceRule):
    """A buyer's rule, with values shaded so that each of the auctions' budgets lasts.

    Attributes:
        rule: The rule that is paced.
        market: The rules of the auction.
        learner: Says what bids will cost.
        pace: What recent auctions would have cost; None before any, when each batch stands for the rest.
    """

    rule: PriceRule
    market: Market
    learner: WinLearner
    pace: Pace | None

    def prices(self, items: Items, drawn: int, shading: Floats | float = 1.0) -> Prices:
        """The rule's prices for shaded values, as far as money can be held for them."""
        ticks = self.rule.prices(items, drawn, shading * self._shading(items, at_once=True)).ticks
        for budget in items.budgets if len(items) > 1 else ():
            if budget.auctions:  # Otherwise the guard simply stops where the money runs out.
                ticks = within_holds(self.market, self.learner, items, ticks, budget)
        return Prices(ticks, ticks < 0)

    def best(self, items: Items, shading: Floats | float = 1.0) -> Ints:
        """The rule's best prices for shaded values."""
        return self.rule.best(items, shading * self.shading(items))

    def shading(self, items: Items) -> Floats | float:
        """What the values of these `items` are multiplied by: one number, unless they span several days."""
        return self._shading(items, at_once=False)

    def _shading(self, items: Items, at_once: bool) -> Floats | float:
        """Only auctions that are bid in `at_once` hold money together, so a quote does not depend on its batch."""
        budgets, cuts = [each for each in items.budgets if each.auctions], np.zeros(())
        if not budgets or not len(items):
            return 1.0
        pace = self.pace or Pace.of(self.market, self.learner, self.rule, items, billed=True)
        for budget in budgets:
            covered = True if budget.start == -np.inf else budget.covers(items.times)
            count = 1 if not at_once else len(items) if covered is True else int(np.count_nonzero(covered))
            # The guard holds more than bids cost, so the last batches cannot be bid on in full: spend a little sooner.
            rate = (budget.spendable + sum(budget.held) * pace.freed) / max(budget.auctions - _SOONER * count, count, 1)
            cuts = np.maximum(cuts, covered * np.interp(rate, pace.rates, _CUTS))
        shading = np.exp(-self.market.direction * cuts)
        return shading if shading.ndim else float(shading)
