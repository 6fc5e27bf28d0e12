"""A buyer's share of the best surplus beside four other learners, and its speed. Most parts need the public data."""

import time
from functools import partial

import numpy as np

from bidlens.evidence.rows import Items
from harness import main, table
from support import buying as markets
from support.buying import Bidlens, play
from surplus_peers import PEERS

SHORT = 9  # A short course gets this many times the seeds
STANDARD = {
    "Ad prices, first 3,000": partial(markets.ads, count=3000),
    "Ad prices, 100,000": markets.ads,
    **{f"Campaign 2997 in order, mean value {mean}": partial(markets.sequence, mean=mean) for mean in (40, 100, 200)},
    "2,000 segments": markets.segments,
    "A level that jumps": markets.jumps,
    "A third of the budget": markets.budget,
}
OTHERS = {
    **{f"Ad prices of campaign {name}": partial(markets.ads, name=name) for name in (2259, 2261, 3386)},
    "Point masses that are not round": markets.odd_masses,
    "Point masses that move": markets.moving_masses,
    "Five campaigns as segments": markets.campaigns_as_segments,
    "2,000 segments, values follow levels": partial(markets.segments, values_follow=1),
    "Rivals partly follow the value": markets.partly_following,
    "Ad prices, a third of the budget": partial(markets.budget, smooth=False),
    "Tenders": markets.tenders,
    "One value, rivals close together": markets.narrow,
    "One value, two peaks": markets.two_peaks,
}
BACKTESTS = {
    "Campaign 2259 with segments and floors": markets.contexts,
    "Ethereum blocks, value near the winning bid": markets.blocks,
    "Ethereum blocks, one value": partial(markets.blocks, informed=False),
}


def share(courses, learner, *settings, batch=100):
    """The median over the courses, one a seed."""
    return np.median([each.share(play(each, learner(each, seed, *settings), batch)) for seed, each in courses])


def drawn(make, seeds):
    return [(seed, make(100 + seed)) for seed in range(seeds * (SHORT if len(make(0)) <= 3000 else 1))]


def compare(rows, seeds, peers=PEERS):
    """Each peer gets the best of its settings in each row."""

    def line(name):
        courses = drawn(rows[name], seeds)
        best = [max(share(courses, peer, *each) for each in peer.settings) for peer in peers.values()]
        return [name, *(f"{each:.3f}" for each in (share(courses, Bidlens), *best))]

    table(["Market", "bidlens", *peers], map(line, rows))


def standard(seeds=1):
    compare(STANDARD, seeds)


def others(seeds=1):
    compare(OTHERS, seeds, dict(list(PEERS.items())[:2]))


def backtests(seeds=3):
    compare(BACKTESTS, seeds)


def feedback(seeds=1):
    """The size of the batches, and a revealed best rival bid."""

    def line(name):
        courses = drawn(STANDARD[name], seeds)
        shares = [share(courses, Bidlens, batch=batch) for batch in (10, 1000, 10_000)]
        return [name, *(f"{each:.3f}" for each in (*shares, share(courses, Bidlens, ["to_win"])))]

    names = [name for name in STANDARD if "2997" not in name]
    table(["Market", "Batches of 10", "Of 1,000", "Of 10,000", "Of 100, with to_win"], map(line, names))


def pacing():
    course = markets.budget(100)

    def line(batch):
        prices = play(course, Bidlens(course, 0), batch)
        spent = np.cumsum(np.nan_to_num(prices) * course.won(slice(None), prices)) / course.budget
        return [f"{batch:,}", f"{spent[-1]:.1%}", f"{spent.searchsorted(0.5) / len(course):.0%}"]

    table(["Batch", "Budget spent", "Half of it by"], map(line, (100, 1000, 10_000)))


def settling(seeds=10):
    """Whether the advised prices really earn within 5% of the best when `stop = "settled"` ends a run."""

    def settle(make, seed):
        course = make(100 + seed, count=50_000)
        learner = Bidlens(course, seed, stop="settled")
        for rows in np.arange(len(course)).reshape(-1, 200):
            if learner.agent.done:
                break
            prices = learner.ask(rows)[learner.bids.placed]
            learner.tell(rows[learner.bids.placed], prices, course.won(rows[learner.bids.placed], prices))
        result = learner.agent.result()
        values, prices = (np.array(result.data["bid_schedule"][key], float) for key in ("values", "prices"))
        inner = slice(1, -1) if len(values) > 2 else slice(None)  # The two extremes stand for few auctions.
        rows = np.abs(values[inner, None] - course.values).argmin(axis=1)
        advised = np.full(len(course), np.nan)
        advised[rows] = prices[inner]
        earned = course.share(advised) * course.best.sum() / course.best[rows].sum()
        return result.status == "target_met", result.auctions, earned

    def line(name):
        met, auctions, earned = np.array([settle((STANDARD | OTHERS)[name], seed) for seed in range(seeds)]).T
        right = f"{np.count_nonzero(met * earned >= 0.95)}/{met.sum():.0f}"
        return [name, f"{met.sum():.0f}/{seeds}", f"{np.median(auctions):,.0f}", right, f"{earned[met > 0].min():.3f}"]

    names = ["Ad prices, 100,000", "Point masses that are not round", "Rivals partly follow the value", "Tenders"]
    names += ["One value, rivals close together", "One value, two peaks"]
    table(["Market", "Settled", "Median auctions", "Within 5%", "Least share"], map(line, names))


def speed():
    """CPU time after 500,000 auctions of learning. The whole path includes asking, telling and refitting."""

    def microseconds(work, count):
        start = time.process_time()
        work()
        return (time.process_time() - start) / count * 1e6

    def line(name):
        course = STANDARD[name](0, count=1_510_000)
        learner, done = Bidlens(course, 0), [0]

        def run(count, batch):
            for start in range(done[0], done[0] + count, batch):
                rows = np.arange(start, start + batch)
                prices = learner.ask(rows)
                rows, prices = rows[learner.bids.placed], prices[learner.bids.placed]
                learner.tell(rows, prices, course.won(rows, prices))
            done[0] += count

        def choosing(size, repeats):
            none, strategy = np.zeros((size, 0)), learner.agent._controller.strategy
            segments = np.zeros(size, int) if course.segments is None else course.segments[:size]
            items = Items(none, none > 0, course.values[:size], segments)
            return microseconds(lambda: [strategy.choose(items, 0) for _ in range(repeats)], size * repeats)

        run(500_000, 10_000)
        whole = [microseconds(partial(run, 500_000, batch), 500_000) for batch in (10_000, 100_000)]
        rates = (f"{1 / each:.1f} M/s" for each in (choosing(100_000, 10), *whole))
        return [
            name,
            *rates,
            f"{choosing(1, 10_000):.0f} µs",
            f"{microseconds(partial(run, 10_000, 1), 10_000):.0f} µs",
        ]

    header = [
        "Market",
        "Pricing batches",
        "Whole path, batches of 10,000",
        "Of 100,000",
        "Pricing one",
        "Whole path, one",
    ]
    table(header, map(line, ["Ad prices, 100,000", "2,000 segments"]))


if __name__ == "__main__":
    main(standard, others, backtests, feedback, pacing, settling, speed)
