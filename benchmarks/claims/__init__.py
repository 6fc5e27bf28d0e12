"""The claims audit: what bidlens says about random small markets, checked against brute force.

Each module here that defines `claims(seed)` is one family of markets. It draws a market from the seed, runs or fits
it, and yields a `Claim` for each kind of statement in the answer. `SLICE` is how many seeds the tests run, and `SEEDS`
how many `benchmarks/audit.py` does.
"""

from support.claims import Claim

__all__ = ["Claim"]
