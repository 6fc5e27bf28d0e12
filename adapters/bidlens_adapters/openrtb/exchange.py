"""`bidlens exchange --url http://...`: a simulated market that sends bid requests and notices."""

import asyncio
import re
from contextlib import suppress
from typing import Any
from urllib.parse import quote, urlsplit

import aiohttp
import msgspec
import numpy as np
from yarl import URL

from bidlens import Adapter, Fate, InputError, Named
from bidlens_adapters.exchange import Floor, Switches, switches_of, until
from bidlens_adapters.offline import Lots

_CONNECTIONS, _MOST_WAITING = 16, 20_000
_RETRY_SECONDS, _RETRIES = 0.25, 240
_TMAX = 1000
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
    """A lost win or loss notice is gone for good. A lost bill is sent again, as exchanges want their money."""

    def __init__(self, floor: Floor, url: str, session: aiohttp.ClientSession) -> None:
        self.floor, self.url, self.session = floor, url, session
        self.notices: set[asyncio.Task[None]] = set()

    async def run(self) -> None:
        await asyncio.gather(*(self._offer() for _ in range(_CONNECTIONS)))
        await asyncio.gather(*self.notices)

    async def _offer(self) -> None:
        while batch := await self.floor.next_lots():
            first, lots = batch
            imps = [
                {"id": str(row), "banner": {}, "ext": {"features": features}}
                for row, features in enumerate(lots.features.tolist())
            ]
            request = {
                "id": f"{self.floor.name}-{first}",
                "at": 2 if self.floor.rules.payment == "second-price" else 1,
                "tmax": _TMAX,
                "imp": imps,
            }
            bids = {bid.impid: bid for bid in await self._bids(msgspec.json.encode(request))}
            rows = [row for row in range(len(lots)) if str(row) in bids]
            if rows:
                self._settle(lots[rows], [bids[str(row)] for row in rows])
            else:  # The bidder is passing, so do not race through the market.
                await asyncio.sleep(0.01)
            while len(self.notices) > _MOST_WAITING:
                await asyncio.sleep(0.01)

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
        outcomes: Any = self.floor.decide(lots, np.array([bid.price for bid in bids]))
        self.floor.book(outcomes)
        for row, bid in enumerate(bids):
            if outcomes.fates[row] == Fate.WON:
                macros = {"AUCTION_PRICE": repr(float(outcomes.paid[row]))}
                self._notify(bid.nurl, macros, self.floor.deliveries())
                self._notify(bid.burl, macros, self.floor.deliveries() or [_RETRY_SECONDS])
                continue
            macros = {"AUCTION_LOSS": "102"}
            if isinstance(outcomes.winners, Named):
                macros["AUCTION_WINNER"] = outcomes.winners.names[outcomes.winners.codes[row]]
            if outcomes.prices is not None and np.isfinite(outcomes.prices[row]):
                macros["AUCTION_MIN_TO_WIN"] = repr(float(outcomes.prices[row]))
            self._notify(bid.lurl, macros, self.floor.deliveries())

    def _notify(self, url: str, macros: dict[str, str], delays: list[float]) -> None:
        filled = _MACRO.sub(lambda found: quote(macros.get(found[1], ""), safe=""), url)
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
            with suppress(aiohttp.ClientError, TimeoutError):
                async with self.session.get(url, allow_redirects=False) as response:
                    if response.status < 500:
                        return
            delay = _RETRY_SECONDS


async def serve(market: Adapter[Any], url: str, options: dict[str, Any], stop: asyncio.Event) -> dict[str, Any]:
    """Serve until `stop` is set or the auctions run out, and return the book's totals."""
    floor = Floor(market, switches_of(Switches, options))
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
        exchange = HttpExchange(floor, str(address), session)
        try:
            await until(stop, exchange.run())
        finally:
            for task in exchange.notices:
                task.cancel()
    return floor.totals()
