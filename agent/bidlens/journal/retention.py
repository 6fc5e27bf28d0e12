"""Dropping old records and ids, so that a run of months takes no more room than a run of days.

Records go only from before a snapshot that has just been read back, and a newer one is always kept too. One small
transaction names that snapshot as the journal's start. The deleting follows in slices, between bids, and a restart
takes it up where it stopped.
"""

from itertools import pairwise
from math import inf

import numpy as np

from bidlens.auction.scenario import Retention
from bidlens.basics.arrays import Ints
from bidlens.control.ledger import Ledger
from bidlens.journal.database import Database, json_list
from bidlens.journal.snapshots import Mark, Snapshots

_STEPS = 8  # Snapshots are kept about this many to a limit, which is how much of it goes at a time
_FULL = 0.9  # The share of the size limit at which dropping begins, since the journal grows meanwhile
_ROOM_FOR_AN_ID = 256  # The size limit always leaves one id for so many of its bytes, however few snapshots there are
_SLICE_BYTES, _SLICE_IDS, _SLICE_PAGES = 1 << 21, 4000, 500  # Each takes a few milliseconds
_MOST_RECORDS = 5000


class Pruner:
    """Holds the journal in this `database`, with these `snapshots`, to the limits that it is given."""

    def __init__(self, database: Database, snapshots: Snapshots) -> None:
        self._db, self._snapshots = database, snapshots
        self._seconds = self._bytes = inf
        self._open: Ints | None = None  # Bids that were open when this sweep of the ids began

    @property
    def active(self) -> bool:
        """Whether there is any limit."""
        return min(self._seconds, self._bytes) < inf

    def limit(self, retention: Retention) -> None:
        """Keep what this `retention` allows from now on."""
        self._seconds, self._bytes = 86_400 * (retention.keep_days or inf), 1e6 * (retention.keep_megabytes or inf)
        if self.active:
            with self._db.transaction():
                self._db.execute("INSERT INTO dropped SELECT 0, 0, NULL WHERE NOT EXISTS (SELECT * FROM dropped)")

    def step_apart(self, earlier: Mark, later: Mark) -> bool:
        """Whether so much lies between an `earlier` and a `later` mark that each should have a snapshot."""
        return _STEPS * (later.time - earlier.time) >= self._seconds or (
            _STEPS * (later.written - earlier.written) >= self._bytes
        )

    def replaced(self) -> list[Mark]:
        """The snapshots that one more makes needless. The one before it stays, in case it is damaged."""
        older, start = self._snapshots.marks()[:-1], first_kept(self._db)
        if not self.active:
            return [each for each in older if each.records != start]
        return [later for earlier, later in list(pairwise(older))[-1:] if not self.step_apart(earlier, later)]

    def prune(self, now: Mark, ledger: Ledger, beside: float) -> bool:
        """Do a slice of the dropping that is due `now`, and say whether there may be more.

        The ids of the `ledger`'s open bids stay, however old. So many bytes `beside` the journal count toward the size
        limit, up to half of it.
        """
        room = max(self._bytes - beside, self._bytes / 2)
        with self._db:
            return self._drop_records() or self._drop_ids(ledger) or self._move_start(now, room)

    def _move_start(self, now: Mark, room: float) -> bool:
        start, used, free = first_kept(self._db), *self._room()
        later = [each for each in self._snapshots.marks()[:-1] if each.records > start]
        expired = [each for each in later if each.time <= now.time - self._seconds]
        if not (chosen := expired[-1:] or later[: used > _FULL * room]):
            return self._shrink(used, free, room)
        if self._snapshots.controller(mark := chosen[0]):
            ids = mark.offered if expired else min(mark.offered, now.offered - int(self._bytes / _ROOM_FOR_AN_ID))
            with self._db.transaction():
                self._db.execute("DELETE FROM snapshots WHERE records < ?", [mark.records])
                self._db.execute("UPDATE dropped SET records = ?, ids = ?, swept_to = ''", (mark.records, ids))
        return True

    def _drop_records(self) -> bool:
        """The record just before the start stays, since the chain of checksums goes on from it."""
        query = f"SELECT number, length(body) FROM records WHERE number < ? ORDER BY number LIMIT {_MOST_RECORDS}"
        last, size = None, 0
        for last, length in self._db.execute(query, [first_kept(self._db) - 1]).fetchall():  # noqa: B007
            if (size := size + length) >= _SLICE_BYTES:
                break
        if last is not None:
            with self._db.transaction():
                self._db.execute("DELETE FROM records WHERE number <= ?", [last])
        return last is not None

    def _drop_ids(self, ledger: Ledger) -> bool:
        """Ids are swept in their own order, since an index by number would slow every bid."""
        before, first = self._db.execute("SELECT ids, swept_to FROM dropped").fetchone()
        if first is None:
            return False
        if self._open is None:
            self._open = ledger.open_serials(before)
        end = self._db.one(f"SELECT id FROM auctions WHERE id >= ? ORDER BY id LIMIT 1 OFFSET {_SLICE_IDS}", first)
        span, bounds = ("id >= ?", [first]) if end is None else ("id >= ? AND id < ?", [first, end])
        kept = []
        if len(self._open):
            old = self._db.execute(f"SELECT serial FROM auctions WHERE {span} AND serial < ?", [*bounds, before])
            serials = np.array([serial for (serial,) in old], np.int64)
            kept = serials[self._open[self._open.searchsorted(serials) % len(self._open)] == serials].tolist()
        with self._db.transaction():
            self._db.execute(
                f"DELETE FROM auctions WHERE {span} AND serial < ? AND serial NOT IN (SELECT value FROM json_each(?))",
                [*bounds, before, json_list(kept)],
            )
            self._db.execute("UPDATE dropped SET swept_to = ?", [end])
        if end is None:
            self._open = None
        return True

    def _room(self) -> tuple[int, int]:
        """The bytes of the file that are in use, and those that are free for new records."""
        pages, free, size = (self._db.one(f"PRAGMA {name}") for name in ("page_count", "freelist_count", "page_size"))
        return (pages - free) * size, free * size

    def _shrink(self, used: int, free: int, room: float) -> bool:
        """Give free pages back to the disk, if the file is larger than it will need to be."""
        if not free or used + free <= min(room, 2 * used) or not self._db.one("PRAGMA auto_vacuum"):
            return False
        self._db.connection.executescript(f"PRAGMA incremental_vacuum({_SLICE_PAGES})")
        return True


def first_kept(database: Database) -> int:
    """How many records have been dropped from the start of this `database`."""
    return int(database.one("SELECT records FROM dropped") or 0) if database.version > 2 else 0
