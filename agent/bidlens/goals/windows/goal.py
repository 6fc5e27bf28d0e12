"""Follow a market that moves: a band for each window of auctions, at prices chosen from the last windows."""

from bisect import bisect_right
from dataclasses import dataclass, replace

import numpy as np

from bidlens.auction.states import Phase
from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.band import TieOffsets
from bidlens.estimators.config import RunConfig
from bidlens.estimators.curves import blank_findings
from bidlens.estimators.findings import Assumption, Findings
from bidlens.estimators.windows.estimate import NAMED_WINDOWS, WindowEstimate, estimate_window
from bidlens.estimators.windows.series import series_findings
from bidlens.evidence.rows import Items, Rows
from bidlens.evidence.window import Design, Window
from bidlens.goals.base import Analysis, Plan, Strategy
from bidlens.goals.windows.calendar import Calendar
from bidlens.goals.windows.design import next_design
from bidlens.policy.rule import Prices

_REMEMBERED = 4  # Windows that shape the next design
_SETTLED_BY = 3  # Windows, after which the prices are as well aimed as they will be
_PRICE_STREAM = 7  # Keeps these draws apart from the run's other randomness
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


@dataclass(frozen=True)
class WindowAnalysis(Analysis):
    """`estimates` are those of the whole windows, oldest first."""

    estimates: tuple[WindowEstimate, ...]


class WindowStrategy(Strategy[WindowAnalysis]):
    """Learns the curves of each `target.window` offered auctions, and never stops of itself.

    Args:
        config: The settings.

    Attributes:
        calendar: Where windows begin and end, and which of them are kept.
        windows: The evidence, oldest first.
    """

    keeps_plans = False

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self.ties = TieOffsets(config.market.top, *config.market.tie_offsets)
        self.calendar = Calendar(config.target.window or 0)
        self.windows: tuple[Window, ...] = ()
        self.estimates: tuple[WindowEstimate, ...] = ()  # From the last analysis, to save the next one's work

    def choose(self, items: Items, drawn: int) -> Prices:
        """As in `Strategy`. Each auction gets the design of its own window."""
        # Independent draws, not a permuted block: there, the prices so far would tell a rival which are left.
        random = self.config.random(_PRICE_STREAM, self.stage)
        random.bit_generator.advance(drawn)  # type: ignore[attr-defined]
        draws, top = random.random(len(items)), self.config.market.top
        begun = min(max(self._begun_until - items.first, 0), len(items))
        ticks = [_prices(self.windows[-1].design, draws[:begun], items.floors[:begun], top)] if begun else []
        if begun < len(items) or not begun:
            ticks.append(_prices(self._upcoming, draws[begun:], items.floors[begun:], top))
        return Prices(np.concatenate(ticks), np.zeros(len(items), bool))

    def note_offered(self, items: Items) -> None:
        """As in `Strategy`. A window's design is fixed here, at its first auction."""
        end = items.first + len(items)
        if end > self._begun_until:
            spans = self.calendar.spans(max(items.first, self._begun_until), end, self._begun_until)
            self.windows += tuple(Window(start, stop, self._upcoming) for start, stop in spans)
        self.calendar = self.calendar.offering(items.first, end)

    def observe(self, rows: Rows) -> None:
        """As in `Strategy`. Rows of a window that is no longer kept are dropped."""
        windows, stops = list(self.windows), [each.stop for each in self.windows]
        first, last = (bisect_right(stops, int(serial)) for serial in (rows.serials.min(), rows.serials.max()))
        for place in range(first, min(last + 1, len(windows))):
            window = windows[place]
            inside = (rows.serials >= window.start) & (rows.serials < window.stop)
            if inside.any():
                windows[place] = window.plus(rows if inside.all() else rows[inside], self.config.subsets)
        self.windows, self.calendar = tuple(windows), self.calendar.releasing(int(rows.serials.max()) + 1)

    def analyse(self) -> WindowAnalysis:
        """As in `Strategy`. Only windows whose evidence has changed are estimated again."""
        known = {each.window.start: each for each in self.estimates}
        estimates = tuple(
            known[each.start]
            if each.start in known and known[each.start].window is each
            else estimate_window(self.config, each, self.ties)
            for each in self.windows
            if each.stop <= self.calendar.released
        )
        if not estimates:
            return WindowAnalysis(Phase.SEARCHING, 0.5, None, ())
        return WindowAnalysis(Phase.SAMPLING, estimates[-1].widest, None, estimates)

    def plan(self, analysis: WindowAnalysis) -> WindowPlan:
        """As in `Strategy`."""
        recent, calendar = self.windows[-_REMEMBERED:], self.calendar
        # In a run with segments, a window holds only this segment's part of the traffic.
        seen = sum(each.everyone.offered for each in recent)
        share = seen / (calendar.released - recent[0].start) if seen else 1
        design = next_design(self.config, recent, max(round(share * calendar.size), 1))
        parts = design.ticks, design.odds, design.forecast, design.auctions, design.rivals, design.marks
        return WindowPlan("listen" if design.listens else "probe", calendar.until_next_look, *parts)

    def adopt(self, analysis: WindowAnalysis, plan: WindowPlan, stage: int) -> None:
        """As in `Strategy`. Old windows are thinned, and lose their rivals' names."""
        super().adopt(analysis, plan, stage)
        kept = [each for each in self.windows if self.calendar.keeps(each.stop)]
        old = sum(each.stop <= self.calendar.released for each in kept) - NAMED_WINDOWS
        self.windows = tuple(
            each.anonymous() if place < old and each.named else each for place, each in enumerate(kept)
        )
        self.estimates = analysis.estimates

    def retarget(self, config: RunConfig) -> None:
        """As in `Strategy`. A window that has begun keeps its size."""
        super().retarget(config)
        self.calendar, self.estimates = replace(self.calendar, size=config.target.window or 0), ()

    def findings(self, analysis: WindowAnalysis) -> Findings:
        """As in `Strategy`."""
        if not analysis.estimates:
            return self._before_the_first_window()
        findings = series_findings(self.config, self.ties, analysis.estimates, _DRAWN_AT_RANDOM)
        return replace(findings, warnings=[*findings.warnings, *self._too_short(analysis), *self.calendar.notes])

    @property
    def _begun_until(self) -> int:
        return self.windows[-1].stop if self.windows else 0

    @property
    def _upcoming(self) -> Design:
        plan: WindowPlan = self.plans[self.stage]
        return Design(plan.ticks, plan.odds, plan.forecast, plan.auctions, plan.rivals, plan.marks)

    def _before_the_first_window(self) -> Findings:
        seen = self.windows[0].everyone.offered if self.windows else 0
        warning = f"No window of {self.calendar.size:,} auctions is whole yet. The curves are for the first {seen:,}."
        if seen:
            estimate = estimate_window(self.config, self.windows[0], self.ties)
            findings = series_findings(self.config, self.ties, [estimate], _DRAWN_AT_RANDOM)
        else:
            findings = blank_findings(self.config, "certified", [_DRAWN_AT_RANDOM])
        return replace(findings, warnings=[warning, *findings.warnings], windows=())

    def _too_short(self, analysis: WindowAnalysis) -> list[str]:
        epsilon, window = self.config.target.epsilon, analysis.estimates[-1].window
        # Where outcomes are missing, a longer window is no remedy, and another warning gives the cause.
        missing = 1 - window.everyone.counts.known.sum() / max(window.everyone.offered, 1)
        if len(analysis.estimates) < _SETTLED_BY or analysis.widest <= epsilon or missing > epsilon:
            return []
        needed = self.calendar.size * (analysis.widest / epsilon) ** (2 if window.design.listens else 3)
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
