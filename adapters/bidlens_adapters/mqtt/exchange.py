"""`bidlens exchange --url mqtt://...`: a simulated market behind a broker."""

import asyncio
import time
from collections import defaultdict
from contextlib import AsyncExitStack
from typing import Any

import msgspec
import numpy as np
import structlog
from pydantic import Field

from bidlens import Adapter, Floats
from bidlens_adapters.exchange import Switches, Venue, plain, switches_of, until
from bidlens_adapters.mqtt import messages
from bidlens_adapters.mqtt.adapter import Topic
from bidlens_adapters.mqtt.link import Broker, BrokerLink, Incoming
from bidlens_adapters.offline import Lots

_OPEN_BATCHES = 3  # Enough to keep an agent busy while messages travel
_PATIENCE, _LIFETIME = 0.5, 10.0  # Seconds until the next offer goes out unanswered, and until one expires
_VOID = -1.0  # In place of a price: the agent has been told that its bid never competed


class MqttSwitches(Switches):
    """The options of `bidlens exchange` over MQTT."""

    batch: int = Field(500, ge=1, le=20_000)
    topic: Topic = "bidlens"
    broker: bool = False


class MqttExchange:
    """Each agent meets the rivals on its own. It keeps one price for every auction in a batch that was bid on.

    Args:
        venue: The market and its book.
        broker: Where to connect.
        topic: The first part of every topic.
    """

    def __init__(self, venue: Venue, broker: Broker, topic: str) -> None:
        self.venue, self.topic, self.log = venue, topic, structlog.get_logger()
        self.link = BrokerLink(broker, [f"{topic}/bids/+", f"{topic}/resend/+"])
        self._prices: dict[tuple[str, int], Floats] = defaultdict(lambda: np.full(venue.switches.batch, np.nan))
        self._answered: dict[str | int, asyncio.Future[bool]] = {}

    async def run(self) -> None:
        """Offer auctions and answer agents until cancelled."""

        def on_state(fault: str | None) -> None:
            self.log.warning("disconnected", detail=fault) if fault else self.log.info("connected")

        await asyncio.gather(self.link.run(self._receive, on_state), *(self._offer() for _ in range(_OPEN_BATCHES)))

    async def _offer(self) -> None:
        venue = self.venue
        while True:
            while not self.link.ready:
                await asyncio.sleep(0.05)
            if not (batch := await venue.next_lots()):
                return
            first, lots = batch
            offer = messages.Offer(f"{venue.name}-{first}", self._auctions(first, lots), time.time() + _LIFETIME)
            answered = self._answered[offer.batch] = asyncio.get_running_loop().create_future()
            for _ in range(1 + (venue.random.random() < venue.switches.repeats)):
                self.link.send(f"{self.topic}/auctions", offer)
            await asyncio.wait([answered], timeout=_PATIENCE)
            del self._answered[offer.batch]
            if answered.done() and not answered.result():  # The agent is passing, so do not race through the market.
                await asyncio.sleep(0.02)

    def _auctions(self, first: int, lots: Lots) -> list[messages.Auction]:
        venue, count = self.venue, len(lots)
        names, unknown = np.array(venue.market.names, object), [None] * count
        announced = "participants" in venue.market.settings.reveals
        columns = (
            [f"{venue.name}-{number}" for number in range(first, first + count)],
            venue.features(lots),
            [names[joined].tolist() for joined in lots.present] if announced else unknown,
            plain(lots.values, count),
            venue.labels(lots),
            *(plain(column, count) for column in (lots.floors, lots.times, lots.baselines)),
        )
        return list(map(messages.Auction, *columns))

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
        venue, size = self.venue, self.venue.switches.batch
        batches: dict[int, list[tuple[str, int]]] = defaultdict(list)
        outcomes = []
        for id_ in prices:
            name, _, number = id_.partition("-")
            if name == venue.name and number.isdecimal() and int(number) < venue.offered:
                batches[int(number) // size].append((id_, int(number) % size))
            else:
                outcomes.append(messages.Outcome(id_, "void"))
        for batch, entries in batches.items():
            kept = self._prices[agent, batch]
            unheard = np.isnan(kept).tolist()
            fresh = [(id_, row) for id_, row in entries if unheard[row]]
            repeated = [(id_, row) for id_, row in entries if not unheard[row]]
            kept[[row for _, row in fresh]] = [prices[id_] for id_, _ in fresh]
            ids, rows = [id_ for id_, _ in fresh + repeated], [row for _, row in fresh + repeated]
            decided = venue.decide(venue.market.lots(batch * size, size)[rows], kept[rows], len(fresh))
            outcomes += map(messages.Outcome, ids, *vars(decided).values())
        for seconds in venue.deliveries() if outcomes else ():
            asyncio.get_running_loop().call_later(
                seconds, self.link.send, f"{self.topic}/outcomes/{agent}", messages.Report(outcomes)
            )


async def serve(market: Adapter[Any], url: str, options: dict[str, Any], stop: asyncio.Event) -> dict[str, float]:
    """Serve `market` through the broker at `url`, with the command's `options`, until `stop` is set.

    Returns:
        The exchange's own totals.
    """
    switches, broker = switches_of(MqttSwitches, options), Broker.at(url)
    exchange = MqttExchange(Venue(market, switches), broker, switches.topic)
    async with AsyncExitStack() as stack:
        if switches.broker:
            from bidlens_adapters.mqtt.broker import embedded_broker

            await stack.enter_async_context(embedded_broker(broker.host, broker.port))
        await until(stop, exchange.run())
    return exchange.venue.totals()
