"""The smooth mode: its cost and coverage on smooth markets, and what it says on rough ones."""

import numpy as np

from harness import STANDARD, generated, in_parallel, main, median, scenario_of, score, share, simulate, table


def random_bids(random):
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


def trial(name, epsilon, seed):
    """The market named "random" is a new smooth one for each seed, with two to six rivals."""
    if name != "random":
        return score(*simulate(scenario_of(name, {"target.guarantee": "smooth", "target.epsilon": epsilon}), seed))
    random = np.random.default_rng(50_000 + seed)  # Not the markets on which the bands were calibrated
    bidders = [{"bids": random_bids(random)} for _ in range(random.integers(2, 7))]
    return score(*simulate(generated(bidders, target={"guarantee": "smooth", "epsilon": epsilon}), seed))


def _table(cases, seeds):
    def row(case):
        scores = in_parallel(trial, *case, seeds=range(seeds))
        misfit = share(each.status == "assumptions_violated" for each in scores)
        wrong = share(each.status == "target_met" and each.error > case[1] for each in scores)
        return (
            *case,
            f"{median(scores):,.0f}",
            share(each.held for each in scores),
            misfit,
            wrong,
            f"{median(scores, 'error'):.3f}",
        )

    header = [
        "Market",
        "Epsilon",
        "Median auctions",
        "Bands held",
        "Misfit reported",
        "Met with error > epsilon",
        "Median error",
    ]
    table(header, map(row, cases))


def standard(seeds=200):
    _table([(name, 0.05) for name in STANDARD], seeds)


def others(seeds=100):
    _table([("random", 0.05), ("random", 0.1), ("random", 0.03), ("spikes", 0.05), ("staircase", 0.05)], seeds)


if __name__ == "__main__":
    main(standard, others)
