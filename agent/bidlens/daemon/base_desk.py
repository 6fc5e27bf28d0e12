"""What every desk shares, whether or not it bids."""

import time
from collections import Counter

import numpy as np
import structlog

from bidlens.auction.batches import Auctions, Bids
from bidlens.errors import InputError

_QUIET_SECONDS = 10.0


class BaseDesk:
    """Logs and counts the adapter's remarks. `market` names the run in the log."""

    def __init__(self, market: str) -> None:
        self.log = structlog.get_logger(market=market)
        self.healthy = True
        self.skipped: Counter[str] = Counter()
        self.last_skipped: dict[str, str] = {}  # The detail of each kind, since the last auction
        self._logged_at: dict[str, float] = {}

    def skip(self, kind: str, detail: str, count: int = 1) -> None:
        """As in `Desk`, for `count` messages or auctions."""
        self.skipped[kind] += count
        self.last_skipped[kind] = detail = detail[:300]
        if time.monotonic() - self._logged_at.get(kind, -np.inf) >= _QUIET_SECONDS:
            self._logged_at[kind] = time.monotonic()
            self.log.warning("skipped", kind=kind, detail=detail, so_far=self.skipped[kind])

    def warn(self, message: str) -> None:
        """As in `Desk`."""
        self.log.warning("warning", detail=message)

    async def policy(self) -> bytes:
        """As in `Desk`."""
        raise InputError("only a run that bids has a price rule to export")

    def connected(self, healthy: bool) -> None:
        """As in `Desk`."""
        self.healthy = healthy


def all_passed(auctions: Auctions) -> Bids:
    """The answer of a desk that takes none of these `auctions`."""
    ids = np.full(len(auctions), -1) if isinstance(auctions.ids, int | np.integer) else auctions.ids
    return Bids(ids, np.full(len(auctions), np.nan))
