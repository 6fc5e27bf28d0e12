"""What the benchmarks share: seeds side by side, tables, and the command line."""

import argparse
import inspect
import os
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from support.runs import scenario_of, score, simulate

threadpool_limits(1)  # Seeds run side by side, and more threads would only fight for the cores.


def trial(name, overrides, seed):
    return score(*simulate(scenario_of(name, overrides), seed))


def in_parallel(function, *arguments, seeds):
    """One call a seed, on as many processes as the variable WORKERS says, or else on every core."""
    workers = int(os.environ.get("WORKERS", os.cpu_count()))
    if workers == 1:
        return [function(*arguments, seed) for seed in seeds]
    with ProcessPoolExecutor(workers) as pool:
        return list(pool.map(function, *([each] * len(seeds) for each in arguments), seeds))


def trials(name, overrides, seeds):
    return in_parallel(trial, name, overrides, seeds=range(seeds))


def table(header, rows):
    """Print Markdown as the rows are produced."""
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def median(scores, key="auctions"):
    return float(np.median([getattr(each, key) for each in scores]))


def share(flags):
    flags = list(flags)
    return f"{sum(map(bool, flags))}/{len(flags)}"


def main(*parts):
    """Run the parts named on the command line, or all. `--seeds` replaces each part's own number."""
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(part.__name__ for part in parts))
    parser.add_argument("--seeds", type=int)
    given = parser.parse_args()
    by_name = {part.__name__: part for part in parts}
    for name in set(given.parts) - set(by_name):
        parser.error(f"no part is named {name}")
    for name in given.parts or by_name:
        print(f"### {name}\n", flush=True)
        seeded = given.seeds and "seeds" in inspect.signature(by_name[name]).parameters
        by_name[name](**({"seeds": given.seeds} if seeded else {}))
