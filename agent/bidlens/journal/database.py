"""The journal's SQLite file: its tables in each format, its transactions, and errors that say what to do."""

import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec

from bidlens.errors import InputError, StorageError

_FORMATS = [  # Entry k takes format k to k + 1. They run in one transaction, so a kill leaves either format whole.
    """CREATE TABLE records (number INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, body BLOB NOT NULL);
    CREATE TABLE auctions (id TEXT PRIMARY KEY, serial INTEGER NOT NULL) WITHOUT ROWID;""",
    "",  # Format 2 added a table of pickles, which only the release that wrote them could read.
    """DROP TABLE IF EXISTS checkpoints;
    CREATE TABLE snapshots (
        records INTEGER PRIMARY KEY, time REAL NOT NULL, offered INTEGER NOT NULL, written INTEGER NOT NULL,
        checksum INTEGER NOT NULL, body BLOB NOT NULL);
    CREATE TABLE rule (records INTEGER PRIMARY KEY, checksum INTEGER NOT NULL, body BLOB NOT NULL);
    CREATE TABLE dropped (records INTEGER NOT NULL, ids INTEGER NOT NULL, swept_to TEXT);""",
]
FORMAT = len(_FORMATS)
_LONGEST_LOG = 1 << 22  # Bytes that the write-ahead log is cut back to
_STORAGE_FAULTS = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_BUSY")


class Database:
    """The file at this `path`, which is only read unless it is `writable`.

    As a context, it turns SQLite's and the codec's errors into ones that say what to do.
    """

    def __init__(self, path: Path, writable: bool) -> None:
        self.path, self.writable = path, writable
        self._syncing: bool | None = None
        with self:
            target = path.resolve().as_uri() + ("" if writable else "?mode=ro")
            self.connection = sqlite3.connect(target, uri=True, isolation_level=None, timeout=30)
            self.execute = self.connection.execute
            self.version: int = self.one("PRAGMA user_version")
            if self.version > FORMAT:
                raise InputError(f"{path}: format {self.version} is from a newer bidlens; upgrade to open it")
            self.blank = not self.version and not self.one("SELECT count(*) FROM sqlite_master")

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if not isinstance(error, sqlite3.Error | zlib.error | msgspec.DecodeError):
            return
        if getattr(error, "sqlite_errorname", "").startswith(_STORAGE_FAULTS):
            raise StorageError(
                f"{self.path}: {error}. What was stored is intact; "
                "free some disk space or fix the folder's permissions, then run the same command"
            ) from None
        raise self.damaged(str(error)) from None

    def damaged(self, why: str) -> InputError:
        """The error for a journal that cannot be trusted, and `why`."""
        return InputError(f"{self.path}: the journal is damaged ({why}). Nothing was changed; restore it from a copy")

    def one(self, query: str, *parameters: Any) -> Any:
        """The first value that this `query` finds with these `parameters`, or None."""
        row = self.execute(query, parameters).fetchone()
        return row[0] if row else None

    def start(self) -> None:
        """Get ready to write, which brings an older journal to today's format."""
        with self:
            if self.blank:  # It can only be set now, and lets a file shrink when its limit is lowered.
                self.execute("PRAGMA auto_vacuum = INCREMENTAL")
            self.execute("PRAGMA journal_mode = WAL")
            self.execute(f"PRAGMA journal_size_limit = {_LONGEST_LOG}")
            # On macOS a plain fsync stops at the drive's cache. Other systems ignore these two.
            self.connection.executescript("PRAGMA fullfsync = ON; PRAGMA checkpoint_fullfsync = ON;")
            if self.version < FORMAT:
                steps = "".join(_FORMATS[self.version :])
                self.connection.executescript(f"BEGIN; {steps} PRAGMA user_version = {FORMAT}; COMMIT;")
                self.version, self.blank = FORMAT, False

    def begin(self, sync: bool) -> None:
        """Begin a transaction, which leaving `connection` as a context ends. With `sync` it survives a power cut."""
        if sync != self._syncing:
            self.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
            self._syncing = sync
        self.execute("BEGIN")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing. A power cut may undo it, but only together with all that followed."""
        with self, self.connection:
            self.begin(sync=False)
            yield

    def close(self) -> None:
        """Close the file, and fold the write-ahead log into it if no one else is reading."""
        if self.writable and not self.blank:
            with suppress(sqlite3.Error):  # One file is easier to copy, but the log is just as safe.
                self.execute("PRAGMA busy_timeout = 0")
                self.execute("PRAGMA journal_mode = DELETE")
        self.connection.close()


def json_list(values: Sequence[Any]) -> str:
    """These `values` as one parameter, for `json_each`."""
    return msgspec.json.encode(values).decode()
