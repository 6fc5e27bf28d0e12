"""The strategy behind `goal.kind = "revenue"`. docs/method/seller.md describes the method."""

from dataclasses import dataclass, field, replace
from typing import final

import numpy as np

from bidlens.auction.scenario import Scenario
from bidlens.auction.states import Phase, Status
from bidlens.basics.arrays import Bools
from bidlens.errors import InputError
from bidlens.estimators.config import RunConfig
from bidlens.estimators.explanation import Explanation, RequestFindings, influences
from bidlens.estimators.findings import Findings
from bidlens.estimators.revenue.findings import seller_findings
from bidlens.estimators.revenue.learner import ReserveLearner, stage_length
from bidlens.estimators.revenue.ratios import FEW, RequestLearner
from bidlens.evidence.counts import VOID
from bidlens.evidence.lateness import Lesson
from bidlens.evidence.reserves import Reserves
from bidlens.evidence.rows import Rows
from bidlens.evidence.sales import Sales
from bidlens.goals.base import Analysis, Plan, Verdict
from bidlens.goals.earning import EarningGoal, EarningStrategy
from bidlens.policy.reserve_rule import ReserveRule
from bidlens.policy.reserve_table import ReserveTable
from bidlens.policy.rule import PriceRule
from bidlens.policy.split import baseline_tick

_PATIENCE = 2  # Stage lengths over which trials go on in full while the next plan is awaited
_FIRST_SALES = 20  # In one stage, to show the scale of prices
_SETTLED = "By the smooth model of measured revenue, the advised reserves earn within the tolerance of the best."
_CHANGED = "The market changed during the run, and the reserves followed it."
_BY_REQUEST = "Each auction's reserve follows from its own features, floor and value, so reserves cannot settle."
_RAISED = "Some auctions brought a floor or a value of their own, so reserves depend on the item and cannot settle."


@final
@dataclass(frozen=True)
class Seller(EarningGoal):
    """A seller's state.

    Attributes:
        learner: Each segment's revenue curve. It sets the reserves until the seller goes `by_request`.
        requests: The learner of whole requests, once auctions have brought features, floors or values, and some sold.
        by_request: Whether that sets the reserves. It does from when the auctions of a segment are seen to differ.
        watched: The auctions that have all kept their baseline since the last that we priced.
        sales: Every auction at our own reserves, for the result's counts and bands.
    """

    learner: ReserveLearner
    requests: RequestLearner | None = None
    by_request: bool = False
    watched: int = 0
    sales: Sales = field(default_factory=Sales.empty)

    @classmethod
    def start(cls, config: RunConfig) -> "Seller":
        """No auctions yet."""
        return cls(ReserveLearner(Reserves.spanning(config.market).including(_baseline(config))))

    def updated(self, config: RunConfig, rows: Rows | None, stage: int, lesson: Lesson | None = None) -> "Seller":
        """Test for a change, and choose the reserves."""
        seller, sales, ripe, taught = self, self.sales, None, None
        if rows:
            lesson = lesson or Lesson.of(rows)
            ripe, taught = lesson.ripe, _ours(lesson.rows)
            logged = _logged(ripe) & (ripe.outcomes != VOID) & (ripe.propensities == 1)
            seller, ripe = self.informed(config, ripe[logged], False, stage), _ours(ripe)
            seller = replace(seller, watched=(self.watched + len(rows)) * bool(rows.control.all()))
            sales = sales + Sales.tally(ours, self.learner.reserves) if (ours := _ours(rows)) else sales
        if requests := seller._requests(config, ripe):
            requests = requests.update(config, ripe and _settled(ripe), stage)
        learner, by_request = seller.learner, self.by_request or bool(requests and requests.tells_apart)
        if not by_request:
            learner = learner.update(config, taught, _baseline(config), stage)
        return Seller(learner, requests, by_request, seller.watched, sales)

    def informed(self, config: RunConfig, rows: Rows, live: bool, stage: int) -> "Seller":
        """They steer the reserves until there are enough auctions of our own."""
        if (requests := self._requests(config, rows)) and (settled := _settled(rows)):
            requests = requests.informed(config, settled, stage)
        learner = self.learner if self.by_request else self.learner.informed(config, rows)
        return replace(self, learner=learner, requests=requests)

    def rule(self, config: RunConfig) -> PriceRule:
        """The trials for each segment, or for each kind of request."""
        learner, requests, market, seed = self.learner, self._in_use, config.market, config.seed
        full_for = _PATIENCE * self._length
        if requests:
            assert requests.appraisal, "it starts with some sales"
            return ReserveRule(market, seed, requests.appraisal, requests.table, full_for, learner.reserves)
        ticks = learner.reserves.ticks[np.column_stack([learner.choices.trials, learner.choices.advised])]
        return ReserveTable(market, seed, ticks, full_for, config.goal.value or 0)

    def standing(self, config: RunConfig) -> Analysis:
        """Whether the reserves are settled."""
        if self.by_request:
            return Analysis(Phase.SAMPLING, 0.5, None)
        chosen, goal, verdict = self.learner.choices, config.goal, None
        if goal.stop == "settled" and chosen.shortfall <= goal.tolerance and not self.learner.just_changed:
            verdict = Verdict(Status.TARGET_MET, _SETTLED)
        return Analysis(Phase.SAMPLING if chosen.own else Phase.SEARCHING, min(chosen.shortfall, 0.5), verdict)

    def plan(self, config: RunConfig) -> Plan:
        """A stage in proportion to the evidence."""
        return Plan("reserves", max(self._length, stage_length(self.watched)))

    def retargeted(self, old: RunConfig, new: RunConfig, stage: int) -> "Seller":
        """The new baseline becomes a candidate, and unsold items take the new value."""
        learner = replace(self.learner, reserves=self.learner.reserves.including(_baseline(new)))
        if old.goal.value != new.goal.value:
            value = new.goal.value or 0
            learner = replace(learner, sales=learner.sales.worth(value), logged=learner.logged.worth(value))
        return replace(self, learner=learner)

    def findings(self, config: RunConfig) -> Findings:
        """The reserves and curves."""
        learner, requests = self.learner, self._in_use
        if requests and requests.appraisal and requests.recent:
            usual, appraisal = requests.usual(learner.reserves, len(config.segments)), requests.appraisal
            found = seller_findings(config, self.sales, learner.reserves, usual, [_BY_REQUEST], by_request=True)
            moving = influences(config, appraisal.layout, appraisal.tables[0], requests.recent.items)
            return replace(found, sections=(*found.sections, Explanation(RequestFindings(True, moving, []))))
        objections = [_CHANGED] * (learner.changed_at >= 0) + [_RAISED] * learner.raised
        found = seller_findings(config, self.sales, learner.reserves, learner.choices, objections)
        return replace(found, warnings=[*found.warnings, *learner.units.warnings])

    @property
    def _in_use(self) -> RequestLearner | None:
        return self.requests if self.by_request else None

    @property
    def _length(self) -> int:
        return (self._in_use.ratios if self._in_use else self.learner).length

    def _requests(self, config: RunConfig, rows: Rows | None) -> RequestLearner | None:
        """The learner of requests, which starts with these `rows` if they call for one and show the scale of prices."""
        if self.requests or not rows:
            return self.requests
        rows = _settled(rows)
        if np.count_nonzero(rows.revenue > config.market.tick) < _FIRST_SALES:
            return None
        unlike = (rows.floors > 0) | (rows.values != (config.goal.value or 0))
        return RequestLearner.start(config.market, rows) if config.features or unlike.mean() > FEW else None


def _logged(rows: Rows) -> Bools:
    """A baseline of the auction's own may depend on what only the user's rule knows, as a log's prices may."""
    return rows.control & (rows.baselines >= 0)


def _ours(rows: Rows) -> Rows:
    return rows[(rows.outcomes != VOID) & ~_logged(rows)]


def _settled(rows: Rows) -> Rows:
    """The `rows` with silence as unsold. What a request has taught cannot be taken back, so retractions are dropped."""
    return rows[rows.weights > 0].as_reported(selling=True)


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
