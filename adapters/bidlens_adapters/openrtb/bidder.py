"""The bidder's HTTP routes."""

import os
import re
import time
from collections.abc import Awaitable
from http import HTTPStatus

import msgspec
from aiohttp import web

from bidlens import Context, Desk, Fate
from bidlens_adapters.openrtb.batcher import Batcher
from bidlens_adapters.openrtb.bodies import LARGEST_BODY, is_id, json_of
from bidlens_adapters.openrtb.diagnosis import Diagnosis
from bidlens_adapters.openrtb.fields import Json
from bidlens_adapters.openrtb.matching import FIRST_PRICE, FIXED_PRICE
from bidlens_adapters.openrtb.notices import PARTS, News, NoticeReader, Signer, Ticket
from bidlens_adapters.openrtb.requests import Impression, RequestReader, auction_key
from bidlens_adapters.openrtb.settings import OpenRtbSettings
from bidlens_adapters.web.access import has_token
from bidlens_adapters.web.bodies import Unusable, body_of

FEED_TOKEN = "BIDLENS_FEED_TOKEN"
_HEADERS = {"x-openrtb-version": "2.6"}
_JSON_HEADERS = _HEADERS | {"Content-Type": "application/json"}
_NOTICE = re.compile(r"/openrtb/(win|bill|loss|start)/([^/]+)")
_URL_FIELDS = {"win": "nurl", "bill": "burl", "loss": "lurl"}
_OTHER_TYPE = (
    "Some requests use another auction type than market.payment. "
    "Rivals may bid differently in each; exchange.filter.at picks one."
)


class BidderService:
    """Answers bid requests, notices and the feed of winners.

    Args:
        settings: The adapter's keys.
        context: The run, in whose folder the key that signs notices is kept.
        desk: The agent.
        requests: Reads bid requests.
        notices: Reads notices.
    """

    def __init__(
        self, settings: OpenRtbSettings, context: Context, desk: Desk, requests: RequestReader, notices: NoticeReader
    ) -> None:
        scenario = context.scenario
        self.batcher, self.diagnosis = Batcher(desk, settings), Diagnosis(desk, scenario)
        self._settings, self._desk = settings, desk
        self._requests, self._notices, self._signer = requests, notices, Signer(context.folder)
        self._first_price, self._least_hold = scenario.market.payment == "first-price", scenario.daemon.write_off_after
        listen = settings.listen if settings.listen.rpartition(":")[0] else f"127.0.0.1:{settings.listen.lstrip(':')}"
        base = f"{(settings.public_url or f'http://{listen}').rstrip('/')}/openrtb"
        queries = notices.queries()
        self._urls = [(PARTS[kind], _URL_FIELDS[kind], f"{base}/{kind}/", query) for kind, query in queries.items()]
        self._tracker = (f"{base}/start/", queries["bill"]) if "bill" in queries else None
        self._currency, self._seat = settings.currency.upper(), {"seat": settings.seat} if settings.seat else {}

    def handle(self, incoming: web.BaseRequest) -> Awaitable[web.Response]:
        """The answer to any `incoming` request."""
        method, path = incoming.method, incoming.path
        if path == "/openrtb/bid":
            return self._bid(incoming) if method == "POST" else _status(405)
        if notice := _NOTICE.fullmatch(path):
            return self._notice(incoming, *notice.groups()) if method in ("GET", "POST") else _status(405)
        if path == "/openrtb/winners" and self._settings.winner_feed:
            return self._winners(incoming) if method == "POST" else _status(405)
        return _status(404)

    async def _bid(self, incoming: web.BaseRequest) -> web.Response:
        arrived = time.monotonic() - self.batcher.lag
        try:
            request = self._requests.read(json_of(await body_of(incoming, LARGEST_BODY)), self._desk.skip)
        except Unusable as error:
            return self._refusal(error)
        bids = []
        if request.impressions:
            # A short tmax leaves half of itself for the network, however large the margin.
            allowed = max(request.tmax - self._settings.margin_ms, request.tmax / 2) / 1000
            prices = await self.batcher.prices(request.impressions, arrived + allowed)
            for impression, price in zip(request.impressions, prices, strict=False):
                if price == price:
                    bids.append(self._signed_bid(impression, price))
        if not bids:
            return web.Response(status=204, headers=_HEADERS)
        answer = {"id": request.id, "cur": self._currency, "seatbid": [{"bid": bids, **self._seat}]}
        return web.Response(body=msgspec.json.encode(answer), headers=_JSON_HEADERS)

    def _signed_bid(self, impression: Impression, price: float) -> Json:
        match, hold = impression.match, max(self._least_hold, impression.billing_window)  # NaN leaves the first.
        claim = Ticket.claim(impression.key, match.at == FIRST_PRICE, impression.multiplier, time.time() + hold)
        signatures = self._signer.signatures(claim)
        bid = {"impid": impression.id, "price": price, **match.markup}
        if match.deal is not None:
            bid["dealid"] = match.deal
        if match.at == FIXED_PRICE:  # The agent has agreed to the tick at or above it.
            bid["price"] = match.floor
        elif (match.at == FIRST_PRICE) != self._first_price:
            self._desk.warn(_OTHER_TYPE)
        if match.creative.dur and self._tracker:  # Many exchanges bill video and audio by this alone.
            start, query = self._tracker
            bid["adm"] = match.creative.tracking(f"{start}{claim}.{signatures[PARTS['start']]}?{query}")
        for part, field, start, query in self._urls:
            bid[field] = f"{start}{claim}.{signatures[part]}?{query}"
        bid["id"] = signatures[:16]  # Half of the win notice's, which leaves 64 bits to guess
        return bid

    async def _notice(self, incoming: web.BaseRequest, kind: str, token: str) -> web.Response:
        if not (ticket := self._signer.ticket(kind, token)):
            return self._refusal(Unusable(403, f"a {kind} notice without our signature"))
        if not (news := self._notices.read(kind, ticket, incoming.query, self._desk.skip)):
            self._desk.skip("audit", f"a {kind} notice")
            return web.Response(status=204)
        self.diagnosis.watch(ticket, news)
        return web.Response(status=204 if await self.batcher.store([news]) else 503)

    async def _winners(self, incoming: web.BaseRequest) -> web.Response:
        try:
            if not has_token(incoming, os.environ[FEED_TOKEN]):
                raise Unusable(401, "a winner feed without the token")
            body = json_of(await body_of(incoming, LARGEST_BODY))
            entries = body.get("winners") if isinstance(body, dict) else None
            if not isinstance(entries, list) or not all(map(_names_a_winner, entries)):
                raise Unusable(400, 'expected {"winners": [{"auction": ID, "winner": NAME}]}')
        except Unusable as error:
            return self._refusal(error)
        ours = {self._settings.seat, *(domain for each in self._settings.all_creatives for domain in each.adomain)}
        # The feed cannot know whether a request had one impression or several, so both keys are tried.
        news = [
            News(key, Fate.UNKNOWN, str(each["winner"]))
            for each in entries
            if each["winner"] not in ours
            for key in {auction_key(each["auction"]), auction_key(each["auction"], each.get("imp"))}
        ]
        return web.Response(status=204 if await self.batcher.store(news) else 503)

    def _refusal(self, error: Unusable) -> web.Response:
        self._desk.skip(error.kind, str(error))
        return web.Response(status=error.status)


async def _status(status: int) -> web.Response:
    return web.Response(status=status, text=HTTPStatus(status).phrase)


def _names_a_winner(entry: object) -> bool:
    return isinstance(entry, dict) and all(map(is_id, (entry.get("auction"), entry.get("winner"), entry.get("imp", 0))))
