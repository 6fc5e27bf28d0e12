"""Bidding over MQTT. docs/live.md describes the messages."""

import time
from typing import Annotated

import msgspec
from pydantic import Field

from bidlens import Adapter, AdapterSettings, Bids, Context, Desk, InputError
from bidlens_adapters.messages import auctions_of, bids_of, decode_batch
from bidlens_adapters.mqtt import messages
from bidlens_adapters.mqtt.link import Broker, BrokerLink, Incoming
from bidlens_adapters.mqtt.reporter import Reporter

Topic = Annotated[str, Field(pattern=r"^[^+#$\x00][^+#\x00]*$", max_length=500)]
_LARGEST_BACKLOG = 500  # Messages. Past it, offers are dropped so that outcomes still get through.
_IDS_A_MESSAGE = 2000
_EXPIRED_IN_A_ROW = 3  # With no backlog to blame, this many point to the clocks.


class MqttSettings(AdapterSettings):
    """The keys of `[exchange]` for the `mqtt` adapter; docs/live.md describes them."""

    url: str = "mqtt://127.0.0.1:1883"
    topic: Topic = "bidlens"
    agent: str = Field("bidlens", pattern=r"^[^+#/\x00]+$", max_length=200)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None


class MqttAdapter(Adapter[MqttSettings]):
    """The `mqtt` adapter.

    Args:
        settings: The keys of `[exchange]`.
        context: The run that it serves.

    Raises:
        InputError: If the broker's URL or a certificate file is unusable.
    """

    settings_class = MqttSettings
    example = """\
url = "mqtt://127.0.0.1:1883"  # Or mqtts://; the login is in BIDLENS_MQTT_USERNAME and BIDLENS_MQTT_PASSWORD
topic = "bidlens"
agent = "bidlens"          # One name for each agent on a topic
reveals = ["winner"]       # Any of "winner", "price", "participants", "to_win" and "revenue"; [] is win or loss alone
# ca_file = "ca.pem\""""

    def __init__(self, settings: MqttSettings, context: Context) -> None:
        super().__init__(settings, context)
        files = (
            context.scenario.folder / name if name else None
            for name in (settings.ca_file, settings.cert_file, settings.key_file)
        )
        self._offers = f"{settings.topic}/auctions"
        self.idle_hint = f"Check that the exchange is up, and publishes to {self._offers}."
        self._link = BrokerLink(Broker.at(settings.url, *files), [self._offers, self._topic("outcomes")])
        self._expired, self._warned_of_clocks = 0, False

    def identity(self) -> list[str]:
        """The topic, and our name on it."""
        return [self.settings.topic, self.settings.agent]

    async def run(self, desk: Desk) -> None:
        """Carry offers and outcomes to `desk`, and reconnect whenever the link drops."""

        def on_state(fault: str | None) -> None:
            desk.connected(fault is None)
            if fault:
                desk.skip("disconnected", fault)

        desk.connected(False)
        reporter = Reporter(desk)
        try:
            await self._link.run(lambda incoming: self._receive(desk, reporter, incoming), on_state)
        finally:
            reporter.flush()

    async def resend(self, desk: Desk, bids: Bids) -> None:
        """Ask the exchange to repeat the outcomes of `bids`, which reach `desk` as any others do."""
        for first in range(0, len(bids), _IDS_A_MESSAGE):
            self._link.send(self._topic("resend"), messages.Resend(list(bids.ids[first : first + _IDS_A_MESSAGE])))

    def _topic(self, kind: str) -> str:
        return f"{self.settings.topic}/{kind}/{self.settings.agent}"

    def _receive(self, desk: Desk, reporter: Reporter, incoming: Incoming) -> None:
        try:
            if incoming.retained:
                desk.skip("retained", incoming.topic)
            elif (size := len(incoming.payload)) > messages.LARGEST_MESSAGE:
                limit = messages.LARGEST_MESSAGE
                desk.skip("oversized", f"{incoming.topic}: {size:,} bytes, over the limit of {limit:,}")
            elif incoming.topic != self._offers:
                reporter.take(incoming.payload)
            elif incoming.backlog > _LARGEST_BACKLOG or not self._link.ready:
                desk.skip("overload", "offers arrive faster than they can be answered")
            else:
                self._answer(
                    desk, reporter, decode_batch(incoming.payload, messages.Offer, desk.skip), incoming.backlog
                )
        except (msgspec.DecodeError, ValueError, RecursionError, InputError) as error:
            desk.skip("malformed", f"{incoming.topic}: {error}")

    def _answer(self, desk: Desk, reporter: Reporter, offer: messages.Offer, backlog: int) -> None:
        if self._in_time(desk, offer, backlog):
            auctions = auctions_of(offer.auctions, self.context.scenario, self.settings.reveals, desk.skip)
            reporter.flush_before(offer)
            self._link.send(self._topic("bids"), messages.Reply(offer.batch, bids_of(desk.bid(auctions))))

    def _in_time(self, desk: Desk, offer: messages.Offer, backlog: int) -> bool:
        if offer.expires is None or (late := time.time() - offer.expires) < 0:
            self._expired = 0
            return True
        desk.skip("expired", f"batch {offer.batch}, by {late:.3g} s")
        self._expired += not backlog
        if self._expired >= _EXPIRED_IN_A_ROW and not self._warned_of_clocks:
            self._warned_of_clocks = True
            desk.warn(
                f"Offers had expired when they arrived, the latest by {late:,.1f} s, and got no bid. This machine's "
                "clock may be ahead of the exchange's: synchronise the clocks, and check that the exchange "
                "gives `expires` in Unix seconds and allows for the broker's delay."
            )
        return False
