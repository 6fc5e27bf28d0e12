"""The windows of one segment, or of all the auctions: their evidence, their designs and their curves."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bidlens.auction.states import Phase
from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.band import TieOffsets
from bidlens.estimators.config import RunConfig
from bidlens.estimators.curves import blank_findings
from bidlens.estimators.findings import Assumption, Findings
from bidlens.estimators.windows.estimate import NAMED_WINDOWS, WindowEstimate, estimate_window
from bidlens.estimators.windows.series import series_findings
from bidlens.evidence.rows import Rows
from bidlens.evidence.window import Design, Window
from bidlens.goals.base import Analysis, Plan
from bidlens.goals.windows.calendar import Calendar
from bidlens.goals.windows.design import next_design

_REMEMBERED = 4  # Windows that shape the next design
_SETTLED_BY = 3  # Windows, after which the prices are as well aimed as they will be
_DRAWN_AT_RANDOM = Assumption(
    "Rivals do not know our price in an auction before they bid in it. They may change in any way, and react to our "
    "earlier prices."
)


class WindowPlan(Plan, frozen=True):
    """The `Design` of every window that begins during the stage. A window that has begun keeps its own."""

    ticks: Ints
    odds: Ints
    forecast: Floats
    auctions: int
    rivals: int
    marks: Ints

    @property
    def design(self) -> Design:
        """The same as evidence keeps it."""
        return Design(self.ticks, self.odds, self.forecast, self.auctions, self.rivals, self.marks)


@dataclass(frozen=True)
class SeriesAnalysis(Analysis):
    """`estimates` are those of the whole windows, oldest first."""

    estimates: tuple[WindowEstimate, ...]


@dataclass(frozen=True)
class WindowSeries:
    """Each method takes the settings that apply to these auctions, and the run's one calendar.

    Attributes:
        upcoming: The design of the windows that have not begun; None until the first plan.
        windows: The evidence, oldest first. A window in which a segment had no auction is left out.
        estimates: From the last analysis, to save the next one's work.
    """

    upcoming: Design | None = None
    windows: tuple[Window, ...] = ()
    estimates: tuple[WindowEstimate, ...] = ()

    def prices(self, serials: Ints, draws: Floats, floors: Ints, top: int) -> Ints:
        """A tick up to `top` for the auctions with these `serials`, uniform `draws` and `floors`."""
        assert self.upcoming, "the first plan comes before any auction"
        begun = int(serials.searchsorted(self._begun_until))
        later = _prices(self.upcoming, draws[begun:], floors[begun:], top)
        return (
            np.append(_prices(self.windows[-1].design, draws[:begun], floors[:begun], top), later) if begun else later
        )

    def offering(self, serials: Ints, calendar: Calendar) -> Self:
        """After the auctions with these `serials` were taken. A window's design is fixed at its first auction."""
        assert self.upcoming, "the first plan comes before any auction"
        if serials[-1] < self._begun_until:
            return self
        spans = calendar.spans(serials, self._begun_until)
        return replace(self, windows=(*self.windows, *(Window(start, stop, self.upcoming) for start, stop in spans)))

    def plus(self, rows: Rows, subsets: bool) -> Self:
        """With the `rows` added, but those of windows that are no longer kept. `subsets` is as in `RunConfig`."""
        windows, stops = list(self.windows), [each.stop for each in self.windows]
        first, last = (bisect_right(stops, int(serial)) for serial in (rows.serials.min(), rows.serials.max()))
        for place in range(first, min(last + 1, len(windows))):
            window = windows[place]
            inside = (rows.serials >= window.start) & (rows.serials < window.stop)
            if inside.any():
                windows[place] = window.plus(rows if inside.all() else rows[inside], subsets)
        return replace(self, windows=tuple(windows))

    def analyse(self, config: RunConfig, calendar: Calendar) -> SeriesAnalysis:
        """The whole windows' curves. Only those whose evidence has changed are estimated again."""
        known = {each.window.start: each for each in self.estimates}
        estimates = tuple(
            known[each.start]
            if each.start in known and known[each.start].window is each
            else estimate_window(config, each, TieOffsets.of(config.market))
            for each in self.windows
            if each.stop <= calendar.released
        )
        if not estimates:
            return SeriesAnalysis(Phase.SEARCHING, 0.5, None, ())
        return SeriesAnalysis(Phase.SAMPLING, estimates[-1].widest, None, estimates)

    def plan(self, config: RunConfig, calendar: Calendar) -> WindowPlan:
        """The design of the next windows, from the last few."""
        recent = self.windows[-_REMEMBERED:]
        seen = sum(each.everyone.offered for each in recent)
        share = seen / (calendar.released - recent[0].start) if seen else 1  # Of the traffic, for a segment
        design = next_design(config, recent, max(round(share * calendar.size), 1))
        parts = design.ticks, design.odds, design.forecast, design.auctions, design.rivals, design.marks
        return WindowPlan("listen" if design.listens else "probe", calendar.until_next_look, *parts)

    def adopting(self, analysis: SeriesAnalysis, plan: WindowPlan, calendar: Calendar) -> Self:
        """Under the `plan` that followed from the `analysis`. Old windows are thinned, and lose their rivals' names."""
        kept = [each for each in self.windows if calendar.keeps(each.stop)]
        old = sum(each.stop <= calendar.released for each in kept) - NAMED_WINDOWS
        windows = tuple(each.anonymous() if place < old and each.named else each for place, each in enumerate(kept))
        return type(self)(plan.design, windows, analysis.estimates)

    def findings(self, config: RunConfig, calendar: Calendar, analysis: SeriesAnalysis) -> Findings:
        """What the result should say of these auctions, given their `analysis`."""
        if analysis.estimates:
            findings = series_findings(config, TieOffsets.of(config.market), analysis.estimates, _DRAWN_AT_RANDOM)
            warnings = [*findings.warnings, *_too_short(config, calendar, analysis), *calendar.notes]
            return replace(findings, warnings=warnings)
        if seen := self.windows[0].everyone.offered if self.windows else 0:
            estimate = estimate_window(config, self.windows[0], TieOffsets.of(config.market))
            findings = series_findings(config, TieOffsets.of(config.market), [estimate], _DRAWN_AT_RANDOM)
        else:
            findings = blank_findings(config, "certified", [_DRAWN_AT_RANDOM])
        warning = f"No window of {calendar.size:,} auctions is whole yet. The curves are for the first {seen:,}."
        return replace(findings, warnings=[warning, *findings.warnings], windows=())

    @property
    def _begun_until(self) -> int:
        return self.windows[-1].stop if self.windows else 0


def _too_short(config: RunConfig, calendar: Calendar, analysis: SeriesAnalysis) -> list[str]:
    epsilon, window = config.target.epsilon, analysis.estimates[-1].window
    # Where outcomes are missing, a longer window is no remedy, and another warning gives the cause.
    missing = 1 - window.everyone.counts.known.sum() / max(window.everyone.offered, 1)
    if len(analysis.estimates) < _SETTLED_BY or analysis.widest <= epsilon or missing > epsilon:
        return []
    needed = calendar.size * (analysis.widest / epsilon) ** (2 if window.design.listens else 3)
    return [
        f"The last window's band is ±{analysis.widest:.3f}, which is wider than epsilon. "
        f"For ±{epsilon:g}, raise target.window to about {float(f'{needed:.2g}'):,.0f}."
    ]


def _prices(design: Design, draws: Floats, floors: Ints, top: int) -> Ints:
    if design.listens:
        return floors.clip(0, top)
    odds = np.cumsum(design.odds)
    ticks: Ints = design.ticks[np.searchsorted(odds, draws * odds[-1], "right")]
    return ticks
