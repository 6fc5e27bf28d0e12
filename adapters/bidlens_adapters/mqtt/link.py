"""A broker connection that mends itself. Every call to aiomqtt is in this file."""

import asyncio
import logging
import os
import random
import secrets
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import aiomqtt
import msgspec

from bidlens import ExchangeError, InputError

USERNAME, PASSWORD = "BIDLENS_MQTT_USERNAME", "BIDLENS_MQTT_PASSWORD"
_FIRST_WAIT, _LONGEST_WAIT = 0.1, 10.0  # Seconds between attempts to connect
_MOST_QUEUED = 1000  # As in Mosquitto's own queue
_TURNS_TO_READ = 2  # Turns of the loop after each message: reading then outpaces us, and an overload shows as backlog
_NOT_AUTHORISED = (4, 5, 134, 135)  # In MQTT 3.1.1 and 5
_REFUSED = 0x80  # The least code for a subscription that failed
# What a TLS alert says when the broker will not have us, and what to do about it
_TLS_REFUSALS = {
    "CERTIFICATE_VERIFY_FAILED": "is not trusted; check exchange.ca_file",
    "CERTIFICATE_REQUIRED": "wants a client certificate; set exchange.cert_file and exchange.key_file",
    "ALERT_HANDSHAKE_FAILURE": "refused the handshake; if it wants a client certificate, set exchange.cert_file",
    "ALERT_UNKNOWN_CA": "does not trust the authority behind exchange.cert_file",
    "ALERT_CERTIFICATE_EXPIRED": "says that exchange.cert_file has expired",
}


class _SocketFaults(logging.Logger):
    """Keeps paho's first complaint. It only logs why a socket failed before the login, and aiomqtt then times out."""

    def __init__(self) -> None:
        super().__init__("mqtt", logging.ERROR)
        self.first = ""

    def handle(self, record: logging.LogRecord) -> None:
        self.first = self.first or record.getMessage()


@dataclass(frozen=True)
class Broker:
    """Where a broker is, and how to trust it."""

    host: str
    port: int
    tls: ssl.SSLContext | None

    @classmethod
    def at(
        cls, url: str, ca_file: Path | None = None, cert_file: Path | None = None, key_file: Path | None = None
    ) -> "Broker":
        """The broker at `url`, trusted through `ca_file`, to which we show `cert_file` and `key_file`.

        Raises:
            InputError: If the URL or a file is unusable. It never quotes the URL, in case that holds a password.
        """
        try:
            parts = urlsplit(url)
            port = parts.port
        except ValueError:
            raise InputError("the broker's url has no valid port; write mqtt://HOST:PORT") from None
        if "@" in url:
            raise InputError(f"the broker's url must not hold credentials; set {USERNAME} and {PASSWORD}")
        if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname or parts.path.strip("/") or parts.query:
            raise InputError("the broker's url must be mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS")
        if parts.scheme == "mqtt":
            if ca_file or cert_file or key_file:
                raise InputError("certificate files need an mqtts:// url")
            return cls(parts.hostname, port or 1883, None)
        try:
            tls = ssl.create_default_context(cafile=ca_file)
            if cert_file or key_file:
                tls.load_cert_chain(cert_file or "", key_file, password=_no_passphrase)
        except OSError as error:
            raise InputError(f"cannot load ca_file, cert_file or key_file: {error.strerror}") from None
        return cls(parts.hostname, port or 8883, tls)


def _no_passphrase() -> str:
    """OpenSSL would otherwise prompt for one, at a terminal that a daemon does not have."""
    raise InputError("key_file is protected by a passphrase; give a copy without one that only this user can read")


@dataclass(frozen=True)
class Incoming:
    """A message, and in `backlog` how many wait behind it."""

    topic: str
    payload: bytes
    retained: bool
    backlog: int


class BrokerLink:
    """Sessions are clean: a broker's queue drops messages silently, so lost ones are asked for again instead.

    Args:
        broker: Where to connect.
        topics: What to subscribe to.
    """

    def __init__(self, broker: Broker, topics: list[str]) -> None:
        self._broker, self._topics = broker, topics
        self._outbox: _Outbox | None = None
        self._ever_connected = False

    @property
    def ready(self) -> bool:
        """Whether it is connected, and has room to send."""
        return self._outbox is not None and self._outbox.waiting < _MOST_QUEUED

    def send(self, topic: str, message: msgspec.Struct) -> None:
        """Send `message` to `topic` at most once: what waits when a connection drops is not sent on the next."""
        if self._outbox is not None and self.ready:
            self._outbox.publish(topic, msgspec.json.encode(message))

    async def run(self, on_message: Callable[[Incoming], None], on_state: Callable[[str | None], None]) -> None:
        """Stay connected until cancelled.

        Args:
            on_message: Gets each message.
            on_state: Gets None when connected, and the reason when not.

        Raises:
            ExchangeError: If the broker refuses the first login or a subscription, or is not trusted.
        """
        wait = _FIRST_WAIT
        while True:
            faults = _SocketFaults()
            try:
                await self._serve(on_message, on_state, faults)
            except aiomqtt.MqttError as error:
                cause = faults.first if faults.first and self._outbox is None else str(error)
                wait = _FIRST_WAIT if self._outbox is not None else min(2 * wait, _LONGEST_WAIT)
                self._outbox = None
                place = f"{self._broker.host}:{self._broker.port}"
                if not self._ever_connected:  # Later, the same refusal may be a broker that is being restarted.
                    if getattr(error, "rc", None) in _NOT_AUTHORISED:
                        raise ExchangeError(
                            f"the broker at {place} refused the login; check {USERNAME} and {PASSWORD}"
                        ) from None
                    for remedy in (remedy for sign, remedy in _TLS_REFUSALS.items() if sign in f"{error} {cause}"):
                        raise ExchangeError(f"the broker at {place} {remedy}: {cause}") from None
                    if self._broker.tls and faults.first:  # A reset can overtake the alert.
                        cause += " (does the broker want a client certificate?)"
                on_state(f"{place}: {cause}")
            await asyncio.sleep(wait * random.uniform(0.5, 1))

    async def _serve(
        self, on_message: Callable[[Incoming], None], on_state: Callable[[str | None], None], faults: _SocketFaults
    ) -> None:
        inbox: asyncio.Queue[aiomqtt.Message] = asyncio.Queue()

        class Forwarding(asyncio.Queue[aiomqtt.Message]):
            """aiomqtt's own iterator starts a task for every message, which costs more than answering a small one."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                inbox.put_nowait(item)

        client = aiomqtt.Client(
            self._broker.host,
            self._broker.port,
            username=os.environ.get(USERNAME),
            password=os.environ.get(PASSWORD),
            identifier=f"bidlens{secrets.token_hex(8)}",
            tls_context=self._broker.tls,
            keepalive=10,
            timeout=5,
            logger=faults,
            queue_type=Forwarding,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

        async def watch() -> None:
            await anext(client.messages)  # Its queue stays empty, so this ends only by raising, when the link drops.

        async def read() -> None:
            while True:
                message = await inbox.get()
                on_message(Incoming(message.topic.value, bytes(message.payload), message.retain, inbox.qsize()))
                for _ in range(_TURNS_TO_READ):
                    await asyncio.sleep(0)

        async with client:
            outbox = _Outbox(client)
            codes = await client.subscribe([(topic, 1) for topic in self._topics])
            if any(getattr(code, "value", code) >= _REFUSED for code in codes):
                raise ExchangeError(
                    f"the broker refused a subscription to {' or '.join(self._topics)}; check its access rules"
                )
            self._outbox, self._ever_connected = outbox, True
            on_state(None)
            tasks = [asyncio.create_task(job()) for job in (watch, read)]
            try:
                await asyncio.gather(*tasks)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)


class _Outbox:
    """Publishes through the paho client that every aiomqtt 2 wraps in its `client`.

    For every packet, aiomqtt would wake the loop as if from another thread, register and unregister the socket, and
    keep a task waiting for the receipt. The keepalive finds a dead link, so no message needs a timer of its own.

    Attributes:
        waiting: Messages for which the broker has sent no receipt.
    """

    def __init__(self, client: aiomqtt.Client) -> None:
        self.waiting, self._paho, loop = 0, client._client, asyncio.get_running_loop()
        self._watch_socket = self._paho.on_socket_register_write

        def write_soon(*arguments: Any) -> None:
            loop.call_soon(self._write, *arguments)

        self._paho.on_socket_register_write, self._paho.on_publish = write_soon, self._received

    def publish(self, topic: str, payload: bytes) -> None:
        """Send the `payload` to this `topic` at QoS 1, at the loop's next turn."""
        self.waiting += 1
        self._paho.publish(topic, payload, qos=1)

    def _received(self, *_: Any) -> None:
        self.waiting -= 1

    def _write(self, *arguments: Any) -> None:
        """The socket is watched only if it is full."""
        with suppress(OSError):  # The reader meets the same fault, and reports it.
            self._paho.loop_write()
        if self._watch_socket and self._paho.want_write() and self._paho.socket():
            self._watch_socket(*arguments)
