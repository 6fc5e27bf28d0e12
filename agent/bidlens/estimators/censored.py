"""The best rival bid, from auctions that show it exactly or only from one side (docs/proofs/tables.md)."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.band import Band
from bidlens.estimators.certified.pooled import pooled_sequences
from bidlens.evidence.counts import UNNAMED, VOID, Counts
from bidlens.evidence.rows import Rows

_MOST_STEPS = 1000  # Each step that is skipped then costs a band a thousandth
_EVEN_TICKS = 201
_PRICE_GROUPS = 16
_WHOLE_SHARE = 0.6  # Of delta, for all auctions together; the rest is for those with strong or with weak prices
_MOST_ROUNDS, _SETTLED = 2000, 1e-6


@dataclass(frozen=True)
class Intervals:
    """What each of some auctions shows about the level of the best rival bid. Arrays run in parallel.

    Attributes:
        low: The level is at least this.
        high: It is at most this; `top + 1` says nothing.
        ticks: Our price.
        weights: How many auctions were alike.
    """

    low: Ints
    high: Ints
    ticks: Ints
    weights: Ints

    def __getitem__(self, index: Ints) -> "Intervals":
        return Intervals(self.low[index], self.high[index], self.ticks[index], self.weights[index])

    @property
    def exact(self) -> bool:
        """Whether every level is known."""
        return bool((self.low == self.high).all())


def dkw_margin(sizes: Ints | Floats, delta: float | Floats) -> Floats:
    """How far an empirical CDF of `sizes` draws can be from the true one anywhere, except with chance `delta`.

    This is the Dvoretzky-Kiefer-Wolfowitz inequality with Massart's constant.
    """
    return np.asarray(np.sqrt(np.log(2 / delta) / (2 * np.maximum(sizes, 1e-9))))


def step_ticks(levels: Ints, weights: Ints | Floats, top: int) -> Ints:
    """The ticks from 0 to `top` at and just before the steps of a CDF with these `weights` on these `levels`."""
    steps, index = np.unique(levels, return_inverse=True)
    if len(steps) > 2 * _MOST_STEPS:
        passed = np.cumsum(np.bincount(index, weights))
        steps = steps[np.searchsorted(passed, np.linspace(0, passed[-1], _MOST_STEPS))]
    return np.unique(np.concatenate([[0, top], steps, steps - 1]).clip(0, top))


def counts_up_to(ticks: Ints, levels: Ints, weights: Ints | Floats, groups: Ints, group_count: int) -> Floats:
    """(group, tick): the `weights` whose `levels` are at most each of `ticks`, in each of `group_count` `groups`."""
    cells = np.bincount(
        groups * (len(ticks) + 1) + np.searchsorted(ticks, levels), weights, group_count * (len(ticks) + 1)
    )
    return np.asarray(np.cumsum(cells.reshape(group_count, -1), axis=1)[:, :-1], float)


def censored_band(seen: Intervals, top: int, delta: float) -> Band:
    """Bounds on the chance that each tick wins, wrong anywhere with chance at most `delta`.

    Each auction that is not known to lie on one side of a tick counts against the bound, so it does not matter why some
    show the bid and others do not.

    Args:
        seen: The auctions.
        top: The highest tick.
        delta: The chance of a miss.
    """
    ticks = _ticks(seen, top)
    _, price = np.unique(seen.ticks, return_inverse=True)
    sizes = np.bincount(price, seen.weights)
    _, group_of_price = np.unique((np.cumsum(sizes) - sizes) * _PRICE_GROUPS // sizes.sum(), return_inverse=True)
    groups, count = group_of_price[price], int(group_of_price[-1]) + 1

    def subsets(by_group: Floats) -> Floats:
        """All the auctions; then those up to each group of prices, and those past it."""
        running = np.cumsum(by_group, axis=0)
        return np.vstack([running[-1:], running[:-1], running[-1] - running[:-1]])

    surely, perhaps = (
        subsets(counts_up_to(ticks, each, seen.weights, groups, count)) for each in (seen.high, seen.low)
    )
    auctions = subsets(np.bincount(groups, seen.weights).astype(float)[:, None])
    shares = np.full(auctions.shape, (1 - _WHOLE_SHARE) / max(len(auctions) - 1, 1))
    shares[0] = _WHOLE_SHARE
    margins = dkw_margin(auctions, delta * shares)
    used = slice(1 if seen.exact else None)  # The first bound alone asks nothing of how our prices were chosen.
    lower, upper = (surely / auctions - margins)[used].max(axis=0), (perhaps / auctions + margins)[used].min(axis=0)
    return Band.monotone(ticks, lower[None], upper[None])


def turnbull(seen: Intervals, top: int) -> Band:
    """Turnbull's maximum-likelihood estimate from the auctions `seen`, at ticks up to `top`, by the EM algorithm.

    Where the auctions cannot tell neighbouring ticks apart, the mass is spread evenly over them.
    """
    ticks = np.union1d(_ticks(seen, top), np.linspace(0, top, _EVEN_TICKS).astype(np.int64))
    cells = len(ticks) + 1
    pairs, index = np.unique(np.searchsorted(ticks, seen.low) * cells + np.searchsorted(ticks, seen.high), False, True)
    first, after = pairs // cells, pairs % cells + 1
    shares = np.bincount(index, seen.weights) / seen.weights.sum()
    mass = np.diff(ticks, prepend=-1, append=top + 1 + top // 4).astype(float)
    running = np.append(0, np.cumsum(mass))
    for _ in range(_MOST_ROUNDS):
        claims = shares / np.maximum(running[after] - running[first], 1e-300)
        mass *= np.cumsum(np.bincount(first, claims, cells + 1) - np.bincount(after, claims, cells + 1))[:-1].clip(0)
        running, before = np.append(0, np.cumsum(mass)), running
        if np.abs(running - before).max() < _SETTLED:
            break
    cdf = running[None, 1:-1].clip(0, 1)
    return Band(ticks, cdf, cdf)


def bucket_band(rows: Rows, weakest: Ints, strongest: Ints, top: int, delta: float) -> Band:
    """Bounds on the chance that each tick wins, when our prices are known only to lie in buckets.

    Args:
        rows: The auctions.
        weakest: For each row, a tick that our price was at least; negative if there is none.
        strongest: For each row, a tick that it was at most; above `top` if there is none.
        top: The highest tick.
        delta: The chance of a miss.
    """

    def band_at(ticks: Ints) -> Band:
        inside = (ticks >= 0) & (ticks <= top)
        counts = Counts.tally(ticks[inside], rows.outcomes[inside].clip(max=UNNAMED), rows.weights[inside])
        return pooled_sequences(counts, delta / 2).band_without_independence()

    # A bucket wins at most as often as its strong end, and at least as often as its weak end.
    strong, weak = band_at(strongest), band_at(weakest)
    ticks = np.union1d(strong.ticks, weak.ticks)
    return Band(ticks, strong.lower_at(ticks), weak.upper_at(ticks))


def bucket_estimate(rows: Rows, top: int) -> Band:
    """A rising line through the win rates of `rows`, whose ticks are their buckets' middles, up to the tick `top`."""
    counts = Counts.tally(rows.ticks, rows.outcomes.clip(VOID, UNNAMED), rows.weights)
    counts = counts.at(counts.ticks[counts.known > 0])
    ticks = np.unique(np.linspace(0, top, 2 * _MOST_STEPS + 1).astype(np.int64))
    cdf = np.full((1, len(ticks)), 0.5)
    if len(counts.ticks):
        cdf[0] = np.interp(ticks, counts.ticks, isotonic_regression(counts.wins / counts.known, weights=counts.known).x)
    return Band(ticks, cdf, cdf)


def _ticks(seen: Intervals, top: int) -> Ints:
    return step_ticks(np.append(seen.low, seen.high), np.tile(seen.weights, 2), top)
