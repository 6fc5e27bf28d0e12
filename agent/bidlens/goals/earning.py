"""The one strategy of the goals that earn: rows update a goal's state, and that state gives the next price rule."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

from bidlens.auction.alerts import Alert
from bidlens.auction.scenario import Scenario
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Findings
from bidlens.evidence.lateness import Lateness, Lesson
from bidlens.evidence.rows import Items, Rows
from bidlens.goals.base import Analysis, Plan, Strategy
from bidlens.goals.experiment.findings import alerts_of, with_experiment
from bidlens.goals.experiment.state import Experiment, comparison_terms
from bidlens.policy.rule import PriceRule, Prices
from bidlens.policy.split import baseline_tick


class EarningGoal(ABC):
    """A goal's evidence and learner at one point of a run. Subclasses are frozen dataclasses, and do no I/O."""

    @classmethod
    @abstractmethod
    def start(cls, config: RunConfig) -> Self:
        """The state of a run with this `config` before any auction."""

    @abstractmethod
    def updated(self, config: RunConfig, rows: Rows | None, stage: int, lesson: Lesson | None = None) -> Self:
        """The state from which this `stage` is priced, given the `rows` that came since this one.

        Counts and bands take the `rows`. The learner takes the `lesson`, which by default is all of them.
        """

    @abstractmethod
    def informed(self, config: RunConfig, rows: Rows, live: bool, stage: int) -> Self:
        """The state with these `rows`, which we did not price. They enter no certified band, and `updated` follows.

        If they are `live`, our rule priced them elsewhere. Otherwise they come from an old log, which may mislead.
        """

    @abstractmethod
    def rule(self, config: RunConfig) -> PriceRule:
        """The prices that follow from an updated state."""

    @abstractmethod
    def standing(self, config: RunConfig) -> Analysis:
        """How much the advised prices may be giving up, and whether the run should end."""

    @abstractmethod
    def plan(self, config: RunConfig) -> Plan:
        """How long the rule is to be kept."""

    @abstractmethod
    def findings(self, config: RunConfig) -> Findings:
        """What the result should say."""

    def retargeted(self, old: RunConfig, new: RunConfig, stage: int) -> Self:
        """The state for going on under the `new` settings from this `stage`."""
        return self


@dataclass(frozen=True)
class EarningAnalysis(Analysis):
    """An analysis, with the next stage's prices.

    Attributes:
        goal: With every row that had been observed.
        experiment: The same.
        lateness: The same.
        rule: The prices.
        taken: How many batches of our own rows went in.
        taken_foreign: And of the rows that we did not price.
    """

    goal: EarningGoal
    experiment: Experiment
    lateness: Lateness
    rule: PriceRule
    taken: int
    taken_foreign: int = 0


class EarningStrategy(Strategy[EarningAnalysis]):
    """Prices by the rule in force, and leaves all learning to the analyses, which run beside the bidding.

    A goal knows nothing of baselines: its rule is wrapped in an `Experiment`, which compares it with them.

    Args:
        config: The settings, and the names met so far.
    """

    goal_class: ClassVar[type[EarningGoal]]
    earns = answers_all = True
    most_segments = 10_000
    keeps_plans = False
    shared: PriceRule | None = None  # A fleet's rule, which stands in for the goal's own

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self.goal, self.experiment = self.goal_class.start(config), Experiment.start(config, 0)
        self.lateness = Lateness()
        self.fresh: tuple[Rows, ...] = ()  # Observed, and not yet in the goal's state
        self.foreign: tuple[tuple[Rows, bool], ...] = ()  # The same for rows that we did not price, and if each is live

    def __getstate__(self) -> dict[str, object]:
        """Whether a fleet's rule is still good is for the process to say. The rule in force is kept either way."""
        return vars(self) | {"shared": None}

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        """Raise an `InputError` if the `scenario`'s baseline is not one of its prices."""
        baseline_tick(scenario.market, scenario.goal)

    def choose(self, items: Items, drawn: int) -> Prices:
        """The rule's prices for the `items`; `drawn` came earlier in this stage."""
        assert self.rule, "a stage has begun"
        return self.rule.prices(items, drawn)

    def observe(self, rows: Rows) -> None:
        """Keep the `rows` for the next analysis."""
        self.fresh = (*self.fresh, rows)

    def inform(self, rows: Rows, live: bool) -> None:
        """Keep these `rows`, which we did not price, for the next analysis; `live` is as in `EarningGoal.informed`."""
        self.foreign = (*self.foreign, (rows, live))

    def analyse(self) -> EarningAnalysis:
        """Learn from the fresh rows, and make the next stage's rule."""
        goal, experiment, lateness = self._updated()
        standing, rule = goal.standing(self.config), experiment.around(goal.rule(self.config), self.config)
        taken = len(self.fresh), len(self.foreign)
        return EarningAnalysis(
            standing.phase, standing.widest, standing.verdict, goal, experiment, lateness, rule, *taken
        )

    def plan(self, analysis: EarningAnalysis) -> Plan:
        """How long to price by the `analysis`'s rule."""
        return analysis.goal.plan(self.config)

    def adopt(self, analysis: EarningAnalysis, plan: Plan, stage: int) -> None:
        """Begin the `stage` under the `plan`, with the `analysis`'s state and rule."""
        super().adopt(analysis, plan, stage)
        self.goal, self.rule, self.fresh = analysis.goal, analysis.rule, self.fresh[analysis.taken :]
        self.experiment, self.foreign = analysis.experiment, self.foreign[analysis.taken_foreign :]
        self.lateness = analysis.lateness
        if self.shared:
            self.price_by(self.shared)

    def price_by(self, shared: PriceRule | None) -> None:
        """From now on price by a fleet's `shared` rule, or with None by the goal's own. The control group stays."""
        self.shared = shared
        self.rule = self.experiment.around(shared or self.goal.rule(self.config), self.config)

    def retarget(self, config: RunConfig) -> None:
        """Go on under another `config`. The rows so far were priced under the old one, so they are learned under it."""
        goal = self.goal
        if self.fresh or self.foreign:
            goal, self.experiment, self.lateness = self._updated()
        if comparison_terms(config) != comparison_terms(self.config):
            self.experiment = Experiment.start(config, self.stage + 1)
        self.goal, self.fresh, self.foreign = goal.retargeted(self.config, config, self.stage + 1), (), ()
        super().retarget(config)

    def findings(self, analysis: EarningAnalysis) -> Findings:
        """What the result should say, given the `analysis`."""
        return with_experiment(analysis.goal.findings(self.config), analysis.experiment, self.config)

    def alerts(self) -> Sequence[Alert]:
        """Whether the agent has fallen back to the baseline, or lacks one."""
        return alerts_of(self.experiment, self.config)

    def _updated(self) -> tuple[EarningGoal, Experiment, Lateness]:
        goal, stage = self.goal, self.stage + 1
        for live in (False, True):
            if parts := [rows for rows, is_live in self.foreign if is_live == live]:
                goal = goal.informed(self.config, Rows.joined(parts), live, stage)
        rows = Rows.joined(list(self.fresh)) if self.fresh else None
        selling = self.config.market.selling
        lateness, lesson = self.lateness.plus(rows, selling) if rows else (self.lateness, None)
        return (
            goal.updated(self.config, rows, stage, lesson),
            self.experiment.updated(self.config, rows, stage),
            lateness,
        )
