"""One window's curves: the best rival bid's, and what can be said of each rival."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression

from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.band import Band, TieOffsets
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Curve
from bidlens.estimators.mixture import Attendance
from bidlens.estimators.view import Wins
from bidlens.estimators.windows.limits import sampled_limits, seen_counts, seen_limits
from bidlens.estimators.windows.rivals import rival_curves
from bidlens.evidence.counts import Counts
from bidlens.evidence.rows import MARKET
from bidlens.evidence.window import Design, Window, WindowCounts

# Shares of delta
_RIVALS = 0.1  # Where winners are named; the best rival bid has the rest
_SEEN = 0.2  # Where bids may be revealed and prices are drawn as well
MOST_NAMES = 2000  # Rivals who were not named before a window share their part of delta as if there were this many
NAMED_WINDOWS = 12  # Only the latest windows list each rival, which keeps memory and results small

Sampler = Callable[[WindowCounts, Design, Floats], Band]  # Limits from wins and losses, given each subject's delta


@dataclass(frozen=True)
class WindowEstimate:
    """What one window's evidence shows.

    Attributes:
        curves: By rival, and `MARKET`. Estimates are given only at the ticks where the evidence lies.
        widest: The largest half-width of the best rival bid's band, over the ticks that the target covers.
    """

    window: Window
    curves: dict[int, Curve]
    widest: float


def estimate_window(
    config: RunConfig, window: Window, ties: TieOffsets, sampler: Sampler = sampled_limits
) -> WindowEstimate:
    """The curves of one `window`. All its bands hold together with chance 1 - delta.

    Args:
        config: The settings.
        window: The evidence.
        ties: How the bands will be read.
        sampler: What wins and losses show. The default is for prices drawn from the window's design.
    """
    design, everyone, target = window.design, window.everyone, config.target
    for_market = target.delta * (1 - _RIVALS * ("winner" in config.reveals))

    def delta_of(rival: int) -> float:
        return target.delta * _RIVALS / (2 * (design.rivals if rival < design.rivals else MOST_NAMES))

    def limits_of(tally: WindowCounts, deltas: Floats) -> Band:
        if design.listens:
            return seen_limits(tally, design, deltas)
        if not len(design.marks):
            return sampler(tally, design, deltas)
        return sampler(tally, design, deltas * (1 - _SEEN)) & seen_limits(tally, design, deltas * _SEEN)

    limits = limits_of(everyone, np.array([for_market, *map(delta_of, range(everyone.counts.rivals))]))
    market, wins = limits.row(0), everyone.counts.hits.sum(axis=1).tolist()
    curves = {MARKET: Curve(market, win_rates(window), market.first_needed(target.gamma), (Wins(wins[0]),))}
    for rival, curve in enumerate(rival_curves(everyone, design, limits, target)):
        if wins[rival + 1]:
            curves[rival] = replace(curve, sections=(Wins(wins[rival + 1]),))
    for rival, tally in window.joined.items():
        (curve,) = rival_curves(tally, design, limits_of(tally, np.full(2, delta_of(rival) / 2)), target)
        share = tally.offered / everyone.offered
        sections = Wins(int(tally.counts.hits[1:].sum())), Attendance(share, share < config.model.min_presence)
        curves[rival] = replace(curve, sections=sections)
    return WindowEstimate(window, curves, float(ties.widest(market, target.gamma)[0][0]))


def win_rates(window: Window) -> Band:
    """The best guess at the chance of winning, at the ticks where the `window`'s evidence lies."""
    tally, marks = window.everyone, window.design.marks
    ticks, win = isotonic_rates(tally.counts)
    if len(marks) and tally.offered:
        won, lost = (each[0] for each in seen_counts(tally, marks, tally.counts.rivals))
        if window.design.listens:
            win = np.maximum.accumulate(won / np.maximum(won + lost, 1))
        else:
            win = np.interp(marks, ticks, win).clip(won / tally.offered, 1 - lost / tally.offered)
        ticks = marks
    return Band(ticks, win[None], win[None])


def isotonic_rates(counts: Counts) -> tuple[Ints, Floats]:
    """The ticks of the `counts` that have outcomes, and the rising win rates that fit them best."""
    counts = counts.at(counts.ticks[counts.known > 0])
    if not len(counts.ticks):
        return np.zeros(1, np.int64), np.full(1, 0.5)
    return counts.ticks, isotonic_regression(counts.wins / counts.known, weights=counts.known).x
