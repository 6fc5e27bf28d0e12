"""The state machine. A run's state is a function of the records that have been applied."""

import copy
from collections import Counter
from dataclasses import replace
from typing import Any

from bidlens.auction.days import SLOT
from bidlens.auction.states import TRANSITIONS, Event, Phase, Status
from bidlens.basics.arrays import Floats, Ints
from bidlens.control.analysis import InterimAnalysis
from bidlens.control.guard import Guard
from bidlens.control.history import rows_of
from bidlens.control.ledger import Ledger
from bidlens.control.names import NameIndex
from bidlens.control.pricing import OfferedBatch, items_of, with_arms
from bidlens.control.records import (
    AnalysisBegun,
    AnyRecord,
    Configured,
    Decided,
    Lapsed,
    Leased,
    LeaseEnded,
    Observed,
    Placed,
    Relearned,
    Settled,
    Stopped,
    Warned,
    WrittenOff,
)
from bidlens.control.request import Vocabulary
from bidlens.control.setup import Setup, same_settings
from bidlens.goals.base import Strategy, Verdict
from bidlens.goals.catalogue import strategy_class
from bidlens.goals.earning import EarningStrategy
from bidlens.goals.experiment.state import comparison_terms
from bidlens.policy.pacing import is_paced

_SHORTEST_WATCH, _WATCH_GROWTH = 500, 0.05  # Stages lengthen, so that a long watch has few of them
_BUFFERED_ROWS = 30_000  # Released rows reach the strategy in batches, since each call has a fixed cost
_LONGEST_HISTORY, _MOST_CHANGES = 1000, 20  # A run of months must not grow


class RunState:
    """One run's state.

    Args:
        first: The record that starts the run.
    """

    def __init__(self, first: Configured) -> None:
        self.rivals, self.segments, self.vocabulary = NameIndex(), NameIndex(""), Vocabulary()
        self._configure(first)
        self.strategy = self._new_strategy()
        self.ledger = Ledger(self.scenario.market, self.setup.release_rule, self.strategy.earns)
        self.guard = Guard(self.scenario.market, self.scenario.limits, self.ledger.totals)
        self.phase = Phase.STARTING
        self.analysis: InterimAnalysis | None = None  # Begun and not yet decided
        self.decided: InterimAnalysis | None = None  # The one that reached the verdict
        self.verdict: Verdict | None = None  # From the data
        self.stop: Verdict | None = None  # From outside
        self.history: list[tuple[int, int, float]] = []  # Auctions, spend and widest band at interim analyses
        self.changes: list[str] = []
        self.warnings: list[str] = []
        self.passes: Counter[str] = Counter()
        self.observed: Counter[str | None] = Counter()  # Auctions that we did not price, by `Observed.source`
        self.unlearned = 0  # Those of them that no analysis has begun on
        self.lease: Leased | None = None  # What is left of it
        self.feature_count: int | None = None
        self.last_bid_time = self._largest_multiplier = 0.0
        self.learned_at = self._last_news_time = 0.0  # When the last outcome came: before the plan in force, and at all
        self._stage, self._stage_start, self._stage_length = -1, 0, 0
        self._planned = Event.SEARCH
        self._analysed_at = self._watching_since = 0

    @property
    def ending(self) -> Verdict | None:
        """Why the run is over, if it is."""
        return self.verdict or self.stop if self.phase is Phase.STOPPED else None

    def snapshot(self) -> InterimAnalysis:
        """An analysis of everything so far that leaves no trace on the run."""
        frozen, totals = copy.copy(self.strategy), self.ledger.totals
        names, segments = tuple(self.rivals.names), tuple(self.segments.names)
        frozen.config = replace(frozen.config, names=names, segments=segments, features=self.vocabulary.frozen())
        frozen.config = replace(frozen.config, budgets=self.guard.usual_budgets(self._horizon))
        frozen.overruled = totals.overruled
        if rows := self.ledger.peek():
            frozen.observe(rows)
        watched = self.ledger.offered - self._watching_since
        watch_stage = max(int(_WATCH_GROWTH * watched), _SHORTEST_WATCH) if self.configured.watch else None
        setup = self.setup
        return InterimAnalysis(frozen, totals.auctions, totals.spend, watch_stage, setup.file_limit, setup.unsteady)

    def apply(self, record: AnyRecord) -> None:
        """Take the step of the run that this `record` describes."""
        match record:
            case Placed():
                self._apply_bids(record)
            case Settled():
                self._apply_outcomes(record)
            case Observed():
                self._apply_history(record)
            case WrittenOff():
                self.ledger.write_off(record)
            case Lapsed():
                self.ledger.lapse(record.time)
            case Leased():
                self.lease = record
            case LeaseEnded():
                if self.lease and record.lost:
                    self.ledger.totals.charge(2 * int(self.lease.time // SLOT), 1, 0, self.lease.quanta)
                self.lease = None
            case AnalysisBegun():
                self._hand_over()
                self.analysis, self._analysed_at, self.unlearned = self.snapshot(), self.ledger.released, 0
            case Decided():
                self._apply_decision(record)
            case Stopped():
                self.stop = record.verdict
                self._fire(Event.END)
            case Relearned():
                assert self.verdict
                self._hand_over()
                self.changes = [*self.changes, self.verdict.reason][-_MOST_CHANGES:]
                self.strategy = self._new_strategy()
                self._restart()
            case Warned():
                self.warnings.append(record.message)
            case Configured():
                self._apply_settings(record)
        if self.ledger.untaken > _BUFFERED_ROWS:
            self._hand_over()
        if self.phase is not Phase.WATCHING:
            self._watching_since = self.ledger.offered

    @property
    def _horizon(self) -> int:
        return (self.scenario.goal.horizon or 0) - self.ledger.offered

    def _dated(self, batch: OfferedBatch | Placed) -> Floats | None:
        """The times that say which days pay for a `batch`. A live exchange's own could open another day's money."""
        return None if self.configured.live else batch.times

    def _worst(self, ticks: Ints, multipliers: Floats | None) -> Ints:
        market = self.scenario.market
        if multipliers is None:
            return market.most_quanta(ticks, self.scenario.limits.max_payment)
        return market.quanta(
            market.most_payable(ticks.clip(0, market.top), self.scenario.limits.max_payment) * multipliers
        )

    def _fire(self, event: Event) -> None:
        self.phase = TRANSITIONS[self.phase][event]
        self.guard.pace = self.scenario.daemon.watch_bids_per_second if self.phase is Phase.WATCHING else None

    def _fire_decision(self) -> None:
        """Move as the last decision says. A run that watches outlasts a met target and a change of the market."""
        verdict, watch = self.verdict, self.configured.watch
        if verdict and watch and verdict.status is Status.TARGET_MET:
            self._fire(Event.WATCH)
        else:
            self._fire(Event.END if verdict and not (watch and verdict.changed) else self._planned)

    def _restart(self) -> None:
        """Drop the plan and the verdict, so that a fresh analysis comes before the next bid."""
        self.verdict, self._stage_length = None, 0
        self._fire(Event.END if self.stop else Event.RESTART)

    def _new_strategy(self) -> Strategy[Any]:
        return strategy_class(self.config, self.configured.segmented)(self.config)

    def _configure(self, record: Configured) -> None:
        self.configured = record
        self.setup = Setup.of(record, self.rivals.names, self.segments.names, self.vocabulary.features)
        self.scenario, self.config = self.setup.scenario, self.setup.config

    def _apply_settings(self, record: Configured) -> None:
        """Resuming with the same settings changes nothing, so an interrupted run takes the same path."""
        before, changed = self.config, not same_settings(self.configured, record)
        self._configure(record)
        other_strategy = strategy_class(self.config, record.segmented) is not type(self.strategy)
        self.guard.limits, self.ledger.release_rule, self.stop = self.scenario.limits, self.setup.release_rule, None
        self._fire(Event.RESTART)
        if other_strategy or self.config != before or (changed and self.verdict):
            self._hand_over()
            if other_strategy:
                self.strategy = self._new_strategy()
            else:
                self.strategy.retarget(self.config)
            if self.strategy.earns and comparison_terms(before) != comparison_terms(self.config):
                self.ledger.totals.days.mark()
            self.analysis = None
            self._restart()
        else:
            self.strategy.config = self.config  # Its limits may differ.
            if is_paced(self.config) != is_paced(before):  # The next rule is due at once.
                self._stage_length = min(self._stage_length, max(self.ledger.offered - self._stage_start, 1))
            if self._stage_length or self.verdict:
                self._fire_decision()

    def _apply_bids(self, record: Placed) -> None:
        if record.control is None and self.scenario.goal.kind == "revenue":
            record = with_arms(record, self.config, self.ledger.offered)
        if record.names or record.labels:
            self.rivals.add(record.names)
            self.segments.add(record.labels)
        if record.vocabulary:
            self.vocabulary.add(record.vocabulary)
        if record.passes:
            self.passes.update(record.passes)
        if record.features is not None:
            self.feature_count = record.features.shape[1]
        if record.multipliers is not None:
            self._largest_multiplier = max(self._largest_multiplier, float(record.multipliers.max()))
        self.last_bid_time, before = record.time, self.ledger.totals.auctions
        if type(self.strategy).note_offered is not Strategy.note_offered:
            self.strategy.note_offered(items_of(record, len(record.ticks), self.ledger.offered, record.time))
        held = self.ledger.totals.reserved
        self.ledger.place(record, self._stage, self._worst(record.ticks, record.multipliers), self._dated(record))
        if lease := self.lease:
            quanta, auctions = lease.quanta - (self.ledger.totals.reserved - held), lease.auctions - len(record.ticks)
            self.lease = Leased(lease.time, max(quanta, 0), max(auctions, 0), lease.witness)
        self.guard.note_bids(record.time, self.ledger.totals.auctions - before)

    def _apply_outcomes(self, record: Settled) -> None:
        self.rivals.add(record.names)
        before = self.ledger.totals.overruled
        self.ledger.settle(record)
        self.guard.note_spend(record.time)
        self._last_news_time = record.time
        if self.verdict and self.configured.patient and self.ledger.totals.overruled > before:
            self._analysed_at = -1  # The verdict rested on an outcome that proved wrong.
            self._restart()

    def _apply_history(self, record: Observed) -> None:
        assert isinstance(self.strategy, EarningStrategy), "only a goal that earns observes"
        self.segments.add(record.labels)
        self.vocabulary.add(record.vocabulary)
        self.observed[record.source] += record.count
        self._last_news_time = record.time
        self.unlearned += len(record.ticks)
        if len(record.ticks):
            self.strategy.inform(rows_of(record), live=record.source is None)

    def _apply_decision(self, record: Decided) -> None:
        analysis = self.analysis
        assert analysis, "a decision follows an analysis"
        self._stage, self._stage_start, self._stage_length = self._stage + 1, self.ledger.offered, record.plan.length
        self.strategy.adopt(analysis.outcome, record.plan, self._stage)
        self.learned_at = self._last_news_time
        if len(self.history) >= _LONGEST_HISTORY:
            self.history = self.history[::2]
        self.history.append((analysis.auctions, analysis.spend, analysis.outcome.widest))
        self.decided, self.analysis, self.verdict = analysis if record.verdict else None, None, record.verdict
        self._planned = Event.SEARCH if analysis.outcome.phase is Phase.SEARCHING else Event.SAMPLE
        if self.verdict and self.configured.patient and self.ledger.totals.overruled > analysis.strategy.overruled:
            self._analysed_at = -1  # An outcome proved wrong while the analysis ran.
            self._restart()
        else:
            self._fire_decision()

    def _hand_over(self) -> None:
        if rows := self.ledger.take():
            self.strategy.observe(rows)
