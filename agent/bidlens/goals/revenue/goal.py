"""Setting reserves for revenue: the strategy behind `goal.kind = "revenue"`. docs/revenue.md describes the method."""

from dataclasses import dataclass, replace

import numpy as np

from bidlens.auction.scenario import Scenario
from bidlens.auction.states import Phase, Status
from bidlens.basics.arrays import Bools, Ints
from bidlens.errors import InputError
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Findings
from bidlens.estimators.revenue.change import changed
from bidlens.estimators.revenue.choice import ChosenReserves, choices
from bidlens.estimators.revenue.findings import seller_findings
from bidlens.estimators.revenue.trials import TRIALS
from bidlens.evidence.counts import VOID
from bidlens.evidence.reserves import Reserves
from bidlens.evidence.rows import Items, Rows
from bidlens.evidence.sales import KNOWN, Sales
from bidlens.goals.base import Analysis, Plan, Strategy, Verdict, refuse_unused
from bidlens.goals.revenue.control import Control, baseline_tick, uniform_by_serial

_SHORTEST_STAGE, _LONGEST_STAGE, _GROWTH = 64, 25_000, 0.2  # A stage adds this share to the evidence.
_PATIENCE = 2  # Stage lengths over which trials go on in full while the next plan is awaited
_REMEMBERED, _MOST_REMEMBERED = 0.25, 100  # After a change, a segment's past keeps this share, up to so many auctions.
_TRIAL_LOTS = 1  # The stream of lots that picks each auction's trial
_CHANGED = "The market changed during the run, and the reserves followed it."
_RAISED = "Some auctions brought a floor or a value of their own, so reserves depend on the item and cannot settle."


@dataclass(frozen=True)
class RevenueAnalysis(Analysis):
    """An analysis of a seller's evidence.

    Attributes:
        sales: The evidence that it used.
        forgotten: What it took out of the evidence because the market changed, as negative sums.
        choices: The reserves that follow.
        length: The auctions that they are for, in proportion to the evidence.
    """

    sales: Sales
    forgotten: Sales | None
    choices: ChosenReserves
    length: int


class RevenueStrategy(Strategy[RevenueAnalysis]):
    """Thompson sampling of each segment's revenue curve, beside a control share that keeps the baseline."""

    earns = answers_all = True
    keeps_plans = False
    most_segments = 10_000

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        if "revenue" not in config.reveals:
            raise InputError('exchange.reveals: must include "revenue" for goal.kind = "revenue"')
        self._control = Control.starting(config, 0)
        self._reserves = Reserves.spanning(config.market).including(self._control.baseline)
        self._sales = self._tested = Sales.empty()  # All the evidence, and that which the last analysis saw
        self._changed_at = -1  # The stage that followed the last change of the market
        self._raised = False
        self._levels = np.zeros(0, np.int64)
        self._ticks = np.full((1, TRIALS + 1), self._control.baseline)  # (segment, trial), and the advised reserve last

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

    def choose(self, items: Items, drawn: int) -> tuple[Ints, Bools]:
        """A reserve for each of the `items`, of which none is passed; `drawn` came earlier in this stage."""
        market, order = self.config.market, np.arange(len(items))
        # A large batch, or late outcomes, can stretch a stage. Its trials then thin out, since no more are needed.
        stretch = np.maximum((drawn + order) / (_PATIENCE * self.plans[self.stage].length), 1)
        trials = (uniform_by_serial(self.config.seed, _TRIAL_LOTS, items.first + order) * stretch * TRIALS).astype(
            np.int64
        )
        ticks = self._ticks[np.minimum(items.segments, len(self._ticks) - 1), np.minimum(trials, TRIALS)]
        if (own := items.values != (self.config.goal.value or 0)).any():
            worth = np.ceil(market.positions(items.values)).clip(0, market.top).astype(np.int64)
            ticks = np.where(own, np.maximum(ticks, worth), ticks)
        ticks[self._control.holds(items.first + order)] = self._control.baseline
        return np.maximum(ticks, items.floors), np.zeros(len(items), bool)

    def observe(self, rows: Rows) -> None:
        """Add the `rows` to the evidence."""
        rows = rows[rows.outcomes != VOID]
        self._control = self._control.plus(rows, self.config.market)
        if self._changed_at >= 0:  # News of auctions that have been forgotten cannot be set against them.
            rows = rows[rows.stage >= self._changed_at]
        if len(rows):
            self._raised |= bool(rows.floors.any() or (rows.values != (self.config.goal.value or 0)).any())
            self._sales += Sales.tally(rows, self._reserves)

    def analyse(self) -> RevenueAnalysis:
        """Test for a change, choose the reserves, and say whether they are settled."""
        config, sales, forgotten = self.config, self._sales, None
        if changed(self._tested, sales, self._reserves):
            auctions = self._tested.by_segment(KNOWN, len(config.segments))
            forgotten = self._tested.scaled(np.minimum(_MOST_REMEMBERED / np.maximum(auctions, 1), _REMEMBERED) - 1)
            sales += forgotten
        random = config.random(self.stage + 1)
        length = int(np.clip(_GROWTH * sales.table[KNOWN].sum(), _SHORTEST_STAGE, _LONGEST_STAGE))
        chosen = choices(config, sales, self._reserves, self._control.baseline, self._levels, length, random)
        if self._raised:  # Its errors take the auctions at every reserve to be alike, so no range may be stated.
            chosen = replace(chosen, own={})
        verdict = None
        if config.goal.stop == "settled" and chosen.shortfall <= config.goal.tolerance and not forgotten:
            reason = (
                f"By the smooth model of measured revenue, the advised reserves earn within "
                f"{100 * config.goal.tolerance:g}% of the best."
            )
            verdict = Verdict(Status.TARGET_MET, reason)
        phase = Phase.SAMPLING if chosen.own else Phase.SEARCHING
        return RevenueAnalysis(phase, min(chosen.shortfall, 0.5), verdict, sales, forgotten, chosen, length)

    def plan(self, analysis: RevenueAnalysis) -> Plan:
        """The next stage. The `analysis` holds the reserves themselves."""
        return Plan("reserves", analysis.length)

    def adopt(self, analysis: RevenueAnalysis, plan: Plan, stage: int) -> None:
        """Begin the `stage`, of the `plan`'s length, with the `analysis`'s reserves."""
        super().adopt(analysis, plan, stage)
        if analysis.forgotten:
            self._sales, self._changed_at = self._sales + analysis.forgotten, stage
        chosen = analysis.choices
        self._tested, self._levels = analysis.sales, chosen.levels
        self._ticks = self._reserves.ticks[np.column_stack([chosen.trials, chosen.advised])]
        self._control = self._control.centred(stage, chosen.earnings)

    def retarget(self, config: RunConfig) -> None:
        """Go on under another `config`. A new baseline, control share or value starts a new comparison."""
        old, new = self.config.goal, config.goal
        super().retarget(config)
        if old.value != new.value:
            self._sales, self._tested = (each.worth(new.value or 0) for each in (self._sales, self._tested))
        control = Control.starting(config, self.stage + 1)
        if (old.value, self._control.baseline, old.control) != (new.value, control.baseline, new.control):
            self._control, self._reserves = control, self._reserves.including(control.baseline)

    def findings(self, analysis: RevenueAnalysis) -> Findings:
        """The `analysis`'s reserves and curves, and the uplift."""
        objections = [_CHANGED] * (self._changed_at >= 0 or analysis.forgotten is not None) + [_RAISED] * self._raised
        return seller_findings(
            self.config,
            analysis.sales,
            self._reserves,
            analysis.choices,
            self._control.holdout,
            self._control.baseline,
            objections,
        )
