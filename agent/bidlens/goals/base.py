"""What the controller asks of a goal's strategy, and what passes between them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from msgspec import Struct

from bidlens.auction.alerts import Alert
from bidlens.auction.scenario import Scenario
from bidlens.auction.states import Phase, Status
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Findings
from bidlens.evidence.rows import Items, Rows
from bidlens.policy.rule import PriceRule, Prices


class Plan(Struct, frozen=True, tag=True, tag_field="plan", omit_defaults=True):
    """One stage's decisions. The journal keeps it whole, so replay never needs the policy that made it.

    A strategy subclasses it with typed fields: numbers, text, arrays, tuples, structs, and as `Any`, other plans.
    The subclass's name and its fields' names are part of the journal's format.

    Attributes:
        kind: What the stage does, in a word.
        length: How many offered auctions it lasts.
    """

    kind: str
    length: int


@dataclass(frozen=True)
class Verdict:
    """Why a run ends.

    Attributes:
        reason: In plain words, with the remedy if there is one.
        changed: The market drifted, so starting over would help.
    """

    status: Status
    reason: str
    changed: bool = False


@dataclass(frozen=True)
class Analysis:
    """An analysis of the data. Strategies extend it with whatever they carry to the next stage.

    Attributes:
        phase: `SEARCHING` or `SAMPLING`.
        widest: The largest half-width that the target covers or, for a goal that earns, the share of the best earnings
            that may be missed; 0.5 where nothing is known.
        verdict: Set if the run should end.
    """

    phase: Phase
    widest: float
    verdict: Verdict | None


Analysed = TypeVar("Analysed", bound=Analysis)


class Strategy(ABC, Generic[Analysed]):
    """How a goal is pursued: what to bid, and when to stop.

    `analyse`, `plan` and `findings` run on a shallow copy, beside the bidding. They must change nothing, and the other
    methods must replace attributes rather than mutate them. Checkpoints store the attributes, so those hold only
    builtins, NumPy arrays and this package's own classes.

    Args:
        config: The settings, and the names met so far.
    """

    earns: ClassVar[bool] = False  # It uses each auction's value, and the result reports `earned`
    answers_all: ClassVar[bool] = False  # It never holds auctions back to wait for the next plan
    overrun: ClassVar[float] = 3  # Otherwise: stage lengths that it may bid on while the next plan is awaited
    most_segments: ClassVar[int] = 0  # Labels past this many are pooled; 0 means that it takes no segments
    keeps_plans: ClassVar[bool] = True  # `plans` holds every stage's plan, not just the last

    def __init__(self, config: RunConfig) -> None:
        self.config = config
        self.plans: dict[int, Any] = {}
        self.stage = -1
        self.rule: PriceRule | None = None  # In force, for a goal that earns
        self.overruled = 0  # Outcomes that were observed and later contradicted; the controller keeps count

    @classmethod
    def check(cls, scenario: Scenario) -> None:
        """Raise an `InputError` that starts with the key, if the `scenario` asks for what this strategy cannot do."""

    @abstractmethod
    def choose(self, items: Items, drawn: int) -> Prices:
        """A tick for each of the `items` and whether to pass on it; `drawn` items came earlier in this stage."""

    def note_offered(self, items: Items) -> None:
        """Hear that these `items` were taken, at the prices that `choose` gave. A replay calls this, not `choose`."""

    @abstractmethod
    def observe(self, rows: Rows) -> None:
        """Add the `rows` to the evidence. A replay makes the same calls with the same rows."""

    @abstractmethod
    def analyse(self) -> Analysed:
        """Look at the evidence so far."""

    @abstractmethod
    def plan(self, analysis: Analysed) -> Plan:
        """The next stage, given the `analysis`."""

    @abstractmethod
    def findings(self, analysis: Analysed) -> Findings:
        """What the result should say, given the `analysis`."""

    def alerts(self) -> Sequence[Alert]:
        """What an operator should know of the strategy as it stands. It is asked often, so it must be cheap."""
        return ()

    def adopt(self, analysis: Analysed, plan: Any, stage: int) -> None:
        """Begin the `stage` under the `plan` that followed from the `analysis`."""
        self.plans = {**self.plans, stage: plan} if self.keeps_plans else {stage: plan}
        self.stage = stage

    def retarget(self, config: RunConfig) -> None:
        """Go on under another `config`: the user changed the target, the goal's keys or the policy."""
        self.config = config
