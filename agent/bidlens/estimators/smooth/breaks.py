"""Point masses and edges, found one at a time by their Bayes factors (docs/method/smooth.md)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, log_ndtr, logit, logsumexp, softmax

from bidlens.basics.arrays import Floats, stretches
from bidlens.estimators.smooth.layout import TREND_TERMS, CellLayout
from bidlens.estimators.smooth.roughness import LOWEST_CDF
from bidlens.estimators.smooth.series import Series, precisions

EDGE_IN_HAZARD, EDGE_IN_SHARE = 1.5, 2.5  # Prior standard deviations of an edge, in log hazard and in log odds
_MASS_SIZES = np.array([0.08, 0.3])  # Scales of the half-normal prior on a CDF's jump: a usual and a large one
_MASS_SIZE_WEIGHTS = np.array([0.8, 0.2])
_PILED = 0.75  # The prior chance that a market is of the kind in which bids pile up
_MASSES_IF_PILED, _MASSES_IF_SMOOTH = 4, 0.05  # Expected beforehand, in that kind and in the other
_ANYWHERE = 0.2  # The share of masses that lie anywhere, whether or not other bids do
_STRETCHES = 8  # Parts of the price range, each of which holds a mass or not
_EXPECTED_EDGES = 0.15  # Beforehand; each that is found raises this by one
_STRADDLED, _STRADDLE_WEIGHT = 2, 0.05  # A cell of so few ticks was probed on purpose, and counts as this wide
_CALMER = 0.4  # Masses that the fit lacks make its hazard look lively, so the search shrinks its waves by this
_SAME_MASS = 0.6  # Cells whose effects correlate this well may hold the same mass
_NEGLIGIBLE = 6.0  # Log odds under the best cell's, at which a cell is ruled out as the place of a mass
_WORTH_ADDING, _SURE = 0.5, 4.0  # Log odds at which a break enters the model, and at which it is reported
_MOST_BREAKS = 24


@dataclass(frozen=True)
class Mass:
    """A price at which bids pile up.

    Attributes:
        places: The chance that it lies in each cell.
        size: A first estimate of its reverse hazard.
        owners: For each series, the chance that the mass is that rival's alone; the first is that rivals share it.
        sure: Whether the evidence is enough to report it. A doubtful mass still widens the bands.
    """

    places: Floats
    size: float
    owners: Floats
    sure: bool


@dataclass(frozen=True)
class Candidates:
    """The evidence for one more point mass. Arrays are (scale of its prior, owner, cell).

    Owner 0 is all rivals together, and the others are the rivals of the series.

    Attributes:
        sizes: The posterior mode of its hazard, were that allowed to be negative.
        precisions: The posterior precision of that.
        logs: Its log posterior odds, but for the chance that it is positive.
        piled: The chance that this is a market in which bids pile up.
    """

    sizes: Floats
    precisions: Floats
    logs: Floats
    piled: float

    @classmethod
    def of(cls, scores: Floats, information: Floats, series: Series, room: Floats, piled: float | None) -> Self:
        """Weigh a mass in each cell.

        Args:
            scores: (series, cell). The score for a jump.
            information: (series, cell). Its variance.
            series: The linearised fit.
            room: Each cell's prior share of the masses.
            piled: That chance, if it was weighed before masses entered the model.
        """
        shares, scales = series.shares, _MASS_SIZES[:, None, None] / series.cdf.clip(LOWEST_CDF)
        moved = np.vstack([np.zeros(len(room)), 1 - shares[1:]])
        precisions = information[0] + moved**2 * information + scales**-2
        sizes = (scores[0] + moved * scores) / precisions
        # Half of all masses are shared. A rival's chance of having one to itself lies between equal and its share.
        owners = np.vstack([np.ones(len(room)), (shares[1:] + 1 / max(len(shares) - 1, 1)) / 2])
        prior = _MASS_SIZE_WEIGHTS[:, None, None] * owners / owners.sum(axis=0) * room
        logs = sizes**2 * precisions / 2 + np.log(2 * prior / (scales * np.sqrt(precisions)))
        if piled is None:
            piled = _chance_piled(logsumexp(cls(sizes, precisions, logs, 0).odds(), axis=(0, 1)), room)
        expected = piled * _MASSES_IF_PILED + (1 - piled) * _MASSES_IF_SMOOTH
        return cls(sizes, precisions, logs + np.log(expected), piled)

    def odds(self, least: Floats | float = 0.0) -> Floats:
        """The log odds of a mass whose hazard is at least `least`, which may be (owner, cell)."""
        return np.asarray(self.logs + log_ndtr((self.sizes - least) * np.sqrt(self.precisions)))


def _chance_piled(odds: Floats, room: Floats) -> float:
    """The chance that this is a market with several masses, from each cell's log odds of holding a single one."""
    stretch = ((np.cumsum(room) - room / 2) * _STRETCHES).astype(int).clip(max=_STRETCHES - 1)
    # Neighbouring cells see the same jump, so within a stretch their evidence is averaged and not multiplied.
    each = [logsumexp(odds[stretch == part]) - np.log(room[stretch == part].sum()) for part in np.unique(stretch)]
    held = _MASSES_IF_PILED / _STRETCHES
    return float(expit(logit(_PILED) + np.logaddexp(np.log1p(-held), np.log(held) + np.array(each)).sum()))


@dataclass(frozen=True)
class Breaks:
    """What a smooth curve cannot follow.

    Attributes:
        masses: The point masses.
        edges: The cells at which the density of bids changes abruptly, and whether each is sure.
        columns: (series, price, break). Each one's effect on the series, scaled to have a standard normal prior.
        left: The evidence for further masses.
    """

    masses: list[Mass]
    edges: dict[int, bool]
    columns: Floats
    left: Candidates


class _Search:
    """The series' residual precision, as the breaks found so far leave it."""

    def __init__(self, series: Series, variances: Floats) -> None:
        self.series, self.cells = series, series.jumps.shape[2]
        self.effects = np.concatenate([series.jumps, series.edges], axis=2)
        smooth = series.smooth.copy()
        smooth[0, :, TREND_TERMS:] *= _CALMER
        self.weighted = precisions(smooth, variances) @ self.effects

    def scores(self) -> tuple[Floats, Floats]:
        """(series, candidate): the score and the information for a jump in each cell, then for an edge."""
        return (self.series.values[:, None] @ self.weighted)[:, 0], (self.effects * self.weighted).sum(axis=1).clip(0)

    def absorb(self, mixture: Floats, spread: Floats) -> Floats:
        """Give each series a term for this `mixture` of candidates, with prior `spread`; return its column."""
        column, weighted = (each @ mixture * spread[:, None] for each in (self.effects, self.weighted))
        gain = weighted / (1 + (column * weighted).sum(axis=1, keepdims=True))
        self.weighted = self.weighted - gain[..., None] * (column[:, None] @ self.weighted)
        return np.asarray(column)

    def likeness(self, cell: int, series: int, information: Floats) -> Floats:
        """How well a jump in each cell correlates with one in `cell`, as the best bid's and one `series` see it."""
        rows = np.unique([0, series])
        shared = np.einsum("sk,skc->c", self.effects[rows, :, cell], self.weighted[rows, :, : self.cells])
        own = information[rows, : self.cells].sum(axis=0)
        return np.asarray(shared / np.sqrt(own * own[cell] + 1e-12))


def find_breaks(layout: CellLayout, series: Series, variances: Floats) -> Breaks:
    """Add the likeliest point mass or edge for as long as the odds favour one.

    Args:
        layout: The cells.
        series: The linearised fit.
        variances: (series, price). The noise to judge against: sampling error and small steps.
    """
    search, cells = _Search(series, variances), len(layout.ticks)
    widths = np.diff(layout.places)
    log_widths = np.log(np.append(widths, 1e-300) + 1e-300)  # Nothing is sought above the last price.
    room = _room(layout, series)
    masses: list[Mass] = []
    edges: dict[int, bool] = {}
    columns = [np.zeros(series.values.shape)]
    piled = None
    while True:
        scores, information = search.scores()
        left = Candidates.of(scores[:, :cells], information[:, :cells], series, room, piled)
        by_scale, piled = left.odds(), left.piled
        by_owner = logsumexp(by_scale, axis=0)
        odds = logsumexp(by_owner, axis=0)
        best = int(odds.argmax())
        owner = int(by_owner[:, best].argmax())
        alike = (search.likeness(best, owner, information) > _SAME_MASS) & (odds > odds[best] - _NEGLIGIBLE)
        alike[best] = True
        near = next(slice(*run) for run in stretches(alike) if run[0] <= best < run[1])
        edge_odds = _edge_odds(scores[:, cells:], information[:, cells:]) + log_widths
        for_mass, for_edge = logsumexp(odds[near]), logsumexp(edge_odds) + np.log(_EXPECTED_EDGES + len(edges))
        if max(for_mass, for_edge) < _WORTH_ADDING or len(masses) + len(edges) == _MOST_BREAKS:
            return Breaks(masses, edges, np.stack(columns, axis=2)[..., 1:], left)
        mixture = np.zeros(2 * cells)
        if for_mass > for_edge:
            mixture[near] = softmax(odds[near])
            weights = softmax(by_scale[..., near])
            masses.append(
                Mass(
                    mixture[:cells],
                    float((weights * left.sizes[..., near].clip(0)).sum()),
                    weights.sum(axis=(0, 2)),
                    bool(for_mass > _SURE),
                )
            )
            room = room * (1 - mixture[:cells]) + 1e-300  # Another mass in the same place would be the same mass.
            spread = np.full(len(scores), max(masses[-1].size, _MASS_SIZES[0]))
        else:
            cell = int(edge_odds.argmax())
            edges[cell], mixture[cells + cell], log_widths[cell] = bool(for_edge > _SURE), 1, -np.inf
            spread = np.where(series.subjects > 0, EDGE_IN_SHARE, EDGE_IN_HAZARD)
        columns.append(search.absorb(mixture, spread))


def _room(layout: CellLayout, series: Series) -> Floats:
    """Each cell's prior share of the point masses.

    Bids pile up where bids are, which in a long-tailed market is at the low prices. That no mass shows at the high
    ones, where it would be easy to see, then says little.
    """
    widths, bids = np.diff(layout.places), series.bids[:-1] + 1e-300
    density = _ANYWHERE + (1 - _ANYWHERE) * bids / bids.sum() / widths
    straddled = np.diff(layout.ticks) <= _STRADDLED
    room = np.append(density * np.maximum(widths, _STRADDLE_WEIGHT * straddled), 1e-300)
    return np.asarray(room / room.sum())


def _edge_odds(scores: Floats, information: Floats) -> Floats:
    """The log Bayes factor for an edge at each cell: in the best bid's hazard, and perhaps in one rival's share."""
    variances = np.append(EDGE_IN_HAZARD, np.full(len(scores) - 1, EDGE_IN_SHARE))[:, None] ** 2
    factors = (scores**2 / (information + 1 / variances) - np.log1p(variances * information)) / 2
    of_rivals = np.vstack([np.zeros(scores.shape[1]), factors[1:]])
    return np.asarray(factors[0] + logsumexp(of_rivals, axis=0) - np.log(len(scores)))
