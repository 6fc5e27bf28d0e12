"""The pricing service under wrk, on loopback, taking turns with a bare aiohttp handler; and the exported rule."""

import gc
import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import onnxruntime
import psutil
from aiohttp import web

import request_markets
from bidlens import Agent, Auctions, Fate, Goal, Outcomes
from bidlens.answers.portable.policy import PortablePolicy
from harness import main, table
from support.processes import free_port, python, started

SECONDS = 4
# wrk sends no outcomes, so every bid stays open, and the limits that guard against that are lifted.
KEYS = ["goal.kind=surplus", "limits.max_spend=1e12", "limits.max_in_flight=100_000_000", "daemon.pause_after=600"]
SCRIPT = """
local count, items = 0, {}
local headers = {["Content-Type"] = "application/json"}
for n = 1, SIZE do items[n] = '{"id":"@-' .. n .. '","value":' .. (2 + n % 7) .. FEATURES .. '}' end
local body = '{"auctions":[' .. table.concat(items, ",") .. ']}'
request = function()
  count = count + 1
  return wrk.format("POST", "/v1/prices", headers, (body:gsub("@", PREFIX)))
end
done = function(run, latency)
  print("figures", run.requests, run.errors.status, run.duration, latency:percentile(50), latency:percentile(99))
end
"""
FEATURES = """',"features":{"domain":"site' .. n % 50 .. '","size":"s' .. n % 5 .. '","view":' .. n % 10 / 10 .. '}'"""
RISING_ID = 'string.format("%09d", count)'
RANDOM_ID = 'function() return string.format("%08x%08x", math.random(2^31), count) end'


async def bare(request):
    auctions = json.loads(await request.read())["auctions"]
    return web.json_response({"bids": [{"auction": each["id"], "price": 0.5} for each in auctions]})


def under_wrk(ours, size, connections, features=False, random_ids=False):
    """Auctions served a second, CPU µs for each, the median and 99th percentile in ms, and the share refused."""
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder) / "load.lua"
        text = SCRIPT.replace("SIZE", str(size)).replace("FEATURES", FEATURES if features else "''")
        script.write_text(text.replace("PREFIX", RANDOM_ID if random_ids else RISING_ID))
        keys = [f"--set={key}" for key in (*KEYS, f"exchange={{adapter='http', listen='{port}', reveals=[]}}")]
        command = python("bidlens", "run", "demo", "--out", f"{folder}/run", *keys)
        with started(command if ours else [sys.executable, __file__, "--bare", str(port)], port) as server:
            before = sum(psutil.Process(server.pid).cpu_times()[:2])
            wrk = ["wrk", "-t1", f"-c{connections}", f"-d{SECONDS}s", "--timeout=10s", "-s", script]
            printed = subprocess.check_output([*wrk, f"http://127.0.0.1:{port}"], text=True, timeout=60)
            cpu = sum(psutil.Process(server.pid).cpu_times()[:2]) - before
    requests, refused, microseconds, middle, tail = map(float, re.search("figures(.*)", printed)[1].split())
    served = (requests - refused) * size
    return 1e6 * served / microseconds, 1e6 * cpu / served, middle / 1000, tail / 1000, refused / requests


def compare(cases, turns):
    """Each case's medians over the turns."""
    runs = [[under_wrk(*case) for case in cases.values()] for _ in range(turns)]
    formats = ("{:,.0f}", "{:.1f}", "{:.1f}", "{:.1f}", "{:.0%}")
    rows = [
        (name, *(form.format(median(figures)) for form, figures in zip(formats, zip(*own, strict=True), strict=True)))
        for name, own in zip(cases, zip(*runs, strict=True), strict=True)
    ]
    table(["Server", "Auctions a second", "CPU µs an auction", "Median ms", "99th ms", "Refused"], rows)


def single(seeds=3):
    compare({"bare handler": (False, 1, 64), "bidlens": (True, 1, 64)}, seeds)


def batches(seeds=1):
    cases = {
        "1,000 a request": (True, 1000, 4),
        "With three features": (True, 1000, 4, True),
        "With random ids": (True, 1000, 4, False, True),
        "Overloaded: 300 connections": (True, 1000, 300),
    }
    compare(cases, seeds)


def portable(count=100_000):
    """The exported rule after 30,000 auctions, on the next `count`, in onnxruntime on one thread."""

    def line(market):
        course = market(1, 30_000 + count)
        agent = Agent(course.market, goal=Goal(kind="surplus"), reveals=[], saveable=False)

        def auctions(rows):
            features = {name: column[rows] for name, column in course.features.items()}
            return Auctions(len(rows), features, values=course.values[rows])

        for rows in np.arange(30_000).reshape(-1, 500):
            bids = agent.ask(auctions(rows))
            won = course.won(rows, bids.prices)[bids.placed]
            agent.tell(Outcomes(bids.ids[bids.placed], np.where(won, Fate.WON, Fate.LOST)))
        agent.result()
        model, asked = PortablePolicy.of(agent._controller, 0).onnx(), auctions(np.arange(30_000, len(course)))
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        session, quoted = onnxruntime.InferenceSession(model, options), agent.quote(asked)
        feed = asked.features | {"value": asked.values, "floor": np.full(count, np.nan)}
        feed = {name: each.astype(object if each.dtype.kind == "U" else np.float32) for name, each in feed.items()}

        def timed(size, stop):
            began, starts = time.process_time(), range(0, stop, size)
            found = [session.run(None, {name: x[at : at + size] for name, x in feed.items()})[0] for at in starts]
            return np.concatenate(found), f"{1e6 * (time.process_time() - began) / stop:.0f}"

        prices, batched = timed(200, count)
        agree = (np.abs(prices - quoted) < 1.01 * course.market.tick) | (np.isnan(prices) & np.isnan(quoted))
        past = np.count_nonzero(prices > feed["value"])
        return market.__name__, f"{agree.mean():.3%}", past, len(model) // 1000, timed(1, 1000)[1], batched

    header = ["Market", "Within a tick", "Past the value", "kB", "CPU µs for one", "CPU µs each, of 200"]
    table(header, map(line, (request_markets.pairs, request_markets.quantities, request_markets.masses)))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--bare"]:
        gc.freeze()  # As the daemon does, so that neither pays for scanning the libraries
        app = web.Application()
        app.add_routes([web.post("/v1/prices", bare)])
        web.run_app(app, host="127.0.0.1", port=int(sys.argv[2]), access_log=None, print=None, backlog=1024)
    else:
        main(single, batches, portable)
