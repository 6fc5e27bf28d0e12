"""When a running journal takes a snapshot and drops old records. Both hold up bids briefly, so they come in doses."""

import time
from pathlib import Path

from bidlens.auction.scenario import Retention
from bidlens.control.controller import Controller
from bidlens.journal.store import Journal

_MOST_REPLAY = 0.25  # Seconds of work that a kill should leave to be done again
_LONGEST_PAUSE = 30.0  # Seconds
# The most of a run's time that snapshots may take, by whether it is live: there, too little to move the 99th percentile
_SHARE = {False: 0.02, True: 0.005}
_SHARE_FOR_RETENTION = 0.2
_AUCTIONS_A_SLICE = 250  # Dropping keeps ahead of the bidding at any rate
_WITH_REPORT = 1.5  # Times the result's size: the report is written only at the end
_LAST_PRUNING = 2.0  # Seconds, on closing; the next start does the rest


class Upkeep:
    """Tends the `journal` of this `controller`, which bids on an exchange that is `live` or not.

    The run's `result` file and its report count toward the size limit, since they grow with segments and windows.

    Attributes:
        work: Seconds that replaying the records after the last snapshot would take; the caller adds to it.
    """

    def __init__(self, journal: Journal, controller: Controller, live: bool, result: Path) -> None:
        self._result = result
        self._journal, self._controller, self._share = journal, controller, _SHARE[live]
        self.work = 0.0
        self._retention = Retention()
        self._taken_at, self._cost, self._offered = time.monotonic(), 0.0, controller.ledger.offered

    def tend(self) -> None:
        """Do what is due. The controller must have applied exactly the stored records."""
        journal, controller = self._journal, self._controller
        if not controller.analysis and self._snapshot_is_due():
            began = time.thread_time()
            journal.checkpoint(controller)
            self._taken_at, self._cost, self.work = time.monotonic(), time.thread_time() - began, 0.0
        offered, self._offered = controller.ledger.offered - self._offered, controller.ledger.offered
        for _ in range(1 + offered // _AUCTIONS_A_SLICE):
            if not self._prune():
                break

    def finish(self) -> None:
        """Leave a snapshot of the end, and drop what is due."""
        self._journal.checkpoint(self._controller)
        end = time.thread_time() + _LAST_PRUNING
        while self._prune() and time.thread_time() < end:
            pass

    def _snapshot_is_due(self) -> bool:
        journal, waited = self._journal, time.monotonic() - self._taken_at
        if journal.pruner.step_apart(journal.last, journal.mark(self._controller)):
            return waited * _SHARE_FOR_RETENTION >= self._cost
        return (self.work >= _MOST_REPLAY or waited >= _LONGEST_PAUSE) and waited * self._share >= self._cost

    def _prune(self) -> bool:
        journal, controller = self._journal, self._controller
        if controller.scenario.journal != self._retention:
            self._retention = controller.scenario.journal
            journal.pruner.limit(self._retention)
        if not journal.pruner.active:
            return False
        beside = _WITH_REPORT * self._result.stat().st_size if self._result.is_file() else 0
        return journal.pruner.prune(journal.mark(controller), controller.ledger, beside)
