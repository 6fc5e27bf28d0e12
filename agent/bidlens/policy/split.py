"""The control group: a random share of the auctions keeps its baseline, whatever the rule would do."""

from dataclasses import dataclass, replace

import numpy as np

from bidlens.auction.market import Market
from bidlens.auction.scenario import Goal
from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.errors import InputError
from bidlens.evidence.rows import Items
from bidlens.policy.rule import PriceRule, Prices, uniform_by_serial

_ARM_STREAM = 0


def in_control(seed: int, serials: Ints, share: float) -> Bools:
    """Whether each of the auctions with these `serials` falls in a control group of this `share`, by this `seed`."""
    return uniform_by_serial(seed, _ARM_STREAM, serials) < share


def baseline_tick(market: Market, goal: Goal) -> int:
    """The tick of the `goal`'s baseline in this `market`. Without one, a seller asks the easiest, and a buyer -1.

    Raises:
        InputError: If the baseline is not one of the market's prices.
    """
    if goal.baseline is None:
        return 0 if market.selling else -1
    position = float(market.positions(np.array(goal.baseline)))
    if not position.is_integer() or not 0 <= position <= market.top:
        nearest = market.show(min(max(round(position), 0), market.top))
        raise InputError(
            f"goal.baseline: {goal.baseline:,.10g} is not a tick from min_price to max_price; the nearest is {nearest}"
        )
    return int(position)


def baseline_ticks(market: Market, usual: int, own: Ints, floors: Ints) -> Ints:
    """The `own` baselines of auctions in this `market`, or else the `usual` one; -1 for a pass.

    A seller's is raised to the auction's entry of `floors`, and a buyer's that lies under it is a pass.
    """
    ticks = np.where(own < 0, usual, own)
    return np.maximum(ticks, floors) if market.selling else np.where(ticks < floors, -1, ticks)


@dataclass(frozen=True)
class Split(PriceRule):
    """A rule for the treated auctions, and each auction's own baseline for the rest. Each arm has its own money.

    Attributes:
        treated: The agent's rule.
        market: The rules of the auction.
        seed: Decides which auctions are in the control group.
        share: The chance of being in it. At 1 the agent's best prices are only noted.
        baseline: The tick for an auction that brings no baseline of its own; negative for a pass.
        provided: Whether earlier auctions brought baselines. Until some do, a buyer without one holds nothing out.
        max_payment: As in `Limits`.
    """

    treated: PriceRule
    market: Market
    seed: int
    share: float
    baseline: int = -1
    provided: bool = True
    max_payment: float | None = None

    def prices(self, items: Items, drawn: int, shading: Floats | float = 1.0) -> Prices:
        """The treated rule's prices, and the baseline in the control group."""
        baselines = baseline_ticks(self.market, self.baseline, items.baselines, items.floors)
        if self.share == 1:
            return Prices(baselines, baselines < 0, np.ones(len(items), bool), shadow=self.best(items, shading))
        if self.baseline < 0 and not self.provided and (items.baselines < 0).all():
            return self.treated.prices(items, drawn, shading)
        own = self.treated.prices(self._for_treated(items), drawn, shading)
        control = in_control(self.seed, items.serials, self.share)
        ticks, passed = np.where(control, baselines, own.ticks), np.where(control, baselines < 0, own.passed)
        unfunded = self._unfunded(items, ticks, passed, control) if items.budgets else None
        return Prices(ticks, passed, control, np.where(control, self.share, 1 - self.share), unfunded)

    def best(self, items: Items, shading: Floats | float = 1.0) -> Ints:
        """The treated rule's best prices."""
        return self.treated.best(self._for_treated(items), shading)

    def shading(self, items: Items) -> Floats | float:
        """That of the treated rule."""
        return self.treated.shading(self._for_treated(items))

    def _for_treated(self, items: Items) -> Items:
        """The rule prices every auction, so that it cannot know the arms. Its money is scaled up to match."""
        if not items.budgets or self.share == 1:
            return items
        return replace(items, budgets=tuple(budget.as_if_all(False, 1 - self.share) for budget in items.budgets))

    def _unfunded(self, items: Items, ticks: Ints, passed: Bools, control: Bools) -> Bools:
        """The bids that their own arm's money does not reach."""
        market, over = self.market, np.zeros(len(items), bool)
        holds = market.most_payable(ticks.clip(0, market.top), self.max_payment) * items.multipliers
        holds *= ~passed & (ticks >= items.floors)
        for budget in items.budgets:
            # What the two arms cannot use apart goes to the guard, which can then see that the money is gone.
            shared = 2 * holds >= budget.limit - sum(budget.spent)
            for arm, share in ((False, 1 - self.share), (True, self.share)):
                own = holds * ((control == arm) & budget.covers(items.times))
                over |= (own > 0) & ~shared & (own.cumsum() > share * budget.as_if_all(arm, share).spendable)
        return over
