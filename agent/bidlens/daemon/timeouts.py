"""What to do when outcomes are late: ask again, write them off, or pause."""

import time
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from bidlens.auction.batches import Bids, Outcomes
from bidlens.basics.arrays import Ints
from bidlens.control.records import AnyRecord, Lapsed, WrittenOff
from bidlens.daemon.run import Run

_LAPSE_SECONDS = 0.5  # Between records of billing windows that have ended, since each scans the open bids
_SILENT_FOR_A_HINT = 20  # Bids written off, so that a few lost messages bring no hint
_MOST_RESENT = 10_000
_SLOWER_ONCE_WRITTEN_OFF = 5
# Bids in a row without an outcome that suggest a broken exchange; more where silence means a loss
_SILENT_BIDS, _SILENT_LOSSES = 50, 500


class Timeouts:
    """Watches the bids that have no outcome yet.

    Args:
        run: The one that placed them.
        commit: Stores and applies a record.
        warn: Tells the user.

    Attributes:
        awaited: By the exchange's id, the numbers of the unanswered bids, if the adapter can ask about them again.
        paused: Whether so many have gone unanswered that the exchange seems broken.
    """

    def __init__(self, run: Run, commit: Callable[[AnyRecord], None], warn: Callable[[str], None]) -> None:
        self._run, self._commit, self._warn = run, commit, warn
        self._ledger, self._timing = run.controller.ledger, run.controller.scenario.daemon
        self.paused = False
        waiting = self._ledger.unanswered()[0].tolist() if run.can_ask_again and self._ledger.totals.unknown else []
        self.awaited = dict(run.journal.ids(waiting)) if waiting else {}
        self._inherited = self._ledger.offered
        self._placed_by: deque[tuple[float, int]] = deque([(time.monotonic(), self._ledger.offered)])
        self._silent_since, self._silent_bids = time.monotonic(), 0
        self._resend_rounds, self._lapsed_at = 0, -np.inf

    def note_bids(self, rows: Ints, ids: Sequence[str], first: int) -> None:
        """Await the bids in these `rows` of a batch with these `ids`, which is numbered from `first`."""
        if ids and self._run.can_ask_again:
            self.awaited.update((ids[row], first + row) for row in rows.tolist())
        if not self._silent_bids:
            self._silent_since = time.monotonic()
        self._silent_bids += len(rows)

    def note_outcomes(self, outcomes: Outcomes) -> None:
        """Stop awaiting the bids that these `outcomes` decide, and end a pause."""
        for id_, fate in zip(outcomes.ids, outcomes.fates, strict=True) if self.awaited else ():
            if fate:
                self.awaited.pop(id_, None)
        self._silent_bids = 0
        self.paused = False

    def keep_time(self) -> None:
        """Write off what is overdue, and pause when nothing at all comes back."""
        now, totals, silence_is_loss = time.monotonic(), self._ledger.totals, self._run.adapter.silence_is_loss
        delay = self._run.adapter.outcome_delay
        patience = self._timing.write_off_after + delay
        if self._placed_by[-1][1] < self._ledger.offered:
            self._placed_by.append((now, self._ledger.offered))
        before = self._placed_before(now - patience)
        # With every outcome in, a restart gives no reason to hold the money of old losses for another term.
        if not totals.in_flight and time.time() - self._run.controller.last_bid_time > patience:
            before = self._ledger.offered
        if totals.undecided and before > self._ledger.written_off and self._ledger.awaits_any(before):
            self._commit(WrittenOff(before, silence_is_loss))
            self._hint_at_silence()
        if silence_is_loss and totals.unknown > totals.in_flight:  # Written off before the user said what silence means
            self._commit(WrittenOff(self._ledger.written_off, as_lost=True, again=True))
        if time.time() >= self._ledger.next_expiry and now - self._lapsed_at >= _LAPSE_SECONDS:
            self._lapsed_at = now
            self._commit(Lapsed(time.time()))
        while len(self._placed_by) > 1 and self._placed_by[1][0] <= now - max(patience, self._timing.resend_after):
            self._placed_by.popleft()
        silent = self._silent_bids >= (_SILENT_LOSSES if silence_is_loss else _SILENT_BIDS)
        if silent and now - self._silent_since > self._timing.pause_after + delay:
            self.paused = True

    def overdue(self) -> Bids | None:
        """The bids to ask about now. Those from before a restart are asked about at once."""
        if not self._run.can_ask_again or not self._ledger.totals.unknown:
            return None
        serials, ticks = self._ledger.unanswered()
        late = serials < max(self._placed_before(time.monotonic() - self._timing.resend_after), self._inherited)
        if self._resend_rounds % _SLOWER_ONCE_WRITTEN_OFF:
            late &= serials >= self._ledger.written_off
        self._resend_rounds += 1
        rows = np.flatnonzero(late)
        if self._run.adapter.live:
            rows = rows[-_MOST_RESENT:]
        ids: Sequence[str] | Ints = serials[rows]
        if self.awaited:
            by_serial = {serial: id_ for id_, serial in self.awaited.items()}
            ids = [by_serial[serial] for serial in serials[rows].tolist()]
        return Bids(ids, self._run.controller.scenario.market.prices(ticks[rows])) if len(rows) else None

    def _hint_at_silence(self) -> None:
        totals, hint = self._ledger.totals, self._run.adapter.silence_hint
        silent = totals.unknown - totals.in_flight
        if hint and silent >= max((totals.auctions - totals.in_flight - totals.wins) / 2, _SILENT_FOR_A_HINT):
            self._warn(hint)

    def _placed_before(self, moment: float) -> int:
        return max((offered for then, offered in self._placed_by if then <= moment), default=0)
