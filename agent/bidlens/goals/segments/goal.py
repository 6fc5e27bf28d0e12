"""Learn each segment's steady curves in one run, under one cap and one delta (docs/proofs/segments.md)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bidlens.basics.arrays import Ints
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Findings
from bidlens.evidence.rows import Items, Rows
from bidlens.goals.base import Analysis, Plan, Strategy, Verdict
from bidlens.goals.curves.goal import CurveAnalysis, CurveStrategy
from bidlens.goals.curves.plans import CurvePlan
from bidlens.goals.segments.findings import Found, segmented_findings
from bidlens.goals.segments.sampling import Sampling
from bidlens.goals.segments.segment import MOST_SEGMENTS, Segment, SegmentedPlan, grouped
from bidlens.goals.segments.verdicts import is_met, joint_progress, joint_verdict, thin_segments
from bidlens.policy.rule import Prices

_SHORTEST, _LEAST_GROWTH = 200, 0.02  # A stage's least length, and the same as a share of the auctions so far
_LONGEST, _MOST_GROWTH = 2000, 0.5  # Its greatest is the larger of these, so that a new segment is soon looked at


@dataclass(frozen=True)
class SegmentedAnalysis(Analysis):
    """`analyses` are those of the segments that were due."""

    analyses: dict[int, CurveAnalysis]
    thin: frozenset[int]


class SegmentedStrategy(Strategy[SegmentedAnalysis]):
    """Samples each segment as a run without segments would be sampled.

    Attributes:
        segments: By their number in `RunConfig.segments`.
        opening: The first plan of a segment that is yet to appear.
    """

    most_segments = MOST_SEGMENTS
    keeps_plans = False
    overrun = CurveStrategy.overrun

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self.segments: dict[int, Sampling] = {}
        self.opening: CurvePlan | None = None

    def choose(self, items: Items, drawn: int) -> Prices:
        """Each of the `items` gets the next price of its own segment."""
        ticks, passed = np.zeros(len(items), np.int64), np.zeros(len(items), bool)
        for _, places, sampling in self._by_segment(items):
            chosen = sampling.prices(items[places])
            ticks[places], passed[places] = chosen.ticks, chosen.passed
        return Prices(ticks, passed)

    def note_offered(self, items: Items) -> None:
        """A new segment among the `items` is opened here, and its share of delta is fixed."""
        self.segments = self.segments | {
            key: replace(sampling, segment=sampling.segment.offering(len(places)))
            for key, places, sampling in self._by_segment(items)
        }

    def observe(self, rows: Rows) -> None:
        """Add the `rows` to their segments' evidence, unless they were offered before this strategy began."""
        self.segments = self.segments | {
            key: self.segments[key].plus(rows[places], self.config)
            for key, places in grouped(rows.segments)
            if key in self.segments
        }

    def analyse(self) -> SegmentedAnalysis:
        """Only the segments that are due are analysed."""
        segments = self.segments
        due = [key for key, each in segments.items() if each.due(self.overruled)]
        analyses = {key: self._sampler(key).analyse() for key in due}
        thin = thin_segments(self.config, {key: each.segment for key, each in segments.items()})

        def verdict() -> Verdict | None:
            verdicts = {key: analyses.get(key, each.last).verdict for key, each in segments.items()}
            return joint_verdict(self.config, verdicts, thin)

        if is_met(verdict()):  # Outcomes may have come since a segment finished, and a run that watches wakes it.
            finished = [key for key, each in segments.items() if is_met(each.last.verdict) and key not in analyses]
            analyses |= {key: self._sampler(key).analyse() for key in finished}
        phase, widest = joint_progress({key: analyses.get(key, each.last) for key, each in segments.items()}, thin)
        return SegmentedAnalysis(phase, widest, verdict(), analyses, thin)

    def plan(self, analysis: SegmentedAnalysis) -> SegmentedPlan:
        """A new stage for each segment of the `analysis`."""
        plans = {key: self._sampler(key).plan(own) for key, own in analysis.analyses.items()}
        watched = is_met(analysis.verdict)
        resting = tuple(
            key for key, own in analysis.analyses.items() if own.verdict and not (watched and is_met(own.verdict))
        )
        opening = None
        if self.opening is None:
            blank = Sampling.of(Segment(), self.config).sampler
            opening = blank.plan(blank.analyse())
        return SegmentedPlan("segments", self._until_one_is_due(analysis, plans, resting), plans, resting, opening)

    def adopt(self, analysis: SegmentedAnalysis, plan: SegmentedPlan, stage: int) -> None:
        """Begin the `stage` under the `plan` that followed from the `analysis`."""
        super().adopt(analysis, plan, stage)
        self.opening = plan.opening or self.opening
        self.segments = self.segments | {
            key: self.segments[key].adopting(analysis.analyses[key], own, stage, key in plan.resting)
            for key, own in plan.plans.items()
        }

    def retarget(self, config: RunConfig) -> None:
        """Under another `config`, every segment is analysed again, finished or not."""
        super().retarget(config)
        self.segments, self.opening = {key: each.retargeted(config) for key, each in self.segments.items()}, None

    def findings(self, analysis: SegmentedAnalysis) -> Findings:
        """Each segment's curves, and their mix."""
        if not self.segments:
            blank = Sampling.of(Segment(), self.config).sampler
            return blank.findings(blank.analyse())
        found = {}
        for key, each in self.segments.items():
            sampler, ended = self._sampler(key), each.last.verdict
            own = analysis.analyses.get(key) or sampler.analyse()
            # Only a met target can be undone by later outcomes; a reason to give up stands.
            verdict = ended if ended and not is_met(ended) else own.verdict
            found[key] = Found(each.segment, sampler.findings(own), own.widest, verdict)
        return segmented_findings(self.config, found, analysis.thin)

    def _sampler(self, key: int) -> CurveStrategy:
        return self.segments[key].informed(self.overruled)

    def _by_segment(self, items: Items) -> Iterator[tuple[int, Ints, Sampling]]:
        rank = len(self.segments)
        for key, places in grouped(items.segments):
            if not (sampling := self.segments.get(key)):
                assert self.opening, "the first plan comes before any auction"
                blank, rank = Sampling.of(Segment.opened(self.config, key, rank), self.config), rank + 1
                sampling = blank.adopting(blank.informed(self.overruled).analyse(), self.opening, self.stage, False)
            yield key, places, sampling

    def _until_one_is_due(
        self, analysis: SegmentedAnalysis, plans: Mapping[int, Plan], resting: tuple[int, ...]
    ) -> int:
        total = sum(each.segment.offered for each in self.segments.values())
        waits = [
            (plans[key].length if key in plans else each.stage_end - each.segment.offered)
            * total
            / each.segment.offered
            for key, each in self.segments.items()
            if key not in analysis.thin and not (key in resting if key in plans else each.resting)
        ]
        least, most = max(_SHORTEST, _LEAST_GROWTH * total), max(_LONGEST, _MOST_GROWTH * total)
        return int(np.clip(min(waits, default=least), least, most))
