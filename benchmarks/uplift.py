"""How soon a control group proves a buyer's gain on `sim` of ../shared/benchmarks."""

import sys
from functools import cache

import numpy as np
from scipy.optimize import brentq

from bidlens import Agent, Auctions, Fate, Goal, Market, Outcomes
from bidlens.estimators.uplift import gain
from harness import in_parallel, main, table
from support.runs import SHARED

AUCTIONS, BATCH = 200_000, 1000


@cache
def requests(seed, count=AUCTIONS):
    sys.path.insert(0, str(SHARED / "benchmarks"))
    from request_features import simulated

    return simulated(count, seed)


def shaded(log, factor):
    """The present bidder, which bids a fixed share of the value, or the floor. 0 is a pass."""
    return np.where(log.value > log.floor, np.maximum(np.floor(factor * log.value), log.floor), 0)


def played(log, seed, baselines, control):
    """Our bids in ticks, which auctions were treated, and the range of the relative gain after each batch."""
    market = Market(min_price=log.tick, max_price=log.top * log.tick, tick=log.tick)
    agent = Agent(market, goal=Goal(kind="surplus", control=control), reveals=[], seed=seed, saveable=False)
    ticks, treated, ranges = np.zeros(len(log.value)), np.zeros(len(log.value), bool), []
    for rows in np.split(np.arange(len(ticks)), len(ticks) // BATCH):
        features = {name: codes[rows].astype(str).tolist() for name, codes in log.columns.items() if name != "floor"}
        usual = np.where(baselines[rows] > 0, baselines[rows] * log.tick, np.nan) if control else None
        values, floors = log.value[rows] * log.tick, log.floor[rows] * log.tick
        bids = agent.ask(Auctions(len(rows), features, floors=floors, values=values, baselines=usual))
        ticks[rows], treated[rows] = np.nan_to_num(np.round(bids.prices / log.tick)), ~bids.control
        fates = np.where(ticks[rows] >= log.price[rows], Fate.WON, Fate.LOST)
        agent.tell(Outcomes(bids.ids[bids.placed], fates[bids.placed]))
        experiment = agent._controller.strategy.experiment  # A whole result at every look would take far longer.
        ranges.append((experiment.offered, *gain(experiment.holdout, 0.05, capped=False).share_range))
    return ticks, treated, np.array(ranges)


def realised(log, ticks):
    return (log.value - ticks) * (ticks >= log.price)


def trial(wanted, seed):
    """The true gain, the first auction at which one was proved, the last range, and whether every range held."""
    log = requests(seed)
    ours = realised(log, played(log, seed, None, 0)[0]).sum()
    factor = brentq(lambda each: ours / realised(log, shaded(log, each)).sum() - 1 - wanted, 0.5, 0.95, xtol=1e-3)
    ticks, treated, ranges = played(log, seed, shaded(log, factor), 0.2)
    earned, otherwise = ((realised(log, each) * treated).cumsum() for each in (ticks, shaded(log, factor)))
    seen, low, high = ranges[ranges[:, 0] > 0].T
    truths = (earned / otherwise.clip(1) - 1)[seen.astype(int) - 1]
    proved = seen[low > 0][0] if (low > 0).any() else np.inf
    return truths[-1], proved, low[-1], high[-1], ((low <= truths) & (truths <= high)).all()


def proving(seeds=3):
    """A control share of 0.2. The baseline bids the share of the value that leaves the agent 10% ahead."""
    rows = [
        (seed, f"{truth:+.1%}", f"{proved:,.0f}", f"{low:+.1%} to {high:+.1%}", "Yes" if held else "No")
        for seed, (truth, proved, low, high, held) in enumerate(in_parallel(trial, 0.1, seeds=range(1, seeds + 1)), 1)
    ]
    table(["Seed", "True gain", "Proved after", "Last range", "Held at every look"], rows)


if __name__ == "__main__":
    main(proving)
