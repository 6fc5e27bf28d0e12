"""The strategy for `goal.kind = "surplus"`."""

from dataclasses import dataclass

import numpy as np

from bidlens.auction.scenario import Scenario
from bidlens.auction.states import Phase, Status
from bidlens.basics.arrays import Bools, Ints
from bidlens.errors import InputError
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Findings
from bidlens.estimators.landscape.belief import Belief
from bidlens.evidence.bounds import Bounds
from bidlens.evidence.rows import Items, Rows
from bidlens.goals.base import Analysis, Plan, Strategy, Verdict, refuse_unused
from bidlens.goals.surplus.bidding import PriceRule
from bidlens.goals.surplus.demand import Demand
from bidlens.goals.surplus.findings import SurplusAnalysis
from bidlens.goals.surplus.pacing import Pace, within_holds

# A stage is a share of the auctions since the market last changed: a larger one at first, to save refits.
_EARLY_GROWTH, _EARLY_STAGE, _GROWTH = 0.12, 600, 0.04
_LONGEST = 65_536
# After so many auctions, a stage has at least so many: in a restless market, refits must still be rare enough.
_SHORTEST = (80, 1000, 20_000, 1_000_000), (10, 128, 128, 8000)
_STAGES_IN_HORIZON = 10  # In what is left of it, so that pacing is corrected in time
_FIRST_REGRET, _STALEST_REGRET = 250, 1_000_000  # Auctions
_MOST_PASSES = 1_000_000
_NO_BID = (
    f"None of the first {_MOST_PASSES:,} auctions got a bid. Check that the values are in the units of the prices, "
    "and that the price range and the floors leave room for a surplus."
)


@dataclass(frozen=True)
class Regret:
    """The `share` of the best surplus that the model allows to be missed, as found after so many auctions `offered`."""

    share: float = 1.0
    offered: int = 0

    def renewed(self, knowledge: SurplusAnalysis) -> "Regret":
        """That by the `knowledge`, if it could end the run or the auctions have doubled. It costs several refits."""
        goal, offered = knowledge.config.goal, knowledge.bounds.offered
        may_settle = goal.stop == "settled" and knowledge.unseen <= goal.tolerance
        due = offered - self.offered >= min(max(self.offered, _FIRST_REGRET), _STALEST_REGRET)
        return Regret(knowledge.regret(), offered) if knowledge.tracker.age and (may_settle or due) else self


@dataclass(frozen=True)
class BuyerAnalysis(Analysis):
    """An analysis of the data, with the next stage's bids.

    Attributes:
        belief: With every row that had been observed.
        knowledge: What a result would be drawn from.
        table: The bids.
        pace: What they would spend; None without a horizon, or before any auction.
        regret: The latest that was found.
        taken: How many batches of rows went in.
    """

    belief: Belief
    knowledge: SurplusAnalysis
    table: PriceRule
    pace: Pace | None
    regret: Regret
    taken: int


class SurplusStrategy(Strategy[BuyerAnalysis]):
    """Bids for the most surplus: the value less the price, or the price less the cost where the lowest bid wins.

    Args:
        config: The settings, and the names met so far.

    Example:
        >>> import numpy as np
        >>> from bidlens import Agent, Auctions, Fate, Goal, Market, Outcomes
        >>> agent = Agent(Market(min_price=0, max_price=10, tick=0.1), goal=Goal(kind="surplus", value=8), reveals=[])
        >>> for _ in range(30):  # The best rival always bids 5.
        ...     bids = agent.ask(Auctions(50))
        ...     agent.tell(Outcomes(bids.ids, np.where(bids.prices >= 5, Fate.WON, Fate.LOST)))
        >>> agent.result().data["bid_now"]["price"]
        5.0
    """

    earns = True
    answers_all = True
    most_segments = 10_000
    keeps_plans = False

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self.belief, self.demand, self.bounds = Belief.start(config.market), Demand(), Bounds.empty(config.market)
        self.table: PriceRule | None = None
        self.pace: Pace | None = None
        self.regret = Regret()
        self.fresh: tuple[Rows, ...] = ()  # Observed, and not yet in the belief

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        """Raise an `InputError` if the `scenario` is not a buyer's, or sets keys that a buyer would ignore."""
        goal = scenario.goal
        if scenario.market.payment == "none":
            raise InputError(
                'market.payment: a buyer pays "first-price" or "second-price"; a seller\'s goal is "revenue"'
            )
        if goal.horizon and scenario.limits.max_spend is None:
            raise InputError("goal.horizon: spreads limits.max_spend, which is not set; set it, or remove the horizon")
        refuse_unused(scenario, "goal", ("baseline", "control"))
        refuse_unused(scenario, "target", ("guarantee", "lipschitz", "window", "dependence"))
        refuse_unused(scenario, "model", ("kind", "min_presence"))
        refuse_unused(scenario, "policy", ("schedule", "minimise"))

    def choose(self, items: Items, drawn: int) -> tuple[Ints, Bools]:
        """A tick for each of the `items` and whether to pass on it. How many were `drawn` before does not matter."""
        assert self.table, "a stage has begun"
        market, count, shading = self.config.market, len(items), 1.0
        paced = items.first < (self.config.goal.horizon or 0)  # Afterwards the guard ends the run when money runs out.
        if paced:
            pace = self.pace or Pace.of(self.belief.leader, self.table, items, billed=True)
            shading = pace.shading(self.config, items.first, count, items.spent, items.spendable)
        if count == 1 and market.payment == "first-price":
            tick = self.table.bid(items.first, items.segments.item(), items.values.item(), items.floors.item(), shading)
            return np.array([tick]), np.array([tick < 0])
        ticks = self.table.bids(items, shading)
        if paced:
            ticks = within_holds(self.belief.leader, items, ticks)
        return ticks, ticks < 0

    def observe(self, rows: Rows) -> None:
        """Keep the `rows` for the next analysis, which does the work beside the bidding."""
        self.fresh = (*self.fresh, rows)

    def analyse(self) -> BuyerAnalysis:
        """Refit the model, and draw the next stage's bids from it."""
        config, belief, demand, bounds = self.config, self.belief, self.demand, self.bounds
        random = config.random(1, self.stage + 1)
        if self.fresh:
            rows = Rows.joined(list(self.fresh))
            belief, demand, bounds = belief.learn(rows, random), demand.plus(config.market, rows), bounds.plus(rows)
        table, pace, shading = PriceRule.draw(belief.leader, random), None, 1.0
        if config.goal.horizon and demand.recent.size:
            pace = Pace.of(belief.leader, table, demand.items, demand.billed)
            left = (config.limits.max_spend or 0) * config.market.price_per - demand.spent
            shading = pace.shading(config, bounds.offered, 1, demand.spent, left)
        knowledge = SurplusAnalysis(config, belief.leader, demand, bounds, shading)
        regret = self.regret.renewed(knowledge)
        shortfall = min(regret.share + knowledge.unseen, 1)
        verdict, taken = _verdict(knowledge, shortfall), len(self.fresh)
        return BuyerAnalysis(
            Phase.SAMPLING, min(shortfall, 0.5), verdict, belief, knowledge, table, pace, regret, taken
        )

    def plan(self, analysis: BuyerAnalysis) -> Plan:
        """How long to bid by the `analysis`'s table."""
        age, offered = analysis.belief.leader.age, analysis.knowledge.bounds.offered
        age = age * offered / analysis.belief.bids if analysis.belief.bids else offered  # Passes fill a stage too.
        shortest = float(np.interp(offered, *_SHORTEST))
        length = min(max(min(_EARLY_GROWTH * age, _EARLY_STAGE), _GROWTH * age), _LONGEST)
        length = max(length, shortest)
        if (horizon := self.config.goal.horizon or 0) > offered:
            length = min(length, max((horizon - offered) / _STAGES_IN_HORIZON, shortest / 4, _SHORTEST[1][0]))
        return Plan("earn", int(length))

    def adopt(self, analysis: BuyerAnalysis, plan: Plan, stage: int) -> None:
        """Begin the `stage` under the `plan`, with the `analysis`'s model and bids."""
        super().adopt(analysis, plan, stage)
        self.belief, self.table, self.pace, self.regret = (
            analysis.belief,
            analysis.table,
            analysis.pace,
            analysis.regret,
        )
        self.demand, self.bounds, self.fresh = (
            analysis.knowledge.demand,
            analysis.knowledge.bounds,
            self.fresh[analysis.taken :],
        )

    def findings(self, analysis: BuyerAnalysis) -> Findings:
        """The price to use now and the bands, given the `analysis`."""
        return analysis.knowledge.findings()


def _verdict(knowledge: SurplusAnalysis, shortfall: float) -> Verdict | None:
    goal = knowledge.config.goal
    if knowledge.bounds.offered >= _MOST_PASSES and not knowledge.bounds.probes[0, :-1].any():
        return Verdict(Status.UNRESOLVABLE, _NO_BID)
    if goal.stop != "settled" or shortfall > goal.tolerance:
        return None
    reason = f"The bids are settled: they earn within {goal.tolerance * 100:g}% of the best surplus."
    return Verdict(Status.TARGET_MET, f"{reason} {knowledge.rests_on}")
