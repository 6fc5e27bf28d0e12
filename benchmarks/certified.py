"""The certified mode: how often its bands hold, and what they cost."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np

from bidlens import Result
from harness import in_parallel, main, median, share, table, trial, trials
from support import counted
from support.processes import measured
from support.runs import HOSTILE, STANDARD, SYNTHETIC, scenario_of

BEST_BID = {"exchange.reveals": []}
CUT_OFF = {"limits.max_auctions": 2_000_000}  # Bands hold at every look, so slow markets are cut off to save time.


def _on_counts(names, overrides, seeds):
    def row(name):
        runs = in_parallel(counted.run, name, overrides, seeds=range(seeds))
        longest = max(each.auctions for each in runs) / median(runs)
        met = share(each.status == "target_met" for each in runs)
        return name, share(each.held for each in runs), met, f"{median(runs):,.0f}", f"{longest:.2f}"

    table(["Market", "Bands held", "Target met", "Median auctions", "Longest / median"], map(row, names))


def fine(seeds=200):
    _on_counts(STANDARD, {}, seeds)


def hostile(seeds=200):
    _on_counts(HOSTILE, CUT_OFF, seeds)


def careless(seeds=200):
    """A flaw shows sooner at a large delta."""
    _on_counts(STANDARD + HOSTILE, CUT_OFF | {"target.delta": 0.3}, seeds)


def coarse(seeds=200):
    _on_counts(STANDARD, {"target.epsilon": 0.1}, seeds)


def best_bid(seeds=200):
    for delta in (0.05, 0.3):
        _on_counts(
            [name for name in STANDARD if name in ("uniform3", "ipinyou5")], BEST_BID | {"target.delta": delta}, seeds
        )


def _narrowed(name, guarantee, seed):
    scenario, (curves, _) = scenario_of(name), counted.truth_of(name)
    rivals, prices = scenario.exchange["bidders"], scenario.market.prices(np.searchsorted(curves[0], [0.3, 0.7]))
    asked = {"target.rivals": [rivals[seed % len(rivals)]["name"]], "target.prices": prices.tolist()}
    return trial(name, asked | {"target.guarantee": guarantee}, seed)


def narrow(seeds=60):
    """One rival, each in turn, at the prices that win 30% to 70% of the time."""

    def row(name):
        runs, smooth = (
            in_parallel(_narrowed, name, guarantee, seeds=range(count))
            for guarantee, count in (("certified", seeds), ("smooth", seeds // 6))
        )
        within = share(each.status == "target_met" and each.auctions <= 200_000 for each in runs)
        most = max(each.auctions for each in runs)
        held = (share(each.held for each in some) for some in (runs, smooth))
        return name, f"{median(runs):,.0f}", f"{most:,}", within, next(held), f"{median(smooth):,.0f}", next(held)

    header = ["Market", "Median auctions", "Most", "Met within 200,000", "Bands held", "Smooth: median", "Bands held"]
    table(header, map(row, STANDARD))


def _tightened(name, seed):
    return counted.run(name, {"target.epsilon": 0.1}, seed, then={"target.epsilon": 0.05})


def tighten(seeds=200):
    """All auctions of a run to epsilon 0.1 that goes on to 0.05; `fine` has the fresh runs."""

    def row(name):
        runs = in_parallel(_tightened, name, seeds=range(seeds))
        return name, share(each.held for each in runs), f"{median(runs):,.0f}"

    table(["Market", "Bands held", "Median auctions in all"], map(row, STANDARD))


def whole(seeds=5):
    """Whole runs in memory, auction by auction."""

    def row(name):
        began = time.process_time()
        scores = [trial(name, {}, seed) for seed in range(seeds)]
        seconds = (time.process_time() - began) / seeds
        errors = (f"{median(scores, key):.3f}" for key in ("error", "guess_error"))
        return name, share(each.held for each in scores), f"{median(scores):,.0f}", f"{seconds:.2f}", *errors

    table(
        ["Market", "Bands held", "Median auctions", "CPU seconds", "Median error", "Of `best_guess`"],
        map(row, STANDARD),
    )


def _crowd_scenario(powers):
    """Rivals whose curves are x to these powers, which sum to 3: the best bid is that of uniform3."""
    lines = [
        "[market]\nmin_price = 0\nmax_price = 1\ntick = 0.001",
        '[exchange]\nadapter = "simulated"\ntabulate = true',
    ]
    bidder = '[[exchange.bidders]]\nname = "r{}"\nbids = {{ dist = "powerlaw", a = {} }}'
    return "\n".join([*lines, *(bidder.format(*each) for each in enumerate(powers))])


def crowd():
    """A whole `bidlens run` to the target, with its journal, result and report."""
    markets = {"3 equal": [1] * 3, "1,000 equal": [0.003] * 1000, "3 strong, 997 weak": [0.7] * 3 + [0.9 / 997] * 997}
    rows = []
    for label, powers in markets.items():
        with tempfile.TemporaryDirectory() as folder:
            scenario, out = Path(folder) / "crowd.toml", Path(folder) / "run"
            scenario.write_text(_crowd_scenario(powers))
            before = _children_seconds()
            _, megabytes = measured("bidlens", "run", scenario, "--out", out)
            result = Result.load(out)
            rows.append((label, result.status, result.auctions, _children_seconds() - before, megabytes))
    table(
        ["Rivals", "Status", "Auctions", "CPU seconds", "Peak MB", "Time / first", "Memory / first"],
        (
            (*row[:2], f"{row[2]:,}", f"{row[3]:.1f}", f"{row[4]:.0f}", *(f"{row[k] / rows[0][k]:.1f}" for k in (3, 4)))
            for row in rows
        ),
    )


def _children_seconds():
    return sum(os.times()[2:4])


def _against_default(cases, seeds):
    def row(case):
        name, guarantee, overrides = case
        plain, changed = (trials(name, {"target.guarantee": guarantee} | each, seeds) for each in ({}, overrides))
        ratios = (f"{median(changed, key) / median(plain, key):.2f}" for key in ("auctions", "spend"))
        return name, guarantee, *overrides.values(), *ratios, share(each.held for each in changed)

    table(["Market", "Guarantee", "Setting", "Auctions / default", "Spend / default", "Bands held"], map(row, cases))


def lipschitz(seeds=10):
    """Each constant is the steepest rival's density, rounded up."""
    constants = {"uniform3": 1, "skewed4": 2.2}
    _against_default([(name, "certified", {"target.lipschitz": each}) for name, each in constants.items()], seeds)


def spend(seeds=30):
    cases = [(name, guarantee) for guarantee in ("smooth", "certified") for name in SYNTHETIC]
    cases += [(name, "smooth") for name in (*STANDARD, "staircase") if name not in SYNTHETIC]
    _against_default([(*case, {"policy.minimise": "spend"}) for case in cases], seeds)


if __name__ == "__main__":
    main(fine, hostile, careless, coarse, best_bid, narrow, tighten, whole, crowd, lipschitz, spend)
