"""One replica's round with the server: it reports, leases, vouches for newcomers, and may become the learner."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal

from msgspec import Struct, field
from msgspec.structs import replace

from bidlens.auction.scenario import Fleet
from bidlens.control.days import WHOLE_RUN
from bidlens.errors import InputError
from bidlens.fleet.books import GONE_SECONDS, FleetBooks, Money, ReplicaEntry, Terms
from bidlens.fleet.terms import may_change, refusal

MOST_REPLICAS = 256  # Retired ones included
ALONE_SECONDS = 2.0  # That a new replica waits for one of the fleet's to show itself
_DAYS_OPEN = 3
_PROCESSES_KEPT = 20


class Membership(Struct):
    """What a replica keeps in its folder.

    Attributes:
        fleet: The fleet's name.
        terms: Its own settings when it last ran, which tell a change by the operator from a scenario that is stale.
        admitted: As in `ReplicaEntry`.
        processes: Its latest starts. An entry from any other was written by a copy of the folder.
        books: As they stood when the fleet last changed.
    """

    fleet: str
    terms: Terms
    id: str = field(default_factory=lambda: secrets.token_hex(4))
    admitted: bool = False
    processes: list[str] = []
    books: FleetBooks = field(default_factory=FleetBooks)


@dataclass(frozen=True)
class LeaseRequest:
    """What a replica brings to a round.

    Attributes:
        entry: Its figures. `leased` is what it holds already.
        wanted: What it would like to hold.
        terms: Its settings.
        time: Its own clock.
    """

    entry: ReplicaEntry
    wanted: Money
    terms: Terms
    time: float


class Member:
    """The replica with this `membership`, under these `settings`. `save` stores a membership on its disk."""

    def __init__(self, membership: Membership, settings: Fleet, save: Callable[[Membership], None]) -> None:
        self._settings, self._save, self._process = settings, save, secrets.token_hex(4)
        self.id, self.known = membership.id, membership.books
        self._saved = replace(membership, processes=[*membership.processes[-_PROCESSES_KEPT:], self._process])
        self._joined = False  # In this process
        self._waiting_since: tuple[object, float] = (None, 0.0)  # The epoch, and the server's clock
        save(self._saved)

    def revised(self, found: FleetBooks, server: str, now: float, claim: LeaseRequest) -> FleetBooks:
        """The books to store in place of those `found` `now` on this `server`, given the replica's `claim`.

        Raises:
            InputError: If the fleet cannot have this replica.
        """
        books = found.reconciled(self.known, server, now)
        before = books.entries.get(self.id, ReplicaEntry(""))
        self._check(books, before, claim.entry)
        agree_terms(books, self._saved, claim.terms, self._joined and self._saved.admitted)
        books.revision = max(books.revision, int(self._saved.admitted))  # From now on the terms outrank a newcomer's.
        oldest = datetime.fromtimestamp(min(now, claim.time) - 86_400 * _DAYS_OPEN, UTC).date().isoformat()
        books.first_day = max(books.first_day, oldest)
        leased = before.leased | claim.entry.leased
        own = books.entries[self.id] = replace(
            claim.entry,
            epoch=books.epoch,
            beat=before.beat + 1,
            process=self._process,
            seen=now,
            leased={key: leased[key] for key in leased if key >= books.first_day or key in claim.entry.committed},
            admitted=self._saved.admitted,
            vouches=[id_ for id_ in self._saved.books.entries if not books.entries[id_].admitted and id_ != self.id],
        )
        if own.admitted and not books.missing:
            for period, wanted in claim.wanted.items():
                if (cap := books.cap(period)) is not None and (period == WHOLE_RUN or period >= books.first_day):
                    own.leased[period] = max(own.leased[period], min(wanted, cap - books.leased(period, self.id)))
        if books.learner not in books.running():
            books.learner = "" if own.stopped else self.id
        return books

    def confirm(self, books: FleetBooks, claim: LeaseRequest) -> None:
        """Hear that the server stored these `books` for this `claim`. What must outlast the server goes to disk."""
        saved = self._saved
        now = replace(saved, terms=claim.terms, admitted=saved.admitted or self._is_welcome(books), books=books)
        if _lasting(now) != _lasting(saved) or not self._joined or claim.entry.stopped:
            self._save(now)
            self._saved = now
        self.known, self._joined = books, True

    def _is_welcome(self, books: FleetBooks) -> bool:
        if any(each.admitted and self.id in each.vouches for each in books.entries.values()):
            return True
        if self._waiting_since[0] != books.epoch or any(each.admitted for each in books.running().values()):
            self._waiting_since = books.epoch, books.time
        return self._settings.start_alone and books.time - self._waiting_since[1] >= ALONE_SECONDS

    def _check(self, books: FleetBooks, before: ReplicaEntry, own: ReplicaEntry) -> None:
        name, last = self._settings.name, self.known.entries.get(self.id, ReplicaEntry(""))
        if before.retired:
            raise InputError(f"this replica ({self.id}) was retired from the fleet '{name}'; use a new --out folder")
        if before.synced > own.offered or before.process not in ("", last.process, *self._saved.processes):
            raise InputError(
                f"the fleet '{name}' has heard from a later state of this replica ({self.id}), so this folder is a "
                "copy or was restored, and does not know what has been spent. Use a new --out folder"
            )
        if self.id not in books.entries and len(books.entries) >= MOST_REPLICAS:
            raise InputError(f"the fleet '{name}' has had {MOST_REPLICAS} replicas, the most; reuse their folders")


def agree_terms(books: FleetBooks, membership: Membership, terms: Terms, running: bool) -> None:
    """Give the `books` a replica's `terms` if its operator has changed them since its `membership` was stored.

    Books without terms take these at revision 0, so that they yield to those of a fleet that the server has forgotten.

    Raises:
        InputError: If they differ otherwise, unless the replica is `running` already.
    """
    if books.terms and not any(books.differences(terms)):
        return
    changed = any(membership.terms.get(key, value) != value for key, value in terms.items())
    alone = not books.running().keys() - {membership.id}
    if not books.terms or (changed and may_change(books, terms) and (running or alone)):
        books.terms, books.revision = terms, books.revision + bool(books.terms)
    elif not running:
        raise refusal(books, terms, membership.fleet)


def retired(found: FleetBooks, server: str, now: float, id_: str, spent: Decimal | None) -> FleetBooks:
    """The books `found` `now` on this `server`, once the replica with this `id_` is gone for good.

    It keeps its lease, or else what the operator says that it `spent` in all.
    """
    if not found.entries:
        raise InputError("the server knows no such fleet. If it has restarted, start one of the replicas first")
    books = found.reconciled(FleetBooks(), server, now)
    if not (entry := books.entries.get(id_)):
        raise InputError(f"the fleet has no replica {id_!r:.60}; it has {', '.join(books.entries)}")
    if id_ in books.running(GONE_SECONDS):
        raise InputError(f"the replica {id_} is running; stop it first")
    leased, least = entry.leased, entry.spent.get(WHOLE_RUN, Decimal())
    if spent is None and id_ in books.missing:
        raise InputError(
            f"the server has restarted since {id_} last reported, so its lease is not known. Give --spent, with all "
            f"that the exchange has billed it and may still bill; it had spent {least.normalize():f} when last heard"
        )
    if spent is not None:
        if not (spent.is_finite() and spent >= least):
            raise InputError(f"--spent: {id_} has reported spending {least.normalize():f} already")
        days = [datetime.fromtimestamp(now + 86_400 * step, UTC).date().isoformat() for step in (-1, 0, 1)]
        leased = {day: entry.spent.get(day, 0) + spent - least for day in days} | {WHOLE_RUN: spent}
    books.entries[id_] = replace(entry, leased=leased, retired=True, beat=entry.beat + 1)
    return books


def _lasting(membership: Membership) -> object:
    books = membership.books
    roster = {id_: each.retired and each.beat for id_, each in books.entries.items()}
    return membership.terms, membership.admitted, books.epoch, books.revision, books.first_day, roster
