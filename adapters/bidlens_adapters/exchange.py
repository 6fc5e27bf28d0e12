"""What the simulated exchanges share: their switches, their faults, and their own book."""

import asyncio
import time
from collections.abc import Coroutine
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import Field

from bidlens import Adapter, Fate, Floats, InputError, Named, Settings, validated
from bidlens_adapters.offline import Lots, OfflineAdapter

_HELD_BACK = 0.05  # Seconds, at most, for a message that is reordered
_CATCH_UP = 0.05  # Seconds of a stall that are made up for, at most, under --rate
_FAULT_STREAM = 9  # Keeps the faults' random numbers apart from the market's


class Switches(Settings):
    """The options of `bidlens exchange` that every protocol takes; its --help describes them."""

    batch: int = Field(1, ge=1, le=20_000)
    rate: float | None = Field(None, gt=0)
    auctions: int | None = Field(None, ge=0)
    delay: float = Field(0, ge=0)
    loss: float = Field(0, ge=0, le=1)
    repeats: float = Field(0, ge=0, le=1)
    reorder: float = Field(0, ge=0, le=1)


Kind = TypeVar("Kind", bound=Switches)


def switches_of(kind: type[Kind], options: dict[str, Any]) -> Kind:
    """The command line's `options`, validated as one protocol's `kind` of switches.

    Raises:
        InputError: If an option is out of range, or belongs to another protocol.
    """
    for key in (key for key in options.keys() - kind.model_fields if options[key]):
        raise InputError(f"--{key} does not apply to this protocol")
    try:
        return validated(kind, {key: options[key] for key in options.keys() & kind.model_fields}, "option")
    except InputError as error:
        raise InputError(str(error).replace("option: ", "--")) from None


@dataclass(frozen=True)
class Decisions:
    """What the exchange tells a bidder, one entry a bid, as plain values for a message. None is not told."""

    results: list[Literal["won", "lost", "void"]]
    winners: list[str | None]
    prices: list[float | None]
    paid: list[float | None]
    to_win: list[float | None]
    revenue: list[float | None]


class Venue:
    """Offers a market's auctions at the chosen pace, decides bids, and keeps the totals.

    Args:
        market: A simulated or recorded market.
        switches: The pace and the faults.

    Raises:
        InputError: If the market is a live one.
    """

    def __init__(self, market: Adapter[Any], switches: Switches) -> None:
        if not isinstance(market, OfflineAdapter):
            raise InputError(
                f"{market.context.scenario.origin}: exchange.adapter: only a simulated or recorded market can be served"
            )
        self.market, self.switches, self.rules = market, switches, market.context.scenario.market
        self.random = np.random.default_rng([market.context.seed, _FAULT_STREAM])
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
            self._next_at = max(self._next_at, time.monotonic() - _CATCH_UP) + len(lots) / self.switches.rate
            await asyncio.sleep(self._next_at - time.monotonic())
        return first, lots

    def labels(self, lots: Lots) -> list[str | None]:
        """The segment of each of `lots`, or None."""
        names = self.market.segment_names
        return [None] * len(lots) if lots.segments is None else [names[code] for code in lots.segments.tolist()]

    def features(self, lots: Lots) -> list[Any]:
        """The features of each of `lots`: a list, an object without the missing ones, or None."""
        if lots.request is None:
            return list(lots.features.tolist()) if lots.features.size else [None] * len(lots)
        named = self.market.feature_levels.items()
        return [
            {
                name: entry if levels is None else levels[int(entry)]
                for (name, levels), entry in zip(named, row, strict=True)
                if entry == entry
            }
            for row in lots.request.tolist()
        ]

    def decide(self, lots: Lots, prices: Floats, booked: int) -> Decisions:
        """Decide bids as the market would, and charge each win.

        Args:
            lots: The auctions.
            prices: One bid for each. A negative one, or one that misses its floor, is void.
            booked: How many of them, from the first, go into the totals. The rest are being repeated.
        """
        count, rules = len(prices), self.rules
        outcomes = self.market.decide(lots, np.arange(count), prices)
        valid = prices >= 0
        if lots.floors is not None:
            valid &= ~(rules.positions(prices) < rules.positions(lots.floors))
        won = valid & (np.asarray(outcomes.fates) == Fate.WON)
        charges = {"first-price": prices, "second-price": outcomes.paid, "none": 0.0}[rules.payment]
        paid = np.where(won, np.asarray(charges, float), np.nan)
        self.auctions += int(valid[:booked].sum())
        self.wins += int(won[:booked].sum())
        self._spent += sum(rules.quanta(paid[:booked][won[:booked]]).tolist())
        winners: list[str | None] = [None] * count
        if isinstance(named := outcomes.winners, Named):
            winners = np.array([*named.names, None], object)[np.where(valid, named.codes, -1)].tolist()
        told = (outcomes.prices, paid, outcomes.to_win, outcomes.revenue)
        return Decisions(
            np.where(won, "won", np.where(valid, "lost", "void")).tolist(),
            winners,
            *(plain(None if column is None else np.where(valid, column, np.nan), count) for column in told),
        )

    def totals(self) -> dict[str, float]:
        """The exchange's own book: auctions offered, bid in and won, and the money charged."""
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


def plain(column: Floats | None, count: int) -> list[float | None]:
    """The `count` entries of an optional `column` as JSON can carry them, with None for what is not finite."""
    if column is None:
        return [None] * count
    entries: list[float | None] = np.where(np.isfinite(column), column, np.array(None)).tolist()
    return entries


async def until(stop: asyncio.Event, work: Coroutine[Any, Any, None]) -> None:
    """Do `work` until it ends or `stop` is set."""
    running = asyncio.create_task(work)
    running.add_done_callback(lambda _: stop.set())
    await stop.wait()
    running.cancel()
    with suppress(asyncio.CancelledError):
        await running
