"""Setting reserves for revenue: the strategy behind `goal.kind = "revenue"`. docs/revenue.md describes the method."""

from dataclasses import dataclass, replace
from typing import final

import numpy as np

from bidlens.auction.scenario import Scenario
from bidlens.auction.states import Phase, Status
from bidlens.errors import InputError
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Findings
from bidlens.estimators.revenue.findings import seller_findings
from bidlens.estimators.revenue.learner import ReserveLearner
from bidlens.evidence.counts import VOID
from bidlens.evidence.reserves import Reserves
from bidlens.evidence.rows import Rows
from bidlens.goals.base import Analysis, Plan, Verdict, refuse_unused
from bidlens.goals.earning import EarningGoal, EarningStrategy
from bidlens.goals.revenue.control import Control, baseline_tick
from bidlens.policy.reserve_table import ReserveTable
from bidlens.policy.rule import PriceRule
from bidlens.policy.split import Split

_PATIENCE = 2  # Stage lengths over which trials go on in full while the next plan is awaited
_CHANGED = "The market changed during the run, and the reserves followed it."
_OBSERVED = "The reserves were also learned from auctions that this run did not price."
_RAISED = "Some auctions brought a floor or a value of their own, so reserves depend on the item and cannot settle."


@final
@dataclass(frozen=True)
class Seller(EarningGoal):
    """A seller's state.

    Attributes:
        learner: Each segment's revenue curve.
        control: The comparison with the baseline.
        observed: Whether it has learned from auctions that it did not price.
    """

    learner: ReserveLearner
    control: Control
    observed: bool = False

    @classmethod
    def start(cls, config: RunConfig) -> "Seller":
        """No auctions yet."""
        if "revenue" not in config.reveals:
            raise InputError('exchange.reveals: must include "revenue" for goal.kind = "revenue"')
        control = Control.starting(config, 0)
        return cls(ReserveLearner(Reserves.spanning(config.market).including(control.baseline)), control)

    def updated(self, config: RunConfig, rows: Rows | None, stage: int) -> "Seller":
        """Test for a change, and choose the reserves."""
        rows = rows[rows.outcomes != VOID] if rows else None
        control = self.control.plus(rows, config.market) if rows else self.control
        learner = self.learner.update(config, rows, control.baseline, stage)
        return Seller(learner, control.centred(stage, learner.choices.earnings), self.observed)

    def informed(self, config: RunConfig, rows: Rows, live: bool, stage: int) -> "Seller":
        """The learner takes them as its own, so its sums no longer prove anything."""
        rows = replace(rows, stage=np.full(len(rows), stage))
        return replace(self, learner=self.learner.update(config, rows, self.control.baseline, stage), observed=True)

    def rule(self, config: RunConfig) -> PriceRule:
        """Each segment's trials, beside the control share."""
        learner, chosen = self.learner, self.learner.choices
        ticks = learner.reserves.ticks[np.column_stack([chosen.trials, chosen.advised])]
        table = ReserveTable(config.market, config.seed, ticks, _PATIENCE * learner.length, config.goal.value or 0)
        return Split(table, config.seed, config.goal.control, self.control.baseline) if config.goal.control else table

    def standing(self, config: RunConfig) -> Analysis:
        """Whether the reserves are settled."""
        chosen, goal, verdict = self.learner.choices, config.goal, None
        if goal.stop == "settled" and chosen.shortfall <= goal.tolerance and not self.learner.just_changed:
            reason = (
                f"By the smooth model of measured revenue, the advised reserves earn within "
                f"{100 * goal.tolerance:g}% of the best."
            )
            verdict = Verdict(Status.TARGET_MET, reason)
        return Analysis(Phase.SAMPLING if chosen.own else Phase.SEARCHING, min(chosen.shortfall, 0.5), verdict)

    def plan(self, config: RunConfig) -> Plan:
        """A stage in proportion to the evidence."""
        return Plan("reserves", self.learner.length)

    def retargeted(self, old: RunConfig, new: RunConfig, stage: int) -> "Seller":
        """A new baseline, control share or value starts a new comparison."""
        learner, control = self.learner, Control.starting(new, stage)
        if old.goal.value != new.goal.value:
            learner = replace(learner, sales=learner.sales.worth(new.goal.value or 0))
        before = old.goal.value, self.control.baseline, old.goal.control
        if before == (new.goal.value, control.baseline, new.goal.control):
            return self
        return Seller(replace(learner, reserves=learner.reserves.including(control.baseline)), control, self.observed)

    def findings(self, config: RunConfig) -> Findings:
        """The reserves and curves, and the uplift."""
        learner, control = self.learner, self.control
        objections = [_CHANGED] * (learner.changed_at >= 0) + [_RAISED] * learner.raised + [_OBSERVED] * self.observed
        return seller_findings(
            config, learner.sales, learner.reserves, learner.choices, control.holdout, control.baseline, objections
        )


class RevenueStrategy(EarningStrategy):
    """Thompson sampling of each segment's revenue curve, beside a control share that keeps the baseline."""

    goal_class = Seller

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        """Raise an `InputError` that starts with the key, if the `scenario` is not one of a seller."""
        market, goal = scenario.market, scenario.goal
        if market.payment != "none":
            raise InputError('market.payment: must be "none" for goal.kind = "revenue", since we set the reserve')
        refuse_unused(scenario, "goal", ("horizon", *["tolerance"] * (goal.stop == "never")))
        refuse_unused(scenario, "target", ("guarantee", "lipschitz", "window", "dependence"))
        refuse_unused(scenario, "model", ("kind", "min_presence"))
        refuse_unused(scenario, "policy", ("schedule", "minimise"))
        if market.winner == "lowest" and goal.value is None:
            raise InputError("goal.value: is missing; where the lowest bid wins, give the cost of going without")
        baseline_tick(market, goal)
