"""The cells into which the smooth model cuts the prices, and the basis of its curves on them."""

from dataclasses import dataclass

import numpy as np

from bidlens.basics.arrays import Floats, Ints, following
from bidlens.estimators.pilot import win_rates
from bidlens.evidence.counts import Counts

HAZARD_WAVES, SHARE_WAVES = 18, 12  # Cosines in each series; the priors leave nothing to higher ones
TREND_TERMS = 4  # Before the cosines: a level, a slope, the cell above all prices, and a curvature
_GRID = 48  # Evenly placed ticks, so that no cell is wide
_MOST_PRICES = 180  # More would cost time and tell the model nothing
_LOWEST_RATE, _HIGHEST_RATE = 1 / 3, 0.993  # The win rates that the model spans; the first is a share of gamma
_LEAST_ABOVE = 0.005  # The hazard first guessed above the last price, even if we always won there


@dataclass(frozen=True)
class CellLayout:
    """Cell j lies above `ticks[j]`, up to the next tick. The last cell holds all higher bids.

    Attributes:
        ticks: Ascending ticks: the prices that were probed, and `grid`.
        spans: (tick, 2). The lowest and the highest price whose auctions each tick stands for.
        places: Each tick on a scale from 0 to 1 that brings the middle of a long-tailed market toward the centre.
        widths: Each cell's width on that scale. The last is a first guess at that cell's hazard.
        hazard_basis: (cell, term) for the log reverse hazard of the best bid.
        share_basis: (cell, term) for the log odds that the best bid is a given rival's.
        grid: Ticks that are evenly placed on the scale.
    """

    ticks: Ints
    spans: Ints
    places: Floats
    widths: Floats
    hazard_basis: Floats
    share_basis: Floats
    grid: Ints


def thinned(counts: Counts) -> Counts:
    """Join neighbouring prices at their mean, where there are more than the model can tell apart.

    Args:
        counts: A table in which every price has a known outcome.

    Returns:
        The same auctions at no more than 180 prices.
    """
    return _thinned(counts)[0]


def _thinned(counts: Counts) -> tuple[Counts, Ints]:
    ticks, known = counts.ticks, counts.known
    if len(ticks) <= _MOST_PRICES:
        return counts, np.column_stack([ticks, ticks])
    # A group ends after so many auctions, so many prices or so much of a rise, and so rarely straddles a jump.
    along = (np.cumsum(known) - known) / known.sum() + (ticks - ticks[0]) / (np.ptp(ticks) + 1) + win_rates(counts)
    _, starts, groups = np.unique((along * _MOST_PRICES / 3).astype(int), return_index=True, return_inverse=True)
    means = np.bincount(groups, ticks * known) / np.bincount(groups, known)
    spans = np.column_stack([ticks[starts], np.maximum.reduceat(ticks, starts)])
    return counts.pooled(means.round().astype(np.int64), groups), spans


def lay_out(counts: Counts, gamma: float) -> tuple[CellLayout, Counts] | None:
    """Choose the cells for a table of auctions.

    Args:
        counts: Auctions by price and outcome.
        gamma: The lowest win rate that the target covers.

    Returns:
        The layout and the counts at its ticks, or None if fewer than three prices lie where the win rate rises.
    """
    counts = counts.at(counts.ticks[counts.known > 0])
    if len(counts.ticks) < 3:
        return None
    counts, pooled_spans = _thinned(counts)
    probed, win = counts.ticks, win_rates(counts)
    first = probed[max(int(np.searchsorted(win, _LOWEST_RATE * gamma)) - 1, 0)]
    last = probed[min(int(np.searchsorted(win, _HIGHEST_RATE)), len(win) - 1)]
    inside = (probed >= first) & (probed <= last)
    if inside.sum() < 3:
        return None
    ends = np.interp([first, last], probed, win)
    median = np.clip((np.interp(ends.mean(), win, probed) - first) / (last - first), 0.02, 0.45)
    stretch = (1 - 2 * median) / median**2  # The logarithmic scale that puts the median at one half
    grid = first + (last - first) * np.expm1(np.linspace(0, 1, _GRID) * np.log1p(stretch)) / stretch
    grid = np.unique(grid.round().astype(np.int64))
    ticks = np.union1d(grid, probed[inside])
    spans = np.column_stack([ticks, ticks])
    spans[np.searchsorted(ticks, probed[inside])] = pooled_spans[inside]
    places = np.log1p(stretch * (ticks - first) / (last - first)) / np.log1p(stretch)
    hazard_basis = _basis(places, HAZARD_WAVES)
    hazard_basis[-1] *= np.arange(hazard_basis.shape[1]) == 2  # The hazard above all prices has a term to itself.
    widths = np.append(np.diff(places), max(-np.log(ends[1]), _LEAST_ABOVE))
    return CellLayout(ticks, spans, places, widths, hazard_basis, _basis(places, SHARE_WAVES), grid), counts.at(ticks)


def _basis(places: Floats, waves: int) -> Floats:
    centres = (places + following(places, 1)) / 2
    above = np.arange(len(places)) == len(places) - 1
    cosines = np.cos(np.pi * centres[:, None] * np.arange(1, waves + 1))
    return np.column_stack([np.ones(len(places)), centres - 0.5, above, (centres - 0.5) ** 2, cosines])


def between(ticks: Ints, known: Ints, values: Floats) -> Floats:
    """Each row of `values`, given at the `known` ticks, interpolated to other `ticks`; flat beyond the ends."""
    places = np.interp(ticks, known, np.arange(len(known)))
    low = places.astype(int)
    high = (low + 1).clip(max=len(known) - 1)
    return np.asarray(values[:, low] + (values[:, high] - values[:, low]) * (places - low))
