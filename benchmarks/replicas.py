"""A fleet of whole processes on a real server on loopback: what it earns, how it scales, and the server's load."""

import asyncio
import json
import shutil
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import redis

from bidlens import Adapter, AdapterSettings, Agent, Auctions, Fate, Goal, Outcomes
from bidlens.control.sharing import Learned
from bidlens.estimators.request.compiled import kernels
from bidlens.fleet.learner import FleetLearner
from bidlens.fleet.outbox import Outbox
from bidlens.policy.renumbered import Renumbered
from harness import main, table
from support.processes import free_port, python, started, wait_until

COUNT, RATE, BATCH = 30_000, 1000, 30  # Auctions; a second, over the whole fleet; and in a request
SECONDS, LAG = 8, 300
MARKETS, HEADER = ["ads", "segments", "features"], ["Market", "One process", "A fleet of four", "Four apart"]


def course_of(name, seed):
    import request_markets
    from support import buying

    if name == "features":
        return request_markets.Traffic(seed, COUNT).sliding()
    return getattr(buying, name)(seed, COUNT)


def offer(course, rows, ids):
    segments = None if course.segments is None else course.segments[rows].astype(str)
    features = course.features and {name: column[rows] for name, column in course.features.items()}
    return Auctions(ids, features, values=course.values[rows], segments=segments)


def outcomes(course, rows, bids):
    return Outcomes(bids.ids, np.where(course.won(rows, bids.prices), Fate.WON, Fate.LOST), paid=bids.prices)


class Keys(AdapterSettings):
    course: str
    seed: int
    turns: tuple[int, ...]  # Of every `cycle` requests, this replica gets those in these places.
    cycle: int
    replicas: int
    flat_out: bool = False


class Player(Adapter):
    """Plays its part of a course by the clock, or round and round as fast as it can, and writes down what happened."""

    settings_class = Keys

    async def run(self, desk):
        keys, folder = self.settings, self.context.folder
        course = await asyncio.to_thread(course_of, keys.course, keys.seed)
        if course.features:  # Each process would otherwise load the compiled code while its first auctions go by.
            await asyncio.to_thread(kernels)
        await asyncio.sleep(2)  # For the last replica to be admitted
        (folder / "ready").touch()
        while len(list(folder.parent.glob("*/ready"))) < keys.replicas:
            await asyncio.sleep(0.01)
        prices, began, cpu = np.full(len(course), np.nan), time.monotonic(), time.process_time()
        for number in range(0 if keys.flat_out else len(course) // BATCH):
            if number % keys.cycle in keys.turns:
                await asyncio.sleep(began + number * BATCH / RATE - time.monotonic())
                rows = np.arange(number * BATCH, (number + 1) * BATCH)
                prices[rows] = self.sell(desk, course, rows)
        while keys.flat_out and time.monotonic() - began < SECONDS:
            await asyncio.sleep(0)
            self.sell(desk, course, (desk.offered + np.arange(500)) % len(course))
        np.savez(folder / "played", prices=prices, offered=desk.offered, cpu=time.process_time() - cpu)

    @staticmethod
    def sell(desk, course, rows):
        ids = [f"{number:010}" for number in range(desk.offered, desk.offered + len(rows))]
        bids = desk.bid(offer(course, rows, ids))
        desk.report(outcomes(course, rows, bids))
        return bids.prices


@contextmanager
def server():
    port, program = free_port(), shutil.which("valkey-server") or "redis-server"
    with started([program, "--bind", "127.0.0.1", "--port", str(port), "--save", ""], port):
        yield f"redis://127.0.0.1:{port}"


def played(name, seed, turns, url, keys=(), **more):
    """What each process wrote. Each has its entry of `turns`, and with a `url` they are a fleet."""
    market = course_of(name, seed).market.model_dump()
    exchange = {"adapter": "replicas:Player", "reveals": [], "course": name, "seed": seed, "replicas": len(turns)}
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        processes = []
        for number, own in enumerate(turns):
            tables = {"market": market, "goal": {"kind": "surplus"}, "limits": {"max_spend": 1e12}}
            tables["exchange"] = exchange | {"turns": own, "cycle": sum(map(len, turns))} | more
            tables |= {"fleet": {"url": url, "name": Path(folder).name}} if url else {}
            lines = (f"{table}.{key} = {json.dumps(value)}" for table in tables for key, value in tables[table].items())
            Path(folder, f"{number}.toml").write_text("\n".join(lines))
            command = python("bidlens", "run", f"{folder}/{number}.toml", "--out", f"{folder}/{number}", *keys)
            processes.append(stack.enter_context(started(command, cwd=Path(__file__).parent)))
        wait_until(lambda: all(each.poll() is not None for each in processes), 300)
        return [dict(np.load(f"{folder}/{number}/played.npz")) for number in range(len(turns))]


def together(parts):
    return np.fmax.reduce([each["prices"] for each in parts])


def learning(seeds=1):
    """The share of the best surplus."""

    def row(name):
        def share(turns, url):
            runs = ((course_of(name, seed), played(name, seed, turns, url)) for seed in range(seeds))
            return np.mean([course.share(together(parts)) for course, parts in runs])

        quarters = [[0], [1], [2], [3]]
        return name, *(f"{share(*case):.3f}" for case in (([[0]], None), (quarters, url), (quarters, None)))

    with server() as url:
        table(HEADER, map(row, MARKETS))


def in_step(seeds=2):
    """As `learning`, without processes or clocks: rows and rules change hands after every `LAG` auctions."""

    def share(course, replicas, shared):
        agents = [Agent(course.market, goal=Goal(kind="surplus"), reveals=[], saveable=False) for _ in range(replicas)]
        runs, prices = [agent._controller for agent in agents], np.full(COUNT, np.nan)
        outboxes = [Outbox(run.strategy, 0) for run in runs]
        learner = FleetLearner(Learned(runs[0].strategy.goal, runs[0].config.goal, None, ("",), (), 0, 0))
        for number in range(COUNT // BATCH):
            rows, turn = np.arange(number * BATCH, (number + 1) * BATCH), number % replicas
            bids = agents[turn].ask(offer(course, rows, BATCH))
            prices[rows] = bids.prices
            agents[turn].tell(outcomes(course, rows, bids))
            while record := runs[turn].next_step():
                runs[turn].apply(record)
                outboxes[turn].collect(runs[turn].strategy, learner.learned.stage, replicas, 0)
            if shared and not number * BATCH % LAG:
                exchange(runs, outboxes, learner)
        return course.share(prices)

    def exchange(runs, outboxes, learner):
        for run, outbox in zip(runs, outboxes, strict=True):
            for packed in outbox.take(run.segments.names, run.vocabulary.features):
                learner.take("", packed())
        if learner.due:
            learned = learner.learn(runs[0].config)
            for run in runs:
                if record := learned.news(run.segments, run.vocabulary, 0):
                    run.apply(record)
                ours = run.segments.names, run.vocabulary.features
                run.strategy.price_by(Renumbered.of(learned.rule, (learned.labels, learned.features), ours))

    def row(name):
        courses, cases = [course_of(name, seed) for seed in range(seeds)], ((1, False), (4, True), (4, False))
        return name, *(f"{np.mean([share(course, *case) for course in courses]):.3f}" for case in cases)

    table(HEADER, map(row, MARKETS))


def budget():
    """One of three replicas gets nine tenths of the traffic."""

    def row(label, keys):
        prices = together(played("ads", 0, [[*range(18)], [18], [19]], url, [f"--set=limits.max_spend={cap}", *keys]))
        spent = np.where(course.won(np.arange(COUNT), prices), prices, 0) / course.market.price_per
        return label, f"{spent.sum() / cap:.4f}", f"{spent[: COUNT // 2].sum() / cap:.2f}"

    course = course_of("ads", 0)
    cap = round(0.1 * course.values.sum() / course.market.price_per)
    with server() as url:
        table(["Budget", "Share spent", "By halfway"], [row("Spread over a horizon", [f"--set=goal.horizon={COUNT}"])])


def scaling():
    """Requests of 500 auctions with string ids, each with its outcomes, synced to disk. The exchange is in-process."""

    def row(label, replicas, in_fleet):
        before = client.info()
        parts = played("ads", 0, [[0]] * replicas, in_fleet and url, flat_out=True)
        after = client.info()
        offered, cpu = (sum(each[key] for each in parts) for key in ("offered", "cpu"))

        def load(*keys):  # Start-up and the end are counted too, so this is a little high.
            return sum(after[key] - before[key] for key in keys) / replicas / SECONDS * in_fleet

        return (
            label,
            f"{offered / SECONDS:,.0f}",
            f"{1e6 * cpu / offered:.1f}",
            f"{load('total_commands_processed'):.0f}",
            f"{load('total_net_input_bytes', 'total_net_output_bytes') / 1e6:.2f}",
            f"{100 * load('used_cpu_sys', 'used_cpu_user'):.2f}",
        )

    with server() as url:
        client = redis.Redis.from_url(url)
        header = [
            "Run",
            "Auctions a second",
            "CPU µs an auction",
            "Server, a replica: commands/s",
            "MB/s",
            "% of a core",
        ]
        table(header, (row(*case) for case in [("No fleet", 1, False), ("One replica", 1, True), ("Two", 2, True)]))


if __name__ == "__main__":
    main(in_step, learning, budget, scaling)
