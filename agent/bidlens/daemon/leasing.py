"""One synced write for many quick bids, with the limits on money as firm as if each had its own.

A bid is always written before it leaves, so a kill loses none. A power cut can lose those that were not synced. So a
lease is synced first, which bounds them, and after a power cut all that is left of it is held for good. A small file
in memory, the witness, tells the two apart: it outlives a kill and not a power cut, and says how far the run had got.
"""

import os
import secrets
import time
from contextlib import suppress
from pathlib import Path

from bidlens.auction.days import SLOT
from bidlens.auction.market import exact
from bidlens.control.controller import Controller
from bidlens.control.records import Leased, Placed

IN_MEMORY = Path("/dev/shm")  # Where there is none, every bid is synced.
_QUICK = 0.05  # Seconds between bids, under which a lease is worth taking
_TERM = 1.0  # Seconds
_BATCHES, _MOST_AUCTIONS, _MOST_QUANTA = 500, 5000, 2**62  # What one lease is sized for
_SHARE_OF_LIMIT = 0.001  # The most of any limit on money that a power cut can tie up
_WIDTH = _TOKEN_BYTES = 8  # Of the witness's count, and of its name
_KEPT_FOR = 30 * 86_400  # Seconds


class Leases:
    """Decides when a live run's bids go under a lease, and keeps the witness."""

    def __init__(self) -> None:
        self._token = secrets.token_hex(_TOKEN_BYTES)
        self._witness: int | None = None

    def covers(self, lease: Leased | None, record: Placed, cost: int) -> bool:
        """Whether what is left of the `lease` carries this `record`, whose bids can `cost` so many quanta.

        A lease ends with its quarter of an hour, so that all its bids belong to one day.
        """
        return (
            lease is not None
            and cost <= lease.quanta
            and len(record.ticks) <= lease.auctions
            and 0 <= record.time - lease.time < _TERM
            and record.time // SLOT == lease.time // SLOT
        )

    def wanted(self, controller: Controller, record: Placed, cost: int) -> Leased | None:
        """A lease for this `record` of this `cost` and more like it, if the `controller` is bidding quickly."""
        scenario, ledger, count = controller.scenario, controller.ledger, len(record.ticks)
        if not 0 <= record.time - controller.last_bid_time < _QUICK or ledger.totals.days.is_behind(record.time):
            return None
        limits, overall = scenario.limits, controller.configured.overall_cap
        caps = limits.max_spend, limits.max_spend_per_day, limits.max_spend_per_hour, overall
        shares = (scenario.market.affordable(exact(cap * _SHARE_OF_LIMIT)) for cap in caps if cap is not None)
        quanta, auctions = min(_BATCHES * cost, _MOST_QUANTA, *shares), min(_BATCHES * count, _MOST_AUCTIONS)
        if quanta < 2 * cost or auctions < 2 * count or not self.attest(ledger.offered):
            return None
        return Leased(record.time, quanta, auctions, self._token)

    def attest(self, offered: int) -> bool:
        """Note that the run has `offered` so many auctions, and say whether that could be done."""
        try:
            if self._witness is None:
                _sweep()
                self._witness = os.open(_path(self._token), os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            return os.pwrite(self._witness, offered.to_bytes(_WIDTH), 0) == _WIDTH
        except OSError:
            return False

    def close(self, ended: bool) -> None:
        """Let go of the witness, and remove it if the journal says that the last lease has `ended`."""
        if self._witness is not None:
            os.close(self._witness)
            self._witness = None
            if ended:
                dismiss(self._token)


def is_whole(lease: Leased, offered: int) -> bool:
    """Whether the `lease`'s witness shows that a journal with so many auctions `offered` has lost none."""
    try:
        count = _path(lease.witness).read_bytes()
    except OSError:
        return False
    return len(count) == _WIDTH and int.from_bytes(count) <= offered


def dismiss(token: str) -> None:
    """Remove the witness with this `token`."""
    with suppress(OSError):
        _path(token).unlink()


def _sweep() -> None:
    """Remove the witnesses of runs that were killed long ago. One that resumes after all holds its last lease."""
    for path in IN_MEMORY.glob(f"bidlens-{'[0-9a-f]' * 2 * _TOKEN_BYTES}"):
        with suppress(OSError):
            if path.stat().st_mtime < time.time() - _KEPT_FOR:
                path.unlink()


def _path(token: str) -> Path:
    return IN_MEMORY / f"bidlens-{token if token.isalnum() else ''}"
