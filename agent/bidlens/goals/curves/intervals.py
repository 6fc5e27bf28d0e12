"""`Intervals`: find a partition of the prices into cells that each hold little of the best bid.

Unlike the paper's, this search bisects every wide cell at once and pools all counts, so one
unlucky sample is corrected by the next round.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bidlens.auction.scenario import Target
from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.kaplan import bracket, inside
from bidlens.estimators.pilot import Pilot, win_rates
from bidlens.evidence.counts import Counts

# The search: a cell is wide past this `inside`, or this step in the win rate
_COARSE_INSIDE, _COARSE_STEP = 0.35, 0.2
_FIRST_PRICES, _FIRST_SAMPLE = 5, 24
_TOP_LEFT = 0.03  # Chance of losing at which the search stops looking for the top of the market
_MOST_GROWTH = 3  # Times a price's auctions, in one round: its win rate may yet prove not to matter

# The partition. Finer cells close the bracket, but each adds noise and takes a share of delta. In epsilons:
_CELL = 1.5  # A cell's width in log(win rate) at gamma, for three equal rivals
_RISE, _RIVAL_RISE = 0.7, 0.6  # The most that the best bid's curve, or a rival's, rises in one cell
_DEPENDENT_CELL, _DEPENDENT_RISE = 2.3, 1.1  # Without independence each price stands alone, so fewer are better
_EDGE_DEPTHS = np.array([1.5, 2.6, 0.7])  # Under gamma in log(win rate): the range's best, lowest and highest end
_LEAST_RISE = 0.3  # Allowed even where the bracket above has used up the room
_BELOW_GAMMA = 5.0  # How far under gamma the partition reaches, in log(win rate); lower prices help bound higher ones
_TOP_MARGIN = 0.3  # The chance of losing at the highest price
_USUAL_GAP, _WIDEST_CELLS = 0.24, 3.0  # `_gap_rate` for three equal rivals; the most that a smaller one widens cells
_ROUGHEST_EDGE = 0.12  # The epsilon past which that end moves no lower
_EDGE_UNTIL = 0.3  # Of a usual run: later, moving that end wastes more than it saves
_SPLIT, _MERGE = 1.5, 1.1  # In cells
_SURE = 1.5  # Standard errors by which a cell must be too wide
_DRAGGING = 3  # Usual runs, after which cells shrink so as to close any gap that can be closed


def search(strata: Sequence[Counts], top: int, gamma: float, precision: float) -> tuple[Ints, Floats]:
    """The next round of the search for a coarse partition.

    Args:
        strata: The counts of each stratum that needs one.
        top: The highest tick.
        gamma: The lowest win rate that matters.
        precision: The standard error wanted in the log of the win rate.

    Returns:
        Ascending ticks and the auctions at each; none once the partition is found.
    """
    probed = np.unique(np.concatenate([counts.ticks for counts in strata]))
    if top not in probed:
        ticks = np.unique(np.linspace(0, top, _FIRST_PRICES).round().astype(np.int64))
        return ticks, np.full(len(ticks), float(_FIRST_SAMPLE))
    wide, more = np.zeros(len(probed) - 1, bool), np.zeros(len(probed))
    for stratum in strata:
        counts = stratum.at(probed)
        win = win_rates(counts)
        low, high = win[:-1], win[1:]
        wide |= (high > 0.7 * gamma) & ((inside(low, high) > _COARSE_INSIDE) | (high - low > _COARSE_STEP))
        wide |= (high > 1 - _TOP_LEFT) & (low < 1 - 4 * _TOP_LEFT)
        matters = (np.append(high, 1) > 0.5 * gamma) & (np.append(0, low) < 1 - _TOP_LEFT)
        rate = win.clip(0.7 * gamma, 0.8)
        wanted, tried = matters * (1 - rate) / rate / precision**2, counts.auctions + counts.void
        more = np.maximum(more, np.where(tried < 0.6 * wanted, wanted - tried, 0).clip(max=_MOST_GROWTH * tried + 8))
    wide &= np.diff(probed) > 1
    middles = (probed[:-1] + probed[1:])[wide] // 2
    ticks = np.concatenate([probed[more > 0], middles])
    order = np.argsort(ticks)
    return ticks[order], np.concatenate([more[more > 0], np.full(len(middles), 2 * _FIRST_SAMPLE)])[order]


def intervals(pilots: Sequence[Pilot], current: Ints | None, target: Target, progress: float, ends: list[int]) -> Ints:
    """Lay out a partition, or mend the current one where it has proved too wide or too fine.

    Args:
        pilots: One for each stratum that it must serve, all at the same ticks.
        current: The partition so far, if there is one.
        target: What the bands must reach.
        progress: The run's length over the usual.
        ends: The ticks that bound the prices asked for, if only some are.

    Returns:
        Ascending ticks.
    """
    fineness = min(1.0, float(np.cbrt(_DRAGGING / max(progress, 1e-9))))
    rulers = [_Ruler(pilot, target, fineness) for pilot in pilots]
    bottom = min(ruler.crossing(ruler.bottom_rate, np.floor) for ruler in rulers)
    summit = max(ruler.crossing(ruler.top_rate, np.ceil) for ruler in rulers)
    ticks = np.union1d(pilots[0].ticks, [bottom, summit])
    depth = np.append(0, np.cumsum(np.max([ruler.cells(ticks) for ruler in rulers], axis=0) + 1e-9))

    def span(low: int, high: int, errors: float) -> float:
        """The cells between two prices, plus so many standard errors."""
        error = 0.0 if current is None else max(ruler.error(low, high) for ruler in rulers)
        return float(np.diff(np.interp([low, high], ticks, depth))[0]) + errors * error

    points = _with_ends([bottom, summit] if current is None else current.tolist(), rulers, bottom, summit)
    edge = rulers[0].edge(points, current is None or progress < _EDGE_UNTIL) if len(rulers) == 1 else []
    edge += [tick for tick in ends if points[0] < tick < points[-1]]
    points = sorted({*points, *edge})
    kept = points[:1]
    for point, above in pairwise(points[1:]):
        if point in edge or span(kept[-1], above, 1) >= _MERGE:
            kept.append(point)
    kept.append(points[-1])
    for low, high in pairwise(list(kept)):
        if high - low > 1 and span(low, high, -_SURE) > _SPLIT:
            size = span(low, high, 0)
            cuts = np.interp(low, ticks, depth) + np.linspace(0, size, max(round(size), 2) + 1)[1:-1]
            kept += [int(tick) for tick in np.rint(np.interp(cuts, depth, ticks)).clip(low + 1, high - 1)]
    return np.unique(kept)


@dataclass(frozen=True)
class _Ruler:
    """Measures stretches of prices in cells, for one stratum."""

    pilot: Pilot
    target: Target
    fineness: float

    @property
    def bottom_rate(self) -> float:
        return float(self.target.gamma * np.exp(-min(_BELOW_GAMMA * self.target.epsilon, 0.5)))

    @property
    def top_rate(self) -> float:
        return 1 - _TOP_MARGIN * self.target.epsilon

    def crossing(self, rate: float, rounding: Callable[[float], float]) -> int:
        """The tick at which we win this often."""
        rising = np.log(self.pilot.win) + 1e-12 * np.arange(len(self.pilot.win))
        return int(rounding(np.interp(np.log(rate), rising, self.pilot.ticks)))

    def win_at(self, tick: int) -> float:
        return float(np.interp(tick, self.pilot.ticks, self.pilot.win))

    def edge(self, points: list[int], may_add: bool) -> list[int]:
        """A price a little under gamma, where the learned range will end: one of these, or else perhaps a new one."""
        best, low, high = self.target.gamma * np.exp(-min(self.target.epsilon, _ROUGHEST_EDGE) * _EDGE_DEPTHS)
        snug = [point for point in points if low <= self.win_at(point) <= high]
        return snug[-1:] or [self.crossing(best, np.floor)] * may_add

    def cells(self, ticks: Ints) -> Floats:
        """Each step between these ticks, in cells."""
        pilot, epsilon = self.pilot.at(ticks), self.target.epsilon * self.fineness
        win = pilot.win.clip(self.bottom_rate, self.top_rate)
        logs = np.diff(np.log(win))
        sizes = logs * self._density(np.sqrt(win[:-1] * win[1:]))
        if len(pilot.rates) > 1:
            within = logs / np.diff(np.log(pilot.win)).clip(1e-12)
            lower, upper = bracket(pilot.win, pilot.rates[1:])
            allowed = np.maximum(_RIVAL_RISE * epsilon - (upper - lower)[:, 1:] / 2, _LEAST_RISE * epsilon)
            sizes = np.maximum(sizes, within * (np.diff(pilot.cdf[1:], axis=1) / allowed).max(axis=0))
        return np.asarray(sizes)

    def error(self, low: int, high: int) -> float:
        """The standard error of the number of cells between two prices."""
        pilot = self.pilot
        a, b = np.searchsorted(pilot.ticks, [low, high]).clip(max=len(pilot.ticks) - 1)
        variance = float(pilot.covariance[a, a] + pilot.covariance[b, b] - 2 * pilot.covariance[a, b])
        return float(np.sqrt(max(variance, 0)) * self._density(pilot.win[b]) * (pilot.win[b] > self.target.gamma / 2))

    def _density(self, win: Floats) -> Floats:
        """Cells for each unit of log(win rate). They narrow at high prices, where auctions say more."""
        epsilon = self.target.epsilon * self.fineness
        if len(self.pilot.rates) == 1:
            return win / (_RISE * epsilon)
        if not self.target.independent:
            return np.maximum(np.cbrt(win / self.target.gamma) / _DEPENDENT_CELL, win / _DEPENDENT_RISE) / epsilon
        widening = np.clip(np.sqrt(_USUAL_GAP / max(self._gap_rate, 1e-9)), 1, _WIDEST_CELLS)
        return np.asarray(np.cbrt(win / self.target.gamma) / (_CELL * epsilon * widening))

    @cached_property
    def _gap_rate(self) -> float:
        """The widest that any rival's bracket gets, for cells of width 1 in log(win rate)."""
        pilot = self.pilot
        logs = np.diff(np.log(pilot.win.clip(self.target.gamma)))
        shares = (-np.diff(pilot.rates[1:], axis=1) / np.diff(pilot.win).clip(1e-12)).clip(0, 1)
        gaps = np.cumsum((shares * (1 - shares) * logs)[:, ::-1], axis=1)[:, ::-1]
        return float((gaps * pilot.cdf[1:, :-1] * (logs > 0)).max(initial=0))


def _with_ends(points: list[int], rulers: Sequence[_Ruler], bottom: int, summit: int) -> list[int]:
    """An end moves only when it is clearly too far in; a surplus one is dropped."""
    if any(ruler.win_at(points[0]) > np.sqrt(ruler.bottom_rate * ruler.target.gamma) for ruler in rulers):
        points = [*points, bottom]
    if any(ruler.win_at(max(points)) < 1 - 2 * (1 - ruler.top_rate) for ruler in rulers):
        points = [*points, summit]
    points = sorted(set(points))
    while len(points) > 2 and points[1] <= bottom:
        points.pop(0)
    while len(points) > 2 and points[-2] >= summit:
        points.pop()
    return points
