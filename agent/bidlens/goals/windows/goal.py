"""Follow a market that moves: a band for each window of auctions, at prices chosen from the last windows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bidlens.basics.arrays import Ints
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Findings
from bidlens.evidence.rows import UNLABELLED, Items, Rows
from bidlens.goals.base import Analysis, Plan, Strategy
from bidlens.goals.segments.findings import Found, segmented_findings
from bidlens.goals.segments.segment import MOST_SEGMENTS, Segment, SegmentedPlan, grouped
from bidlens.goals.segments.verdicts import joint_progress, thin_segments
from bidlens.goals.windows.calendar import Calendar
from bidlens.goals.windows.series import SeriesAnalysis, WindowPlan, WindowSeries
from bidlens.policy.rule import Prices

_PRICE_STREAM = 7  # Keeps these draws apart from the run's other randomness


@dataclass(frozen=True)
class WindowAnalysis(Analysis):
    """The `analyses` of every series, of which the run's progress leaves out the `thin` segments'."""

    analyses: dict[int, SeriesAnalysis]
    thin: frozenset[int]


class WindowStrategy(Strategy[WindowAnalysis]):
    """Learns the curves of each `target.window` offered auctions, and never stops of itself.

    Attributes:
        calendar: Where windows begin and end, and which of them are kept.
        series: The evidence, by segment. A run without segments has one, under `UNLABELLED`.
        segments: By the same keys; empty in a run without segments.
        opening: The first plan of a segment that is yet to appear.
    """

    keeps_plans = False
    recent_windows = 200

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self.calendar = Calendar(config.target.window or 0, self.recent_windows)
        self.series: dict[int, WindowSeries] = {} if self.most_segments else {UNLABELLED: WindowSeries()}
        self.segments: dict[int, Segment] = {}
        self.opening: WindowPlan | None = None

    def choose(self, items: Items, drawn: int) -> Prices:
        """Each of the `items` gets a price from the design of its own segment and window."""
        # Independent draws, not a permuted block: there, the prices so far would tell a rival which are left.
        random = self.config.random(_PRICE_STREAM, self.stage)
        random.bit_generator.advance(drawn)  # type: ignore[attr-defined]
        draws, ticks = random.random(len(items)), np.zeros(len(items), np.int64)
        for _, at, series in self._by_segment(items):
            ticks[at] = series.prices(items.first + at, draws[at], items.floors[at], self.config.market.top)
        return Prices(ticks, np.zeros(len(items), bool))

    def note_offered(self, items: Items) -> None:
        """Open the windows and segments in which these `items` are the first auctions."""
        self.calendar = self.calendar.offering(items.first, items.first + len(items))
        series, segments = dict(self.series), dict(self.segments)
        for key, at, own in self._by_segment(items):
            series[key] = own.offering(items.first + at, self.calendar)
            if self.most_segments:
                segments[key] = (segments.get(key) or Segment.opened(self.config, key, len(segments))).offering(len(at))
        self.series, self.segments = series, segments

    def observe(self, rows: Rows) -> None:
        """Add the `rows` to their segments' windows, unless they were offered before this strategy began."""
        series, segments = dict(self.series), dict(self.segments)
        if not self.most_segments:
            series[UNLABELLED] = series[UNLABELLED].plus(rows, self.config.subsets)
        for key, at in grouped(rows.segments) if segments else ():
            if key in segments:
                segments[key], own = segments[key].counting(own := rows[at]).meeting(own)
                series[key] = series[key].plus(own, self.config.subsets)
        self.series, self.segments = series, segments
        self.calendar = self.calendar.releasing(int(rows.serials.max()) + 1)

    def analyse(self) -> WindowAnalysis:
        """Every whole window's curves."""
        analyses = {key: each.analyse(self._config(key), self.calendar) for key, each in self.series.items()}
        thin = thin_segments(self.config, self.segments)
        return WindowAnalysis(*joint_progress(analyses, thin), None, analyses, thin)

    def plan(self, analysis: WindowAnalysis) -> Plan:
        """The designs of the next windows."""
        plans = {key: self.series[key].plan(self._config(key), self.calendar) for key in analysis.analyses}
        if not self.most_segments:
            return plans[UNLABELLED]
        opening = None if self.opening else WindowSeries().plan(Segment().config(self.config), self.calendar)
        return SegmentedPlan("segments", self.calendar.until_next_look, plans, (), opening)

    def adopt(self, analysis: WindowAnalysis, plan: WindowPlan | SegmentedPlan, stage: int) -> None:
        """Begin the `stage` under the `plan` that followed from the `analysis`."""
        super().adopt(analysis, plan, stage)
        if isinstance(plan, SegmentedPlan):
            self.opening = plan.opening or self.opening
        self.series = self.series | {
            key: self.series[key].adopting(analysis.analyses[key], own, self.calendar)
            for key, own in (plan.plans if isinstance(plan, SegmentedPlan) else {UNLABELLED: plan}).items()
        }

    def retarget(self, config: RunConfig) -> None:
        """Go on under another `config`. A window that has begun keeps its size."""
        size = config.target.window or 0
        if self.most_segments and size != self.calendar.size:  # The segments' windows would no longer line up.
            self.series, self.segments, self.calendar = {}, {}, Calendar(size, self.recent_windows)
        super().retarget(config)
        self.calendar, self.opening = replace(self.calendar, size=size), None
        self.series = {key: replace(each, estimates=()) for key, each in self.series.items()}

    def findings(self, analysis: WindowAnalysis) -> Findings:
        """Each window's curves; with segments, each segment's and their mix."""
        found = {
            key: self.series[key].findings(self._config(key), self.calendar, own)
            for key, own in analysis.analyses.items()
        }
        if not found:
            return WindowSeries().findings(
                self.config, self.calendar, WindowSeries().analyse(self.config, self.calendar)
            )
        if not self.segments:
            return found[UNLABELLED]
        parts = {key: Found(self.segments[key], found[key], own.widest) for key, own in analysis.analyses.items()}
        return segmented_findings(self.config, parts, analysis.thin)

    def _config(self, key: int) -> RunConfig:
        return self.segments[key].config(self.config) if self.segments else self.config

    def _by_segment(self, items: Items) -> Iterator[tuple[int, Ints, WindowSeries]]:
        for key, at in grouped(items.segments) if self.most_segments else [(UNLABELLED, np.arange(len(items)))]:
            yield key, at, self.series.get(key) or WindowSeries(self.opening.design if self.opening else None)


class SegmentedWindowStrategy(WindowStrategy):
    """The same, for a run with segments."""

    most_segments = MOST_SEGMENTS
    recent_windows = 48  # Fewer, since every segment keeps its own
