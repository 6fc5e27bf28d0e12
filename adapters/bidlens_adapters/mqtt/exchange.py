"""`bidlens exchange --url mqtt://...`: a simulated market behind a broker."""

import asyncio
import math
import time
from collections import defaultdict
from contextlib import AsyncExitStack
from typing import Any

import msgspec
import numpy as np
import structlog
from pydantic import Field

from bidlens import Adapter, Fate, Named
from bidlens_adapters.exchange import Floor, Switches, switches_of, until
from bidlens_adapters.mqtt import messages
from bidlens_adapters.mqtt.adapter import Topic
from bidlens_adapters.mqtt.link import Broker, Incoming, Link

_OPEN_BATCHES, _PATIENCE, _LIFETIME = 3, 0.5, 10.0
_VOID = -1.0  # In place of a price: the agent has been told that its bid never competed


class MqttSwitches(Switches):
    batch: int = Field(500, ge=1, le=20_000)
    topic: Topic = "bidlens"
    broker: bool = False


class MqttExchange:
    """Each agent meets the rivals on its own. It keeps one price for every auction in a batch that was bid on."""

    def __init__(self, floor: Floor, broker: Broker, topic: str) -> None:
        self.floor, self.topic, self.log = floor, topic, structlog.get_logger()
        self.link = Link(broker, [f"{topic}/bids/+", f"{topic}/resend/+"])
        self._prices: dict[tuple[str, int], Any] = defaultdict(lambda: np.full(floor.switches.batch, np.nan))
        self._answered: dict[str | int, asyncio.Future[bool]] = {}

    async def run(self) -> None:
        def on_state(fault: str | None) -> None:
            self.log.warning("disconnected", detail=fault) if fault else self.log.info("connected")

        await asyncio.gather(self.link.run(self._receive, on_state), *(self._offer() for _ in range(_OPEN_BATCHES)))

    async def _offer(self) -> None:
        floor = self.floor
        while True:
            while not self.link.ready:
                await asyncio.sleep(0.05)
            if not (batch := await floor.next_lots()):
                return
            first, lots = batch
            auctions = [messages.Auction(f"{floor.name}-{number}") for number in range(first, first + len(lots))]
            for auction, features in zip(auctions, lots.features.tolist(), strict=True) if lots.features.size else ():
                auction.features = features
            for auction, joined in (
                zip(auctions, lots.present, strict=True) if "participants" in floor.market.settings.reveals else ()
            ):
                auction.participants = [floor.market.names[rival] for rival in np.flatnonzero(joined)]
            offer = messages.Offer(f"{floor.name}-{first}", auctions, time.time() + _LIFETIME)
            answered = self._answered[offer.batch] = asyncio.get_running_loop().create_future()
            for _ in range(1 + (floor.random.random() < floor.switches.repeats)):
                self.link.send(f"{self.topic}/auctions", offer)
            await asyncio.wait([answered], timeout=_PATIENCE)
            del self._answered[offer.batch]
            if answered.done() and not answered.result():  # The agent is passing, so do not race through the market.
                await asyncio.sleep(0.02)

    def _receive(self, incoming: Incoming) -> None:
        _, kind, agent = incoming.topic.rsplit("/", 2)
        try:
            if kind == "resend":
                ids = msgspec.json.decode(incoming.payload, type=messages.Resend).auctions
                return self._settle(agent, dict.fromkeys(ids, _VOID))
            reply = msgspec.json.decode(incoming.payload, type=messages.Reply)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            return self.log.warning("skipped", kind="malformed", detail=str(error))  # type: ignore[no-any-return]
        if (answered := self._answered.get(reply.batch)) and not answered.done():
            answered.set_result(bool(reply.bids))
        return self._settle(agent, {bid.auction: bid.price for bid in reply.bids})

    def _settle(self, agent: str, prices: dict[str, float]) -> None:
        """The first word on an auction stands, be it a bid or a void."""
        floor, size = self.floor, self.floor.switches.batch
        batches: dict[int, list[tuple[str, int]]] = defaultdict(list)
        outcomes = []
        for id_ in prices:
            name, _, number = id_.partition("-")
            if name == floor.name and number.isdecimal() and int(number) < floor.offered:
                batches[int(number) // size].append((id_, int(number) % size))
            else:
                outcomes.append(messages.Outcome(id_, "void"))
        for batch, entries in batches.items():
            ids, rows = [id_ for id_, _ in entries], np.array([row for _, row in entries])
            kept, lots = self._prices[agent, batch], floor.market.lots(batch * size, size)
            fresh = np.isnan(kept[rows])
            kept[rows[fresh]] = np.array([prices[id_] for id_ in ids])[fresh]
            counted = rows[fresh & (kept[rows] != _VOID)]
            floor.book(floor.decide(lots[counted], kept[counted]))
            outcomes += _outcomes(ids, floor.decide(lots[rows], kept[rows]), kept[rows] == _VOID)
        for seconds in floor.deliveries() if outcomes else ():
            asyncio.get_running_loop().call_later(
                seconds, self.link.send, f"{self.topic}/outcomes/{agent}", messages.Report(outcomes)
            )


def _outcomes(ids: list[str], decided: Any, void: Any) -> list[messages.Outcome]:
    blank, named = [None] * len(ids), decided.winners
    winners = np.array([*named.names, None], object)[named.codes].tolist() if isinstance(named, Named) else blank
    prices, paid = (
        blank if each is None else [x if math.isfinite(x) else None for x in each.tolist()]
        for each in (decided.prices, decided.paid)
    )
    results: Any = ["won" if won else "lost" for won in (decided.fates == Fate.WON).tolist()]
    outcomes = list(map(messages.Outcome, ids, results, winners, prices, paid))
    for row in np.flatnonzero(void):
        outcomes[row] = messages.Outcome(ids[row], "void")
    return outcomes


async def serve(market: Adapter[Any], url: str, options: dict[str, Any], stop: asyncio.Event) -> dict[str, Any]:
    """Serve until `stop` is set, and return the book's totals."""
    switches, broker = switches_of(MqttSwitches, options), Broker.at(url)
    exchange = MqttExchange(Floor(market, switches), broker, switches.topic)
    async with AsyncExitStack() as stack:
        if switches.broker:
            from bidlens_adapters.mqtt.broker import embedded_broker

            await stack.enter_async_context(embedded_broker(broker.host, broker.port))
        await until(stop, exchange.run())
    return exchange.floor.totals()
