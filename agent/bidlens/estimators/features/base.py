"""What the feature models' fits share. They work in strengths: the price range is 1, and higher wins."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.special import ndtri

from bidlens.auction.market import Market
from bidlens.basics.arrays import Bools, Floats, Ints, padded
from bidlens.errors import InputError
from bidlens.estimators.band import Band, TieOffsets
from bidlens.estimators.config import RunConfig
from bidlens.estimators.curves import STEADY, blank_findings
from bidlens.estimators.features.scaling import Scaling
from bidlens.estimators.findings import Assumption, Curve, Findings, Section
from bidlens.estimators.view import Wins
from bidlens.evidence.features import ItemEvidence, ItemRows
from bidlens.evidence.rows import MARKET, Rows

MOST_WEIGHTS = 5000
NO_BANDS = Assumption("Each curve is the model's average over the items seen, and has no band.")
_CURVE_TICKS = 401
_TYPICAL_ITEMS = 2000

Range = tuple[float, float]


def span(market: Market) -> float:
    """The `market`'s prices for one unit of strength: negative where the lowest bid wins."""
    return market.direction * (market.max_price - market.min_price)


def strengths(market: Market, ticks: Ints) -> Floats:
    """The strengths of these `ticks` of a `market`."""
    return market.prices(ticks) / span(market)


def positions(market: Market, strengths: Floats) -> Floats:
    """These `strengths` on the scale of the `market`'s ticks, fractional where they fall between."""
    return market.positions(strengths * span(market))


def dot(features: Floats, weights: Floats) -> Floats:
    """(item, bidder): `features` (item, feature) times `weights` (bidder, feature).

    A matrix product rounds differently with the batch's size, which would change a resumed run.
    """
    total = np.zeros((len(features), len(weights)))
    for column, weight in zip(features.astype(float).T, weights.T, strict=True):
        total += column[:, None] * weight
    return total


def attending(config: RunConfig, present: Bools, rivals: int) -> Bools:
    """(item, rival): who of so many `rivals` is `present`; all of them, unless the `config` reveals participants."""
    if "participants" in config.reveals:
        return padded(present, rivals)[:, :rivals]
    return np.ones((len(present), rivals), bool)


def critical_value(delta: float, statements: int) -> float:
    """The standard errors within which so many normal `statements` all hold, but with chance `delta` (Bonferroni)."""
    return float(-ndtri(delta / (2 * max(statements, 1))))


def ranges(estimates: Floats, margins: Floats) -> list[Range | None]:
    """Each of the `estimates` less and plus its entry of `margins`, or None where that is NaN."""
    pairs = zip(estimates.tolist(), np.abs(margins).tolist(), strict=True)
    return [None if np.isnan(margin) else (estimate - margin, estimate + margin) for estimate, margin in pairs]


@dataclass(frozen=True)
class FeatureFit:
    """A feature model fitted to the `evidence` of a `config`. Each part is computed when first asked for."""

    config: RunConfig
    evidence: ItemEvidence

    has_intercept: ClassVar[bool] = True

    @classmethod
    def of_log(cls, config: RunConfig, rows: Rows) -> Self:
        """The fit to all the `rows` of a log."""
        return cls(config, ItemEvidence().plus(rows, config.market.top))

    def on(self, rows: slice) -> Self:
        """The same fit to only these of the kept `rows`."""
        return replace(self, evidence=self.evidence.only(rows))

    @cached_property
    def sample(self) -> ItemRows:
        """The kept auctions."""
        return ItemRows.joined(*self.evidence.parts).netted()

    @cached_property
    def scaling(self) -> Scaling:
        """Of their features."""
        return Scaling.of(self.sample.features, self.has_intercept)

    @cached_property
    def typical(self) -> ItemRows:
        """Few enough of them to average over cheaply."""
        return self.sample[:: 1 + len(self.sample) // _TYPICAL_ITEMS]

    @property
    def rivals(self) -> int:
        """How many rivals there are, up to the last that has won. Raises an `InputError` if they are too many."""
        rivals, features = len(self.evidence.wins), self.sample.features.shape[1]
        if rivals * features > MOST_WEIGHTS:
            raise InputError(
                f"{rivals} rivals with {features} features each is over the limit of {MOST_WEIGHTS:,} weights"
            )
        return rivals

    @cached_property
    def curve_ticks(self) -> Ints:
        """The ticks at which curves are given."""
        return np.unique(np.linspace(0, self.config.market.top, _CURVE_TICKS).round().astype(np.int64))

    def curves(self, cdf: Floats, band: Band | None, sections: Sequence[Section]) -> dict[int, Curve]:
        """The curves of the best bid and of each rival.

        Args:
            cdf: (subject, tick), at `curve_ticks`.
            band: With the same subjects, if there is one.
            sections: Each rival's weights.
        """
        band = band or Band.blank(len(cdf))
        about = [(), *((Wins(wins), own) for wins, own in zip(self.evidence.wins.tolist(), sections, strict=True))]
        first = band.first_needed(self.config.target.gamma)
        return {
            MARKET + row: Curve(band.row(row), Band(self.curve_ticks, cdf[[row]], cdf[[row]]), first, about[row])
            for row in range(len(cdf))
        }

    def blank_findings(self, *assumptions: Assumption) -> Findings:
        """Findings that hold only our own bids and these `assumptions`."""
        blank = blank_findings(self.config, "none", [*assumptions[:1], STEADY, *assumptions[1:]])
        return replace(blank, ties=TieOffsets(self.config.market.top), probes=self.evidence.probes)
