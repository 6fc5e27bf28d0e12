"""What one stratum's evidence shows at one analysis, under whichever guarantee applies."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bidlens.auction.scenario import Target
from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.estimators.band import Band, TieOffsets
from bidlens.estimators.certified.sequences import ConfidenceSequences
from bidlens.estimators.config import RunConfig
from bidlens.estimators.dependence.cells import probed_cells, revealed_cells
from bidlens.estimators.dependence.shift import DependenceSpread, estimate_at, sensitivities
from bidlens.estimators.dependence.view import DependentView, middle
from bidlens.estimators.findings import Curve, Section
from bidlens.estimators.floors import bids_follow_floors, without_independence
from bidlens.estimators.focus import Focus
from bidlens.estimators.kaplan import iwin, kaplan
from bidlens.estimators.pilot import Pilot, fit_pilot, win_rates
from bidlens.estimators.point import point_estimate
from bidlens.estimators.revealed import KaplanMeier
from bidlens.estimators.smooth.model import SmoothFit
from bidlens.estimators.smooth.view import SmoothView
from bidlens.evidence.stratum import Stratum

_REVEALED_SHARE = 0.7  # Of delta, when winning bids may be revealed
_LOSSES_FOR_SPREAD = 40
_UNDER_PRICES, _HIGHEST_GAMMA = 0.9, 0.7  # `View.aim`: of the win rate at the weakest price asked for, and at most
_ROUNDING = 3e-6  # Results round their bands outward to six decimals.


class Wins(Section, frozen=True):
    """How many auctions the subject won against us."""

    wins: int


def listens(stratum: Stratum) -> bool:
    """Whether enough of the `stratum`'s winning bids are revealed, even-handedly, to learn from."""
    return stratum.revealed.usable


@dataclass(frozen=True)
class View:
    """One stratum's bands and estimates, each computed when first asked for.

    Attributes:
        sequences: Limits on every outcome's rate at each price.
        certified: The band that is proved.
        delta: This stratum's share of the error probability.
        smooth: Whether the band may rest on the smooth model.
        focus: The rivals and prices that the target is asked of.
    """

    stratum: Stratum
    target: Target
    ties: TieOffsets
    sequences: ConfidenceSequences
    certified: Band
    delta: float
    smooth: bool
    focus: Focus

    @cached_property
    def aim(self) -> Target:
        """The target to plan for: its gamma is raised to about the win rate at the weakest price that it asks for."""
        counts = self.stratum.counts
        if not self.focus.first or not counts.known.any():
            return self.target
        seen = counts.at(counts.ticks[counts.known > 0])
        rate = _UNDER_PRICES * float(np.interp(self.focus.first, seen.ticks, win_rates(seen), left=0))
        return self.target.model_copy(update={"gamma": max(self.target.gamma, min(rate, _HIGHEST_GAMMA))})

    @cached_property
    def required(self) -> Bools:
        """The rows that the target is asked of. Until a named rival is seen, every rival stands in for it."""
        named = self.stratum.required & np.array([self.focus.asks_of(each) for each in self.stratum.subjects])
        return named if named.any() else self.stratum.required

    @cached_property
    def model(self) -> SmoothView:
        """The smooth model of the counts."""
        return SmoothView(self.stratum.counts, self.aim, self.delta)

    @property
    def fit(self) -> SmoothFit | None:
        """That of `model`."""
        return self.model.fit

    @property
    def misfit(self) -> bool:
        """That of `model`."""
        return self.model.misfit

    @cached_property
    def pilot(self) -> Pilot:
        """A quick monotone fit, for choosing prices."""
        return fit_pilot(self.stratum.counts, self.aim.gamma)

    @cached_property
    def band(self) -> Band:
        """The band that is reported."""
        modelled = self.model.band if self.smooth else None
        if self.target.copula:  # The smooth model's rivals are independent, so only its best bid is of use.
            modelled = self.dependent.band & modelled.row(0) if modelled else self.dependent.band
        return modelled.within(self.certified) if modelled else self.certified

    @cached_property
    def dependent(self) -> DependentView:
        """The estimate for the target's range of dependence."""
        stratum = self.stratum
        cells = revealed_cells(stratum.revealed, self.ties.top) if listens(stratum) else probed_cells(stratum.counts)
        return DependentView(cells, self.aim, self.delta, stratum.counts.rivals, listens(stratum))

    @cached_property
    def spread(self) -> DependenceSpread | None:
        """What the target's range of dependence leaves open; None without one, or while the auctions are too few."""
        counts = self.stratum.counts
        if not self.target.copula or not counts.rivals or counts.losses.sum() < _LOSSES_FOR_SPREAD:
            return None
        cdf = self._estimate(None)[1] if listens(self.stratum) else self.pilot.cdf
        return DependenceSpread.of(cdf, self.required, self.target.dependence, self.aim.gamma)

    @cached_property
    def first_needed(self) -> int:
        """The lowest tick that the target covers."""
        return max(self.band.first_needed(self.target.gamma), self.focus.first)

    @cached_property
    def widest(self) -> tuple[float, int, int]:
        """The largest half-width that the target covers, with its subject and tick."""
        widths, ticks = self.ties.widest(self.band, self.target.gamma, self.focus)
        row = int(np.where(self.required, widths, -1).argmax())
        return float(widths[row]), self.stratum.subjects[row], int(ticks[row])

    @property
    def contradicted(self) -> bool:
        """Whether the certified limits cross, which cannot happen while the assumptions hold."""
        return bool(self.certified.crossed.any() or (self.sequences.low > self.sequences.high + 1e-9).any())

    @property
    def met(self) -> bool:
        """Whether the band meets the target."""
        covers_any = self.first_needed <= min(self.focus.last, self.ties.top)
        narrow = self.widest[0] <= self.target.epsilon - _ROUNDING and covers_any
        if narrow and self.smooth and self.model.suspect:
            # Auctions may never lift the suspicion, as with few ticks; the certified band does not need them to.
            return replace(self, smooth=False).met
        return narrow

    def curves(self, partition: Ints | None = None) -> dict[int, Curve]:
        """By subject. `partition` asks for the paper's own product over those prices as the point estimate."""
        ticks, cdf = self._estimate(partition)
        wins, target = self.stratum.counts.hits.sum(axis=1).tolist(), self.target
        moves = sensitivities(cdf, middle(target), target.gamma)
        if target.copula:
            cdf = estimate_at(cdf, middle(target))
        return {
            subject: Curve(
                self.band.row(row),
                Band(ticks, cdf[[row]], cdf[[row]]),
                self.band.first_needed(target.gamma),
                (Wins(wins[row]), moves[row - 1]) if row else (Wins(wins[row]),),
                "copula" if row and target.copula else None,
            )
            for row, subject in enumerate(self.stratum.subjects)
        }

    def _estimate(self, partition: Ints | None) -> tuple[Ints, Floats]:
        if listens(self.stratum):
            estimator = KaplanMeier(self.stratum.revealed)
            ticks = estimator.ticks(self.ties.top)
            return ticks, estimator.cdf(ticks)
        if partition is None or not self.stratum.counts.known.any():
            return point_estimate(self.model)
        counts = self.stratum.counts.at(partition)
        known = np.maximum(counts.known, 1)
        return partition, kaplan(iwin(counts.wins / known, counts.hits / known).clip(max=1)).clip(0, 1)


def probe_share(config: RunConfig) -> float:
    """The share of the `config`'s delta that rests on wins and losses alone."""
    return 1 - _REVEALED_SHARE if "price" in config.reveals else 1


def viewed(
    config: RunConfig, stratum: Stratum, ties: TieOffsets, sequences: ConfidenceSequences, band: Band, delta: float
) -> View:
    """The view of a `stratum` in a `config`, to be read by this `ties`.

    `sequences` and `band` have used `probe_share` of `delta`; revealed bids get the rest.
    """
    target, listening = config.target, listens(stratum)
    if listening:
        band &= KaplanMeier(stratum.revealed).band(ties.top, delta * _REVEALED_SHARE, sequences, target.independent)
    smooth = target.guarantee == "smooth" and not listening
    if bids_follow_floors(config, stratum):
        band, smooth = without_independence(band, sequences), False
    return View(stratum, target, ties, sequences, band, delta, smooth, config.focus)
