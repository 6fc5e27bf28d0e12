"""A seller's revenue against the best fixed reserve, and the honesty of the uplift and of `settled`."""

import time

import numpy as np

from harness import in_parallel, main, share, table
from support.selling import (
    HELPED,
    UNHELPED,
    Buyers,
    lognormal,
    piled,
    prices_up_to,
    sell,
    shares_of_best,
    with_whale,
)

AUCTIONS = 200_000


def scores(name, batch, seed):
    buyers = (HELPED | UNHELPED)[name]()
    return shares_of_best(buyers, sell(buyers, AUCTIONS, seed, batch, control=0))


def _rows(names, column, seeds):
    for name in names:
        found = np.array(in_parallel(scores, name, None, seeds=range(seeds)))
        no_reserve = (found[:, 0] / found[:, 1]).mean()
        yield name, f"{no_reserve:.3f}", f"{np.median(found[:, column]):.4f}", f"{found[:, column].min():.4f}"


def earning(seeds=8):
    """Expected revenue over 200,000 auctions, learning included."""
    table(["Market", "No reserve", "Share of the best: median", "Worst"], _rows(HELPED, 0, seeds))


def harmless(seeds=8):
    """The same where no reserve helps."""
    table(["Market", "No reserve", "Share of having none: median", "Worst"], _rows(UNHELPED, 1, seeds))


def random_market(seed):
    """The share of the best, and of having no reserve, in a market drawn from the seed."""
    random = np.random.default_rng([seed, 77])
    bidders, scale = int(random.integers(1, 7)), np.exp(random.uniform(-1, 1))
    laws = [
        lognormal(bidders, random.uniform(0.2, 1.1), random.uniform(0, 0.9), scale),
        lambda draws, count: scale * draws.gamma(bidders / 2 + 0.5, size=(bidders, count)),
        piled(bidders, np.round(scale * random.uniform(0.3, 6, 8), 1), random.uniform(0.1, 1, 8)),
        with_whale(random.uniform(0.05, 0.3), random.uniform(2, 9)),
    ]
    market = prices_up_to(int(random.choice([20, 100])), ties=random.choice(["us", "rival"]))
    buyers = Buyers(laws[seed % len(laws)], market, random.choice(["second", "second", "first", "reacting", "mixed"]))
    return shares_of_best(buyers, sell(buyers, AUCTIONS, seed, control=0))


def unseen(seeds=80):
    """Random markets, none of which had a part in choosing the method's constants."""
    of_best, of_none = np.array(in_parallel(random_market, seeds=range(seeds))).T
    unhelped = of_none[of_best / of_none > 0.998]
    rows = [
        (
            "All: share of the best",
            share(of_best >= 0.97) + " at 0.97",
            f"{np.median(of_best):.4f}",
            f"{of_best.min():.4f}",
        ),
        (
            "No reserve helps: share of having none",
            share(unhelped >= 0.99) + " at 0.99",
            f"{np.median(unhelped):.4f}",
            f"{unhelped.min():.4f}",
        ),
    ]
    table(["Markets", "On target", "Median", "Worst"], rows)


def batches(seeds=3):
    """Outcomes come only after each batch."""
    name = "Two peaks, the far one best"
    rows = (
        (f"{batch:,}", f"{min(each[0] for each in in_parallel(scores, name, batch, seeds=range(seeds))):.4f}")
        for batch in (100, 1000, 10_000)
    )
    table(["Batch", "Worst share of the best"], rows)


def stopped(name, seed):
    buyers = (HELPED | UNHELPED)[name]()
    result = sell(buyers, 1_000_000, seed, stop="settled").agent.result()
    ticks = buyers.market.prices(np.arange(buyers.market.top + 1))
    curve = buyers.revenue_curve(np.append(ticks, result.data["reserve"]["price"]))[0]
    return result.status == "target_met", result.auctions, 1 - curve[-1] / curve.max()


def settling(seeds=10):
    """`stop = "settled"` at a tolerance of 5%."""
    names = ["Two buyers, uniform", "Two, heavy tails", "Two peaks, the far one best", "First price, buyers react"]
    found = {name: np.array(in_parallel(stopped, name, seeds=range(seeds))).T for name in names}
    rows = (
        (name, share(met), f"{np.median(auctions):,.0f}", f"{missed.max():.1%}")
        for name, (met, auctions, missed) in found.items()
    )
    table(["Market", "Settled", "Median auctions", "Largest true shortfall"], rows)


def speed():
    """CPU time of the whole loop, simulator included."""
    rows = []
    for name in ("Two buyers, uniform", "2,000 segments"):
        began = time.process_time()
        sell(HELPED[name](), 1_000_000, 0)
        rows.append((name, f"{1e6 / (time.process_time() - began):,.0f}"))
    table(["Market", "Auctions a CPU second"], rows)


if __name__ == "__main__":
    main(earning, harmless, unseen, batches, settling, speed)
