"""Markets that move, segments and floors, in simulation."""

import gc
import pickle
import re
import tracemalloc

import numpy as np

from bidlens import Agent, Fate, Market, Outcomes, Target
from harness import in_parallel, main, share, table
from support.following import scored
from support.runs import generated, score, simulate

BIDDERS = [{"bids": {"dist": "beta", "a": 2, "b": 4, "scale": 0.6}}, {"bids": {"dist": "uniform", "scale": 0.4}}]
WINDOW, WINDOWS = 25_000, 8
MOVES = {
    "steady": {},
    "trend, 5% a window": {"trend": {"factor": 1.05, "every": WINDOW}},
    "cycle of ±30%, one a window": {"cycle": {"amplitude": 0.3, "period": WINDOW}},
    "cycle of ±30%, over 4 windows": {"cycle": {"amplitude": 0.3, "period": 4 * WINDOW}},
    "one jump of 40%": {"jumps": {"levels": [1, 1.4], "every": WINDOW * WINDOWS // 2}},
}


def followed(move, reveals, seed):
    tables = {"target": {"window": WINDOW}, "limits": {"max_auctions": WINDOW * WINDOWS}}
    result, market = simulate(generated(BIDDERS, exchange={"reveals": reveals, **MOVES[move]}, **tables), seed)
    best = market.lots(0, WINDOW * WINDOWS).best
    return [scored(each, best, np.arange(1001) / 1000) for each in result.data["windows"]]


def windows(seeds=20):
    def row(move, reveals):
        runs = in_parallel(followed, move, reveals, seeds=range(seeds))
        every, later = [each for run in runs for each in run], [each.width for run in runs for each in run[2:]]
        return (
            move,
            "price" if reveals else "win or loss",
            share(each.held for each in every),
            *(f"{each:.3f}" for each in (np.median([run[0].width for run in runs]), np.median(later), max(later))),
            share(each.change for run in runs for each in run[1:]),
        )

    table(
        ["Market", "Revealed", "Bands held", "First half-width", "From the third", "Largest", "Changes found"],
        (row(move, reveals) for reveals in ([], ["price"]) for move in MOVES),
    )


def sizes():
    def widths(size, reveals):
        tables = {"target": {"window": size}, "limits": {"max_auctions": 7 * size}, "exchange": {"reveals": reveals}}
        return np.median([each["widest"] for each in simulate(generated(BIDDERS, **tables), 0)[0].data["windows"][2:]])

    rows = (
        (f"{size:,}", *(f"{widths(size, each):.3f}" for each in ([], ["price"])))
        for size in (1000, 5000, 25_000, 150_000)
    )
    table(["Window", "Win or loss", "Prices revealed"], rows)


def memory():
    """A steady market, so every change that is found is a false alarm."""
    size, random = 1000, np.random.default_rng(0)
    agent = Agent(Market(min_price=0, max_price=1, tick=0.001), Target(window=size), reveals=[])
    offered, rows, flagged = 0, [], {}
    tracemalloc.start()
    for count in range(200, 1001, 200):
        while offered < count * size:
            bids = agent.ask()
            agent.tell(Outcomes(bids.ids, np.where(bids.prices >= random.beta(2, 4, len(bids)), Fate.WON, Fate.LOST)))
            offered += len(bids)
        listed = agent.result().data["windows"]
        flagged |= {each["last"]: each["change"] for each in listed[-200:]}
        state = len(pickle.dumps(agent._controller.strategy))
        listed = len(listed)
        gc.collect()
        rows.append((count, listed, f"{state / 1e6:.2f}", f"{tracemalloc.get_traced_memory()[0] / 1e6:.1f}"))
    tracemalloc.stop()
    table(["Windows", "Listed", "State, MB", "All that the agent holds, MB"], rows)
    print("False changes:", share(flagged.values()))


def drift_trial(shift, seed):
    """Whether the change is found, and if so whether its range holds it, and the range's length."""
    bidders, after = (
        [{"bids": {"dist": "uniform"}} for _ in range(3)],
        int(np.random.default_rng(seed).integers(20_000, 60_000)),
    )
    bidders[0] |= {"shift": {"after": after, "by": shift}} if shift else {}
    result = simulate(generated(bidders, target={"epsilon": 0.1}), seed)[0]
    if not (found := re.search(r"changed after .*?auctions ([\d,]+) and ([\d,]+)\)", result.reason)):
        return None
    first, last = (int(each.replace(",", "")) for each in found.groups())
    return first <= after + 1 <= last, last - first


def drift(seeds=100):
    def row(shift, count):
        trials = in_parallel(drift_trial, shift, seeds=range(count))
        found = [each for each in trials if each and shift]
        ranges = (
            (share(held for held, _ in found), f"{np.median([length for _, length in found]):,.0f}")
            if found
            else ("", "")
        )
        return shift, share(trials), *ranges

    cases = [(0, seeds), (0.2, seeds // 4), (-0.2, seeds // 4), (0.05, seeds // 4)]
    table(["Shift", "Found", "The range holds it", "Its median length"], (row(*case) for case in cases))


def segments_trial(seed):
    levels, target = {"web": 1, "app": 0.6, "tv": 1.6}, {"epsilon": 0.1}
    mix = {"names": list(levels), "shares": [60, 39, 1], "levels": list(levels.values())}
    result, market = simulate(generated(BIDDERS, target=target, exchange={"segments": mix}), seed)
    held = score(result, market).held
    for label, entry in result.data["segments"].items():
        truth = market.truth(np.array(entry["prices"]), segment=label)
        for name, curve in {None: entry["market"], **entry["bidders"]}.items():
            held &= bool(((curve["lower"] <= truth[name] + 1e-6) & (truth[name] - 1e-6 <= curve["upper"])).all())
    alone = [generated(BIDDERS, target=target, exchange={"shock": {"prices": [levels[key]]}}) for key in ("web", "app")]
    return result.status == "target_met", held, result.auctions, sum(simulate(each, seed)[0].auctions for each in alone)


def segments(seeds=10):
    met, held, together, apart = zip(*in_parallel(segments_trial, seeds=range(seeds)), strict=True)
    table(
        ["Target met", "All bands held", "Auctions", "In two separate runs"],
        [(share(met), share(held), f"{np.median(together):,.0f}", f"{np.median(apart):,.0f}")],
    )


if __name__ == "__main__":
    main(windows, sizes, memory, drift, segments)
