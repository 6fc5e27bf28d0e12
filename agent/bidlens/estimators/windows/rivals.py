"""Named rivals in one window. Their bids rise and fall together over it, so independence is never assumed."""

from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression

from bidlens.auction.scenario import Target
from bidlens.estimators.band import Band
from bidlens.estimators.dependence.band import dependent_band
from bidlens.estimators.dependence.cells import StrengthCells, probed_cells, revealed_cells
from bidlens.estimators.dependence.shift import estimate_at
from bidlens.estimators.findings import Curve
from bidlens.estimators.kaplan import iwin, kaplan
from bidlens.evidence.counts import UNKNOWN, UNNAMED, WON, Counts
from bidlens.evidence.revealed import Revealed
from bidlens.evidence.window import Design, WindowCounts, passes_unknown


def rival_curves(tally: WindowCounts, design: Design, limits: Band, target: Target) -> list[Curve]:
    """A curve for each rival that the limits have a row for.

    Args:
        tally: The auctions.
        design: How they were probed.
        limits: On how often each subject fails to win, with ours first.
        target: With `dependence`, the bands are narrowed to what its copulas allow.
    """
    rivals, first = limits.subjects - 1, limits.first_needed(target.gamma)
    # We beat a rival whenever we win, and never when it wins. Nothing favours one edge, so the guess is the middle.
    band = Band(limits.ticks, np.repeat(limits.lower[:1], rivals + 1, axis=0), limits.upper)
    middle = (band.lower + band.upper) / 2
    estimate, guarantee = Band(band.ticks, middle, middle), None
    if target.copula and tally.counts.rivals and (cells := _cells(tally, design)):
        band, guarantee = dependent_band(cells, target.dependence, target.delta, rivals).within(band), "copula"
        estimate = _central_estimate(cells, target)
    return [Curve(band.row(row), estimate.row(row), first, (), guarantee) for row in range(1, rivals + 1)]


def _cells(tally: WindowCounts, design: Design) -> StrengthCells | None:
    if not design.listens:
        return probed_cells(passes_unknown(tally.counts))
    # Levels are known only to the mark, so marks stand for ticks. We count as having bid our highest price throughout.
    marks, rivals = design.marks, tally.counts.rivals
    ours = int(np.searchsorted(marks, tally.counts.ticks[-1]).clip(max=len(marks) - 1))
    table = np.vstack([tally.winning.at(marks, rivals).table, tally.losing.at(marks[-1:], rivals).table])
    wins, seen = table[: ours + 1].sum(), Counts(np.arange(len(table)), table)
    seen = seen.at(seen.ticks[(seen.ticks > ours) & (seen.losses > 0)])
    seen.table[:, :UNNAMED] = 0
    bids = seen.table.sum(axis=0, keepdims=True)
    bids[0, WON], bids[0, UNKNOWN] = wins, tally.offered - wins - seen.losses.sum()
    cells = revealed_cells(Revealed(seen, Counts(np.array([ours]), bids)), len(marks) - 1)
    return cells and replace(cells, first=marks[cells.first], last=marks[cells.last])


def _central_estimate(cells: StrengthCells, target: Target) -> Band:
    win = isotonic_regression(cells.win[0]).x
    rates = np.array([isotonic_regression(row, increasing=False).x for row in cells.rates[0]])
    independent = np.vstack([win, kaplan(iwin(win, rates).clip(0, 1))])
    cdf = estimate_at(independent, sum(target.dependence) / 2)
    return Band((cells.first + cells.last) // 2, cdf, cdf)
