"""What one panel's evidence shows at one look, under whichever guarantee applies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidlens.arrays import Array
from bidlens.estimate.band import Band, Reading
from bidlens.estimate.box import Box
from bidlens.estimate.misfit import Misfit, find_misfit
from bidlens.estimate.paper import iwin, kaplan
from bidlens.estimate.pilot import Pilot, fit_pilot
from bidlens.estimate.smooth import SmoothFit, fit_smooth, thinned
from bidlens.learners.base import Curve, Study
from bidlens.learners.panel import Panel
from bidlens.scenario import Target

_FEWEST_REVEALED = 0.02
_REVEALED_SHARE = 0.7  # Of delta, when winning bids may be revealed
_ESTIMATE_TICKS = 2001
_ROUNDING = 3e-6  # Results round their bands outward to six decimals.


def listens(panel: Panel) -> bool:
    """Whether enough winning bids are revealed, even-handedly, to learn from."""
    return panel.revealed.share >= _FEWEST_REVEALED and not panel.revealed.is_selective()


@dataclass(frozen=True)
class View:
    panel: Panel
    target: Target
    reading: Reading
    box: Box
    certified: Band
    delta: float
    smooth: bool  # The band rests on the smooth model

    @cached_property
    def fit(self) -> SmoothFit | None:
        return fit_smooth(self.panel.counts, self.target.gamma)

    @cached_property
    def misfit(self) -> Misfit | None:
        return find_misfit(self.fit, self.target.epsilon, self.target.gamma) if self.fit else None

    @cached_property
    def pilot(self) -> Pilot:
        return fit_pilot(self.panel.counts, self.target.gamma)

    @cached_property
    def band(self) -> Band:
        if not self.smooth or self.fit is None or self.misfit:
            return self.certified
        return self.fit.band(self.delta, self.target.gamma).within(self.certified)

    @cached_property
    def first_needed(self) -> int:
        return self.band.first_needed(self.target.gamma)

    @cached_property
    def widest(self) -> tuple[float, int, int]:
        """The largest half-width that the target covers, with its subject and tick."""
        widths, ticks = self.reading.widest(self.band, self.target.gamma)
        row = int(np.where(self.panel.required, widths, -1).argmax())
        return float(widths[row]), self.panel.subjects[row], int(ticks[row])

    @property
    def met(self) -> bool:
        return self.widest[0] <= self.target.epsilon - _ROUNDING and self.first_needed <= self.reading.top

    def curves(self, partition: Array | None = None) -> dict[int, Curve]:
        """`partition` asks for the paper's own product over those prices as the point estimate."""
        ticks, cdf = self._estimate(partition)
        wins = self.panel.counts.hits.sum(axis=1).tolist()
        return {
            subject: Curve(self.band.row(row), Band(ticks, cdf[[row]], cdf[[row]]), self.first_needed, {"wins": wins[row]})
            for row, subject in enumerate(self.panel.subjects)
        }

    def _estimate(self, partition: Array | None) -> tuple[Array, Array]:
        counts, top = self.panel.counts, self.reading.top
        if listens(self.panel):
            ticks = self.panel.revealed.ticks(top)
            return ticks, self.panel.revealed.cdf(ticks)
        if not counts.known.any():
            return np.zeros(1, np.int64), np.full((counts.rivals + 1, 1), 0.5)
        if partition is not None:
            counts = counts.at(partition)
            known = np.maximum(counts.known, 1)
            return partition, kaplan(iwin(counts.wins / known, counts.hits / known).clip(max=1)).clip(0, 1)
        pilot = fit_pilot(thinned(counts.at(counts.ticks[counts.known > 0])), self.target.gamma)
        fit = self.fit
        even = np.linspace(pilot.ticks[0], pilot.ticks[-1], _ESTIMATE_TICKS).round().astype(np.int64)
        ticks = np.union1d(np.union1d(even, pilot.ticks), fit.layout.ticks if fit else even)
        cdf = np.array([np.interp(ticks, pilot.ticks, row) for row in pilot.cdf])
        if fit and not self.misfit:
            first, last = fit.layout.ticks[[0, -1]]
            fitted = fit.cdf(ticks)
            cdf = np.where(ticks < first, np.minimum(cdf, fitted), np.where(ticks > last, np.maximum(cdf, fitted), fitted))
        return ticks, cdf


def probe_share(study: Study) -> float:
    """The share of delta that rests on wins and losses alone."""
    return 1 - _REVEALED_SHARE if "price" in study.reveals else 1


def viewed(study: Study, panel: Panel, reading: Reading, box: Box, band: Band, delta: float) -> View:
    """`box` and `band` have used `probe_share` of `delta`; revealed bids get the rest."""
    target, listening = study.target, listens(panel)
    if listening:
        band &= panel.revealed.band(reading.top, delta * _REVEALED_SHARE, box, target.independence)
    return View(panel, target, reading, box, band, delta, target.guarantee == "smooth" and not listening)
