"""Learn each segment's curves in one run, under one cap and one delta (docs/proofs/segments.md)."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from bidlens.auction.states import Phase
from bidlens.basics.arrays import Ints, rows_by_code
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Findings
from bidlens.evidence.rows import POOLED_LABEL, Items, Rows
from bidlens.goals.base import Analysis, Plan, Strategy, Verdict
from bidlens.goals.catalogue import strategy_class
from bidlens.goals.curves.goal import CurveStrategy
from bidlens.goals.segments.findings import segmented_findings
from bidlens.goals.segments.segment import Segment, own_study
from bidlens.goals.segments.verdicts import is_met, joint_verdict, thin_segments
from bidlens.goals.windows.calendar import Calendar
from bidlens.goals.windows.goal import WindowStrategy
from bidlens.policy.rule import Prices

_SHORTEST, _LEAST_GROWTH = 200, 0.02  # A stage's least length, and the same as a share of the auctions so far
_LONGEST, _MOST_GROWTH = 2000, 0.5  # Its greatest is the larger of these, so that a new segment is soon looked at
_RECENT_WINDOWS = 48  # Fewer than in a plain run, since every segment keeps its own

AnyPlan: TypeAlias = Any  # The journal rebuilds a nested plan by its tag, and `Plan` would refuse a subclass.


class SegmentedPlan(Plan, frozen=True):
    """The next stage of a run with segments.

    Attributes:
        plans: By segment, for those that begin a stage of their own. The others go on as they were.
        resting: Those of them that have finished, and are passed from here on.
        opening: The first plan of every segment that appears later; given once for each target.
    """

    plans: dict[int, AnyPlan]
    resting: tuple[int, ...] = ()
    opening: AnyPlan = None


@dataclass(frozen=True)
class SegmentedAnalysis(Analysis):
    """`analyses` are those of the segments that were due, and `overruled` is the count that they knew."""

    analyses: dict[int, Analysis]
    thin: frozenset[int]
    overruled: int


class SegmentedStrategy(Strategy[SegmentedAnalysis]):
    """Gives each segment the strategy that a run without segments would have.

    Args:
        config: The settings.

    Attributes:
        segments: By their number in `RunConfig.segments`.
        calendar: The windows, which all segments share; None without `target.window`.
    """

    most_segments = 256
    keeps_plans = False

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self.segments: dict[int, Segment] = {}
        self.opening: Plan | None = None
        self.calendar = _calendar(config)

    @property
    def overrun(self) -> float:  # type: ignore[override]
        """How far past a stage's plan to bid on: as far as the segments' own strategy would."""
        return (WindowStrategy if self.calendar else CurveStrategy).overrun

    def choose(self, items: Items, drawn: int) -> Prices:
        """As in `Strategy`."""
        ticks, passed = np.zeros(len(items), np.int64), np.zeros(len(items), bool)
        segments, earlier = dict(self.segments), Counter[int]()
        for key, places, own in self._split(items):
            if key not in segments:
                segments[key] = self._opened(key, len(segments))
            chosen = segments[key].choose(own, earlier[key])
            ticks[places], passed[places] = chosen.ticks, chosen.passed
            earlier[key] += len(places)
        return Prices(ticks, passed)

    def note_offered(self, items: Items) -> None:
        """As in `Strategy`. A new segment is opened here, and its share of delta is fixed."""
        if self.calendar:
            self.calendar = self.calendar.offering(items.first, items.first + len(items))
        segments = dict(self.segments)
        for key, _, own in self._split(items):
            segments[key] = self._informed(segments.get(key) or self._opened(key, len(segments))).offering(own)
        self.segments = segments

    def observe(self, rows: Rows) -> None:
        """As in `Strategy`."""
        segments = dict(self.segments)
        for key, places in _grouped(rows.segments):
            if key in segments:  # Otherwise they were offered before this strategy began.
                segments[key] = segments[key].observing(rows[places], self.config)
        self.segments = segments
        if self.calendar:
            self.calendar = self.calendar.releasing(int(rows.serials.max()) + 1)

    def analyse(self) -> SegmentedAnalysis:
        """As in `Strategy`. Only the segments that are due are looked at."""
        segments = self.segments
        analyses = {
            key: self._informed(each).strategy.analyse()
            for key, each in segments.items()
            if each.due or self.calendar or each.strategy.overruled != self.overruled
        }
        thin = thin_segments(self.config, {key: each.offered for key, each in segments.items()})

        def verdict() -> Verdict | None:
            return joint_verdict(
                self.config, {key: analyses.get(key, each).verdict for key, each in segments.items()}, thin
            )

        if is_met(verdict()):  # Outcomes may have come since a segment finished, and a run that watches wakes it.
            finished = [key for key, each in segments.items() if is_met(each.verdict) and key not in analyses]
            analyses |= {key: self._informed(segments[key]).strategy.analyse() for key in finished}
        awaited = [analyses.get(key, each) for key, each in segments.items() if key not in thin]
        searching = not awaited or any(each.phase is Phase.SEARCHING for each in awaited)
        widest = max((each.widest for each in awaited), default=0.5)
        return SegmentedAnalysis(
            Phase.SEARCHING if searching else Phase.SAMPLING, widest, verdict(), analyses, thin, self.overruled
        )

    def plan(self, analysis: SegmentedAnalysis) -> SegmentedPlan:
        """As in `Strategy`."""
        plans = {key: self._informed(self.segments[key]).strategy.plan(own) for key, own in analysis.analyses.items()}
        watched = is_met(analysis.verdict)
        resting = tuple(
            key for key, own in analysis.analyses.items() if own.verdict and not (watched and is_met(own.verdict))
        )
        opening = None
        if self.opening is None:
            blank = self._blank(0)
            opening = blank.strategy.plan(blank.strategy.analyse())
        length = self.calendar.until_next_look if self.calendar else self._until_one_is_due(analysis, plans, resting)
        return SegmentedPlan("segments", length, plans, resting, opening)

    def adopt(self, analysis: SegmentedAnalysis, plan: SegmentedPlan, stage: int) -> None:
        """As in `Strategy`."""
        super().adopt(analysis, plan, stage)
        self.opening = plan.opening or self.opening
        self.segments = self.segments | {
            key: self._informed(self.segments[key], analysis.overruled).adopting(
                analysis.analyses[key], own, stage, key in plan.resting
            )
            for key, own in plan.plans.items()
        }

    def retarget(self, config: RunConfig) -> None:
        """As in `Strategy`. Every segment is looked at again, finished or not."""
        if config.target.window != self.config.target.window:  # The segments' windows would no longer line up.
            self.segments, self.calendar = {}, _calendar(config)
        super().retarget(config)
        self.segments, self.opening = {key: each.retargeted(config) for key, each in self.segments.items()}, None

    def findings(self, analysis: SegmentedAnalysis) -> Findings:
        """As in `Strategy`."""
        segments = {key: self._informed(each) for key, each in self.segments.items()} or {-1: self._blank(0)}
        analyses = {key: analysis.analyses.get(key) or each.strategy.analyse() for key, each in segments.items()}
        if not self.segments:
            return segments[-1].strategy.findings(analyses[-1])
        return segmented_findings(self.config, segments, analyses, analysis.thin)

    def _split(self, items: Items) -> Iterator[tuple[int, Ints, Items]]:
        """Each segment's places in the batch and its items, window by window, so that `first` gives their window."""
        size, end = self.calendar.size if self.calendar else 0, items.first + len(items)
        edges = range(items.first - items.first % size + size, end, size) if size else ()
        for first, stop in zip((items.first, *edges), (*edges, end), strict=True):
            start = first - items.first
            for key, places in _grouped(items.segments[start : stop - items.first]):
                yield key, start + places, replace(items[start + places], first=first)

    def _blank(self, rank: int, pooled: bool = False) -> Segment:
        config = own_study(self.config, rank, pooled)
        return self._informed(Segment(strategy_class(config)(config), rank, pooled))

    def _opened(self, key: int, rank: int) -> Segment:
        assert self.opening, "the first plan comes before any auction"
        # While a batch is only being priced, its new labels are not listed yet; the opening plan is the same for all.
        blank = self._blank(rank, POOLED_LABEL in self.config.segments[key : key + 1])
        return blank.adopting(blank.strategy.analyse(), self.opening, self.stage, False)

    def _informed(self, segment: Segment, overruled: int | None = None) -> Segment:
        """The segment, told what only the whole run knows."""
        shared = {"calendar": self.calendar} if self.calendar else {}
        return segment.with_strategy(overruled=self.overruled if overruled is None else overruled, **shared)

    def _until_one_is_due(self, analysis: SegmentedAnalysis, plans: dict[int, Plan], resting: tuple[int, ...]) -> int:
        total = sum(each.offered for each in self.segments.values())
        waits = [
            (plans[key].length if key in plans else each.stage_start + each.stage_length - each.offered)
            * total
            / each.offered
            for key, each in self.segments.items()
            if key not in analysis.thin and not (key in resting if key in plans else each.resting)
        ]
        least, most = max(_SHORTEST, _LEAST_GROWTH * total), max(_LONGEST, _MOST_GROWTH * total)
        return int(np.clip(min(waits, default=least), least, most))


def _calendar(config: RunConfig) -> Calendar | None:
    return Calendar(config.target.window, _RECENT_WINDOWS) if config.target.window else None


def _grouped(keys: Ints) -> list[tuple[int, Ints]]:
    """Each key with its places, in order of first appearance."""
    return [(int(keys[places[0]]), places) for places in sorted(rows_by_code(keys), key=lambda places: int(places[0]))]
