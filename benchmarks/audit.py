"""The claims audit: runs every family in `claims`, and fails if a kind of claim misses more often than it may.

Usage: audit.py [FAMILY...] [--share X | --slice], where X scales each family's number of markets.
"""

import argparse
import pkgutil
import sys
from importlib import import_module

import claims
from harness import in_parallel, table
from support.claims import tallied


def families():
    modules = {each.name: import_module(f"claims.{each.name}") for each in pkgutil.iter_modules(claims.__path__)}
    return {name: module for name, module in modules.items() if hasattr(module, "claims")}


def checked(family, seed):
    return list(import_module(f"claims.{family}").claims(seed))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--share", type=float, default=1)
    parser.add_argument("--slice", action="store_true", help="only the few markets that the tests run")
    asked, known, rows, total = parser.parse_args(), families(), [], 0
    for family in asked.names or known:
        seeds = range(known[family].SLICE if asked.slice else max(round(known[family].SEEDS * asked.share), 1))
        total += len(seeds)
        for name, each in tallied(in_parallel(checked, family, seeds=seeds)).items():
            rows.append(
                (family, name, each.markets, each.misses, f"{each.allowed:.0%}", "yes" if each.passes else "NO")
            )
        print(f"{family}: {len(seeds)} markets", file=sys.stderr, flush=True)
    table(["Family", "Claim", "Markets", "Misses", "May miss", "Passes"], rows)
    print(f"{total:,} markets")
    sys.exit(any(row[-1] != "yes" for row in rows))


if __name__ == "__main__":
    main()
