"""A buyer who is told each request's features, beside other learners; its start from a log; and its speed."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

import request_markets
from bidlens import Auctions, Outcomes
from harness import main, table
from request_peers import Bidlens, Fixed, LightGBM, Log, Logistic, Wabbit, play, recorded, simulated
from support import buying
from support.runs import SHARED

LEARNERS = {"bidlens": Bidlens, "Logistic": Logistic, "LightGBM": LightGBM, "Vowpal Wabbit": Wabbit, "Half": Fixed}
LONG = {"Simulated, 1,000,000": partial(simulated, 1_000_000)}


def share(log, learner):
    return log.surplus(play(log, learner)).sum() / log.best().sum()


def with_useless(log, seed):
    random, count = np.random.default_rng(seed), len(log.value)
    useless = {f"useless{levels}": random.integers(levels, size=count) for levels in (3, 20, 300, 5000)}
    return replace(log, columns=log.columns | useless | {"id": np.arange(count)})


def beside(makers, seeds, learners=LEARNERS):
    def line(name):
        logs = {seed: makers[name](seed) for seed in range(1, seeds + 1)}
        shares = [[share(log, learner(log, seed)) for seed, log in logs.items()] for learner in learners.values()]
        each = [", ".join(f"{one:.3f}" for one in some) for some in shares]
        return [
            name,
            *(f"{np.mean(some):.3f}" + f" ({text})" * (seeds > 1) for some, text in zip(shares, each, strict=True)),
        ]

    table(["Market", *learners], map(line, makers))


def peers(seeds=3):
    usual = partial(simulated, 100_000)
    beside(
        {"Simulated, 100,000": usual, "iPinYou 2259": partial(recorded, SHARED / "data/ipinyou_2259_context.csv")},
        seeds,
    )
    variants = {
        "Only the floor and the value": lambda seed: replace(
            log := usual(seed), columns={"floor": log.columns["floor"]}
        ),
        "Five useless features": lambda seed: with_useless(usual(seed), seed),
    }
    beside(variants, seeds, {name: LEARNERS[name] for name in ("bidlens", "Logistic")})


def long(seeds=1):
    """LightGBM and Vowpal Wabbit take minutes at this size, so they have a part of their own."""
    beside(LONG, seeds, {name: LEARNERS[name] for name in ("bidlens", "Logistic")})


def long_peers(seeds=1):
    beside(LONG, seeds, {name: LEARNERS[name] for name in ("LightGBM", "Vowpal Wabbit")})


def markets(seeds=1):
    """Other laws, with and without the features, in other batches, and with the best rival bid revealed."""

    def ours(course, seed, batch=200, reveals=()):
        return course.share(buying.play(course, buying.Bidlens(course, seed, reveals), batch))

    def logistic(course, seed):
        if course.market.direction < 0:
            return np.nan
        columns = course.features | ({} if course.segments is None else {"segment": course.segments})
        ones, tick = np.ones(len(course)), course.market.tick
        log = Log(
            {name: binned(each) for name, each in columns.items()},
            course.values / tick,
            ones,
            np.ceil(course.rivals / tick - 1e-6),
            0,
            tick,
        )
        return course.share(np.minimum(play(log, Logistic(log, seed)) * tick, course.market.max_price))

    def binned(column):
        if column.dtype.kind == "f":
            column = np.nanquantile(column, np.linspace(0, 1, 17)).searchsorted(column)
        return np.unique(column, return_inverse=True)[1]

    def line(name):
        shares = []
        for seed in range(100, 100 + seeds):
            course = request_markets.MARKETS[name](seed)
            plain = ours(course, seed), ours(replace(course, features=None), seed), logistic(course, seed)
            shares.append([*plain, ours(course, seed, 10_000), ours(course, seed, reveals=["to_win"])])
        return [name, *(f"{each:.3f}".replace("nan", "") for each in np.mean(shares, axis=0))]

    header = ["Market", "bidlens", "Without features", "Logistic", "Batches of 10,000", "With to_win"]
    table(header, map(line, request_markets.MARKETS))


def history(seeds=3):
    """A log of 100,000 auctions, and then 50,000 live ones."""
    kinds = ["None", "Half the value", "Its bidder knew more", "Prices have since doubled", "The agent's own bids"]

    def shares(kind, seed):
        whole, random, rows = simulated(150_000, seed), np.random.default_rng(seed), np.arange(100_000)
        old, new = whole.part(rows), whole.part(slice(len(rows), None))
        learner, bids, prices = Bidlens(old, seed), old.value / 2 * random.lognormal(0, 0.1, len(rows)), old.price
        if "knew" in kind:
            bids = np.minimum(bids * np.exp(0.7 * (np.log(prices) - old.truth[0]).clip(-1, 1)), old.value)
        if "doubled" in kind:
            prices = np.maximum(np.ceil(prices / 2), old.floor)
        bids = np.where(old.value > old.floor, np.maximum(np.round(bids), old.floor), np.nan)
        if "own" in kind:
            play(old, learner)
        elif kind != "None":
            learner.agent.observe(learner.auctions(rows), bids * old.tick, Outcomes(rows, 4 + (bids >= prices)))
        learner.face(new)
        earned, best = new.surplus(play(new, learner)), new.best()
        return earned[:10_000].sum() / best[:10_000].sum(), earned.sum() / best.sum()

    def line(kind):
        return [kind, *(f"{each:.3f}" for each in np.mean([shares(kind, seed + 1) for seed in range(seeds)], axis=0))]

    table(["Log", "First 10,000", "All 50,000"], map(line, kinds))


def speed():
    """Processor time. Each figure is the least of three tries."""

    def seconds(work):
        def once():
            start = time.process_time()
            work()
            return time.process_time() - start

        return min(once() for _ in range(3))

    log = simulated(100_000, 1)
    ours, peer = (seconds(lambda each=each: play(log, each(log, 1))) for each in (Bidlens, Logistic))
    log = with_useless(log, 1)
    del log.columns["id"]
    play(log, learner := Bidlens(log, 1))
    batch, agent = learner.auctions(np.arange(10_000)), learner.agent
    singles = [learner.auctions(np.array([row])) for row in range(500)]
    singles = [
        Auctions(1, values=each.values.tolist(), floors=each.floors.tolist(), features=each.features)
        for each in singles
    ]
    rows = [
        ["`ask`, ten features, batches of 10,000", f"{len(batch) / seconds(lambda: agent.ask(batch)):,.0f} a second"],
        ["`ask`, ten features, one auction", f"{seconds(lambda: [*map(agent.ask, singles)]) / 500 * 1e6:.0f} µs"],
        ["100,000 auctions through `ask` and `tell`", f"{ours:.2f} s"],
        ["The same for the logistic peer", f"{peer:.2f} s"],
    ]
    table(["Work", "Processor time"], rows)


if __name__ == "__main__":
    main(peers, long, long_peers, markets, history, speed)
