"""The routes, and who gets through to them."""

import time
from collections.abc import Collection
from functools import partial
from typing import Any

import msgspec
from aiohttp import web

from bidlens import BidlensError, Desk, InputError, Scenario
from bidlens_adapters.http.clerk import Clerk, Job
from bidlens_adapters.http.messages import Observations, PriceRequest, Receipt, Refusal, openapi
from bidlens_adapters.messages import LARGEST_MESSAGE, BadItem, Report, TooManyItems, decode_batch
from bidlens_adapters.web.access import has_token
from bidlens_adapters.web.bodies import Unusable, body_of
from bidlens_adapters.web.gathering import Gatherer

_LEAST_ITEMS = 16  # A request takes as long to serve as so many more items would
_MOST_BYTES = 8 * LARGEST_MESSAGE  # Of the bodies that are being read
_JSON = {"Content-Type": "application/json"}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "1"}}
_encode = msgspec.json.Encoder().encode


class Service:
    """Answers requests, or refuses them before they cost anything.

    Args:
        desk: The agent.
        scenario: The run's.
        reveals: What outcomes hold.
        token: What callers must bring; empty if anyone on this machine may call.
        rate: The most requests for prices a second. Outcomes free money, so they have no such limit.
        capacity: The items that may wait at each route.
    """

    def __init__(
        self, desk: Desk, scenario: Scenario, reveals: Collection[str], token: str, rate: float, capacity: int
    ) -> None:
        self._desk, self._clerk, self._token = desk, Clerk(desk, scenario, reveals), token
        self._rate, self._capacity = rate, capacity
        self._allowed, self._allowed_at, self._reading = rate, time.monotonic(), 0

    def application(self) -> web.Application:
        """The routes, ready to be served."""
        app, clerk = web.Application(client_max_size=LARGEST_MESSAGE), self._clerk
        for path, kind, work in (
            ("prices", PriceRequest, clerk.prices),
            ("outcomes", Report, clerk.outcomes),
            ("observations", Observations, clerk.observations),
        ):
            app.router.add_post(f"/v1/{path}", partial(self._post, kind, Gatherer(work)))
        app.router.add_get("/v1/openapi.json", self._openapi)
        return app

    async def _post(
        self, kind: Any, gatherer: Gatherer[Job, Receipt | InputError], incoming: web.Request
    ) -> web.Response:
        try:
            self._check_caller(incoming)
            if kind is PriceRequest:
                self._check_rate()
            body = await self._body(incoming, gatherer)
            bad: list[BadItem] = []
            message = decode_batch(body, kind, self._desk.skip, bad)
            items = message.outcomes if kind is Report else message.auctions
            answer = await gatherer.submit(Job(items, bad), max(len(items), _LEAST_ITEMS))
            if isinstance(answer, InputError):
                raise Unusable(400, str(answer))
            return web.Response(body=_encode(answer), headers=_JSON)
        except Unusable as error:
            return self._refusal(error)
        except msgspec.DecodeError as error:
            return self._refusal(Unusable(413 if isinstance(error, TooManyItems) else 400, str(error)))
        except BidlensError:  # The run itself reports a storage fault, and ends.
            return self._refusal(Unusable(503, "the journal cannot be written, so nothing was stored"))

    async def _openapi(self, _: web.Request) -> web.Response:
        return web.Response(body=_encode(openapi()), headers=_JSON)

    def _check_caller(self, incoming: web.Request) -> None:
        if self._token and not has_token(incoming, self._token):
            raise Unusable(401, "send the token as `Authorization: Bearer TOKEN`")
        if not self._token and "Origin" in incoming.headers:  # Any site that the operator visits could spend money.
            raise Unusable(403, "a web page may call only if a token is set")

    def _check_rate(self) -> None:
        now = time.monotonic()
        self._allowed, self._allowed_at = min(self._allowed + (now - self._allowed_at) * self._rate, self._rate), now
        if self._allowed < 1:
            raise Unusable(429, f"over exchange.max_requests_per_second ({self._rate:,g})")
        self._allowed -= 1

    async def _body(self, incoming: web.Request, gatherer: Gatherer[Any, Any]) -> bytes:
        """The queue is checked before the body is read, and again before it is decoded."""
        size = min(incoming.content_length or LARGEST_MESSAGE // 16, LARGEST_MESSAGE)
        if gatherer.waiting < self._capacity and self._reading + size <= _MOST_BYTES:
            self._reading += size
            try:
                body = await body_of(incoming, LARGEST_MESSAGE)
            finally:
                self._reading -= size
            if gatherer.waiting < self._capacity:
                return body
        raise Unusable(503, f"past capacity: exchange.max_waiting is {self._capacity:,} items")

    def _refusal(self, error: Unusable) -> web.Response:
        self._desk.skip(error.kind, str(error))
        headers = _JSON | _HEADERS.get(error.status, {})
        return web.Response(status=error.status, body=_encode(Refusal(str(error)[:500])), headers=headers)
