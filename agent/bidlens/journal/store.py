"""A run's records, chained by checksums, and the state that follows from them. See docs/method/journal.md."""

import time
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, Self

import msgspec

from bidlens.control.controller import Controller
from bidlens.control.records import AnyRecord, Configured, Decided
from bidlens.errors import InputError
from bidlens.journal.codec import decode, encode, with_plan
from bidlens.journal.database import FORMAT, Database, json_list
from bidlens.journal.retention import Pruner, first_kept
from bidlens.journal.snapshots import Mark, Snapshots
from bidlens.journal.state import StateError, dumped
from bidlens.policy.rule import PriceRule

__all__ = ["FILE_NAME", "FORMAT", "Journal", "replay"]

FILE_NAME = "journal.sqlite"
_PAGE_OF_RECORDS = 200
_CHECKED_BYTES = 1 << 20  # Of the records that a snapshot stands for, so many are still checked on opening
_ROW_COST = 1000  # Fetching a record takes about as long as checking this many bytes
_ROW_BYTES = 16  # What SQLite adds to a record or an id
_ADD_IDS = "INSERT INTO auctions SELECT value, key + ? FROM json_each(?)"
_QUICK_CHECK = "PRAGMA quick_check(1)"


class Journal:
    """One run's records and snapshots. Open it with `reading` or `writing`.

    Args:
        path: The file.
        writable: Whether records will be appended.

    Attributes:
        last: Where the newest snapshot that was read or written stands.
        faults: Why any snapshot could not be read or written. The records stood in for it.
    """

    def __init__(self, path: Path, writable: bool) -> None:
        self.path, self._db = path, Database(path, writable)
        self._snapshots = Snapshots(self._db)
        self.pruner, self.faults = Pruner(self._db, self._snapshots), self._snapshots.faults
        self.last = Mark(0, time.time(), 0, 0)
        self._count = self._checksum = self._written = 0
        self._rule: PriceRule | None = None

    @classmethod
    def reading(cls, folder: Path) -> Self:
        """The journal in this `folder`. Safe beside a live run."""
        path = folder / FILE_NAME
        if not path.is_file():
            raise InputError(f"{folder}: holds no {FILE_NAME}; give the --out folder of a run")
        journal = cls(path, writable=False)
        with (db := journal._db):
            if db.version > 2 and db.one("SELECT count(*) FROM dropped") and db.one("PRAGMA journal_mode") == "wal":
                db.execute("BEGIN")  # One view throughout, or a live run could drop what is about to be read.
        return journal

    @classmethod
    def writing(cls, folder: Path) -> Self:
        """The journal in this `folder`, made if there is none. Call `rebuilt`, then `start`, before appending."""
        return cls(folder / FILE_NAME, writable=True)

    def bodies(self) -> Iterator[bytes]:
        """The encoded records that have not been read yet, each checked against the chain of checksums."""
        with self._db:
            query = f"SELECT * FROM records WHERE number >= ? ORDER BY number LIMIT {_PAGE_OF_RECORDS}"
            while not self._db.blank and (page := self._db.execute(query, [self._count]).fetchall()):
                for number, checksum, body in page:
                    self._checksum = zlib.crc32(body if isinstance(body, bytes) else b"", self._checksum)
                    if (number, checksum) != (self._count, self._checksum):
                        raise self._db.damaged(f"record {self._count + 1} is missing or altered")
                    self._count, self._written = self._count + 1, self._written + len(body) + _ROW_BYTES
                    yield body

    def records(self) -> Iterator[AnyRecord]:
        """As `bodies`, decoded. A decision's plan is left as a mapping."""
        with self._db:
            yield from map(decode, self.bodies())

    def earliest(self) -> Controller | None:
        """The earliest state that is kept, which `records` then goes on from; None if nothing was ever recorded.

        That is the state after the first record, or if records were dropped, that of the oldest sound snapshot.
        """
        with self._db:
            if not first_kept(self._db):
                first = next(self.records(), None)
                return replay([first]) if first else None
            if controller := self._restored(self._snapshots.marks()):
                return controller
            causes = "; ".join(self.faults) or "it holds no snapshot"
            raise self._db.damaged(f"its first records were dropped, and {causes}")

    def dropped(self) -> int | None:
        """How many auctions come before the oldest snapshot, if records before it were dropped."""
        with self._db:
            start = self.earliest() if first_kept(self._db) else None
        return start.ledger.offered if start else None

    def rebuilt(self, from_checkpoint: bool = True) -> Controller | None:
        """The state after the last record, or None if there is none.

        With `from_checkpoint`, only the records after the newest sound snapshot are replayed, and otherwise all that
        are kept. Either way the price rule is the one that was recorded, whatever today's learner would make of them.
        """
        with self._db:
            controller = self._restored(reversed(self._snapshots.marks())) if from_checkpoint else None
            small = self.path.stat().st_size <= _CHECKED_BYTES
            if self._db.writable and (not controller or small) and (fault := self._db.one(_QUICK_CHECK)) != "ok":
                raise self._db.damaged(str(fault).splitlines()[-1])
            if not (controller := controller or self.earliest()):
                return None
            in_force_after, rule = self._snapshots.rule(since=self._count) or (0, None)
            if rule:
                replay(islice(self.records(), in_force_after - self._count), controller)
                controller.strategy.rule = rule
            replay(self.records(), controller)
            self._rule = controller.strategy.rule if self._db.version == FORMAT else None
            return controller

    def start(self) -> None:
        """Get ready to append, which brings an older journal to today's format."""
        self._db.start()

    def append(self, record: AnyRecord, ids: Sequence[str] = (), first_serial: int = 0, sync: bool = True) -> None:
        """Store the `record`, and the exchange's `ids` for its auctions from `first_serial` on, all or nothing.

        It survives a kill either way. With `sync`, it and all before it also survive a power cut.
        """
        self.extend([encode(record)], ids, first_serial, sync)

    def extend(
        self, bodies: Iterable[bytes], ids: Sequence[str] = (), first_serial: int = 0, sync: bool = True
    ) -> None:
        """As `append`, for the `bodies` of any number of encoded records."""
        count, checksum, written, db = self._count, self._checksum, self._written, self._db
        with db, db.connection:
            db.begin(sync)
            for body in bodies:
                checksum = zlib.crc32(body, checksum)
                db.execute("INSERT INTO records VALUES (?, ?, ?)", (count, checksum, body))
                count, written = count + 1, written + len(body) + _ROW_BYTES
            if len(ids) == 1:
                db.execute("INSERT INTO auctions VALUES (?, ?)", (ids[0], first_serial))
            elif len(ids):
                db.execute(_ADD_IDS, (first_serial, json_list(ids)))
        self._count, self._checksum = count, checksum
        self._written = written + (len(ids) and len(ids) * (len(ids[0]) + _ROW_BYTES))

    def mark(self, controller: Controller) -> Mark:
        """Where the run stands now. Here and below, the `controller` must have applied exactly the records so far."""
        return Mark(self._count, time.time(), controller.ledger.offered, self._written)

    def keep_rule(self, controller: Controller) -> None:
        """Store the `controller`'s price rule if it is new. Call it before that rule prices anything."""
        if (rule := controller.strategy.rule) is not self._rule and rule:
            self._rule = rule
            try:
                self._snapshots.keep_rule(rule, self._count, self._checksum)
            except StateError as error:
                self._note(f"the price rule cannot be stored: {error}")

    def checkpoint(self, controller: Controller) -> None:
        """Store a snapshot of the `controller`, unless the last one is of this very state."""
        if self.last.records == self._count:
            return
        self.last = self.mark(controller)
        try:
            body = dumped(controller)
        except StateError as error:  # Someone else's strategy: its records are all kept, and replayed.
            self._note(f"no snapshot can be stored: {error}")
        else:
            with self._db:
                self._snapshots.add(self.last, body, self._checksum, self.pruner.replaced())

    def serials(self, ids: Sequence[str]) -> Mapping[str, int]:
        """The numbers of those of the auctions with these `ids` that the run has taken and not dropped."""
        if len(ids) == 1:
            with self._db:
                return dict(self._db.execute("SELECT id, serial FROM auctions WHERE id = ?", ids).fetchall())
        return self._pairs("FROM json_each(?) AS asked CROSS JOIN auctions ON auctions.id = asked.value", ids)

    def ids(self, serials: Sequence[int]) -> Mapping[str, int]:
        """The ids of the auctions with these `serials`, each with its number. It reads the whole table."""
        return self._pairs("FROM auctions WHERE serial IN (SELECT value FROM json_each(?))", serials)

    def close(self) -> None:
        """Close the file."""
        self._db.close()

    def _restored(self, marks: Iterable[Mark]) -> Controller | None:
        """The state at the first of these `marks` whose snapshot is sound. Reading goes on from there."""
        for mark in marks:
            if controller := self._snapshots.controller(mark):
                self._check_start()
                self._go_to(mark.records)
                self.last, self._written = mark, mark.written
                return controller
        return None

    def _check_start(self) -> None:
        """A small journal is checked whole. Checking a large one would make opening it slow; `replay` does that."""
        if first_kept(self._db):  # Its oldest records are soon dropped, and no reason to stop bidding.
            return
        checked = 0
        for body in self.bodies():
            if (checked := checked + len(body) + _ROW_COST) > _CHECKED_BYTES:
                return

    def _go_to(self, records: int) -> None:
        self._count = records
        self._checksum = self._db.one("SELECT checksum FROM records WHERE number = ?", records - 1)

    def _note(self, fault: str) -> None:
        if fault not in self.faults:
            self.faults.append(fault)

    def _pairs(self, source: str, asked: Sequence[Any]) -> Mapping[str, int]:
        # One row in and one out, since every row that is fetched hands the interpreter to a refit.
        with self._db:
            found = self._db.one(f"SELECT json_group_object(auctions.id, serial) {source}", json_list(asked))
        return msgspec.json.decode(found, type=dict[str, int])


def replay(records: Iterable[AnyRecord], controller: Controller | None = None) -> Controller | None:
    """The `controller` after these decoded `records`. Without one, the first record starts it."""
    for record in records:
        if controller is None:
            assert isinstance(record, Configured)
            controller = Controller(record)
        else:
            controller.apply(with_plan(record, controller.config.model.kind) if isinstance(record, Decided) else record)
    return controller
