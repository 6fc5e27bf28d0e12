"""The live adapters on loopback, each beside a bare client or handler in the same run."""

import asyncio
import json
import socket
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import aiomqtt
import numpy as np
import psutil
from aiohttp import web

from harness import main, table
from processes import free_port, mosquitto, python, started

NO_DELAY = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
ENDLESS = ["--set=limits.max_spend=1e9", "--set=target.epsilon=0.01"]
CREATIVE = '--set=exchange.creative={adm="x", crid="1", adomain=["a.example"], w=300, h=250}'


async def echo(port):
    async with aiomqtt.Client("127.0.0.1", port, socket_options=NO_DELAY) as client:
        await client.subscribe([("bidlens/auctions", 1), ("bidlens/outcomes/bidlens", 1)])
        async for message in client.messages:
            if "auctions" in (body := json.loads(message.payload)):
                bids = [{"auction": each["id"], "price": 0.5} for each in body["auctions"]]
                await client.publish("bidlens/bids/bidlens", json.dumps({"batch": body["batch"], "bids": bids}), qos=1)


async def drive(port, size, auctions, process):
    """One offer at a time, with outcomes. Returns bids a second, waits in ms, and memory along the way."""
    random, waits, memory, placed = np.random.default_rng(0), [], {}, 0
    async with aiomqtt.Client("127.0.0.1", port, socket_options=NO_DELAY) as client:
        await client.subscribe("bidlens/bids/bidlens", qos=1)
        began = time.perf_counter()
        while placed < auctions:
            offer = json.dumps(
                {"batch": "b", "auctions": [{"id": f"a{len(waits) * size + n:09}"} for n in range(size)]}
            )
            sent = time.perf_counter()
            await client.publish("bidlens/auctions", offer, qos=1)
            bids = json.loads((await anext(client.messages)).payload)["bids"]
            waits.append(1000 * (time.perf_counter() - sent))
            outcomes = [
                {"auction": bid["auction"], "result": "won"}
                if bid["price"] >= best
                else {"auction": bid["auction"], "result": "lost", "winner": "abc"[who]}
                for bid, best, who in zip(
                    bids,
                    np.cbrt(random.random(len(bids))).tolist(),
                    random.integers(3, size=len(bids)).tolist(),
                    strict=True,
                )
            ]
            await client.publish("bidlens/outcomes/bidlens", json.dumps({"outcomes": outcomes}), qos=1)
            if (placed := placed + len(bids)) // 10**6 not in memory:
                memory[placed // 10**6] = round(psutil.Process(process.pid).memory_info().rss / 2**20)
    return placed / (time.perf_counter() - began), np.array(waits), memory


def mqtt():
    def row(case):
        who, size, auctions = case
        port = free_port()
        with tempfile.TemporaryDirectory() as folder, mosquitto(Path(folder), port):
            ours = python(
                "bidlens",
                "run",
                "uniform3",
                "--out",
                f"{folder}/run",
                "--set=exchange.adapter=mqtt",
                f"--set=exchange.url=mqtt://127.0.0.1:{port}",
                "--set=limits.max_spend=1e9",
                "--set=target.epsilon=0.025",
            )
            with started(ours if who == "bidlens" else [sys.executable, __file__, "--echo", str(port)]) as process:
                time.sleep(4)
                rate, waits, memory = asyncio.run(asyncio.wait_for(drive(port, size, auctions, process), 600))
        return (
            *case,
            f"{rate:,.0f}",
            *(f"{each:.1f}" for each in np.quantile(waits, [0.5, 0.99])),
            list(memory.values())[1:],
        )

    cases = [("echo", 500, 500_000), ("bidlens", 500, 5_000_000), ("echo", 1, 2000), ("bidlens", 1, 5000)]
    table(
        ["Client", "A message", "Auctions", "A second", "Median ms", "99th ms", "MB at each million"], map(row, cases)
    )


async def bare(request):
    body = json.loads(await request.read())
    return web.json_response({"id": body["id"], "seatbid": [{"bid": [{"id": "1", "impid": "1", "price": 3.0}]}]})


async def load(port, rate, connections, tmax, label, seconds=5):
    """Raw sockets keep the generator cheap. At a set rate, every bid also gets its notice, so refits run."""
    random, waits, bids, began = np.random.default_rng(0), [], [], time.perf_counter()

    async def connection(number):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)

        async def ask(line, body=b""):
            writer.write(f"{line} HTTP/1.1\r\nHost: x\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body)
            length = (await reader.readuntil(b"\r\n\r\n")).lower().partition(b"content-length:")[2].partition(b"\r")[0]
            return await reader.readexactly(int(length or 0))

        for turn in range(10**6):
            if rate:
                await asyncio.sleep(began + (turn * connections + number) * 2 / rate - time.perf_counter())
            if (sent := time.perf_counter()) > began + seconds:
                return writer.close()
            request = {
                "id": f"{label}-{turn:06}-{number}",
                "at": 1,
                "tmax": tmax,
                "imp": [{"id": "1", "banner": {"w": 300, "h": 250}}],
                "site": {"domain": "news.example"},
            }
            answer = await ask("POST /openrtb/bid", json.dumps(request).encode())
            waits.append(1000 * (time.perf_counter() - sent))
            bids.append(bool(answer))
            if rate and answer:
                bid = json.loads(answer)["seatbid"][0]["bid"][0]
                url = bid["burl"] if bid["price"] >= 8 * random.random() else bid["lurl"]
                await ask("GET /openrtb" + url.partition("/openrtb")[2].partition("?")[0] + "?loss=102")
        return None

    await asyncio.gather(*map(connection, range(connections)))
    waits, bids = np.array(waits), np.array(bids)
    return len(waits) / seconds, bids.mean(), *np.quantile(waits, [0.5, 0.99]), (bids & (waits > tmax)).mean()


def openrtb():
    def measure(who, rate, connections, tmax):
        port = free_port()
        with tempfile.TemporaryDirectory() as folder:
            keys = [
                "--set=exchange.adapter=openrtb",
                f"--set=exchange.listen=127.0.0.1:{port}",
                CREATIVE,
                "--set=market.min_price=0.5",
                "--set=exchange.reveals=[]",
            ]
            # At full speed no notices are sent, so one long stage keeps the agent bidding.
            keys += (
                [] if rate else ["--set=policy={schedule='literal', beta=0.1, T=100000}", "--set=daemon.pause_after=60"]
            )
            with started(
                python("bidlens", "run", "demo", "--out", folder, *keys, *ENDLESS)
                if who == "bidlens"
                else [sys.executable, __file__, "--bare", str(port)],
                port,
            ):
                return asyncio.run(load(port, rate, connections, tmax, who))

    found = {"bare handler": measure("bare", 0, 64, 1000), "bidlens": measure("bidlens", 0, 64, 1000)}
    found["bidlens at half load, half of it notices"] = measure("bidlens", found["bidlens"][0] / 2, 32, 1000)
    found["bidlens overloaded, tmax 50 ms"] = measure("bidlens", 0, 900, 50)
    rows = (
        (name, f"{rate:,.0f}", f"{bids:.0%}", f"{middle:.1f}", f"{tail:.1f}", f"{late:.1%}")
        for name, (rate, bids, middle, tail, late) in found.items()
    )
    table(["Server", "Bid requests a second", "Bid on", "Median ms", "99th ms", "Bids after tmax"], rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--echo"]:
        with suppress(aiomqtt.MqttError):
            asyncio.run(echo(int(sys.argv[2])))
    elif sys.argv[1:2] == ["--bare"]:
        app = web.Application()
        app.add_routes([web.post("/openrtb/bid", bare)])
        web.run_app(app, host="127.0.0.1", port=int(sys.argv[2]), access_log=None, print=None, backlog=1024)
    else:
        main(mqtt, openrtb)
