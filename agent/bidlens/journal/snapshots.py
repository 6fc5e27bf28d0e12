"""The state that a journal keeps beside its records: snapshots of the whole controller, and the price rule in force."""

import sqlite3
import zlib
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

from bidlens.control.controller import Controller
from bidlens.errors import InputError
from bidlens.journal.database import Database
from bidlens.journal.state import NewerStateError, StateError, dumped, loaded
from bidlens.policy.rule import PriceRule

Stored = TypeVar("Stored")


class Mark(NamedTuple):
    """A point of a run.

    Attributes:
        records: How many records come before it.
        time: Seconds since 1970, which none of those records is later than.
        offered: How many auctions they hold.
        written: About how many bytes they and their ids took.
    """

    records: int
    time: float
    offered: int
    written: int


class Snapshots:
    """The snapshots and the rule in this `database`. A checksum ties each to the record before it.

    Attributes:
        faults: What was wrong with each one that could not be used.
    """

    def __init__(self, database: Database) -> None:
        self._db = database
        self.faults: list[str] = []
        self._unusable: set[int] = set()

    def marks(self) -> list[Mark]:
        """Where the snapshots are, oldest first, but for those that proved unusable."""
        query = """SELECT records, CAST(time AS REAL), CAST(offered AS INTEGER), CAST(written AS INTEGER)
            FROM snapshots ORDER BY records"""
        try:
            rows = self._db.execute(query).fetchall() if self._db.version > 2 else []
        except sqlite3.DatabaseError as error:
            self.faults.append(f"the snapshots cannot be listed: {error}")
            return []
        return [Mark(*row) for row in rows if row[0] not in self._unusable]

    def controller(self, mark: Mark) -> Controller | None:
        """The state at this `mark`, or None if that snapshot is damaged."""
        controller = self._read("snapshots", mark.records, Controller, f"the snapshot at auction {mark.offered:,}")
        if controller is None:
            self._unusable.add(mark.records)
        return controller

    def add(self, mark: Mark, body: bytes, chained: int, replaced: Iterable[Mark]) -> None:
        """Store the `body` of the state at this `mark`, after a record with the checksum `chained`.

        The snapshots that are `replaced`, and any that are damaged, go in the same transaction.
        """
        with self._db.transaction():
            for records in (*self._unusable, *(each.records for each in replaced)):
                self._db.execute("DELETE FROM snapshots WHERE records = ?", [records])
            self._db.execute("DELETE FROM snapshots WHERE records >= ?", [mark.records])
            row = (*mark, zlib.crc32(body, chained), body)
            self._db.execute("INSERT INTO snapshots VALUES (?, ?, ?, ?, ?, ?)", row)
        self._unusable.clear()

    def rule(self, since: int) -> tuple[int, PriceRule] | None:
        """How many records precede the last price rule, and that rule, unless it is from before `since`."""
        records = self._db.one("SELECT records FROM rule WHERE records >= ?", since) if self._db.version > 2 else None
        rule: PriceRule | None = self._read("rule", records or 0, PriceRule, "the price rule") if records else None
        return (records, rule) if records and rule else None

    def keep_rule(self, rule: PriceRule, records: int, chained: int) -> None:
        """Store the `rule` that is in force after so many `records`, of which the last has the checksum `chained`."""
        body = dumped(rule, deflate=False)
        with self._db.transaction():
            self._db.execute("DELETE FROM rule")
            self._db.execute("INSERT INTO rule VALUES (?, ?, ?)", (records, zlib.crc32(body, chained), body))

    def _read(self, table: str, records: int, kind: Callable[..., Stored] | type, what: str) -> Stored | None:
        query = f"""SELECT records.checksum, kept.checksum, kept.body
            FROM {table} AS kept JOIN records ON number = kept.records - 1 WHERE kept.records = ?"""
        try:
            chained, checksum, body = self._db.execute(query, [records]).fetchone() or (None, None, None)
            if not (isinstance(body, bytes) and isinstance(chained, int) and zlib.crc32(body, chained) == checksum):
                raise StateError("its checksum does not match the records")
            return loaded(body, kind)
        except NewerStateError:
            raise InputError(f"{self._db.path}: {what} is from a newer bidlens; upgrade to open it") from None
        except (StateError, sqlite3.DatabaseError) as error:
            self.faults.append(f"{what} cannot be used: {error}")
            return None
