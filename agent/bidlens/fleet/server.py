"""The fleet's keys on a Valkey or Redis server. Every method waits for the network, so it runs beside the bidding."""

import os
import random
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import msgspec

from bidlens.auction.scenario import Fleet
from bidlens.errors import BidlensError, InputError
from bidlens.fleet.books import FleetBooks

USERNAME, PASSWORD = "BIDLENS_FLEET_USERNAME", "BIDLENS_FLEET_PASSWORD"
_TIMEOUT = 2.0  # Seconds
_ATTEMPTS = 12  # At changing the books, which fails whenever another replica gets there first
_MOST_SHIPMENTS, _AT_A_TIME = 512, 64  # That wait for the learner, and that it reads at once


class ServerError(BidlensError):
    """The fleet's server cannot be reached or used just now."""


class Server:
    """The server that these `settings` name. It is not contacted until it is used."""

    def __init__(self, settings: Fleet) -> None:
        try:
            import redis
            from redis.backoff import NoBackoff
            from redis.retry import Retry
        except ImportError:
            raise InputError("fleet: needs the Redis client; run pip install 'bidlens[fleet]'") from None
        self._redis, self._url = redis, settings.url
        try:
            self._client: Any = redis.Redis.from_url(
                settings.url.replace("valkey", "redis", settings.url.startswith("valkey")),
                username=os.environ.get(USERNAME),
                password=os.environ.get(PASSWORD),
                socket_timeout=_TIMEOUT,
                socket_connect_timeout=_TIMEOUT,
                retry=Retry(NoBackoff(), 0),  # The next round is the retry.
            )
        except ValueError as error:
            raise InputError(f"fleet.url: {error}") from None
        self._books, self._rows, self._learned = (
            f"bidlens:{{{settings.name}}}:{key}" for key in ("books", "rows", "learned")
        )

    def read(self) -> tuple[FleetBooks, str, float]:
        """The books, the id of the server's process, and its clock."""
        with self._errors():
            return self._found(self._client)

    def revise(self, revised: Callable[[FleetBooks, str, float], FleetBooks]) -> FleetBooks:
        """Replace the books by what is `revised` from what `read` gives, if nothing changes them meanwhile."""
        with self._errors():
            for attempt in range(_ATTEMPTS):
                with self._client.pipeline() as step:  # One connection throughout, so a restart in between fails it.
                    step.watch(self._books)
                    books = revised(*self._found(step))
                    step.multi()
                    step.set(self._books, msgspec.json.encode(books))
                    try:
                        step.execute()
                        return books
                    except self._redis.WatchError:
                        time.sleep(random.uniform(0, 0.002 * (attempt + 1)))
        raise ServerError(f"{self._url}: too many replicas are changing the books at once")

    def ship(self, body: bytes) -> None:
        """Leave this `body` for the learner."""
        with self._errors():
            self._client.xadd(self._rows, {"body": body}, maxlen=_MOST_SHIPMENTS, approximate=False)

    def shipped(self, after: str) -> list[tuple[str, bytes]]:
        """The next shipments, each with its place, that came `after` the one at this place."""
        with self._errors():
            found = self._client.xrange(self._rows, f"({after}", count=_AT_A_TIME)
        return [(place.decode(), fields.get(b"body", b"")) for place, fields in found]

    def publish(self, version: str, body: bytes, read_to: str) -> None:
        """Replace what has been learned by this `version` and `body`, made of shipments `read_to` this place."""
        with self._errors(), self._client.pipeline() as step:
            step.hset(self._learned, mapping={"version": version, "body": body})
            step.xtrim(self._rows, minid=read_to, approximate=False).execute()

    def published(self, known: str) -> tuple[str, bytes | None]:
        """The version of what has been learned, which is empty if there is none, and its body unless it is `known`."""
        with self._errors():
            version, body = self._client.hget(self._learned, "version") or b"", None
            if version and version.decode(errors="replace") != known:
                version, body = self._client.hmget(self._learned, "version", "body")
        return (version or b"").decode(errors="replace"), body

    def close(self) -> None:
        """Drop the connections."""
        self._client.close()

    def _found(self, connection: Any) -> tuple[FleetBooks, str, float]:
        about, stored = connection.info("server"), connection.get(self._books)
        books = msgspec.json.decode(stored, type=FleetBooks) if stored else FleetBooks()
        return books, str(about["run_id"]), about["server_time_usec"] / 1e6

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except self._redis.AuthenticationError:
            raise ServerError(f"{self._url}: the credentials were refused; set {PASSWORD}, and {USERNAME}") from None
        except (self._redis.RedisError, OSError) as error:
            raise ServerError(f"{self._url}: {error!s:.200}".rstrip(".")) from None
        except msgspec.DecodeError as error:
            raise ServerError(f"{self._url}: {self._books} is not a fleet's books ({error!s:.100})") from None
        except KeyError as error:
            raise ServerError(f"{self._url}: INFO lacks {error}; use Valkey, or Redis 6.2 or later") from None
