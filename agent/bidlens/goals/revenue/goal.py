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
from bidlens.goals.base import Analysis, Plan, Verdict
from bidlens.goals.earning import EarningGoal, EarningStrategy
from bidlens.policy.reserve_table import ReserveTable
from bidlens.policy.rule import PriceRule
from bidlens.policy.split import baseline_tick

_PATIENCE = 2  # Stage lengths over which trials go on in full while the next plan is awaited
_SETTLED = "By the smooth model of measured revenue, the advised reserves earn within the tolerance of the best."
_CHANGED = "The market changed during the run, and the reserves followed it."
_RAISED = "Some auctions brought a floor or a value of their own, so reserves depend on the item and cannot settle."


@final
@dataclass(frozen=True)
class Seller(EarningGoal):
    """A seller's state.

    Attributes:
        learner: Each segment's revenue curve.
    """

    learner: ReserveLearner

    @classmethod
    def start(cls, config: RunConfig) -> "Seller":
        """No auctions yet."""
        return cls(ReserveLearner(Reserves.spanning(config.market).including(_baseline(config))))

    def updated(self, config: RunConfig, rows: Rows | None, stage: int) -> "Seller":
        """Test for a change, and choose the reserves."""
        learner = self.learner
        if rows:
            # A baseline of the auction's own may depend on what only the user's rule knows, as a log's prices may.
            logged, held = rows.control & (rows.baselines >= 0), rows.outcomes != VOID
            learner, rows = (
                learner.informed(config, rows[logged & held & (rows.propensities == 1)]),
                rows[held & ~logged],
            )
        return Seller(learner.update(config, rows, _baseline(config), stage))

    def informed(self, config: RunConfig, rows: Rows, live: bool, stage: int) -> "Seller":
        """They steer each segment's reserves until it has enough auctions of its own."""
        return Seller(self.learner.informed(config, rows))

    def rule(self, config: RunConfig) -> PriceRule:
        """Each segment's trials."""
        learner, chosen = self.learner, self.learner.choices
        ticks = learner.reserves.ticks[np.column_stack([chosen.trials, chosen.advised])]
        return ReserveTable(config.market, config.seed, ticks, _PATIENCE * learner.length, config.goal.value or 0)

    def standing(self, config: RunConfig) -> Analysis:
        """Whether the reserves are settled."""
        chosen, goal, verdict = self.learner.choices, config.goal, None
        if goal.stop == "settled" and chosen.shortfall <= goal.tolerance and not self.learner.just_changed:
            verdict = Verdict(Status.TARGET_MET, _SETTLED)
        return Analysis(Phase.SAMPLING if chosen.own else Phase.SEARCHING, min(chosen.shortfall, 0.5), verdict)

    def plan(self, config: RunConfig) -> Plan:
        """A stage in proportion to the evidence."""
        return Plan("reserves", self.learner.length)

    def retargeted(self, old: RunConfig, new: RunConfig, stage: int) -> "Seller":
        """The new baseline becomes a candidate, and unsold items take the new value."""
        learner = replace(self.learner, reserves=self.learner.reserves.including(_baseline(new)))
        if old.goal.value != new.goal.value:
            value = new.goal.value or 0
            learner = replace(learner, sales=learner.sales.worth(value), logged=learner.logged.worth(value))
        return Seller(learner)

    def findings(self, config: RunConfig) -> Findings:
        """The reserves and curves."""
        learner = self.learner
        objections = [_CHANGED] * (learner.changed_at >= 0) + [_RAISED] * learner.raised
        return seller_findings(config, learner.sales, learner.reserves, learner.choices, objections)


def _baseline(config: RunConfig) -> int:
    return baseline_tick(config.market, config.goal)


class RevenueStrategy(EarningStrategy):
    """Thompson sampling of each segment's revenue curve."""

    goal_class = Seller

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        """Raise an `InputError` that starts with the key, if the `scenario` lacks a value that it needs."""
        super().check(scenario)
        if scenario.market.winner == "lowest" and scenario.goal.value is None:
            raise InputError("goal.value: is missing; where the lowest bid wins, give the cost of going without")
