"""Which kind of stage comes next in a run that learns curves."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from bidlens.estimators.config import RunConfig
from bidlens.estimators.view import listens
from bidlens.evidence.stratum import Stratum
from bidlens.goals.curves.informative import smooth_stage
from bidlens.goals.curves.intervals import search
from bidlens.goals.curves.listening import listening_stage
from bidlens.goals.curves.literal import Literal
from bidlens.goals.curves.pace import auction_costs
from bidlens.goals.curves.plans import CurvePlan, LiteralPlan
from bidlens.goals.curves.sampling import Learning, sample_stage

_EVEN_PRICES, _EVEN_GROWTH, _EVEN_SHORTEST = 50, 0.1, 1000
_TRIAL_LOSSES, _TRIAL_AUCTIONS = 400, 2000  # Before deciding whether winning bids are being revealed
# The search's standard error in log(win rate): it need only find where the partition belongs
_SMOOTH_PRECISION, _PRECISION_IN_EPSILONS, _ROUGHEST_PRECISION = 0.45, 2.5, 0.3
_OVERRUNS = 3  # A sample has no use for auctions past its stage's plan, so a stage lasts this many times as long


def on_trial(everyone: Stratum) -> bool:
    """Whether the stratum of `everyone` is still too small to show if winning bids are being revealed."""
    return bool(everyone.counts.losses.sum() < _TRIAL_LOSSES and everyone.auctions < _TRIAL_AUCTIONS)


@dataclass(frozen=True)
class Scheduler:
    """Plans one stage.

    Attributes:
        config: The run's settings.
        learning: The strata that need auctions.
        everyone: The stratum of all auctions.
        stage: The last stage's number.
        last: Its plan.
    """

    config: RunConfig
    learning: list[Learning]
    everyone: Stratum
    stage: int
    last: CurvePlan | None

    def plan(self) -> CurvePlan:
        """The next stage."""
        config = self.config
        if config.policy.schedule == "literal":
            return self._literal()
        if config.policy.schedule == "random":
            return self._random()
        if "price" in config.reveals and (on_trial(self.everyone) or listens(self.everyone)):
            return listening_stage(config, self.learning[0].view.stratum, self._so_far)
        if (self.last is None or self.last.kind in ("search", "listen")) and (plan := self._search()):
            return plan
        if config.target.guarantee == "smooth" and not config.target.copula and (plan := self._inform()):
            return plan
        return sample_stage(config, self.learning, self.last, _OVERRUNS * self._overrun)

    @property
    def _so_far(self) -> float:
        """The auctions that the slowest stratum's counts stand for."""
        return max(each.view.stratum.auctions / each.attendance for each in self.learning)

    @property
    def _overrun(self) -> int:
        """How many auctions the last stage took past its plan."""
        first = self.learning[0]
        held = first.view.stratum.stages.get(self.stage)
        return max(int(held.table.sum() / first.attendance) - self.last.length, 0) if held and self.last else 0

    def _random(self) -> CurvePlan:
        ticks = np.unique(np.linspace(0, self.config.market.top, _EVEN_PRICES).round().astype(np.int64))
        length = max(_EVEN_GROWTH * self._so_far, _EVEN_SHORTEST)
        return CurvePlan.holding("random", ticks, np.full(len(ticks), length / len(ticks)))

    def _literal(self) -> LiteralPlan:
        policy, stages = self.config.policy, self.learning[0].view.stratum.stages
        assert policy.beta and policy.T
        step = Literal(np.array([self.config.market.top]), 0)
        if isinstance(self.last, LiteralPlan):
            step = Literal(self.last.partition, self.last.bottom)
            if step.bottom >= 0 and self.stage in stages:
                step = step.after(stages[self.stage], policy.beta, self.config.target.gamma)
        return LiteralPlan.holding("literal", *step.samples(policy.T), partition=step.partition, bottom=step.bottom)

    def _search(self) -> CurvePlan | None:
        target = self.config.target
        precision = min(_PRECISION_IN_EPSILONS * target.epsilon, _ROUGHEST_PRECISION)
        strata = [each.view.stratum.counts for each in self.learning]
        ticks, auctions = search(
            strata,
            self.config.market.top,
            min(each.view.aim.gamma for each in self.learning),
            _SMOOTH_PRECISION if target.guarantee == "smooth" else precision,
        )
        rarest = min(each.attendance for each in self.learning)
        return CurvePlan.holding("search", ticks, auctions / rarest) if len(ticks) else None

    def _inform(self) -> CurvePlan | None:
        views, attendance = [each.view for each in self.learning], [each.attendance for each in self.learning]
        stage = smooth_stage(self.config, views, attendance, partial(auction_costs, self.config))
        return CurvePlan.holding("inform", *stage) if stage else None
