"""The smooth mode: its cost and coverage on smooth markets, and on ones with point masses, edges and steps."""

from itertools import combinations

import numpy as np

from claims.ad_prices import ad_histograms, on_whole_prices
from harness import in_parallel, main, median, share, table
from support.runs import SHARED, STANDARD, SYNTHETIC, generated, scenario_of, score, simulate

_FRESH = 91_000  # Seeds from here on played no part in tuning the model


def smooth_bids(random):
    def normal(low, high, widest):
        return {"dist": "norm", "loc": random.uniform(low, high), "scale": random.uniform(0.06, widest)}

    weight = random.uniform(0.3, 0.7)
    return [
        {"dist": "beta", "a": random.uniform(1, 5), "b": random.uniform(1, 5)},
        {"dist": "lognorm", "s": random.uniform(0.25, 0.6), "scale": random.uniform(0.2, 0.4)},
        normal(0.3, 0.6, 0.2),
        {
            "mixture": [
                {"weight": weight, **normal(0.2, 0.45, 0.12)},
                {"weight": 1 - weight, **normal(0.55, 0.75, 0.12)},
            ]
        },
    ][random.integers(4)]


def edged_bids(random):
    return {"dist": "uniform", "loc": random.uniform(0, 0.3), "scale": random.uniform(0.35, 0.7)}


def piled_bids(random):
    """Up to three point masses of 0.03 to 0.18, half of them on round prices."""
    sizes = random.uniform(0.03, 0.18, random.integers(4))
    masses = [
        {"weight": size, "prices": [round(random.uniform(0.2, 0.9), int(random.choice([2, 3])))]} for size in sizes
    ]
    rest = smooth_bids(random) if random.random() < 0.7 else edged_bids(random)
    return {"mixture": [{"weight": 1 - sizes.sum(), **rest}, *masses]}


FAMILIES = {"random smooth": smooth_bids, "random edges": edged_bids, "random masses": piled_bids}


def campaigns(seed):
    """The price histograms of two to four iPinYou campaigns. Seeds take the 25 choices in turn."""
    counts = np.loadtxt(SHARED / "data" / "ipinyou_price_histograms.csv", delimiter=",", skiprows=1, usecols=2)
    choices = [each for size in (4, 3, 2) for each in combinations(counts.reshape(5, -1), size)]
    return choices[seed % len(choices)]


def trial(name, epsilon, seed):
    """Any name but a scenario's is a new market for each seed."""
    seed += _FRESH
    random, target = np.random.default_rng(seed), {"guarantee": "smooth", "epsilon": epsilon}
    if name in FAMILIES:
        scenario = generated([{"bids": FAMILIES[name](random)} for _ in range(random.integers(2, 7))], target=target)
    elif name in ("random ad prices", "iPinYou campaigns"):
        histograms = ad_histograms(random) if name == "random ad prices" else campaigns(seed)
        scenario = on_whole_prices(histograms, target=target)
    else:
        scenario = scenario_of(name, {f"target.{key}": value for key, value in target.items()})
    return score(*simulate(scenario, seed))


def _table(cases, seeds):
    def row(name, epsilon):
        scores = in_parallel(trial, name, epsilon, seeds=range(seeds))
        met = [each for each in scores if each.status == "target_met"]
        return (
            name,
            epsilon,
            f"{median(scores):,.0f}",
            f"{np.quantile([each.auctions for each in scores], 0.9):,.0f}",
            f"{median(scores, 'spend'):,.0f}",
            f"{len(met)}/{seeds}",
            share(each.held for each in scores),
            f"{sum(each.error > epsilon for each in met)}/{seeds}",
            f"{sum(each.held and each.auctions <= 150_000 for each in met)}/{seeds}",
            f"{median(scores, 'error'):.3f}",
        )

    costs = ["Median auctions", "Nine in ten under", "Median spend"]
    claims = ["Target met", "Bands held", "Met with error > epsilon", "Met and held within 150,000"]
    table(["Market", "Epsilon", *costs, *claims, "Median error"], (row(*case) for case in cases))


def standard(seeds=30):
    _table([(name, 0.05) for name in SYNTHETIC], seeds)


def piled(seeds=100):
    _table([(name, 0.05) for name in [*STANDARD, "staircase"] if name in ("ipinyou5", "staircase")], seeds)


def fresh(seeds=30):
    _table([*((name, 0.05) for name in FAMILIES), ("random smooth", 0.1), ("random masses", 0.1)], seeds)


def ads(seeds=50):
    names = ["random ad prices"] + ["iPinYou campaigns"] * SHARED.is_dir()
    _table([(name, epsilon) for epsilon in (0.05, 0.1) for name in names], seeds)


def spikes(seeds=5):
    _table([("spikes", 0.05)], seeds)


if __name__ == "__main__":
    main(standard, piled, fresh, ads, spikes)
