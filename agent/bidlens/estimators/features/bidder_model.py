"""The per-bidder model: each rival has its own weights and its own normal noise (docs/method/models.md)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from msgspec import Struct

from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.estimators.band import Band, TieOffsets
from bidlens.estimators.config import RunConfig
from bidlens.estimators.features import probit
from bidlens.estimators.features.base import (
    NO_BANDS,
    FeatureFit,
    Range,
    attending,
    critical_value,
    ranges,
    span,
    strengths,
)
from bidlens.estimators.features.bidder_bands import MeanCurve, band_around, best_average, rival_average
from bidlens.estimators.features.probit import Contests, ProbitFit, calibration, fit_probit, log_loss, noise_of
from bidlens.estimators.features.scaling import Scaling
from bidlens.estimators.features.summary import FoldedFit
from bidlens.estimators.findings import Assumption, Findings, Section
from bidlens.evidence.counts import FIRST_RIVAL, WON
from bidlens.evidence.features import ItemRows
from bidlens.evidence.rows import Rows

_FEWEST_AUCTIONS = 20
_FIRST_GAP, _FIRST_NOISE = 0.15, 0.25  # In strengths: rivals first bid this far under our mean price, this noisily
_REGULAR = 0.02  # Of the losses: rivals who win less do not hold a run open
_LEAST_NOISE = 0.02  # In strengths: a rival with less has its bids judged against this
_WINS_A_PARAMETER = 12  # With fewer, a rival's errors are far from normal, and it gets no band and no ranges
_MISFIT = 1e-3  # The p-value under which the model is rejected
_HELD_OUT, _MOST_COMPARED = 0.2, 25_000
_MODEL = Assumption("Each rival's bid is its own weights times the features, plus independent normal noise.")
_APPROXIMATE = Assumption(
    "Each curve is the model's average over items like those seen. Its band and the ranges of the weights rest on "
    "the model's own standard errors: they are approximate, and hold only if the model is right."
)
_UNSETTLED = "The fit did not converge, so the weights may be far off. The rivals may not follow this model."
_REJECTED = (
    "Our wins do not come as often as the fitted model predicts, so there are no bands or ranges. "
    "The noise may not be normal or independent, rivals may stay away, or the market may have changed."
)


class NoisyWeights(Section, frozen=True):
    """A rival's bid is `weights . features` plus normal noise, in price units. A range is None if there is none."""

    weights: list[float]
    noise_mean: float
    noise_sd: float
    weight_ranges: list[Range | None]
    noise_mean_range: Range | None
    noise_sd_range: Range | None


class HeldOut(Section, frozen=True):
    """The `log_loss` of this model and of the two simpler ones, on auctions that they were not fitted to."""

    log_loss: dict[str, float]


class FittedBidders(Struct, frozen=True):
    """`weights` (rival, feature), and the `means` and standard deviations of the `noise`, all in strengths."""

    weights: Floats
    means: Floats
    noise: Floats


@dataclass(frozen=True)
class BidderFit(FeatureFit):
    """The maximum of the likelihood, with its errors.

    Attributes:
        start: An earlier fit.
        earlier: What the auctions that are no longer kept said.
        rounded: Whether our prices were rounded down to a tick.
    """

    start: FittedBidders | None = None
    earlier: FoldedFit | None = None
    rounded: bool = False

    @property
    def usable(self) -> bool:
        """Whether there is anything to fit."""
        return bool(self.rivals and len(self.sample)) and self.evidence.size >= _FEWEST_AUCTIONS

    def _contests(self, rows: ItemRows, scaling: Scaling) -> Contests:
        config, unnamed = self.config, np.where(rows.outcomes == WON, probit.WE_WON, probit.UNNAMED)
        return Contests(
            np.column_stack([scaling(rows.features), np.ones(len(rows))]),
            strengths(config.market, rows.ticks) + self.rounded / (2 * config.market.top),
            np.where(rows.outcomes >= FIRST_RIVAL, rows.outcomes - FIRST_RIVAL, unnamed),
            attending(config, rows.present, self.rivals),
            rows.weights,
        )

    @cached_property
    def contests(self) -> Contests:
        """The kept auctions, with scaled features."""
        return self._contests(self.sample, self.scaling)

    @cached_property
    def fit(self) -> ProbitFit:
        """The fit for the scaled features."""
        start = np.zeros((self.rivals, self.contests.x.shape[1] + 1))
        start[:, -2:] = (
            np.average(self.contests.prices, weights=self.contests.counts) - _FIRST_GAP,
            np.log(_FIRST_NOISE),
        )
        if known := self.start:
            means = known.means + known.weights @ self.scaling.centre
            earlier = np.column_stack([known.weights @ self.scaling.loadings, means, np.log(known.noise)])
            start[: len(earlier)] = earlier[: len(start)]
        prior = self.earlier.prior(self.scaling, self.rivals) if self.earlier else None
        return fit_probit(self.contests, start, prior=prior)

    @property
    def summary(self) -> FoldedFit | None:
        """What this fit knows, for a later one to go on from."""
        return FoldedFit(self.scaling, self.fit.parameters, self.fit.precision) if self.usable else self.earlier

    @cached_property
    def bidders(self) -> FittedBidders:
        """The fit for the user's features."""
        parameters = self.fit.parameters
        weights = parameters[:, :-2] @ self.scaling.basis.T
        return FittedBidders(weights, parameters[:, -2] - weights @ self.scaling.centre, noise_of(parameters))

    @cached_property
    def _covariance(self) -> Floats:
        return np.asarray(np.linalg.inv(self.fit.precision), float)

    def _variances(self, rival: int, slopes: Floats) -> Floats:
        """Of the combinations of a rival's first parameters that the rows of `slopes` give."""
        own = slice(first := rival * self.fit.parameters.shape[1], first + slopes.shape[1])
        return np.asarray(((slopes @ self._covariance[own, own]) * slopes).sum(axis=1))

    @cached_property
    def objection(self) -> str | None:
        """Why the model's errors cannot be trusted, if they cannot."""
        if not self.fit.converged:
            return _UNSETTLED
        return _REJECTED if calibration(self.contests, self.fit.parameters) < _MISFIT else None

    @property
    def _measured(self) -> Bools:
        """The rivals who get a band and ranges."""
        enough = self.evidence.wins >= _WINS_A_PARAMETER * self.fit.parameters.shape[1]
        return np.asarray(enough & (not self.objection))

    @cached_property
    def _averages(self) -> list[MeanCurve]:
        prices, fitted = strengths(self.config.market, self.curve_ticks), (self.fit.parameters, self._covariance)
        best = best_average(self._contests(self.typical, self.scaling), *fitted, prices)
        return [best, *(rival_average(self.contests, *fitted, rival, prices) for rival in range(self.rivals))]

    @cached_property
    def band(self) -> Band | None:
        """Of the best bid and of each rival. That of a rival who has won too rarely runs from 0 to 1."""
        if not self._measured.any():
            return None
        band = band_around(self.curve_ticks, self._averages, self.config.target.delta)
        measured = np.append(True, self._measured)[:, None]
        return Band(band.ticks, band.lower * measured, np.where(measured, band.upper, 1))

    @cached_property
    def widest(self) -> float:
        """Over the regular winners: about 2.5 standard errors of a CDF on the items won, or the band if it is wider."""
        if not self.usable or not self.fit.converged:
            return 0.5
        contests, target = self.contests, self.config.target
        regular, errors = self.evidence.wins >= _REGULAR * self.evidence.wins.sum(), [0.0]
        for rival in np.flatnonzero(regular).tolist():
            if len(x := contests.x[contests.winners == rival]):
                errors.append(np.sqrt(self._variances(rival, x).mean()) / max(self.bidders.noise[rival], _LEAST_NOISE))
        if max(errors) <= target.epsilon and not self.objection:  # Bands take longer to compute, so they come last.
            band = self.band or Band.blank(self.rivals + 1)
            errors += TieOffsets(self.config.market.top).widest(band, target.gamma)[0][1:][regular].tolist()
        return min(float(max(errors)), 0.5)

    def _sections(self) -> list[NoisyWeights]:
        scaling, unit, bidders = self.scaling, span(self.config.market), self.bidders
        directions = scaling.basis.shape[1]
        # Rows: each weight, then the noise's mean and the log of its standard deviation.
        slopes = np.vstack([np.pad(scaling.basis, ((0, 0), (0, 2))), np.eye(directions + 2)[-2:]])
        slopes[-2, :directions] = -scaling.centre @ scaling.basis
        known = np.append(scaling.learnable, [scaling.learnable.all(), True]) & self._measured[:, None]
        errors = np.sqrt([self._variances(rival, slopes) for rival in range(self.rivals)])
        margins = np.where(known, errors * critical_value(self.config.target.delta, int(known.sum())), np.nan)
        sections = []
        for linear, noise, margin in zip(
            np.column_stack([bidders.weights, bidders.means]) * unit, bidders.noise * abs(unit), margins, strict=True
        ):
            *of_weights, of_mean = ranges(linear, margin[:-1] * unit)
            low, high = (noise * np.exp([-margin[-1], margin[-1]])).tolist()
            of_noise = None if np.isnan(low) else (low, high)
            sections.append(
                NoisyWeights(linear[:-1].tolist(), float(linear[-1]), float(noise), of_weights, of_mean, of_noise)
            )
        return sections

    def held_out_losses(self) -> dict[str, float]:
        """By model. Each simpler one is this one with some parameters tied together or held fixed."""
        random = self.config.random(0)
        rows = random.permutation(len(self.contests.x))[:_MOST_COMPARED]
        held = random.binomial(self.contests.counts[rows], _HELD_OUT)
        if not 0 < held.sum() < self.contests.counts[rows].sum():
            return {}

        def loss(contests: Contests, start: Floats, ties: Ints) -> float:
            part = contests[rows]
            learned = fit_probit(replace(part, counts=part.counts - held)[part.counts > held], start, ties)
            return round(log_loss(replace(part, counts=held)[held > 0], learned.parameters), 5)

        own = self.fit.parameters
        apart = np.arange(own.size).reshape(own.shape)
        is_weight = np.arange(own.shape[1]) < own.shape[1] - 2
        raw = self._contests(self.sample, Scaling.of(self.sample.features, centred=False))
        through_zero = np.linalg.lstsq(raw.x[rows, :-1], self.contests.x[rows] @ own[:, :-1].T)[0].T
        # Exact vectors give a surprise no chance at all, so they get one shared noise.
        exact = np.column_stack([through_zero, np.zeros(len(own)), np.full(len(own), own[:, -1].max())])
        exact_ties = np.column_stack(
            [np.arange(through_zero.size).reshape(through_zero.shape) + 1, np.tile([-1, 0], (len(own), 1))]
        )
        shared = np.where(is_weight, own.mean(axis=0), own)
        return {
            "per-bidder": loss(self.contests, own, apart),
            "common-value": loss(self.contests, shared, np.where(is_weight, apart[0], apart)),
            "private-vectors": loss(raw, exact, exact_ties),
        }

    def findings(self) -> Findings:
        """The weights, the curves, and the comparison with the simpler models."""
        band = self.band if self.usable else None
        assumptions = (_MODEL, _APPROXIMATE) if band else (replace(_MODEL, risk="Nothing is guaranteed."), NO_BANDS)
        findings = self.blank_findings(*assumptions)
        if not self.usable:
            return findings
        warnings = [*self.scaling.warnings]
        if self.objection:
            warnings.append(self.objection)
        elif few := np.count_nonzero(~self._measured):
            warnings.append(f"{few} of {self.rivals} rivals have won too rarely for a band or for ranges.")
        curves = self.curves(np.array([each.cdf for each in self._averages]), band, self._sections())
        return replace(
            findings,
            guarantee="approximate" if band else "none",
            curves=curves,
            warnings=warnings,
            sections=(HeldOut(self.held_out_losses()),),
        )


def fit_per_bidder(config: RunConfig, rows: Rows, rounded: bool) -> Findings:
    """The model fitted to the `rows` of a `config`'s log, whose prices may have been `rounded` down to a tick."""
    return replace(BidderFit.of_log(config, rows), rounded=rounded).findings()
