"""`bidlens exchange --url http://...`: a simulated market that sends bid requests and notices."""

import asyncio
import re
from typing import Any
from urllib.parse import quote, urlsplit

import aiohttp
import msgspec
import numpy as np
from yarl import URL

from bidlens import Adapter, InputError
from bidlens_adapters.exchange import Switches, Venue, plain, switches_of, until
from bidlens_adapters.offline import Lots

_CONNECTIONS, _MOST_WAITING = 16, 20_000  # Requests at once, and notices that wait before requests do
_MOST_DUE = 128  # Notices that are due and not yet taken. More would make them later than --delay says.
_RETRY_SECONDS, _RETRIES = 0.25, 240  # A notice is tried for a minute, as the standard suggests for bills.
_TMAX = 1000  # Milliseconds
_LOSS_CODES = {"lost": "102", "void": "100"}  # Outbid, and under the floor
_OBJECTS = ("imp", "site", "app", "dooh", "device", "user")
_MACRO = re.compile(r"\$\{(\w+)\}")


class _Bid(msgspec.Struct):
    impid: str
    price: float
    nurl: str = ""
    burl: str = ""
    lurl: str = ""


class _Seat(msgspec.Struct):
    bid: list[_Bid]


class _Response(msgspec.Struct):
    seatbid: list[_Seat] = []


class HttpExchange:
    """A lost win or loss notice is gone for good. A lost bill is sent again, as exchanges want their money.

    Args:
        venue: The market and its book.
        url: The bidder's.
        session: For all requests and notices.
    """

    def __init__(self, venue: Venue, url: str, session: aiohttp.ClientSession) -> None:
        self.venue, self.url, self.session = venue, url, session
        self.notices: set[asyncio.Task[None]] = set()
        self._due = 0

    async def run(self) -> None:
        """Offer auctions until they run out, and then deliver the last notices."""
        await asyncio.gather(*(self._offer() for _ in range(_CONNECTIONS)))
        await asyncio.gather(*self.notices)

    async def _offer(self) -> None:
        while batch := await self.venue.next_lots():
            first, lots = batch
            request = self._request(first, lots)
            bids = {bid.impid: bid for bid in await self._bids(msgspec.json.encode(request))}
            rows = [row for row in range(len(lots)) if str(row) in bids]
            if rows:
                self._settle(lots[rows], [bids[str(row)] for row in rows])
            else:  # The bidder is passing, so do not race through the market.
                await asyncio.sleep(0.01)
            while len(self.notices) > _MOST_WAITING or self._due > _MOST_DUE:
                await asyncio.sleep(0.01)

    def _request(self, first: int, lots: Lots) -> dict[str, Any]:
        venue, count = self.venue, len(lots)
        at = 2 if venue.rules.payment == "second-price" else 1
        request: dict[str, Any] = {"id": f"{venue.name}-{first}", "at": at, "tmax": _TMAX, "imp": []}
        amounts = (plain(column, count) for column in (lots.values, lots.floors, lots.baselines))
        for row, entries in enumerate(zip(venue.features(lots), venue.labels(lots), *amounts, strict=True)):
            features, segment, value, floor, baseline = entries
            imp = _given(id=str(row), banner={}, tagid=segment, bidfloor=floor)
            imp["ext"] = _given(value=value, baseline=baseline, features=features if type(features) is list else None)
            for name, entry in features.items() if isinstance(features, dict) else ():
                *steps, last = _path_of(name)
                place = imp if steps[0] == "imp" else request.setdefault(steps[0], {})
                for step in steps[1:]:
                    place = place.setdefault(step, {})
                place[last] = entry
            request["imp"].append(imp)
        return request

    async def _bids(self, request: bytes) -> list[_Bid]:
        """A bidder that is down is asked again, so that a limited supply of auctions is not wasted on it."""
        while True:
            try:
                async with self.session.post(
                    self.url,
                    data=request,
                    allow_redirects=False,
                    headers={"Content-Type": "application/json", "x-openrtb-version": "2.6"},
                ) as response:
                    if response.status in (404, 405):
                        raise InputError(f"--url: no bidder answers at {self.url}")
                    seats = (
                        msgspec.json.decode(await response.read(), type=_Response).seatbid
                        if response.status == 200
                        else []
                    )
                    return [bid for seat in seats for bid in seat.bid]
            except msgspec.DecodeError:
                return []
            except (aiohttp.ClientError, TimeoutError):
                await asyncio.sleep(_RETRY_SECONDS)

    def _settle(self, lots: Lots, bids: list[_Bid]) -> None:
        decided = self.venue.decide(lots, np.array([bid.price for bid in bids]), len(bids))
        for row, (bid, result) in enumerate(zip(bids, decided.results, strict=True)):
            minimum = decided.prices[row] if decided.to_win[row] is None else decided.to_win[row]
            macros = _given(AUCTION_MIN_TO_WIN=minimum, AUCTION_PRICE=decided.paid[row])
            if result != "won":
                macros |= _given(AUCTION_LOSS=_LOSS_CODES[result], AUCTION_WINNER=decided.winners[row])
                self._notify(bid.lurl, macros, self.venue.deliveries())
                continue
            if bid.burl:  # Without one, the win notice is the bill.
                self._notify(bid.nurl, macros, self.venue.deliveries())
            self._notify(bid.burl or bid.nurl, macros, self.venue.deliveries() or [_RETRY_SECONDS])

    def _notify(self, url: str, macros: dict[str, Any], delays: list[float]) -> None:
        filled = _MACRO.sub(lambda found: quote(str(macros.get(found[1], "")), safe=""), url)
        # Whatever host the bid names, the simulator talks only to the one that it was pointed at.
        parts = urlsplit(filled)
        target = URL(
            f"{URL(self.url).origin()}{parts.path[max(parts.path.find('/openrtb/'), 0) :]}?{parts.query}", encoded=True
        )
        for delay in delays if url else ():
            self.notices.add(task := asyncio.create_task(self._deliver(target, delay)))
            task.add_done_callback(self.notices.discard)

    async def _deliver(self, url: URL, delay: float) -> None:
        for _ in range(_RETRIES):
            await asyncio.sleep(delay)
            self._due += 1
            try:
                async with self.session.get(url, allow_redirects=False) as response:
                    if response.status < 500:
                        return
            except (aiohttp.ClientError, TimeoutError):
                pass
            finally:
                self._due -= 1
            delay = _RETRY_SECONDS


def _path_of(feature: str) -> list[str]:
    """A feature goes where its name says, if that is a path in a request."""
    steps = feature.split(".")
    return steps if len(steps) > 1 and steps[0] in _OBJECTS else ["imp", "ext", "features", feature]


def _given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


async def serve(market: Adapter[Any], url: str, options: dict[str, Any], stop: asyncio.Event) -> dict[str, float]:
    """Serve `market` to the bidder at `url`, with the command's `options`, until `stop` is set or auctions run out.

    Returns:
        The exchange's own totals.
    """
    venue = Venue(market, switches_of(Switches, options))
    for name in (name for name in venue.market.feature_levels if _path_of(name)[0] != "imp"):
        if venue.switches.batch > 1:
            raise InputError(f"--batch: must be 1, since a request has one '{name}' for all its impressions")
    try:
        address = URL(url)
        address = address if address.path != "/" else address.with_path("/openrtb/bid")
        address.origin()
    except ValueError:
        raise InputError("--url: write http://HOST:PORT") from None
    connector, timeout = (
        aiohttp.TCPConnector(limit=4 * _CONNECTIONS),
        aiohttp.ClientTimeout(sock_connect=5, sock_read=30),
    )
    async with aiohttp.ClientSession(connector=connector, timeout=timeout) as session:
        exchange = HttpExchange(venue, str(address), session)
        try:
            await until(stop, exchange.run())
        finally:
            for task in exchange.notices:
                task.cancel()
    return venue.totals()
