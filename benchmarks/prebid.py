"""The closed loop: the `prebid` adapter's own routes, and simulated pages whose bidders shade toward the floor."""

import asyncio
import json
import tempfile
from pathlib import Path

import aiohttp
import numpy as np
import structlog

from bidlens import Context, load_scenario
from bidlens.auction.adapter import make_adapter
from bidlens.daemon.process import open_session
from harness import main, table
from support.processes import free_port, is_listening

LEVELS, SHARES = np.array([2.2, 1.4, 1, 0.7, 0.5, 0.35]), np.array([1, 2, 6, 5, 3, 3]) / 20
BASELINE, UNSOLD = 0.10, 0.30
A_FILE, A_POST = 2000, 200  # Auctions between fetches of the file, and in one request
CACHED = 3  # Pages hold any of the latest files.


def draw(random, slots):
    """Each auction's highest value among three bidders who may stay out, and the ad server's own best price."""
    count = len(slots)
    values = random.lognormal([1.1, 0.7, 0.2], [0.35, 0.5, 0.6], (count, 3)) * (random.random((count, 3)) < 0.7)
    direct = random.lognormal(0.5, 0.5, count) * (random.random(count) < 0.3)
    return values.max(axis=1) * LEVELS[slots], direct * LEVELS[slots]


def auction(values, direct, floors):
    """The best bid, halfway from the floor to the value, or NaN; whether it is rendered; and what the slot earns."""
    bids = np.where(values > floors, np.round((values + floors) / 2, 4).clip(floors, 12), np.nan)
    return bids, bids >= direct, np.where(bids >= direct, bids, UNSOLD)


def expected_earnings():
    """(slot, tick): what an auction earns at each floor from 0 to 12, by simulation."""
    random, floors = np.random.default_rng(0), np.arange(0, 1201, 5) / 100
    markets = [draw(random, np.full(40_000, slot)) for slot in range(len(LEVELS))]
    means = [[auction(*market, floor)[2].mean() for floor in floors] for market in markets]
    return np.array([np.interp(np.arange(1201) / 100, floors, each) for each in means])


def floors_in(file):
    """(slot, group), as Prebid looks them up; the control group is last."""
    groups = [*map(str, range(int(file["modelVersion"].split("/")[3]))), "control"]
    rules = [[[f"{slot}|{group}", f"{slot}|*", f"*|{group}", "*|*"] for group in groups] for slot in range(len(LEVELS))]
    values = file["values"]
    return np.array([[values[next(filter(values.__contains__, keys))] for keys in row] for row in rules]), groups


async def visit(client, file, random, first):
    """Some auctions under one file. Returns their slots, floors, arms, earnings, and earnings at the baseline."""
    (floors, groups), (_, name, share, _) = floors_in(file), file["modelVersion"].split("/")
    slots, control = random.choice(len(LEVELS), A_POST, p=SHARES), random.random(A_POST) < float(share)
    drawn = np.where(control, -1, random.integers(len(groups) - 1, size=A_POST))
    market, floors = draw(random, slots), floors[slots, drawn]
    (bids, rendered, earned), events = auction(*market, floors), []
    for row, (slot, group, cpm) in enumerate(zip(slots.tolist(), drawn.tolist(), bids.tolist(), strict=True)):
        event = {"type": "auction", "id": f"{first + row:08}", "file": name, "group": groups[group]}
        events.append(event | {"slot": {"adUnitCode": str(slot)}, "bids": [{"cpm": cpm}] * (cpm == cpm)})
        events += [{"type": "render", "id": event["id"], "cpm": cpm}] * bool(rendered[row])
    async with client.post("/prebid/events", data=json.dumps({"events": events})) as response:
        response.raise_for_status()
    return np.array([slots, floors, control, earned, auction(*market, BASELINE)[2]])


async def closed_loop(auctions, seed, folder):
    port, random, files, visits = free_port(), np.random.default_rng(seed), [], []
    exchange = {"adapter": "prebid", "listen": str(port), "refresh": 0.01, "render_window": 0.01}
    exchange |= {"sender_share": 1, "sender_rate": 10**6}
    keys = {"exchange": exchange, "goal.stop": "never", "goal.value": UNSOLD, "goal.baseline": BASELINE}
    session = open_session("prebid", make_adapter(Context(load_scenario("seller", keys), seed, folder)))
    serving = asyncio.create_task(session.serve())
    while not is_listening(port):
        await asyncio.sleep(0.05)
    async with aiohttp.ClientSession(f"http://127.0.0.1:{port}", headers={"Origin": "http://localhost"}) as client:
        for first in range(0, auctions, A_POST):
            if first % A_FILE == 0:
                # Real minutes are skipped, but the daemon gets the time that it would have had to learn.
                while session.progress()["unknown"] or session.desk.offered < first or session.controller.analysis:
                    await asyncio.sleep(0.02)
                async with client.get("/prebid/floors.json?draw=slot") as response:
                    files.append(await response.json())
            visits.append(await visit(client, files[-random.integers(1, min(len(files), CACHED) + 1)], random, first))
    while session.desk.offered < auctions:
        await asyncio.sleep(0.05)
    session.interrupt()
    await serving
    assert not session.desk.skipped, session.desk.skipped
    return session.latest.data, np.concatenate(visits, axis=1)


def loop(seeds=3, auctions=300_000):
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("error"))
    expected, rows = expected_earnings(), []
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            data, (slots, floors, control, earned, otherwise) = asyncio.run(closed_loop(auctions, seed, Path(folder)))
        slots, treated = slots.astype(int), control == 0
        ours, best = expected[slots, np.rint(100 * floors).astype(int)], expected.max(axis=1)[slots]
        gain, (low, high) = earned[treated].sum() / otherwise[treated].sum() - 1, data["uplift"]["range"]
        shares = (
            ours.sum() / best.sum(),
            ours[treated].sum() / best[treated].sum(),
            expected[slots, 10].sum() / best.sum(),
        )
        books = abs(data["earned"] - earned.sum() / 1000) < 1e-6
        rows.append((seed, *(f"{each:.3f}" for each in shares), f"{gain:.1%}", f"{low:.1%} to {high:.1%}", books))
    table(["Seed", "Share of the best", "Outside the control", "Baseline's", "True gain", "Range", "Books agree"], rows)


if __name__ == "__main__":
    main(loop)
