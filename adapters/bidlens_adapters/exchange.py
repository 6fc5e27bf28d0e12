"""What the simulated exchanges share: their switches, their faults, and their own book."""

import asyncio
import time
from collections.abc import Coroutine
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from pydantic import Field, ValidationError

from bidlens import Adapter, Fate, InputError, Outcomes, Settings
from bidlens_adapters.offline import Lots, OfflineAdapter

_HELD_BACK = 0.05  # Seconds, at most, for a message that is reordered


class Switches(Settings):
    batch: int = Field(1, ge=1, le=20_000)
    rate: float | None = Field(None, gt=0)
    auctions: int | None = Field(None, ge=0)
    delay: float = Field(0, ge=0)
    loss: float = Field(0, ge=0, le=1)
    repeats: float = Field(0, ge=0, le=1)
    reorder: float = Field(0, ge=0, le=1)


Kind = TypeVar("Kind", bound=Switches)


def switches_of(kind: type[Kind], options: dict[str, Any]) -> Kind:
    for key in (key for key in options.keys() - kind.model_fields if options[key]):
        raise InputError(f"--{key} does not apply to this protocol")
    try:
        return kind(**{key: options[key] for key in options.keys() & kind.model_fields})
    except ValidationError as error:
        raise InputError(f"--{error.errors()[0]['loc'][0]}: {error.errors()[0]['msg']}") from None


class Floor:
    """Offers a market's auctions at the chosen pace, decides bids, and keeps the totals."""

    def __init__(self, market: Adapter[Any], switches: Switches) -> None:
        if not isinstance(market, OfflineAdapter):
            raise InputError(
                f"{market.context.scenario.origin}: exchange.adapter: only a simulated or recorded market can be served"
            )
        self.market, self.switches, self.rules = market, switches, market.context.scenario.market
        self.random = np.random.default_rng([market.context.seed, 9])
        self.name = f"{time.time_ns() // 10**6:x}"  # Keeps ids apart from those of an earlier start
        self.offered = self.auctions = self.wins = self._spent = 0
        self._next_at = time.monotonic()

    async def next_lots(self) -> tuple[int, Lots] | None:
        """The first auction's number and the batch, once it is due; None at the end."""
        first, most = self.offered, self.switches.auctions
        count = self.switches.batch if most is None else min(self.switches.batch, most - first)
        if not count or not len(lots := self.market.lots(first, count)):
            return None
        self.offered += len(lots)
        if self.switches.rate:
            self._next_at = max(self._next_at, time.monotonic() - 0.05) + len(lots) / self.switches.rate
            await asyncio.sleep(self._next_at - time.monotonic())
        return first, lots

    def decide(self, lots: Lots, prices: Any) -> Outcomes:
        """As the market would, with what each win is charged."""
        outcomes = self.market.decide(lots, np.arange(len(prices)), prices)
        charge = {"first-price": prices, "second-price": outcomes.paid, "none": np.zeros(len(prices))}[
            self.rules.payment
        ]
        return replace(outcomes, paid=np.where(np.asarray(outcomes.fates) == Fate.WON, charge, np.nan))

    def book(self, outcomes: Outcomes) -> None:
        paid = outcomes.paid[~np.isnan(outcomes.paid)]  # type: ignore[index,arg-type]
        self.auctions, self.wins = self.auctions + len(outcomes), self.wins + len(paid)
        self._spent += sum(self.rules.quanta(paid).tolist())

    def totals(self) -> dict[str, Any]:
        return {
            "offered": self.offered,
            "auctions": self.auctions,
            "wins": self.wins,
            "spend": float(self.rules.money(self._spent)),
        }

    def deliveries(self) -> list[float]:
        """The seconds after which each copy of an outcome arrives: none if it is lost."""
        switches, random = self.switches, self.random
        copies = int(random.random() >= switches.loss) * (1 + int(random.random() < switches.repeats))
        return [
            random.exponential(switches.delay) + _HELD_BACK * random.random() * (random.random() < switches.reorder)
            for _ in range(copies)
        ]


async def until(stop: asyncio.Event, work: Coroutine[Any, Any, None]) -> None:
    running = asyncio.create_task(work)
    running.add_done_callback(lambda _: stop.set())
    await stop.wait()
    running.cancel()
    with suppress(asyncio.CancelledError):
        await running
