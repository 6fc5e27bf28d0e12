"""Bidding over MQTT. docs/live.md describes the messages."""

import time
from collections import Counter
from typing import Annotated, Any

import msgspec
import numpy as np
from pydantic import Field

from bidlens import Adapter, AdapterSettings, Auctions, Bids, Context, Desk, Fate, InputError, Outcomes
from bidlens_adapters.mqtt import messages
from bidlens_adapters.mqtt.link import Broker, Incoming, Link

Topic = Annotated[str, Field(pattern=r"^[^+#$\x00][^+#\x00]*$", max_length=500)]
_FATES = {"won": Fate.WON, "lost": Fate.LOST, "void": Fate.VOID}
_LARGEST_BACKLOG = 500
_IDS_A_MESSAGE = 2000


class MqttSettings(AdapterSettings):
    url: str = "mqtt://127.0.0.1:1883"
    topic: Topic = "bidlens"
    agent: str = Field("bidlens", pattern=r"^[^+#/\x00]+$", max_length=200)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None


class _LooseReport(msgspec.Struct):
    outcomes: Annotated[list[msgspec.Raw], msgspec.Meta(max_length=messages.MOST_ITEMS)]


class MqttAdapter(Adapter[MqttSettings]):
    settings_class = MqttSettings
    example = """\
url = "mqtt://127.0.0.1:1883"  # Or mqtts://; the login is in BIDLENS_MQTT_USERNAME and BIDLENS_MQTT_PASSWORD
topic = "bidlens"
agent = "bidlens"          # One name for each agent on a topic
reveals = ["winner"]       # Any of "winner", "price" and "participants"; [] is win or loss alone
# ca_file = "ca.pem\""""

    def __init__(self, settings: MqttSettings, context: Context) -> None:
        super().__init__(settings, context)
        files = (
            context.scenario.folder / name if name else None
            for name in (settings.ca_file, settings.cert_file, settings.key_file)
        )
        self._offers = f"{settings.topic}/auctions"
        self._link = Link(Broker.at(settings.url, *files), [self._offers, self._topic("outcomes")])

    def identity(self) -> Any:
        return [self.settings.topic, self.settings.agent]

    async def run(self, desk: Desk) -> None:
        def on_state(fault: str | None) -> None:
            desk.connected(fault is None)
            if fault:
                desk.skip("disconnected", fault)

        desk.connected(False)
        await self._link.run(lambda incoming: self._receive(desk, incoming), on_state)

    async def resend(self, desk: Desk, bids: Bids) -> None:
        for first in range(0, len(bids), _IDS_A_MESSAGE):
            self._link.send(self._topic("resend"), messages.Resend(list(bids.ids[first : first + _IDS_A_MESSAGE])))

    def _topic(self, kind: str) -> str:
        return f"{self.settings.topic}/{kind}/{self.settings.agent}"

    def _receive(self, desk: Desk, incoming: Incoming) -> None:
        try:
            if incoming.retained:
                desk.skip("retained", incoming.topic)
            elif len(incoming.payload) > messages.LARGEST_MESSAGE:
                desk.skip(
                    "oversized",
                    (
                        f"{incoming.topic}: {len(incoming.payload):,} bytes, "
                        f"over the limit of {messages.LARGEST_MESSAGE:,}"
                    ),
                )
            elif incoming.topic != self._offers:
                self._report(desk, incoming.payload)
            elif incoming.backlog > _LARGEST_BACKLOG or not self._link.ready:
                desk.skip("overload", "offers arrive faster than they can be answered")
            else:
                self._bid(desk, msgspec.json.decode(incoming.payload, type=messages.Offer))
        except (msgspec.DecodeError, UnicodeError, RecursionError, InputError) as error:
            desk.skip("malformed", f"{incoming.topic}: {error}")

    def _bid(self, desk: Desk, offer: messages.Offer) -> None:
        if offer.expires is not None and offer.expires <= time.time():
            return desk.skip("expired", f"batch {offer.batch}")
        auctions, featured = offer.auctions, self.context.scenario.model.kind != "independent"
        announced = "participants" in self.settings.reveals
        if auctions and (featured or announced):
            usual = Counter(len(each.features or ()) for each in auctions).most_common(1)[0][0]
            auctions = [
                each
                for each in auctions
                if (not featured or len(each.features or ()) == usual > 0)
                and (not announced or each.participants is not None)
            ]
            if len(auctions) < len(offer.auctions):
                desk.skip(
                    "incomplete",
                    (
                        f"batch {offer.batch}: {len(offer.auctions) - len(auctions)} "
                        "auctions lack their features or participants"
                    ),
                )
        features = [each.features for each in auctions] if featured else None
        participants = [each.participants or [] for each in auctions] if announced else None
        bids = desk.bid(Auctions([each.id for each in auctions], features, participants))
        placed = [
            messages.Bid(id_, price)
            for id_, price in zip(bids.ids, bids.prices.tolist(), strict=True)
            if price == price
        ]
        return self._link.send(self._topic("bids"), messages.Reply(offer.batch, placed))

    def _report(self, desk: Desk, payload: bytes) -> None:
        try:
            outcomes = msgspec.json.decode(payload, type=messages.Report).outcomes
        except msgspec.ValidationError:  # One bad outcome must not hold up the rest, again at every resend.
            outcomes = []
            for raw in msgspec.json.decode(payload, type=_LooseReport).outcomes:
                try:
                    outcomes.append(msgspec.json.decode(raw, type=messages.Outcome))
                except msgspec.ValidationError as error:
                    desk.skip("malformed", f"an outcome: {error}")
        prices = np.array([each.price for each in outcomes], float) if "price" in self.settings.reveals else None
        winners: Any = [each.winner for each in outcomes]
        paid = np.array([each.paid for each in outcomes], float)
        desk.report(
            Outcomes(
                [each.auction for each in outcomes], [_FATES[each.result] for each in outcomes], winners, prices, paid
            )
        )
