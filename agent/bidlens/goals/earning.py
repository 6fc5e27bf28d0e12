"""The one strategy of the goals that earn: rows update a goal's state, and that state gives the next price rule."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Findings
from bidlens.evidence.rows import Items, Rows
from bidlens.goals.base import Analysis, Plan, Strategy
from bidlens.policy.rule import PriceRule, Prices


class EarningGoal(ABC):
    """A goal's evidence and learner at one point of a run. Subclasses are frozen dataclasses, and do no I/O."""

    @classmethod
    @abstractmethod
    def start(cls, config: RunConfig) -> Self:
        """The state of a run with this `config` before any auction."""

    @abstractmethod
    def updated(self, config: RunConfig, rows: Rows | None, stage: int) -> Self:
        """The state from which this `stage` is priced, given the `rows` that came since this one."""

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
        rule: The prices.
        taken: How many batches of our own rows went in.
        taken_foreign: And of the rows that we did not price.
    """

    goal: EarningGoal
    rule: PriceRule
    taken: int
    taken_foreign: int = 0


class EarningStrategy(Strategy[EarningAnalysis]):
    """Prices by the rule in force, and leaves all learning to the analyses, which run beside the bidding.

    Args:
        config: The settings, and the names met so far.
    """

    goal_class: ClassVar[type[EarningGoal]]
    earns = answers_all = True
    most_segments = 10_000
    keeps_plans = False

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self.goal = self.goal_class.start(config)
        self.fresh: tuple[Rows, ...] = ()  # Observed, and not yet in the goal's state
        self.foreign: tuple[tuple[Rows, bool], ...] = ()  # The same for rows that we did not price, and if each is live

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
        goal = self._updated()
        standing = goal.standing(self.config)
        taken = len(self.fresh), len(self.foreign)
        return EarningAnalysis(standing.phase, standing.widest, standing.verdict, goal, goal.rule(self.config), *taken)

    def plan(self, analysis: EarningAnalysis) -> Plan:
        """How long to price by the `analysis`'s rule."""
        return analysis.goal.plan(self.config)

    def adopt(self, analysis: EarningAnalysis, plan: Plan, stage: int) -> None:
        """Begin the `stage` under the `plan`, with the `analysis`'s state and rule."""
        super().adopt(analysis, plan, stage)
        self.goal, self.rule, self.fresh = analysis.goal, analysis.rule, self.fresh[analysis.taken :]
        self.foreign = self.foreign[analysis.taken_foreign :]

    def retarget(self, config: RunConfig) -> None:
        """Go on under another `config`. The rows so far were priced under the old one, so they are learned under it."""
        goal = self._updated() if self.fresh or self.foreign else self.goal
        self.goal, self.fresh, self.foreign = goal.retargeted(self.config, config, self.stage + 1), (), ()
        super().retarget(config)

    def findings(self, analysis: EarningAnalysis) -> Findings:
        """What the result should say, given the `analysis`."""
        return analysis.goal.findings(self.config)

    def _updated(self) -> EarningGoal:
        goal = self.goal
        for live in (False, True):
            if parts := [rows for rows, is_live in self.foreign if is_live == live]:
                goal = goal.informed(self.config, Rows.joined(parts), live, self.stage + 1)
        return goal.updated(self.config, Rows.joined(list(self.fresh)) if self.fresh else None, self.stage + 1)
