"""What an estimator or a strategy may know besides the outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bidlens.auction.budget import Budget
from bidlens.auction.market import Market
from bidlens.auction.scenario import Goal, Limits, Model, Policy, Target
from bidlens.estimators.focus import Focus
from bidlens.evidence.rows import MARKET


@dataclass(frozen=True)
class Feature:
    """One named feature of a request.

    Attributes:
        levels: A category's levels, by number; None for a quantity.
    """

    name: str
    levels: Sequence[str] | None


@dataclass(frozen=True)
class RunConfig:
    """The settings of a run or a fit, and the names that it has met.

    Attributes:
        reveals: What the exchange shows besides win or loss.
        seed: The source of all the strategy's randomness.
        names: Rivals, by number. It grows as rivals appear; an interim analysis sees a frozen copy.
        segments: Labels, by number, growing in the same way. The first is "", for auctions that name none.
        limits: For pacing only: the guard enforces them. A change here does not make it another configuration.
        share: Where several strategies serve one run, this one's part of the drift test's false alarms.
        features: The columns of `Items.request`, growing as `names` does.
        budgets: For advice: the money that has to last, as of an interim analysis.
    """

    market: Market
    target: Target
    model: Model
    policy: Policy
    reveals: frozenset[str]
    seed: int
    names: Sequence[str]
    goal: Goal = field(default_factory=Goal)
    limits: Limits = field(default_factory=Limits, compare=False)
    segments: Sequence[str] = ("",)
    share: float = 1.0
    features: Sequence[Feature] = field(default=(), compare=False)
    budgets: tuple[Budget, ...] = field(default=(), compare=False)

    @property
    def subsets(self) -> bool:
        """Whether each rival is learned from the auctions that it joined."""
        return {"participants", "winner"} <= self.reveals

    @property
    def focus(self) -> Focus:
        """The prices that the target is asked of, and the rivals among those met so far."""
        return Focus.of(self.target, self.market, self.names)

    def name(self, rival: int) -> str:
        """How a message refers to the rival with this number, or to `MARKET`."""
        return "the best rival bid" if rival == MARKET else f"'{self.names[rival]}'"

    def random(self, *place: int) -> np.random.Generator:
        """Randomness that depends only on the seed and the `place` in the run."""
        return np.random.default_rng([self.seed, 1, *place])
