"""The common-value model: each bid is a value shared by all, plus a private part (docs/method/models.md)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from msgspec import Struct

from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.band import Band, TieOffsets
from bidlens.estimators.config import RunConfig
from bidlens.estimators.features.base import FeatureFit, Range, critical_value, dot, ranges
from bidlens.estimators.features.index import IndexFit, fit_index
from bidlens.estimators.features.summary import FoldedFit
from bidlens.estimators.findings import Assumption, Findings, Section
from bidlens.estimators.logged import fit_curves
from bidlens.evidence.counts import WON
from bidlens.evidence.rows import MARKET, Rows

_ERRORS = 2.5  # Standard errors in the stated error of an item's value
_UNDERSTATED = 1.2  # The fit's standard errors of the weights are about this much too small, in simulated runs
_ITEMS = 0.95  # The share of items for which that error is stated
_MIDDLE = np.array([0.1, 0.9])  # The win rates between which the best private bid's spread is measured
_TOLERANCE = 0.4  # Of epsilon times that spread
_FARTHEST = 1e15  # Ticks that a float still counts exactly
_UNLEARNED = (
    "The common value is not known: that needs both wins and losses, at prices that vary apart from the features."
)


class CommonValue(Section, frozen=True):
    """The shared value, in price units.

    Attributes:
        common_weights: The value of one unit of each feature.
        common_weight_ranges: Approximate ranges that hold together; None for a weight that cannot be learned.
        common_base: The curves are of the private part plus this amount.
        value_error: About how far an item's value may be off, on 95% of items.
    """

    common_weights: list[float]
    common_weight_ranges: list[Range | None]
    common_base: float
    value_error: float


class FeatureShift(Struct, frozen=True):
    """A bid's tick is the private part's tick, plus `weights . features`, less `base`.

    Attributes:
        weights: In ticks.
        weight_errors: Their standard errors; NaN where there is none.
        base: In ticks.
        error: Of an item's value, in ticks.
        warnings: About the features.
    """

    weights: Floats
    weight_errors: Floats
    base: int
    error: float
    warnings: tuple[str, ...]

    def __call__(self, features: Floats) -> Ints:
        """The ticks to add for items with these `features`."""
        values = np.rint(dot(features, self.weights[None])[:, 0]).clip(-_FARTHEST, _FARTHEST)
        return values.astype(np.int64) - self.base

    def undone(self, rows: Rows) -> Rows:
        """The `rows` as auctions of the private parts alone. Revealed bids are left out."""
        hidden = np.full(len(rows), -1)
        return replace(rows, ticks=rows.ticks - self(rows.features), winning_bid_ticks=hidden, to_win=hidden)

    def restored(self, config: RunConfig, findings: Findings) -> Findings:
        """The `findings` about the private parts, with what the `config`'s result should say of the value."""
        market, unit = config.market, config.market.direction * config.market.tick
        margins = self.weight_errors * critical_value(config.target.delta, int(np.isfinite(self.weight_errors).sum()))
        value = CommonValue(
            (self.weights * unit + 0.0).tolist(),
            ranges(self.weights * unit, margins * unit),
            round(self.base * unit, market.decimals) + 0.0,
            self.error * market.tick,
        )
        based = f", plus {value.common_base:g}" if self.base else ""
        assumptions = [
            Assumption(
                f"Each bid is the item's common value plus a private part. The curves are of the private part{based}."
            ),
            Assumption(
                "The bands take the learned value as exact, so they are not certified. "
                f"It is within about {value.value_error:.2g} on 95% of items."
            ),
            Assumption("The ranges of the weights are approximate: they rest on the fit's own standard errors."),
            *findings.assumptions,
        ]
        curves = {key: replace(curve, guarantee=None) for key, curve in findings.curves.items()}
        if len(curves) > 1:
            # The best bid's band is so narrow at low prices that the value's error would show.
            band, blur = curves[MARKET].band, int(np.ceil(self.error))
            later = Band(band.ticks + blur, band.lower, np.ones(band.upper.shape))
            earlier = Band(band.ticks - blur, np.zeros(band.lower.shape), band.upper)
            curves[MARKET] = replace(curves[MARKET], band=later & earlier)
        return replace(
            findings,
            guarantee="none" if findings.guarantee == "none" else "approximate",
            ties=TieOffsets.of(market),
            curves=curves,
            assumptions=assumptions,
            warnings=[*self.warnings, *findings.warnings],
            sections=(value, *findings.sections),
        )


def private_study(config: RunConfig, top: int) -> RunConfig:
    """The main model's `config` of the private parts, over the ticks up to `top` that most items can reach."""
    edge = "max_price" if config.market.winner == "highest" else "min_price"
    settings = config.market.model_dump() | {edge: float(config.market.prices(np.asarray(top)))}
    return replace(config, market=config.market.model_validate(settings), reveals=config.reveals - {"price", "to_win"})


@dataclass(frozen=True)
class ValueFit(FeatureFit):
    """The shared weights.

    Attributes:
        start: An earlier fit's weights, in ticks.
        earlier: What the auctions that are no longer kept said.
    """

    start: Floats | None = None
    earlier: FoldedFit | None = None

    @cached_property
    def index(self) -> IndexFit | None:
        """The chance of winning by price less value; None while the outcomes do not show it."""
        rows, top = self.sample, self.config.market.top
        if not len(rows):
            return None
        start = None if self.start is None else self.start / top @ self.scaling.loadings
        prior = self.earlier.prior(self.scaling) if self.earlier else None
        return fit_index(
            self.scaling(rows.features), rows.ticks / top, rows.outcomes == WON, rows.weights, start, prior
        )

    @property
    def summary(self) -> FoldedFit | None:
        """What this fit knows, for a later one to go on from."""
        if not self.index:
            return self.earlier
        return FoldedFit(
            self.scaling, self.index.weights[None], np.asarray(np.linalg.inv(self.index.covariance), float)
        )

    @cached_property
    def shift(self) -> FeatureShift:
        """The private part is shown as it is where it lies in the price range, and else on top of the average value."""
        assert self.index
        top, scaling, covariance = self.config.market.top, self.scaling, self.index.covariance
        weights = scaling.basis @ self.index.weights * top
        average = float(scaling.centre @ weights)
        low, high = self.index.offset(_MIDDLE) * top - average
        base = 0 if low >= 0 and high <= top else round(average)

        def errors(x: Floats) -> Floats:
            return np.asarray(np.sqrt(((x @ covariance) * x).sum(axis=1)) * top)

        of_items = errors((self.typical.features - scaling.centre * bool(base)) @ scaling.basis)
        of_weights = np.where(scaling.learnable, _UNDERSTATED * errors(scaling.basis), np.nan)
        return FeatureShift(
            weights, of_weights, base, float(_ERRORS * np.quantile(of_items, _ITEMS)), tuple(scaling.warnings)
        )

    @property
    def excess(self) -> float:
        """The value's error over what the target allows, which is never under half a tick."""
        assert self.index
        spread = float(np.ptp(self.index.offset(_MIDDLE))) * self.config.market.top
        return self.shift.error / max(_TOLERANCE * self.config.target.epsilon * spread, 0.5)

    def findings(self) -> Findings:
        """What is known before the private parts are: the weights at most."""
        findings = replace(self.blank_findings(), assumptions=[])
        return self.shift.restored(self.config, findings) if self.index else replace(findings, warnings=[_UNLEARNED])


def fit_common_value(config: RunConfig, rows: Rows, rounded: bool) -> Findings:
    """The model fitted to the `rows` of a `config`'s log, whose prices may have been `rounded` down to a tick."""
    value, top = ValueFit.of_log(config, rows), config.market.top
    if value.index is None:
        return value.findings()
    rows = value.shift.undone(rows)
    private = fit_curves(private_study(config, top), rows[(rows.ticks >= 0) & (rows.ticks <= top)], rounded)
    return value.shift.restored(config, private)
