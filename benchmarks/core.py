"""The core: reopening a long run, and its speed, cost and widths beside the last release's."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bidlens import Context, load_scenario
from bidlens.auction.adapter import make_adapter
from bidlens.daemon.run import Run, replayed
from harness import main, table
from support.processes import python
from support.runs import SHARED, STANDARD

ROOT = Path(__file__).parents[1]
RELEASED = "dca2d65"
_TIMED_LOOP = """
import time, numpy as np
from bidlens import Agent, Fate, Market, Outcomes, Policy, Target
market = Market(min_price=0, max_price=1, tick=0.001)
agent = Agent(market, Target(epsilon=0.002), policy=Policy(schedule="random"), reveals=[])
random, spent, done = np.random.default_rng(0), 0.0, 0
while done < {total}:
    agent.wanted
    best, began = random.random({batch}), time.process_time()
    bids = agent.ask({batch})
    agent.tell(Outcomes(bids.ids, np.where(bids.prices >= best[: len(bids)], Fate.WON, Fate.LOST)))
    spent, done = spent + time.process_time() - began, done + len(bids)
print(spent / done)
"""
_WHOLE_RUNS = """
import time
from harness import median, trial
began = time.process_time()
runs = [trial("{name}", {{"target.guarantee": "{guarantee}"}}, seed) for seed in range({seeds})]
print(median(runs), sum(each.held for each in runs), (time.process_time() - began) / len(runs))
"""
_LOG_WIDTHS = """
import numpy as np
from bidlens import fit
from methods import PRICES, counted, even_log
exchange, _, bids, winners = even_log("{name}", {auctions}, 0)
(cells, counts), needed = counted(bids, winners), exchange.truth(PRICES)[None] >= 0.1
settings = {{"market.min_price": 0, "market.max_price": 1, "market.tick": 0.001, "target.guarantee": "certified"}}
result = fit({{"bid": cells.f0, "winner": cells.f1, "count": counts}}, settings)
curves = result.market, *result.bidders.values()
halves = [np.diff(each.band(PRICES), axis=0)[0, needed].mean() / 2 for each in curves]
print(halves[0], np.mean(halves[1:]))
"""


def least_seconds(job, times):
    def once():
        began = time.process_time()
        job()
        return time.process_time() - began

    return min(once() for _ in range(times))


def reopening():
    """Opening the folder to the point where the next bid could leave, in CPU time, without Python's start-up."""

    def timed(name, overrides):
        with tempfile.TemporaryDirectory() as folder:
            sets = [f"--set={key}={value}" for key, value in overrides.items()]
            subprocess.run(python("bidlens", "run", name, "--out", folder, *sets), capture_output=True, check=False)
            adapter = make_adapter(Context(load_scenario(name, overrides), 0, Path(folder)))
            return least_seconds(lambda: Run(adapter).close(), 9), least_seconds(lambda: replayed(Path(folder)), 1)

    def row(label, name, auctions, overrides):
        short, long = (timed(name, overrides | {"limits.max_auctions": each * auctions}) for each in (1, 20))
        figures = (f"{1000 * each:,.0f}" for each in (short[0], long[0], long[1]))
        return label, f"{auctions:,}", *figures, f"{long[0] / short[0]:.2f}"

    cases = [
        ("Curves", "uniform3", 250_000, {"target.epsilon": 0.01}),
        ("Windows", "uniform3", 100_000, {"target.window": 25_000}),
        ("Surplus", "buyer", 50_000, {}),
        ("Revenue", "seller", 50_000, {"goal.stop": "never"}),
    ]
    header = ["Goal", "Auctions", "Reopening, ms", "With 20 times the auctions", "Replaying those", "Ratio"]
    table(header, (row(*case) for case in cases))


@contextmanager
def _both_trees():
    """The last release's files and today's, each with the shared folder beside it."""
    with tempfile.TemporaryDirectory() as folder:
        released = Path(folder) / "released"
        released.mkdir()
        (Path(folder) / "shared").symlink_to(SHARED)
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASED])
        subprocess.run(["tar", "-x", "-C", released], input=archive, check=True)
        yield released, ROOT


def _printed(root, program):
    """The numbers that a `program` prints when it runs on the code at `root`."""
    paths = os.pathsep.join(f"{root}/{part}" for part in ("agent", "adapters", "scenarios", "benchmarks"))
    output = subprocess.check_output([sys.executable, "-c", program], env=os.environ | {"PYTHONPATH": paths})
    return np.array(output.split(), float)


def speed():
    """Ask and tell, without the interim analyses, in turns with the last release."""
    with _both_trees() as trees:

        def row(batch, total):
            program = _TIMED_LOOP.format(batch=batch, total=total)
            then, now = np.min([[_printed(root, program)[0] for root in trees] for _ in range(3)], axis=0)
            return f"{batch:,}", f"{1e6 * then:.3g}", f"{1e6 * now:.3g}", f"{now / then:.2f}"

        header = ["Auctions a call", f"Microseconds an auction at {RELEASED}", "Today", "Ratio"]
        table(header, (row(*case) for case in [(1, 2000), (100, 100_000), (10_000, 1_000_000)]))


def whole_runs(seeds=10):
    """Runs to the default target in memory, with the last release's figures first."""
    with _both_trees() as trees:

        def row(name, guarantee):
            program = _WHOLE_RUNS.format(name=name, guarantee=guarantee, seeds=seeds)
            found = np.array([_printed(root, program) for root in trees]).T
            formats = ("{:,.0f}", f"{{:.0f}}/{seeds}", "{:.2f}")
            return name, guarantee, *(form.format(x) for form, pair in zip(formats, found, strict=True) for x in pair)

        header = ["Market", "Guarantee", "Median auctions then", "Now", "Bands held then", "Now", "CPU s then", "Now"]
        table(header, (row(name, guarantee) for guarantee in ("certified", "smooth") for name in STANDARD))


def log_widths():
    """Mean half-widths of `fit`'s bands where we win a tenth of the time, from one log at 51 even prices."""
    with _both_trees() as trees:

        def row(name, auctions):
            found = np.array([_printed(root, _LOG_WIDTHS.format(name=name, auctions=auctions)) for root in trees])
            return name, f"{auctions:,}", *(f"{each:.3f}" for each in found.T.ravel())

        cases = [(name, auctions) for name in ("uniform3", "crowd10") for auctions in (20_000, 1_000_000)]
        table(["Market", "Auctions", "Best bid then", "Now", "Rivals then", "Now"], (row(*case) for case in cases))


if __name__ == "__main__":
    main(reopening, speed, whole_runs, log_widths)
