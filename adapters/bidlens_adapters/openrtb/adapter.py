"""An OpenRTB 2.6 bidder. docs/openrtb.md is the guide."""

import hmac
import os
import time
from collections import Counter, deque
from pathlib import Path
from typing import Any

import msgspec
from aiohttp import web

from bidlens import Adapter, Context, Desk, Fate, InputError, serving
from bidlens_adapters.openrtb.batcher import Batcher
from bidlens_adapters.openrtb.notices import News, Signer, Ticket, queries, read_notice, remedy
from bidlens_adapters.openrtb.requests import LARGEST_BODY, Request, Unusable, auction_key, decoded, is_id, read_request
from bidlens_adapters.openrtb.settings import OpenRtbSettings

FEED_TOKEN = "BIDLENS_FEED_TOKEN"
_HEADERS = {"x-openrtb-version": "2.6"}
_URL_FIELDS = {"win": "nurl", "bill": "burl", "loss": "lurl"}
_RECENT, _TOO_MANY = 40, 20  # This many of the latest notices with one code is a run.


class OpenRtbAdapter(Adapter[OpenRtbSettings]):
    settings_class = OpenRtbSettings
    price_per = 1000
    example = """\
listen = "127.0.0.1:8080"  # Requests arrive at POST /openrtb/bid; put a TLS proxy in front.
# public_url = "https://bidder.example.com"  # Where the exchange sends notices
currency = "USD"
creative = { adm = "<img src='https://example.com/ad.png'>", crid = "ad1", adomain = ["example.com"], w = 300, h = 250 }
# filter = { site = ["news.example"], placement = ["top"], size = ["300x250"], country = ["USA"] }
# loss_notices = false     # Only if this exchange never sends them
# winner_macro = "AUCTION_WINNER"  # Standard OpenRTB names no winner, so by default only the best bid is learned."""

    def __init__(self, settings: OpenRtbSettings, context: Context) -> None:
        market, kind = context.scenario.market, context.scenario.model.kind
        if market.price_per != 1000:
            raise InputError("market.price_per: OpenRTB prices are per thousand, so set it to 1000")
        if market.winner != "highest" or market.payment == "none":
            raise InputError('market: an OpenRTB bidder needs winner = "highest", and pays first-price or second-price')
        if bool(settings.features) != (kind != "independent"):
            raise InputError("exchange.features: feature models need them, and the independent model does not use them")
        if settings.winner_feed and not os.environ.get(FEED_TOKEN):
            raise InputError(f"exchange.winner_feed: set the feed's secret in {FEED_TOKEN}")
        priced = market.payment == "first-price" and settings.loss_notices
        if "price" in settings.reveals and not priced:
            raise InputError('exchange.reveals: "price" needs a first-price market and loss notices')
        if "reveals" not in settings.model_fields_set:
            reveals = ("winner",) * bool(settings.winner_macro or settings.winner_feed) + ("price",) * (
                priced and kind == "independent"
            )
            settings = settings.model_copy(update={"reveals": reveals})
        super().__init__(settings, context)
        self.silence_is_loss = not settings.loss_notices

    def identity(self) -> Any:
        settings = self.settings
        return [
            settings.currency.upper(),
            settings.filter.model_dump(exclude_defaults=True),
            settings.features,
            settings.creative.w,
            settings.creative.h,
        ]

    async def run(self, desk: Desk) -> None:
        if self.silence_is_loss:
            desk.warn(
                "Silence is counted as a loss, so the bands and the "
                "spend are right only if every win is notified in time."
            )
        bidder = _Bidder(
            self.settings, desk, self.context.folder, self.context.scenario.market.payment == "first-price"
        )
        app = web.Application(client_max_size=LARGEST_BODY)
        notices = "/openrtb/{kind:win|bill|loss}/{token}"
        app.add_routes(
            [
                web.post("/openrtb/bid", bidder.bid),
                web.get(notices, bidder.notice, allow_head=False),
                web.post(notices, bidder.notice),
            ]
        )
        if self.settings.winner_feed:
            app.add_routes([web.post("/openrtb/winners", bidder.winners)])
        async with serving(app, self.settings.listen, auto_decompress=False):
            await bidder.batcher.keep_pulse()


class _Bidder:
    def __init__(self, settings: OpenRtbSettings, desk: Desk, folder: Path, first_price: bool) -> None:
        self.settings, self.desk, self.first_price = settings, desk, first_price
        self.batcher, self.signer, self.queries = Batcher(desk), Signer(folder), queries(settings)
        listen = settings.listen if settings.listen.rpartition(":")[0] else f"127.0.0.1:{settings.listen.lstrip(':')}"
        self.base = f"{(settings.public_url or f'http://{listen}').rstrip('/')}/openrtb"
        self.creative = {key: value for key, value in settings.creative.model_dump().items() if value} | {"mtype": 1}
        self.troubles: deque[News | None] = deque(maxlen=_RECENT)

    async def bid(self, incoming: web.Request) -> web.Response:
        arrived = time.monotonic() - self.batcher.lag
        try:
            request = read_request(await self._json(incoming), self.settings)
        except Unusable as error:
            return self._refusal(error)
        for why in request.declined:
            self.desk.skip(why, f"request {request.id}")
        bids = []
        if request.impressions:
            # A short tmax leaves half of itself for the network, however large the margin.
            allowed = max(request.tmax - self.settings.margin_ms, request.tmax / 2) / 1000
            bids = self._bids(request, await self.batcher.prices(request.impressions, arrived + allowed))
        if not bids:
            return web.Response(status=204, headers=_HEADERS)
        if request.first_price != self.first_price:
            self.desk.warn(
                "Some requests use another auction type than market.payment. "
                "Rivals may bid differently in each; exchange.filter.at picks one."
            )
        seat = {"bid": bids} | ({"seat": self.settings.seat} if self.settings.seat else {})
        body = msgspec.json.encode({"id": request.id, "cur": self.settings.currency.upper(), "seatbid": [seat]})
        return web.Response(body=body, content_type="application/json", headers=_HEADERS)

    def _bids(self, request: Request, prices: list[float]) -> list[dict[str, Any]]:
        bids = []
        for impression, price in zip(request.impressions, prices, strict=False):
            if price == price:
                tokens = self.signer.tokens(
                    Ticket(impression.key, request.first_price, impression.multiplier), tuple(self.queries)
                )
                urls = {
                    _URL_FIELDS[kind]: f"{self.base}/{kind}/{token}?{query}"
                    for (kind, query), token in zip(self.queries.items(), tokens, strict=True)
                }
                bids.append({"id": tokens[0][-16:], "impid": impression.id, "price": price, **urls, **self.creative})
        return bids

    async def notice(self, incoming: web.Request) -> web.Response:
        kind = incoming.match_info["kind"]
        if not (ticket := self.signer.ticket(kind, incoming.match_info["token"])):
            return self._refusal(Unusable(403, f"a {kind} notice without our signature"))
        if not (news := read_notice(kind, ticket, incoming.query, self.settings)):
            self.desk.skip("audit", f"a {kind} notice")
            return web.Response(status=204)
        self._watch(news)
        return web.Response(status=204 if await self.batcher.store([news]) else 503)

    def _watch(self, news: News) -> None:
        troubled = news.fate in (Fate.VOID, Fate.UNKNOWN)
        self.troubles.append(news if troubled else None)
        if troubled and Counter(each.code for each in self.troubles if each)[news.code] >= _TOO_MANY:
            self.desk.warn(
                f"Many bids ended with loss code {'(none)' if news.code is None else news.code}: {remedy(news.code)}."
            )

    async def winners(self, incoming: web.Request) -> web.Response:
        given = incoming.headers.get("Authorization", "").encode(errors="replace")
        try:
            if not hmac.compare_digest(given, f"Bearer {os.environ[FEED_TOKEN]}".encode()):
                raise Unusable(401, "a winner feed without the token")
            body = await self._json(incoming)
            entries = body.get("winners") if isinstance(body, dict) else None
            if not isinstance(entries, list) or not all(
                isinstance(each, dict)
                and is_id(each.get("auction"))
                and is_id(each.get("winner"))
                and is_id(each.get("imp", 0))
                for each in entries
            ):
                raise Unusable(400, 'expected {"winners": [{"auction": ID, "winner": NAME}]}')
        except Unusable as error:
            return self._refusal(error)
        ours = {self.settings.seat, *self.settings.creative.adomain}
        # The feed cannot know whether a request had one impression or several, so both keys are tried.
        news = [
            News(key, Fate.UNKNOWN, str(each["winner"]))
            for each in entries
            if each["winner"] not in ours
            for key in {auction_key(each["auction"]), auction_key(each["auction"], each.get("imp"))}
        ]
        return web.Response(status=204 if await self.batcher.store(news) else 503)

    async def _json(self, incoming: web.Request) -> Any:
        try:
            if (incoming.content_length or 0) > LARGEST_BODY:
                raise web.HTTPRequestEntityTooLarge(LARGEST_BODY, incoming.content_length or 0)
            return decoded(await incoming.read(), incoming.headers.get("Content-Encoding", ""))
        except web.HTTPRequestEntityTooLarge:
            raise Unusable(413, f"over {LARGEST_BODY:,} bytes") from None
        except ConnectionError:
            raise Unusable(400, "the connection closed early") from None

    def _refusal(self, error: Unusable) -> web.Response:
        self.desk.skip({401: "forged", 403: "forged", 413: "oversized"}.get(error.status, "malformed"), str(error))
        return web.Response(status=error.status)
