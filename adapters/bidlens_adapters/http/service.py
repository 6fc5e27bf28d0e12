"""The routes, and who gets through to them."""

import hashlib
import time
from collections.abc import Collection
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
_HEADERS = {
    405: {"Allow": "POST"},
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}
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
        self._desk, self._token, clerk = desk, token, Clerk(desk, scenario, reveals)
        self._posts: dict[str, tuple[Any, Gatherer[Job, Receipt | InputError]]] = {
            "/v1/prices": (PriceRequest, Gatherer(clerk.prices)),
            "/v1/outcomes": (Report, Gatherer(clerk.outcomes)),
            "/v1/observations": (Observations, Gatherer(clerk.observations)),
        }
        self._rate, self._capacity = rate, capacity
        self._tagged = b"", ""  # The last rule that was served, and its ETag
        self._allowed, self._allowed_at, self._reading = rate, time.monotonic(), 0

    async def handle(self, incoming: web.BaseRequest) -> web.Response:
        """Answer any `incoming` request."""
        try:
            if incoming.method != "POST" or not (route := self._posts.get(incoming.path)):
                return await self._get(incoming)
            kind, gatherer = route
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

    async def _get(self, incoming: web.BaseRequest) -> web.Response:
        if incoming.path == "/v1/openapi.json" and incoming.method in ("GET", "HEAD"):
            return web.Response(body=_encode(openapi()), headers=_JSON)
        if incoming.path == "/v1/policy.onnx" and incoming.method in ("GET", "HEAD"):
            return await self._policy(incoming)
        if incoming.path in self._posts:
            raise Unusable(405, f"{incoming.path} takes POST")
        raise Unusable(404, "no such route; see GET /v1/openapi.json")

    async def _policy(self, incoming: web.BaseRequest) -> web.Response:
        self._check_caller(incoming)
        try:
            model = await self._desk.policy()
        except InputError as error:
            raise Unusable(404, str(error)) from None
        if model is not self._tagged[0]:
            self._tagged = model, f'"{hashlib.sha256(model).hexdigest()[:32]}"'
        headers = {"ETag": self._tagged[1], "Cache-Control": "no-cache"}
        if self._tagged[1] in incoming.headers.get("If-None-Match", ""):
            return web.Response(status=304, headers=headers)
        return web.Response(body=model, headers=headers, content_type="application/octet-stream")

    def _check_caller(self, incoming: web.BaseRequest) -> None:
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

    async def _body(self, incoming: web.BaseRequest, gatherer: Gatherer[Any, Any]) -> bytes:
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
