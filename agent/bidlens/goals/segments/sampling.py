"""One segment's certified sampling. The proofs tie sampling to estimation, so each has stages of its own."""

import copy
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bidlens.auction.states import Phase
from bidlens.estimators.config import RunConfig
from bidlens.evidence.rows import Items, Rows
from bidlens.goals.base import Analysis
from bidlens.goals.curves.goal import CurveAnalysis, CurveStrategy
from bidlens.goals.curves.plans import CurvePlan
from bidlens.goals.segments.segment import Segment
from bidlens.policy.rule import Prices

_MOST_TURNS = 2000  # Outcomes that come more stages late than this are no longer used
_RESTING = -1
_UNSEEN = Analysis(Phase.SEARCHING, 0.5, None)


@dataclass(frozen=True)
class Sampling:
    """Every method leaves this and its sampler as they were, since another thread may be reading them.

    Attributes:
        sampler: It sees only this segment's auctions, rivals and stages.
        turns: The sampler's own stage, by the run's stage in which it began; `_RESTING` where we only pass.
        stage_end: How many of the segment's auctions will have been offered when the sampler's stage is over.
        stage_length: How many that stage lasts.
        last: What the sampler's last analysis concluded.
    """

    segment: Segment
    sampler: CurveStrategy
    turns: dict[int, int] = field(default_factory=dict)
    stage_end: int = 0
    stage_length: int = 0
    last: Analysis = _UNSEEN

    @classmethod
    def of(cls, segment: Segment, config: RunConfig) -> Self:
        """Before the `segment`'s first auction in a run with this `config`."""
        return cls(segment, CurveStrategy(segment.config(config)))

    @property
    def resting(self) -> bool:
        """Whether it has finished, so that we pass on its auctions."""
        return next(reversed(self.turns.values())) == _RESTING

    def due(self, overruled: int) -> bool:
        """Whether its evidence should be analysed, in a run of which so many outcomes were `overruled`.

        One that is watched after finishing always should, and so should any that an overruled outcome may be in.
        """
        offered_since = self.segment.offered > self.stage_end - self.stage_length
        if not self.stage_length or overruled != self.sampler.overruled or (overruled and offered_since):
            return True
        return not self.resting and (self.segment.released >= self.stage_end or self.last.verdict is not None)

    def informed(self, overruled: int) -> CurveStrategy:
        """A copy of the sampler, which knows how many of the run's outcomes were `overruled`."""
        sampler = copy.copy(self.sampler)
        sampler.overruled = overruled
        return sampler

    def prices(self, items: Items) -> Prices:
        """For its next `items`."""
        if self.resting:
            return Prices(np.zeros(len(items), np.int64), np.ones(len(items), bool))
        drawn = self.segment.offered - (self.stage_end - self.stage_length)
        return self.sampler.choose(replace(items, present=self.segment.attendance(items.present)), drawn)

    def plus(self, rows: Rows, config: RunConfig) -> Self:
        """With its `rows` added. The run's `config` names the rivals."""
        segment = self.segment.counting(rows)
        stages = np.array([_RESTING, *self.turns.values()])[np.searchsorted(list(self.turns), rows.stage, "right")]
        if not len(rows := replace(rows, stage=stages)[stages != _RESTING]):
            return replace(self, segment=segment)
        (segment, rows), sampler = segment.meeting(rows), copy.copy(self.sampler)
        if segment.rivals != self.segment.rivals:
            sampler.config = segment.config(config)
        sampler.observe(rows)
        return replace(self, segment=segment, sampler=sampler)

    def adopting(self, analysis: CurveAnalysis, plan: CurvePlan, stage: int, resting: bool) -> Self:
        """From the run's `stage` on, under the `plan` that followed from its `analysis`, or else `resting`."""
        sampler = self.informed(analysis.overruled)
        sampler.adopt(analysis, plan, sampler.stage + 1)
        turns = [*self.turns.items(), (stage, _RESTING if resting else sampler.stage)][-_MOST_TURNS:]
        last = Analysis(analysis.phase, analysis.widest, analysis.verdict)
        return type(self)(self.segment, sampler, dict(turns), self.segment.offered + plan.length, plan.length, last)

    def retargeted(self, config: RunConfig) -> Self:
        """Under the run's new `config`, and due for an analysis."""
        sampler = copy.copy(self.sampler)
        sampler.retarget(self.segment.config(config))
        start = self.stage_end - self.stage_length
        return replace(self, sampler=sampler, stage_end=start, stage_length=0, last=replace(self.last, verdict=None))
