"""The run's records in SQLite, chained by checksums. docs/results.md describes the format."""

import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import msgspec

from bidlens.control.controller import Controller
from bidlens.control.records import AnyRecord, Configured, Decided
from bidlens.errors import InputError, StorageError
from bidlens.journal import checkpoint
from bidlens.journal.codec import decode, encode, with_plan

FORMAT = 2
FILE_NAME = "journal.sqlite"
_PAGE_OF_RECORDS = 200
_CHECKPOINTS_KEPT = 2  # If the newest is damaged, the one before it still saves most of the replay
_CHECKED_BYTES = 1 << 20  # Of the records that a checkpoint stands for, so many are still checked on opening
_ROW_COST = 1000  # Fetching a record takes about as long as checking this many bytes
_MIGRATIONS = [  # Entry k takes format k to k + 1. They run in one transaction, so a kill leaves either format whole.
    """CREATE TABLE records (number INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, body BLOB NOT NULL);
    CREATE TABLE auctions (id TEXT PRIMARY KEY, serial INTEGER NOT NULL) WITHOUT ROWID;""",
    """CREATE TABLE checkpoints (
        records INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, code TEXT NOT NULL, body BLOB NOT NULL);""",
]
_STORAGE_FAULTS = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_BUSY")


class Journal:
    """One run's records and checkpoints. Open it with `reading` or `writing`.

    Args:
        path: The file.
        writable: Whether records will be appended.
    """

    def __init__(self, path: Path, writable: bool) -> None:
        self.path, self._writable = path, writable
        self._count = self._checksum = self._checkpointed = 0
        self._syncing: bool | None = None
        self._errors = _Errors(path)
        with self._errors:
            target = path.resolve().as_uri() + ("" if writable else "?mode=ro")
            self._db = sqlite3.connect(target, uri=True, isolation_level=None, timeout=30)
            self._version = self._one("PRAGMA user_version")
            if self._version > FORMAT:
                raise InputError(f"{path}: format {self._version} is from a newer bidlens; upgrade to open it")
            self._blank = not self._version and not self._one("SELECT count(*) FROM sqlite_master")

    @classmethod
    def reading(cls, folder: Path) -> Self:
        """The journal in this `folder`. Safe beside a live run."""
        path = folder / FILE_NAME
        if not path.is_file():
            raise InputError(f"{folder}: holds no {FILE_NAME}; give the --out folder of a run")
        return cls(path, writable=False)

    @classmethod
    def writing(cls, folder: Path) -> Self:
        """The journal in this `folder`, made if there is none. Call `rebuilt`, then `start`, before appending."""
        return cls(folder / FILE_NAME, writable=True)

    def bodies(self) -> Iterator[bytes]:
        """The encoded records that have not been read yet, each checked against the chain of checksums."""
        with self._errors:
            query = f"SELECT * FROM records WHERE number >= ? ORDER BY number LIMIT {_PAGE_OF_RECORDS}"
            while not self._blank and (page := self._db.execute(query, [self._count]).fetchall()):
                for number, checksum, body in page:
                    self._checksum = zlib.crc32(body if isinstance(body, bytes) else b"", self._checksum)
                    if (number, checksum) != (self._count, self._checksum):
                        raise self._errors.damaged(f"record {self._count + 1} is missing or altered")
                    self._count += 1
                    yield body

    def records(self) -> Iterator[AnyRecord]:
        """As `bodies`, decoded. A decision's plan is left as a mapping."""
        with self._errors:
            yield from map(decode, self.bodies())

    def rebuilt(self, from_checkpoint: bool = True) -> Controller | None:
        """The state after the last record, or None if there is none.

        With `from_checkpoint`, only the records after the newest sound checkpoint are replayed.
        """
        with self._errors:
            controller = self._restored() if from_checkpoint else None
            worth_checking = self._writable and (not controller or self.path.stat().st_size <= _CHECKED_BYTES)
            if worth_checking and (fault := self._one("PRAGMA quick_check(1)")) != "ok":
                raise self._errors.damaged(str(fault).splitlines()[-1])
            return replay(self.records(), controller)

    def start(self) -> None:
        """Get ready to append, which brings an older journal to today's format."""
        with self._errors:
            self._db.execute("PRAGMA journal_mode = WAL")
            # On macOS a plain fsync stops at the drive's cache. Other systems ignore these two.
            self._db.executescript("PRAGMA fullfsync = ON; PRAGMA checkpoint_fullfsync = ON;")
            if self._version < FORMAT:
                steps = "".join(_MIGRATIONS[self._version :])
                self._db.executescript(f"BEGIN; {steps} PRAGMA user_version = {FORMAT}; COMMIT;")
                self._version, self._blank = FORMAT, False

    def append(self, record: AnyRecord, ids: Sequence[str] = (), first_serial: int = 0, sync: bool = True) -> None:
        """Store the `record`, and the exchange's `ids` for its auctions from `first_serial` on, all or nothing.

        It survives a kill either way. With `sync`, it and all before it also survive a power cut.
        """
        self.extend([encode(record)], ids, first_serial, sync)

    def extend(
        self, bodies: Iterable[bytes], ids: Sequence[str] = (), first_serial: int = 0, sync: bool = True
    ) -> None:
        """As `append`, for the `bodies` of any number of encoded records."""
        count, checksum = self._count, self._checksum
        with self._errors, self._db:
            self._set_syncing(sync)
            self._db.execute("BEGIN")
            for body in bodies:
                checksum = zlib.crc32(body, checksum)
                self._db.execute("INSERT INTO records VALUES (?, ?, ?)", (count, checksum, body))
                count += 1
            if len(ids) == 1:
                self._db.execute("INSERT INTO auctions VALUES (?, ?)", (ids[0], first_serial))
            elif len(ids):
                self._db.execute(
                    "INSERT INTO auctions SELECT value, key + ? FROM json_each(?)", (first_serial, _json(ids))
                )
        self._count, self._checksum = count, checksum

    def checkpoint(self, controller: Controller) -> None:
        """Store the `controller`, which must have applied exactly the records so far."""
        if self._checkpointed == self._count or (body := checkpoint.dumped(controller)) is None:
            return
        with self._errors, self._db:
            self._set_syncing(False)
            self._db.execute("BEGIN")
            newest = f"SELECT records FROM checkpoints ORDER BY records DESC LIMIT {_CHECKPOINTS_KEPT - 1}"
            self._db.execute(f"DELETE FROM checkpoints WHERE records >= ? OR records NOT IN ({newest})", [self._count])
            row = (self._count, zlib.crc32(body, self._checksum), checkpoint.fingerprint(), body)
            self._db.execute("INSERT INTO checkpoints VALUES (?, ?, ?, ?)", row)
        self._checkpointed = self._count

    def _restored(self) -> Controller | None:
        """The newest checkpoint that is whole, belongs to these records, and was written by this code."""
        query = """SELECT records, records.checksum, checkpoints.checksum, checkpoints.body
            FROM checkpoints JOIN records ON number = records - 1 WHERE code = ? ORDER BY records DESC"""
        try:
            found = self._db.execute(query, [checkpoint.fingerprint()]).fetchall() if self._version > 1 else []
        except sqlite3.DatabaseError:
            return None
        for count, chained, checksum, body in found:
            whole = isinstance(body, bytes) and isinstance(chained, int) and zlib.crc32(body, chained) == checksum
            if whole and (controller := checkpoint.loaded(body)):
                self._check_start()
                self._count, self._checksum, self._checkpointed = count, chained, count
                return controller
        return None

    def _check_start(self) -> None:
        """A small journal is checked whole. Checking a large one would make opening it slow; `replay` does that."""
        checked = 0
        for body in self.bodies():
            if (checked := checked + len(body) + _ROW_COST) > _CHECKED_BYTES:
                return

    def _set_syncing(self, sync: bool) -> None:
        if sync != self._syncing:
            self._db.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
            self._syncing = sync

    def serials(self, ids: Sequence[str]) -> Mapping[str, int]:
        """The numbers of those of the auctions with these `ids` that the run has taken."""
        if len(ids) == 1:
            with self._errors:
                return dict(self._db.execute("SELECT id, serial FROM auctions WHERE id = ?", ids).fetchall())
        return self._pairs("FROM json_each(?) AS asked CROSS JOIN auctions ON auctions.id = asked.value", ids)

    def ids(self, serials: Sequence[int]) -> Mapping[str, int]:
        """The ids of the auctions with these `serials`, each with its number. It reads the whole table."""
        return self._pairs("FROM auctions WHERE serial IN (SELECT value FROM json_each(?))", serials)

    def close(self) -> None:
        """Close the file, and fold the write-ahead log into it if no one else is reading."""
        if self._writable and not self._blank:
            with suppress(sqlite3.Error):  # One file is easier to copy, but the log is just as safe.
                self._db.execute("PRAGMA busy_timeout = 0")
                self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()

    def _pairs(self, source: str, asked: Sequence[Any]) -> Mapping[str, int]:
        # One row in and one out, since every row that is fetched hands the interpreter to a refit.
        with self._errors:
            found = self._one(f"SELECT json_group_object(auctions.id, serial) {source}", _json(asked))
        return msgspec.json.decode(found, type=dict[str, int])

    def _one(self, query: str, *parameters: Any) -> Any:
        return self._db.execute(query, parameters).fetchone()[0]


class _Errors:
    """Turns SQLite's and the codec's errors into ones that say what to do. A class, since every bid enters it twice."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def damaged(self, why: str) -> InputError:
        return InputError(f"{self._path}: the journal is damaged ({why}). Nothing was changed; restore it from a copy")

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if not isinstance(error, sqlite3.Error | zlib.error | msgspec.DecodeError):
            return
        if getattr(error, "sqlite_errorname", "").startswith(_STORAGE_FAULTS):
            raise StorageError(
                f"{self._path}: {error}. What was stored is intact; "
                "free some disk space or fix the folder's permissions, then run the same command"
            ) from None
        raise self.damaged(str(error)) from None


def replay(records: Iterable[AnyRecord], controller: Controller | None = None) -> Controller | None:
    """The `controller` after these decoded `records`. Without one, the first record starts it."""
    for record in records:
        if controller is None:
            assert isinstance(record, Configured)
            controller = Controller(record)
        else:
            controller.apply(with_plan(record, controller.config.model.kind) if isinstance(record, Decided) else record)
    return controller


def _json(values: Sequence[Any]) -> str:
    return msgspec.json.encode(values).decode()
