"""Cost against bidders, epsilon and gamma; and the speed, memory and journal of a whole process."""

import cProfile
import pstats
import tempfile
from pathlib import Path

from bidlens import Result
from harness import in_parallel, main, median, share, table
from support.processes import measured
from support.runs import generated, scenario_of, score, simulate


def trial(rivals, target, seed):
    """The best bid has the same distribution however many rivals there are."""
    return score(*simulate(generated([{"bids": {"dist": "powerlaw", "a": 3 / rivals}}] * rivals, target=target), seed))


def cost(seeds=2):
    def row(case):
        rivals, epsilon, gamma = case
        modes = [
            in_parallel(trial, rivals, {"epsilon": epsilon, "gamma": gamma, "guarantee": mode}, seeds=range(seeds))
            for mode in ("certified", "smooth")
        ]
        return (
            *case,
            *(f"{median(scores):,.0f}" for scores in modes),
            share(each.status == "target_met" and each.held for scores in modes for each in scores),
        )

    cases = [(rivals, 0.05, 0.1) for rivals in (2, 10, 30, 100)] + [
        (3, epsilon, 0.1) for epsilon in (0.2, 0.1, 0.05, 0.03)
    ]
    table(
        ["Rivals", "Epsilon", "Gamma", "Certified", "Smooth", "Met and held"],
        map(row, cases + [(3, 0.05, gamma) for gamma in (0.4, 0.2, 0.05)]),
    )


def process():
    def row(case):
        with tempfile.TemporaryDirectory() as folder:
            seconds, megabytes = measured("bidlens", "run", case[0], "--out", folder, "--set", case[1])
            auctions, journal = Result.load(folder).auctions, (Path(folder) / "journal.sqlite").stat().st_size
        return (
            *case,
            f"{auctions:,}",
            f"{seconds:.1f}",
            f"{auctions / seconds:,.0f}",
            f"{megabytes:.0f}",
            f"{journal / auctions:.2f}",
        )

    cases = [
        ("uniform3", "target.epsilon=0.05"),
        ("uniform3", "target.epsilon=0.022"),
        ("uniform3", "market.tick=0.00001"),
        ("uniform3", "market.payment=second-price"),
        ("crowd10", "target.epsilon=0.03"),
    ]
    table(
        [
            "Market",
            "Setting",
            "Auctions",
            "Seconds, start-up included",
            "Auctions a second",
            "Peak MB",
            "Journal bytes an auction",
        ],
        map(row, cases),
    )


def refit():
    with cProfile.Profile() as profile:
        simulate(scenario_of("crowd10"), 0)
    found = pstats.Stats(profile).get_stats_profile()
    names = ["assess", "plan", "outlook", "log_e_value", "find_change", "_draw_block"]
    table(
        ["Function", "Share of a run"],
        ((name, f"{found.func_profiles[name].cumtime / found.total_tt:.0%}") for name in names),
    )


if __name__ == "__main__":
    main(cost, process, refit)
