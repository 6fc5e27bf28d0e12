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
from support.processes import free_port, mosquitto, python, started

NO_DELAY = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
ENDLESS = ["--set=limits.max_spend=1e9", "--set=limits.max_in_flight=1000000", "--set=daemon.pause_after=60"]
CREATIVE = '--set=exchange.creative={adm="x", crid="1", adomain=["a.example"], w=300, h=250}'
SITES = 20
VALUES = ", ".join(f'"site{number}.example"={3 + number / 4}' for number in range(SITES))
GOALS = {
    "curves": ["--set=target.epsilon=0.01"],
    # With no notices, one long stage keeps the agent bidding.
    "curves, one stage": ["--set=policy={schedule='literal', beta=0.1, T=100000}"],
    "surplus": [
        "--set=goal.kind=surplus",
        "--set=exchange.segments=site.domain",
        f"--set=exchange.values={{{VALUES}}}",
    ],
}


def cpu_seconds(process):
    times = psutil.Process(process.pid).cpu_times()
    return times.user + times.system


async def echo(port):
    async with aiomqtt.Client("127.0.0.1", port, socket_options=NO_DELAY) as client:
        await client.subscribe([("bidlens/auctions", 1), ("bidlens/outcomes/bidlens", 1)])
        async for message in client.messages:
            if "auctions" in (body := json.loads(message.payload)):
                bids = [{"auction": each["id"], "price": 0.5} for each in body["auctions"]]
                await client.publish("bidlens/bids/bidlens", json.dumps({"batch": body["batch"], "bids": bids}), qos=1)


async def drive(port, size, auctions, process):
    """One offer at a time, with outcomes. Returns bids a second, CPU seconds an offer, waits in ms, and memory."""
    random, waits, memory, placed = np.random.default_rng(0), [], {}, 0
    async with aiomqtt.Client("127.0.0.1", port, socket_options=NO_DELAY) as client:
        await client.subscribe("bidlens/bids/bidlens", qos=1)
        while not len(client.messages):  # Until the other side has started
            await client.publish("bidlens/auctions", '{"batch": "b", "auctions": []}', qos=1)
            await asyncio.sleep(0.5)
        while len(client.messages):
            await anext(client.messages)
        began, cpu_before = time.perf_counter(), cpu_seconds(process)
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
    rate = placed / (time.perf_counter() - began)
    return rate, (cpu_seconds(process) - cpu_before) / len(waits), np.array(waits), memory


def through_broker(who, size, auctions):
    port = free_port()
    with tempfile.TemporaryDirectory() as folder, mosquitto(Path(folder), port):
        keys = ["--set=exchange.adapter=mqtt", f"--set=exchange.url=mqtt://127.0.0.1:{port}"]
        keys += ["--set=limits.max_spend=1e9", "--set=target.epsilon=0.015"]
        ours = python("bidlens", "run", "uniform3", "--out", f"{folder}/run", *keys)
        with started(ours if who == "bidlens" else [sys.executable, __file__, "--echo", str(port)]) as process:
            rate, cpu, waits, memory = asyncio.run(asyncio.wait_for(drive(port, size, auctions, process), 600))
    waits = (f"{each:.1f}" for each in np.quantile(waits, [0.5, 0.99]))
    return who, size, auctions, f"{rate:,.0f}", f"{1e6 * cpu:,.0f}", *waits, list(memory.values())[1:]


def compare_clients(cases):
    header = ["Client", "A message", "Auctions", "A second", "CPU µs an offer", "Median ms", "99th ms", "MB a million"]
    table(header, (through_broker(*case) for case in cases))


def mqtt():
    compare_clients([("echo", 500, 300_000), ("bidlens", 500, 1_000_000)])


def single(seeds=5):
    """One auction a message. The two take turns, so that a change in the machine's load falls on both."""
    compare_clients([("echo", 1, 8000), ("bidlens", 1, 8000)] * seeds)


async def bare(request):
    body = json.loads(await request.read())
    return web.json_response({"id": body["id"], "seatbid": [{"bid": [{"id": "1", "impid": "1", "price": 3.0}]}]})


async def load(port, rate, connections, tmax, label, seconds=6):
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
                "site": {"domain": f"site{(turn + number) % SITES}.example"},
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
    return (
        len(waits),
        len(waits) / seconds,
        bids.mean(),
        *np.quantile(waits, [0.5, 0.99]),
        (bids & (waits > tmax)).mean(),
    )


def over_http(name, goal, rate=0, connections=64, tmax=1000):
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        keys = ["--set=exchange.adapter=openrtb", f"--set=exchange.listen=127.0.0.1:{port}", CREATIVE]
        keys += ["--set=market.min_price=0.5", "--set=exchange.reveals=[]", *ENDLESS, *GOALS.get(goal, ())]
        ours = python("bidlens", "run", "demo", "--out", folder, *keys)
        with started(ours if goal else [sys.executable, __file__, "--bare", str(port)], port) as process:
            cpu_before = cpu_seconds(process)
            requests, rate, bids, middle, tail, late = asyncio.run(load(port, rate, connections, tmax, "r"))
            cpu = 1e6 * (cpu_seconds(process) - cpu_before) / requests
    return name, f"{rate:,.0f}", f"{cpu:.0f}", f"{bids:.0%}", f"{middle:.1f}", f"{tail:.1f}", f"{late:.1%}"


def compare_servers(cases):
    header = ["Server", "Bid requests a second", "CPU µs a request", "Bid on", "Median ms", "99th ms", "After tmax"]
    table(header, (over_http(*case) for case in cases))


def surplus(seeds=5):
    compare_servers([("bare handler", None), ("bidlens, surplus goal", "surplus")] * seeds)


def openrtb():
    compare_servers(
        [
            ("bare handler", None),
            ("bidlens, curves goal", "curves, one stage"),
            ("bidlens, curves goal, 1,500 requests and 1,500 notices a second", "curves", 3000, 32),
            ("bidlens, surplus goal, the same", "surplus", 3000, 32),
            ("bidlens overloaded, tmax 50 ms", "curves, one stage", 0, 900, 50),
        ]
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--echo"]:
        with suppress(aiomqtt.MqttError):
            asyncio.run(echo(int(sys.argv[2])))
    elif sys.argv[1:2] == ["--bare"]:
        app = web.Application()
        app.add_routes([web.post("/openrtb/bid", bare)])
        web.run_app(app, host="127.0.0.1", port=int(sys.argv[2]), access_log=None, print=None, backlog=1024)
    else:
        main(mqtt, single, openrtb, surplus)
