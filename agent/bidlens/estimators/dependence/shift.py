"""Point estimates under dependence, from the ones that take rivals as independent.

An estimate under independence says, at each price, what share of the best bids there is each rival's. Those shares and
the best bid's curve are all that auctions show, so any copula's curves follow from them.
"""

from dataclasses import dataclass

import numpy as np

from bidlens.basics.arrays import Bools, Floats, following, suffix_sum
from bidlens.estimators.dependence.copulas import CopulaModel, central, copulas
from bidlens.estimators.dependence.gaussian import gaussian_curves
from bidlens.estimators.findings import Section

SHOWN_TAUS = (0.3, 0.6)  # About the ends of what real tenders have
_LEAST_CHANCE = 1e-6
_MOST_GAUSSIAN_RIVALS, _MOST_GAUSSIAN_CELLS = 50, 48  # Solving costs their product; a larger crowd keeps Frank's curves
_LEAST_SOLVED_WIN = 0.01  # Below it the auctions say next to nothing, and the offsets just fade with the curves
_MOST_POINTS = 200  # For summaries, which need no more


class Sensitivity(Section, frozen=True):
    """By Kendall's tau, the most that the curve would move at prices that win at least gamma of the time."""

    sensitivity: dict[str, float]


def shifted(cdf: Floats, copula: CopulaModel) -> Floats:
    """The curves under this `copula`. In `cdf`, row 0 is the best bid's and the rest are under independence."""
    return np.vstack([cdf[:1], _archimedean(cdf[0], _shares(cdf), copula)])


def estimate_at(cdf: Floats, tau: float) -> Floats:
    """As `shifted`, under the Gaussian copula with this `tau`, which is what point estimates use."""
    curves = shifted(cdf, central(tau))
    curves[1:] += gaussian_offsets(cdf[0], _shares(cdf), tau)
    return np.maximum.accumulate(curves.clip(cdf[0], 1), axis=1)


def gaussian_offsets(win: Floats, shares: Floats, tau: float) -> Floats:
    """(rival, edge): the curves under the Gaussian copula with this `tau`, less those under Frank's.

    `win` is our chance of winning at each edge, and `shares` are each rival's of the best bids in each cell.
    """
    copula = central(tau)
    if not copula.tau or not 0 < len(shares) <= _MOST_GAUSSIAN_RIVALS:
        return np.zeros(shares.shape)
    # Rivals without a row of their own, as when each has its own stratum, count as one more.
    shares = np.vstack([shares, (1 - shares.sum(axis=0)).clip(0)])
    frank, rates = _archimedean(win, shares, copula), suffix_sum(shares * (following(win, 1) - win))
    falls = suffix_sum((following(frank, 1) - frank).sum(axis=0))
    solved = np.flatnonzero(win >= min(_LEAST_SOLVED_WIN, win[-1]))
    levels = np.linspace(-falls[solved[0]], -falls[-1], _MOST_GAUSSIAN_CELLS)
    edges = np.unique(np.searchsorted(-falls, levels).clip(solved[0], solved[-1]))
    masses = rates[:, edges] - following(rates[:, edges], 0)
    offsets = gaussian_curves(win[edges], masses, frank[:, edges], tau) - frank[:, edges]
    inside = np.array([np.interp(-falls, -falls[edges], row) for row in offsets[:-1]])
    return np.asarray(inside * np.minimum(frank[:-1] / np.maximum(frank[:-1, edges[:1]], _LEAST_CHANCE), 1))


def _shares(cdf: Floats) -> Floats:
    logs = np.log(cdf.clip(_LEAST_CHANCE, 1))
    hazards = (following(logs, 0) - logs).clip(0)
    return np.asarray(hazards[1:] / np.maximum(np.maximum(hazards[0], hazards[1:].sum(axis=0)), 1e-300))


def _archimedean(win: Floats, shares: Floats, copula: CopulaModel) -> Floats:
    generated = copula.generator(win.clip(_LEAST_CHANCE))
    return copula.inverse(suffix_sum(shares * (generated - following(generated, 0)).clip(0)))


def sensitivities(cdf: Floats, tau: float, gamma: float) -> list[Sensitivity]:
    """For each rival in `cdf`, how far its curve at this `tau` is from those at `SHOWN_TAUS`, where we win `gamma`."""
    cdf = _needed(cdf, gamma)
    own = shifted(cdf, central(tau))
    moves = {f"{other:g}": np.abs(shifted(cdf, central(other)) - own).max(axis=1) for other in SHOWN_TAUS}
    return [Sensitivity({key: round(float(each[row]), 3) for key, each in moves.items()}) for row in range(1, len(cdf))]


@dataclass(frozen=True)
class DependenceSpread:
    """What a range of dependence leaves open, however many auctions there are.

    Attributes:
        win: Our chance of winning at some prices, ascending.
        half_widths: At each, half the distance between the copulas' curves, for the rival where it is largest.
    """

    win: Floats
    half_widths: Floats

    @classmethod
    def of(cls, cdf: Floats, rows: Bools, dependence: tuple[float, float], gamma: float) -> "DependenceSpread":
        """For these `rows` of the estimate `cdf` and this range of `dependence`, at prices that win `gamma` or more."""
        cdf = _needed(cdf, gamma)
        curves = [shifted(cdf, copula)[rows] for copula in copulas(*dependence)]
        return cls(cdf[0], np.ptp(curves, axis=0).max(axis=0) / 2)

    @property
    def widest(self) -> float:
        """The largest of the half-widths."""
        return float(self.half_widths.max())

    def gamma_for(self, half_width: float) -> float:
        """The least win rate from which on the copulas agree within this `half_width`."""
        return float(self.win[self.half_widths > half_width].max(initial=0))


def _needed(cdf: Floats, gamma: float) -> Floats:
    first = min(int(np.searchsorted(cdf[0], gamma)), cdf.shape[1] - 1)
    levels = np.linspace(cdf[0, first], cdf[0, -1], _MOST_POINTS)
    return cdf[:, np.unique(np.searchsorted(cdf[0], levels).clip(first, cdf.shape[1] - 1))]
