"""A dry run: the adapter connects and hears real offers, and every answer is a pass."""

import asyncio
import time
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bidlens.auction.adapter import Adapter
from bidlens.auction.batches import Auctions, Bids, Outcomes
from bidlens.basics.arrays import Floats
from bidlens.control.controller import Controller
from bidlens.daemon.base_desk import BaseDesk, all_passed
from bidlens.daemon.run import settings_of
from bidlens.errors import ExchangeError

SECONDS, ENOUGH = 10.0, 1000  # It ends after this time, or this many auctions.


class DryDesk(BaseDesk):
    """It checks offers as a run would, on a controller that never takes one.

    Args:
        name: The market's, for the log.
        adapter: The one that is being tried.
    """

    def __init__(self, name: str, adapter: Adapter[Any]) -> None:
        super().__init__(name)
        self._controller = Controller(settings_of(adapter))
        self._controller.catch_up()
        self.offered = self.would_bid = 0
        self.warnings: dict[str, None] = {}
        self.heard_enough = asyncio.Event()

    async def demand(self) -> int:
        """As in `Desk`."""
        await asyncio.sleep(0)
        return max(ENOUGH - self.offered, 0)

    def bid(self, auctions: Auctions) -> Bids:
        """Count what a run would do with these `auctions`, and pass on them all."""
        if record := self._controller.place(auctions, 0.0)[0]:
            self.would_bid += int(np.count_nonzero(~record.passed))
            self.skipped.update(record.passes)
        self.offered += len(auctions)
        if self.offered >= ENOUGH:
            self.heard_enough.set()
        return all_passed(auctions)

    def report(self, outcomes: Outcomes) -> None:
        """No bid was sent, so any `outcomes` are someone else's."""
        if len(outcomes):
            self.skip("foreign", "outcomes arrived during a dry run")

    def trials(self, auctions: Auctions, draws: int) -> tuple[Floats, float]:
        """As in `Desk`. A dry run tries nothing, so every auction keeps its baseline."""
        return self._controller.trials(auctions, draws, time.time())[0], 1.0

    def observe(
        self, auctions: Auctions, prices: ArrayLike | Bids, outcomes: Outcomes, propensities: ArrayLike | None = None
    ) -> None:
        """Check the `auctions`, `prices`, `outcomes` and `propensities` as a run would, and learn nothing."""
        self._controller.observe(auctions, prices, outcomes, time.time(), None, propensities)

    def warn(self, message: str) -> None:
        """Keep the `message` for the summary."""
        self.warnings[message] = None


async def dry_run(name: str, adapter: Adapter[Any]) -> str:
    """Listen through the `adapter` of the market with this `name`, and say what was heard.

    Raises:
        ExchangeError: If the exchange could not be reached.
    """
    desk = DryDesk(name, adapter)
    exchange, enough = asyncio.create_task(adapter.run(desk)), asyncio.create_task(desk.heard_enough.wait())
    await asyncio.wait([exchange, enough], timeout=SECONDS, return_when=asyncio.FIRST_COMPLETED)
    healthy = desk.healthy
    for task in (enough, exchange):
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
    if not healthy:
        cause = f": {cause}" if (cause := desk.last_skipped.get("disconnected")) else ""
        raise ExchangeError(f"{name}: could not reach the exchange within {SECONDS:g} seconds{cause}")
    skipped = "".join(f" Skipped {count:,} ({kind})." for kind, count in desk.skipped.items())
    warnings = "".join(f"\n{message}" for message in desk.warnings)
    warnings += f"\n{adapter.idle_hint}" * bool(adapter.idle_hint and not desk.offered)
    return (
        f"Dry run: {desk.offered:,} auctions were offered, and a run "
        f"would have bid in {desk.would_bid:,}. No bid was sent.{skipped}{warnings}"
    )
