"""Serves floors to pages that run Prebid.js, and learns from what they report. docs/prebid.md is the guide."""

import asyncio
import gzip
import math
import time
from importlib.resources import files

import msgspec
from aiohttp import web

from bidlens import Adapter, Context, Desk, InputError, Scenario, serving
from bidlens_adapters.messages import decode_batch
from bidlens_adapters.prebid.book import Book
from bidlens_adapters.prebid.events import LARGEST_BODY, Events
from bidlens_adapters.prebid.files import JOINER, Files
from bidlens_adapters.prebid.senders import Senders
from bidlens_adapters.prebid.settings import PrebidSettings
from bidlens_adapters.web.bodies import Unusable, body_of

_FLUSH = 0.05  # Seconds for which events wait, so that they share a write to the journal
_MOST_UNFLUSHED = 20_000  # Events, past which senders are turned away
_SCRIPT_AGE = 3600  # Seconds for which a browser may keep the script
_ANY_ORIGIN = {"Access-Control-Allow-Origin": "*"}
_OTHER_ORIGIN = "Events from pages that exchange.origins does not list were refused. If they are yours, add them."


class PrebidAdapter(Adapter[PrebidSettings]):
    """The `prebid` adapter.

    Args:
        settings: The keys of `[exchange]`.
        context: The run that it serves.

    Raises:
        InputError: If the scenario is not a publisher's, or a label or a baseline does not fit it.
    """

    settings_class = PrebidSettings
    price_per = 1000
    segmented = True
    example = """\
listen = "127.0.0.1:8080"  # Put a TLS proxy in front, and say so in `proxies`.
# proxies = 1
origins = ["https://www.example.com", "http://localhost:*"]  # The pages that may report auctions
currency = "USD"
fields = ["adUnitCode"]    # What names a slot: any of "adUnitCode", "gptSlot" and "domain"
# baselines = { top = 0.50 }  # Today's floor for the slots where it is not goal.baseline"""

    def __init__(self, settings: PrebidSettings, context: Context) -> None:
        _check(settings, context.scenario)
        super().__init__(settings, context)
        self.outcome_delay = settings.render_window

    def identity(self) -> list[str]:
        """The currency, and what names a slot."""
        return [self.settings.currency.upper(), *self.settings.fields]

    async def run(self, desk: Desk) -> None:
        """Serve the floors that `desk` would try, and carry pages' events to it."""
        server = FloorServer(self.settings, self.context, desk)
        try:
            async with serving(server.application(), self.settings.listen, auto_decompress=False):
                while True:
                    await asyncio.sleep(_FLUSH)
                    server.flush()
        except asyncio.CancelledError:
            server.book.flush(closing=True)
            raise


class FloorServer:
    """The routes. Its arguments are the adapter's `settings` and `context`, and the agent's `desk`."""

    def __init__(self, settings: PrebidSettings, context: Context, desk: Desk) -> None:
        self._settings, self._desk, market = settings, desk, context.scenario.market
        self._files, self._senders = Files(settings, context), Senders(settings, market.max_price)
        self.book = Book(settings, market, desk, self._files, self._senders)
        self._script = files(__package__).joinpath("bidlens.js").read_bytes()
        self._unflushed = 0
        self._draw()

    def application(self) -> web.Application:
        """The routes, ready to be served."""
        app = web.Application(client_max_size=LARGEST_BODY)
        app.router.add_get("/prebid/floors.json", self._floors)
        app.router.add_get("/prebid/bidlens.js", self._bidlens_js)
        app.router.add_post("/prebid/events", self._events)
        return app

    def flush(self) -> None:
        """Give the agent what has come, and draw a new file if the last is old and auctions have come since."""
        self.book.flush()
        self._unflushed = 0
        if time.monotonic() - self._drawn_at >= self._settings.refresh and self._desk.offered > self._drawn_after:
            self._draw()

    def _draw(self) -> None:
        file, terms = self._files.draw(self._desk), (self._settings.fields, self._settings.currency.upper())
        forms = {False: file.by_auction(*terms), True: file.by_slot(*terms)}
        bodies = {by_slot: msgspec.json.encode(data) for by_slot, data in forms.items()}
        self._bodies = {by_slot: (body, gzip.compress(body, 4)) for by_slot, body in bodies.items()}
        self._drawn_at, self._drawn_after = time.monotonic(), self._desk.offered

    async def _floors(self, incoming: web.Request) -> web.Response:
        packed = "gzip" in incoming.headers.get("Accept-Encoding", "")
        headers = {"Cache-Control": f"public, max-age={math.floor(self._settings.refresh)}", "Vary": "Accept-Encoding"}
        headers |= _ANY_ORIGIN | ({"Content-Encoding": "gzip"} if packed else {})
        body = self._bodies[incoming.query.get("draw") == "slot"][packed]
        return web.Response(body=body, content_type="application/json", headers=headers)

    async def _bidlens_js(self, incoming: web.Request) -> web.Response:
        headers = {"Cache-Control": f"public, max-age={_SCRIPT_AGE}"}
        return web.Response(body=self._script, content_type="text/javascript", headers=headers)

    async def _events(self, incoming: web.Request) -> web.Response:
        if not self._senders.from_our_pages(incoming):
            self._desk.warn(_OTHER_ORIGIN)
            return self._refusal(403, "origin", f"events from {incoming.headers.get('Origin')!r:.100}")
        if not self._senders.within_rate(sender := self._senders.sender(incoming)):
            return self._refusal(429, "sender rate", "one address passed exchange.sender_rate; see exchange.proxies")
        if self._unflushed >= _MOST_UNFLUSHED:
            return self._refusal(503, "overload", "events arrive faster than they can be stored")
        try:
            events = decode_batch(await body_of(incoming, LARGEST_BODY), Events, self._desk.skip).events
        except Unusable as error:
            return self._refusal(error.status, error.kind, f"events: {error}")
        except msgspec.DecodeError as error:
            return self._refusal(400, "malformed", f"events: {error}")
        self._unflushed += len(events)
        for event in events:
            self.book.take(event, sender)
        return web.Response(status=204, headers=_ANY_ORIGIN)

    def _refusal(self, status: int, kind: str, detail: str) -> web.Response:
        self._desk.skip(kind, detail)
        return web.Response(status=status, headers=_ANY_ORIGIN)


def _check(settings: PrebidSettings, scenario: Scenario) -> None:
    market = scenario.market
    if scenario.goal.kind != "revenue":
        raise InputError('goal.kind: the prebid adapter sets floors, so it must be "revenue"')
    if market.price_per != 1000 or market.winner != "highest":
        raise InputError('market: Prebid\'s floors need price_per = 1000 and winner = "highest"')
    if settings.silence_is_loss:
        raise InputError("exchange.silence_is_loss: does not apply, since an auction that is not rendered is unsold")
    for key, labels in {"slots": settings.slots or (), "baselines": settings.baselines}.items():
        for label in labels:
            if not label or "*" in label or label.count(JOINER) + 1 != len(settings.fields):
                raise InputError(f"exchange.{key}: '{label}' can never match; write {JOINER.join(settings.fields)}")
    for label, floor in settings.baselines.items():
        if (
            not market.min_price <= floor <= market.max_price
            or abs(floor / market.tick - round(floor / market.tick)) > 1e-6
        ):
            raise InputError(f"exchange.baselines: {floor:g} for '{label}' is not a tick from min_price to max_price")
