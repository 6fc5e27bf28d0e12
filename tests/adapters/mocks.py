"""Exchanges and agents that run inside the test's own process, on loopback."""

import asyncio
import json
import re
import threading
import urllib.request
from contextlib import asynccontextmanager, contextmanager, suppress
from itertools import count

import aiohttp
import aiomqtt
from yarl import URL

from bidlens import Context, load_scenario
from bidlens.auction.adapter import make_adapter
from bidlens.daemon.process import open_session
from bidlens_adapters.mqtt.broker import embedded_broker

CREATIVE = {"adm": "<p>ad</p>", "crid": "1", "adomain": ["ads.example"], "w": 300, "h": 250}
ids = count()


async def eventually(condition, seconds=30):
    async with asyncio.timeout(seconds):
        while not condition():
            await asyncio.sleep(0.005)


@asynccontextmanager
async def beside(work):
    task = asyncio.create_task(work)
    try:
        yield task
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


@asynccontextmanager
async def running(folder, overrides, name="demo"):
    """A session that is interrupted at the end of the block, unless it has ended by itself."""
    session = open_session("test", make_adapter(Context(load_scenario(name, overrides), 0, folder)))
    session.serving = asyncio.create_task(session.serve())
    try:
        yield session
    finally:
        session.interrupt()
        await session.serving


@asynccontextmanager
async def served(protocol, url, name="demo", overrides=None, **options):
    """`bidlens exchange`. The dictionary that it yields gets the exchange's book at the end."""
    stop, book, market = asyncio.Event(), {}, make_adapter(Context(load_scenario(name, overrides or {}), 1))
    serving = asyncio.create_task(protocol.serve(market, url, options, stop))
    try:
        yield book
    finally:
        stop.set()
        book |= await serving


@contextmanager
def in_thread(manager):
    """An async context manager, kept running while the test itself blocks."""
    loop = asyncio.new_event_loop()
    (thread := threading.Thread(target=loop.run_forever)).start()
    try:
        value = asyncio.run_coroutine_threadsafe(manager.__aenter__(), loop).result()
        try:
            yield value
        finally:
            asyncio.run_coroutine_threadsafe(manager.__aexit__(None, None, None), loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def fetched(port, path):
    try:
        with urllib.request.urlopen(f"http://127.0.0.1:{port}{path}", timeout=10) as response:
            return response.read().decode()
    except OSError:
        return None


def progress(port):
    return next(iter(json.loads(fetched(port, "/status") or '{"markets": {"": {"auctions": 0}}}')["markets"].values()))


def filled(url, **macros):
    return re.sub(r"\$\{AUCTION_(\w+)\}", lambda found: str(macros.get(found[1], found[0])), url)


def outcome(auctioneer, bid):
    ruling = auctioneer.decide(bid["auction"], bid["price"])
    told = {"winner": ruling.winner, "paid": ruling.paid, "to_win": ruling.best, "revenue": ruling.revenue}
    return {"auction": bid["auction"], "result": "won" if ruling.won else "lost", **told}


@asynccontextmanager
async def http_mock(auctioneer, port):
    async def call(client):
        while True:
            with suppress(aiohttp.ClientError):
                auctions = [{"id": f"a{next(ids)}"} for _ in range(100)]
                bids = (await (await client.post("/v1/prices", json={"auctions": auctions})).json())["bids"]
                await client.post("/v1/outcomes", json={"outcomes": [outcome(auctioneer, bid) for bid in bids]})
            await asyncio.sleep(0.005)

    async with aiohttp.ClientSession(f"http://127.0.0.1:{port}") as client, beside(call(client)):
        yield


@asynccontextmanager
async def mqtt_mock(auctioneer, port):
    """Written from the manual alone, so that it shares no code with the adapter."""

    async def offer(client):
        while True:
            auctions = [{"id": f"a{next(ids)}"} for _ in range(100)]
            await client.publish("bidlens/auctions", json.dumps({"batch": 1, "auctions": auctions}), qos=1)
            await asyncio.sleep(0.02)

    async def settle(client):
        async for message in client.messages:
            outcomes = [outcome(auctioneer, bid) for bid in json.loads(message.payload)["bids"]]
            await client.publish("bidlens/outcomes/bidlens", json.dumps({"outcomes": outcomes}), qos=1)

    async with embedded_broker("127.0.0.1", port), aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe("bidlens/bids/bidlens", qos=1)
        async with beside(offer(client)), beside(settle(client)):
            yield


@asynccontextmanager
async def openrtb_mock(auctioneer, listen):
    async def notify(client, request, bid):
        ruling = auctioneer.decide(f"{request['id']}/{bid['impid']}", bid["price"])
        macros = {"PRICE": ruling.paid, "LOSS": 102, "WINNER": ruling.winner, "MIN_TO_WIN": ruling.best}
        async with client.get(URL(filled(bid["burl" if ruling.won else "lurl"], **macros))):
            pass

    async def offer(client):
        while True:
            request = {"id": next(ids), "at": 1, "tmax": 10_000, "imp": [{"id": n, "banner": {}} for n in range(50)]}
            with suppress(aiohttp.ClientError):
                async with client.post(f"http://{listen}/openrtb/bid", json=request) as response:
                    bids = (await response.json())["seatbid"][0]["bid"] if response.status == 200 else []
                await asyncio.gather(*(notify(client, request, bid) for bid in bids))
            await asyncio.sleep(0.005)

    async with aiohttp.ClientSession() as client, beside(offer(client)):
        yield
