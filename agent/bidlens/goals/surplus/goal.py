"""The strategy for `goal.kind = "surplus"`."""

from dataclasses import dataclass, field, replace
from typing import final

import numpy as np

from bidlens.auction.scenario import Scenario
from bidlens.auction.states import Phase, Status
from bidlens.errors import InputError
from bidlens.estimators.config import RunConfig
from bidlens.estimators.contest import Contest
from bidlens.estimators.findings import Findings
from bidlens.evidence.bounds import Bounds
from bidlens.evidence.demand import Demand
from bidlens.evidence.lateness import Lesson
from bidlens.evidence.rows import Rows
from bidlens.evidence.silence import Silence
from bidlens.evidence.units import Units
from bidlens.goals.base import Analysis, Plan, Verdict
from bidlens.goals.earning import EarningGoal, EarningStrategy
from bidlens.goals.surplus.findings import SurplusAnalysis
from bidlens.policy.landscape_rule import LandscapeRule
from bidlens.policy.pacing import Pace, Paced, is_paced
from bidlens.policy.request_rule import RequestRule
from bidlens.policy.rule import PriceRule

# A stage is a share of the auctions since the market last changed: a larger one at first, to save refits.
_EARLY_GROWTH, _EARLY_STAGE, _GROWTH = 0.12, 600, 0.04
_LONGEST, _LONGEST_BY_REQUEST = 65_536, 3000  # New levels keep coming, and soon matter
# After so many auctions, a stage has at least so many: in a restless market, refits must still be rare enough.
_SHORTEST = (80, 1000, 20_000, 1_000_000), (10, 128, 128, 8000)
_STALE_LEVEL = 0.03  # The variance that the market's level may gain in a stage, as a share of the rivals' noise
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

    def renewed(self, analysis: SurplusAnalysis) -> "Regret":
        """That by the `analysis`, if it could end the run or the auctions have doubled. It costs several refits."""
        goal, offered = analysis.config.goal, max(analysis.bounds.offered, analysis.belief.bids)
        may_settle = goal.stop == "settled" and analysis.unseen <= goal.tolerance
        due = offered - self.offered >= min(max(self.offered, _FIRST_REGRET), _STALEST_REGRET)
        return (
            Regret(analysis.regret(rough=not may_settle), offered)
            if analysis.belief.age and (may_settle or due)
            else self
        )


@final
@dataclass(frozen=True)
class Buyer(EarningGoal):
    """A buyer's state.

    Attributes:
        belief: The learner of the chance of winning.
        demand: Recent auctions.
        bounds: What outcomes prove.
        silence: What the missing outcomes leave in doubt.
        regret: The latest that was found.
        bids: The rule drawn from the belief, before any pacing.
        pace: What it would spend; None if it is not paced, or before any auction.
        units: What the auctions' sizes leave in doubt.
    """

    belief: Contest
    demand: Demand
    bounds: Bounds
    silence: Silence
    regret: Regret = Regret()
    bids: PriceRule | None = None
    pace: Pace | None = None
    units: Units = field(default_factory=Units)

    @classmethod
    def start(cls, config: RunConfig) -> "Buyer":
        """No auctions yet."""
        return cls(Contest.start(config.market), Demand(), Bounds.empty(config.market), Silence())

    def updated(self, config: RunConfig, rows: Rows | None, stage: int, lesson: Lesson | None = None) -> "Buyer":
        """Refit the model, and draw the next stage's bids from it."""
        market, belief, demand, bounds = config.market, self.belief, self.demand, self.bounds
        silence, units, random = self.silence, self.units, config.random(1, stage)
        if rows:
            lesson = lesson or Lesson.of(rows)
            belief = belief.update(config, lesson.ripe.as_reported(False), random)
            silence = silence.plus(market, taught) if (taught := lesson.rows) else silence
            demand, bounds, units = demand.plus(market, rows), bounds.plus(rows), units.plus(rows, False)
        model, pace = belief.in_use, None
        bids = RequestRule.draw(model, random) if model else LandscapeRule.draw(belief.landscape.leader, random)
        if is_paced(config) and demand.recent.size:
            pace = Pace.of(market, belief.leader, bids, demand.items, demand.billed)
        buyer = Buyer(belief, demand, bounds, silence, self.regret, bids, pace, units)
        return replace(buyer, regret=self.regret.renewed(buyer._analysis(config)))

    def informed(self, config: RunConfig, rows: Rows, live: bool, stage: int) -> "Buyer":
        """They teach the models and stand for the demand. Only live ones can settle the bids."""
        learn = self.belief.update if live else self.belief.informed
        belief = learn(config, rows.as_reported(False), config.random(2, stage))
        buyer = replace(self, belief=belief, demand=self.demand.plus(config.market, rows))
        if not live:
            return buyer
        return replace(buyer, silence=self.silence.plus(config.market, rows), units=self.units.plus(rows, False))

    def rule(self, config: RunConfig) -> PriceRule:
        """The drawn bids, paced if a budget has to last."""
        assert self.bids, "the state has been updated"
        return Paced(self.bids, config.market, self.belief.leader, self.pace) if is_paced(config) else self.bids

    def standing(self, config: RunConfig) -> Analysis:
        """Whether the bids are settled."""
        analysis, goal = self._analysis(config), config.goal
        shortfall, verdict = min(self.regret.share + analysis.unseen, 1), None
        if self.bounds.offered >= _MOST_PASSES and not self.bounds.probes[0, :-1].any():
            verdict = Verdict(Status.UNRESOLVABLE, _NO_BID)
        elif goal.stop == "settled" and self.belief.bids and shortfall <= goal.tolerance:
            reason = "The bids are settled: they earn within the tolerance of the best surplus."
            verdict = Verdict(Status.TARGET_MET, f"{reason} {analysis.rests_on}")
        return Analysis(Phase.SAMPLING, min(shortfall, 0.5), verdict)

    def plan(self, config: RunConfig) -> Plan:
        """How long to bid by this rule."""
        age, offered = self.belief.age, self.bounds.offered
        age = age * max(offered / self.belief.bids, 1) if self.belief.bids else offered  # Passes fill a stage too.
        shortest = float(np.interp(max(offered, self.belief.bids), *_SHORTEST))
        length = min(max(min(_EARLY_GROWTH * age, _EARLY_STAGE), _GROWTH * age), _LONGEST)
        if model := self.belief.in_use:
            length = min(
                max(length, min(age / 4, _EARLY_STAGE)), _LONGEST_BY_REQUEST, _STALE_LEVEL / model.effects.drift
            )
        length = max(length, shortest)
        if (horizon := config.goal.horizon or 0) > offered:
            length = min(length, max((horizon - offered) / _STAGES_IN_HORIZON, shortest / 4, _SHORTEST[1][0]))
        return Plan("earn", int(length))

    def findings(self, config: RunConfig) -> Findings:
        """The price to use now, and the bands."""
        return self._analysis(config).findings()

    def _analysis(self, config: RunConfig) -> SurplusAnalysis:
        shading = 1.0
        if self.pace and isinstance(rule := self.rule(config), Paced):
            shading = float(rule.shading(replace(self.demand.items[:1], budgets=config.budgets)))
        return SurplusAnalysis(config, self.belief, self.demand, self.bounds, self.silence, self.units, shading)


class SurplusStrategy(EarningStrategy):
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

    goal_class = Buyer

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        """Raise an `InputError` if the `scenario` has a horizon and no budget to spread over it."""
        super().check(scenario)
        if scenario.goal.horizon and scenario.limits.max_spend is None:
            raise InputError("goal.horizon: spreads limits.max_spend, which is not set; set it, or remove the horizon")
