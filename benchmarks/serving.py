"""The pricing service under wrk, on loopback, taking turns with a bare aiohttp handler."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import psutil
from aiohttp import web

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


if __name__ == "__main__":
    if sys.argv[1:2] == ["--bare"]:
        app = web.Application()
        app.add_routes([web.post("/v1/prices", bare)])
        web.run_app(app, host="127.0.0.1", port=int(sys.argv[2]), access_log=None, print=None, backlog=1024)
    else:
        main(single, batches)
