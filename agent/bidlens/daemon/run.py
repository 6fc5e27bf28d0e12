"""A run's folder: one process at a time, every record stored before it is applied."""

import hashlib
import json
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import structlog
from filelock import FileLock, Timeout
from msgspec.structs import replace

from bidlens.answers.document import run_document
from bidlens.answers.folder import RESULT
from bidlens.auction.adapter import Adapter
from bidlens.auction.states import Status
from bidlens.basics.files import make_folder
from bidlens.control.controller import Controller
from bidlens.control.records import (
    AnalysisBegun,
    AnyRecord,
    Configured,
    Decided,
    Leased,
    LeaseEnded,
    Observed,
    Placed,
    Settled,
    Stopped,
    Warned,
)
from bidlens.control.setup import configured
from bidlens.daemon.heartbeat import forget_beat
from bidlens.daemon.leasing import Leases, dismiss, is_whole
from bidlens.errors import BidlensError, InputError, StorageError
from bidlens.goals.base import Verdict
from bidlens.journal.codec import encode
from bidlens.journal.store import Journal
from bidlens.journal.upkeep import Upkeep

INTERRUPTION = Stopped(Verdict(Status.INTERRUPTED, "The run was stopped from outside. Run the same command to go on."))
_POWER_CUT = (
    "The machine stopped while bids were being written, and some may be missing from the totals. The most that they "
    "can cost stays held, so the limits on money still hold."
)
_LOCK = "lock"


@contextmanager
def locked(folder: Path, patience: float = 0.5) -> Iterator[None]:
    """Hold the `folder`, waiting up to `patience` seconds for it. The system frees it however the process dies."""
    make_folder(folder)
    lock = FileLock(folder / _LOCK, timeout=patience)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: another bidlens process is using this folder; stop it or choose another") from None
    except OSError as error:
        raise StorageError(f"{folder}: cannot be written: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def is_live(folder: Path) -> bool:
    """Whether a process is running the run in this `folder`."""
    if not (folder / _LOCK).exists():
        return False
    try:
        with locked(folder, patience=0):
            return False
    except (InputError, StorageError) as error:
        return isinstance(error, InputError)


def replayed(folder: Path, from_checkpoint: bool = False) -> dict[str, Any]:
    """The result of the run in this `folder`, from its records alone or, faster, `from_checkpoint`."""
    shown = _offered_in_result(folder)
    with closing(Journal.reading(folder)) as journal:
        controller = journal.rebuilt(from_checkpoint)
    _check_whole(folder, controller, shown)
    if controller is None:
        raise InputError(f"{folder}: the run was stopped before it recorded anything")
    if not controller.ending and not is_live(folder):
        controller.apply(INTERRUPTION)
    return run_document(controller)


def settings_of(adapter: Adapter[Any], watch: bool = False, overall_cap: float | None = None) -> Configured:
    """The record that starts a run on this `adapter`; `watch` and `overall_cap` are as in `Configured`."""
    return configured(
        adapter.context.scenario,
        adapter.context.seed,
        adapter.settings.reveals,
        watch=watch,
        overall_cap=overall_cap,
        identity=hashlib.sha256(json.dumps(adapter.identity(), sort_keys=True).encode()).hexdigest(),
        live=adapter.live,
        segmented=adapter.segmented,
        provenance=adapter.provenance(),
    )


class Run:
    """Opens the adapter's folder, and resumes the run in it if there is one.

    Args:
        adapter: Its context names the scenario, the seed and the folder.
        watch: Go on bidding slowly once the target is met.
        overall_cap: Money shared with the other runs of the process.
    """

    def __init__(self, adapter: Adapter[Any], watch: bool = False, overall_cap: float | None = None) -> None:
        self.adapter, self.folder = adapter, adapter.context.folder
        self.listeners: list[Callable[[AnyRecord], None]] = []  # Each hears every record once it is applied.
        self.can_ask_again = type(adapter).resend is not Adapter.resend
        settings = settings_of(adapter, watch, overall_cap)
        fresh = Controller(settings)  # A strategy that refuses the settings does so before the folder is made.
        with ExitStack() as stack:
            stack.enter_context(locked(self.folder))
            forget_beat(self.folder)
            stack.callback(forget_beat, self.folder)
            shown = _offered_in_result(self.folder)
            if shown is not None:
                Journal.reading(self.folder).close()
            self.journal = stack.enter_context(closing(Journal.writing(self.folder)))
            began = time.monotonic()
            controller = self.journal.rebuilt()
            _check_whole(self.folder, controller, shown)
            if controller:
                differing = set(settings.reveals) ^ set(controller.configured.reveals)
                if adapter.silence_is_loss and differing <= {"price", "to_win"}:  # They came with the loss notices.
                    settings = replace(settings, reveals=controller.configured.reveals)
                _check_same_market(self.folder, controller, Controller(settings))
                if controller.ledger.offered or controller.configured.segmented:  # Its first auctions decided that.
                    settings = replace(settings, segmented=controller.configured.segmented)
            self.journal.start()
            self.controller = controller or fresh
            self.in_step = True  # The controller has applied every stored record, and no other
            self._upkeep = Upkeep(self.journal, self.controller, adapter.live, self.folder / RESULT)
            self._analysed_from = time.monotonic()
            self._upkeep.work, self._faults_told = time.monotonic() - began, 0
            self.journal.keep_rule(self.controller)
            self._leases = Leases()
            self._end_earlier_lease()
            if not controller:
                self.journal.append(settings)
            elif encode(settings) != encode(controller.configured) or (
                controller.stop and controller.stop.status is not Status.LIMIT_REACHED
            ):
                self.commit(settings)
            self._release = stack.pop_all().close

    def commit(self, record: AnyRecord, ids: Sequence[str] = ()) -> None:
        """Store the `record`, with the exchange's `ids` for its auctions, and then apply it."""
        # Only what cannot be had again waits for the disk: a bid that leaves, or an outcome that is never repeated.
        sync = isinstance(record, Placed | Observed) or (isinstance(record, Settled) and not self.can_ask_again)
        sync = (sync or isinstance(record, Leased | LeaseEnded)) and self.adapter.live
        leased = sync and isinstance(record, Placed) and self._under_lease(record)
        self.in_step = False
        self.journal.append(record, ids, self.controller.ledger.offered, sync and not leased)
        began = self._analysed_from if isinstance(record, Decided) else time.monotonic()
        self.controller.apply(record)
        self._upkeep.work += time.monotonic() - began
        if isinstance(record, AnalysisBegun):
            self._analysed_from = began
        self.journal.keep_rule(self.controller)
        self.in_step = True
        for listener in self.listeners:
            listener(record)
        if leased and not self._leases.attest(self.controller.ledger.offered):
            self.commit(LeaseEnded())  # Which syncs the bids after all

    def checkpoint_if_due(self) -> None:
        """Store a snapshot now and then, so that a kill leaves little to replay, and drop what is not to be kept."""
        if self.in_step:
            self._upkeep.tend()
        for fault in self.journal.faults[self._faults_told :]:
            structlog.get_logger().warning("snapshot", folder=str(self.folder), detail=f"{fault}; the records serve")
            self._faults_told += 1

    def close(self) -> None:
        """Leave a snapshot, close the journal and free the folder."""
        try:
            if self.in_step:
                with suppress(BidlensError):  # It only saves time, and the records are stored.
                    if self.controller.lease:
                        self.commit(LeaseEnded())
                    self._upkeep.finish()
        finally:
            self._leases.close(ended=self.controller.lease is None)
            self._release()

    def _under_lease(self, record: Placed) -> bool:
        """Whether a lease carries these bids, taking a new one if that is worth it."""
        controller, cost = self.controller, self.controller.cost_of(record)
        if self._leases.covers(controller.lease, record, cost):
            return True
        if lease := self._leases.wanted(controller, record, cost):
            self.commit(lease)
        return lease is not None

    def _end_earlier_lease(self) -> None:
        if lease := self.controller.lease:
            lost = not is_whole(lease, self.controller.ledger.offered)
            if lost:  # It may show auctions that the journal has lost, which from now on would look like damage.
                (self.folder / RESULT).unlink(missing_ok=True)
            self.commit(LeaseEnded(lost))
            dismiss(lease.witness)
            if lost and lease.quanta and _POWER_CUT not in self.controller.warnings:
                self.commit(Warned(_POWER_CUT))


def _offered_in_result(folder: Path) -> int | None:
    try:
        return int(json.loads((folder / RESULT).read_bytes())["offered"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _check_whole(folder: Path, controller: Controller | None, shown: int | None) -> None:
    """Checksums cannot show that the end is missing, but an earlier result can."""
    held = controller.ledger.offered if controller else 0
    unsynced = controller.lease.auctions if controller and controller.lease else 0
    if shown is not None and shown > held + unsynced:
        raise InputError(
            f"{folder}: the journal is damaged: it holds {held:,} auctions, and result.json shows {shown:,}. "
            "Nothing was changed; restore the journal, with its -wal file, from a copy"
        )


def _check_same_market(folder: Path, old: Controller, new: Controller) -> None:
    def fixed(controller: Controller) -> dict[str, Any]:
        scenario, configured = controller.scenario, controller.configured
        return {f"market.{key}": value for key, value in scenario.market.model_dump().items()} | {
            "goal.kind": scenario.goal.kind,
            "model.kind": scenario.model.kind,
            "exchange.adapter": scenario.exchange["adapter"],
            "exchange.reveals": configured.reveals,
            "--seed": configured.seed,
        }

    before, now = fixed(old), fixed(new)
    changes = [f"{key} was {before[key]!r} and is now {now[key]!r}" for key in before if before[key] != now[key]]
    if not changes and old.configured.identity != new.configured.identity:
        changes = ["the [exchange] table describes another market"]
    if changes:
        raise InputError(
            f"{folder}: holds a run on a different market: "
            f"{'; '.join(changes)}. Change it back, or use a new --out folder"
        )
    was, window = old.scenario.target.window, new.scenario.target.window
    # Its windows would be dropped: a run without them has no use for them, and segments' windows must line up.
    if was and old.ledger.offered and window != was and (not window or old.configured.segmented):
        raise InputError(
            f"{folder}: holds a run in windows of {was:,} auctions, which this change of target.window would discard. "
            f"Add --set target.window={was}, or use a new --out folder"
        )
