"""The private-vectors model: each bid is exactly the rival's weights times the features (docs/method/models.md)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bidlens.basics.arrays import Bools, Floats, Ints, padded
from bidlens.estimators.config import RunConfig
from bidlens.estimators.features.base import (
    NO_BANDS,
    FeatureFit,
    attending,
    dot,
    positions,
    span,
    strengths,
)
from bidlens.estimators.features.vectors import Centre, Choices, centre, linear_program, plausible
from bidlens.estimators.findings import Assumption, Findings, Section
from bidlens.evidence.counts import OTHER, UNNAMED, WON
from bidlens.evidence.features import ItemRows
from bidlens.evidence.rows import Rows

NOISY = (
    "No weights explain every auction, so the bidders are noisy or use other features. "
    'These weights are a best fit; model.kind = "per-bidder" allows for noise.'
)
_ASSUMPTION = Assumption("Each rival's bid is exactly its weights times the item's features.")
_DRAWS = 12  # Of plausible weights
_FIRST_TEMPERATURE = 0.2  # In strengths
_REHEATING = 4  # New auctions may move the centre, so cooling starts this many times warmer than it ended


class Weights(Section, frozen=True):
    """A rival's bid for one unit of each feature."""

    weights: list[float]


def predicted(config: RunConfig, features: Floats, present: Bools, weights: Floats) -> tuple[Ints, Floats]:
    """Each item's winner, and its bid as a position within the `config`'s price range.

    `features` and `present` have a row an item; `weights` are (rival, feature), in strengths.
    """
    bids = np.where(attending(config, present, len(weights)), dot(features, weights), -np.inf)
    return bids.argmax(axis=1), positions(config.market, bids.max(axis=1)).clip(0, config.market.top)


@dataclass(frozen=True)
class VectorFit(FeatureFit):
    """Weights are (rival, feature), in strengths for one unit of the user's features.

    Attributes:
        start: The centre of an earlier fit.
        temperature: The temperature at which that fit ended.
    """

    start: Floats | None = None
    temperature: float = _FIRST_TEMPERATURE

    has_intercept = False

    @property
    def usable(self) -> bool:
        """Whether a named rival has won, and some feature is not always 0."""
        return bool(self.rivals and len(self.sample) and self.scaling.basis.size)

    @cached_property
    def choices(self) -> Choices:
        """The auctions as constraints on the weights."""
        config, rows = self.config, self.sample[self.sample.outcomes != UNNAMED]
        # A revealed bid says that the tick under it would have lost, and its level won.
        shown = rows[rows.winning_bid_ticks > rows.ticks]
        beatable = shown[shown.winning_bid_ticks <= config.market.top]
        rows = ItemRows.joined(
            rows,
            replace(shown, ticks=shown.winning_bid_ticks - 1),
            replace(beatable, ticks=beatable.winning_bid_ticks, outcomes=np.full(len(beatable), WON)),
        )
        chosen = (rows.outcomes - OTHER).clip(0)
        allowed = np.column_stack([np.ones(len(rows), bool), attending(config, rows.present, self.rivals)])
        allowed[np.arange(len(rows)), chosen] = True
        return Choices(self.scaling(rows.features), strengths(config.market, rows.ticks), chosen, allowed, rows.weights)

    @cached_property
    def centre(self) -> Centre:
        """The middle of the consistent weights, for the scaled features."""
        start = np.zeros((0, len(self.scaling.basis))) if self.start is None else self.start
        start = padded(start, self.rivals, 0)[: self.rivals]
        temperature = _REHEATING * self.temperature if start.any(axis=1).all() else _FIRST_TEMPERATURE
        return centre(self.choices, start @ self.scaling.loadings, temperature)

    @cached_property
    def program(self) -> tuple[Floats, bool]:
        """The linear program's scaled weights, and whether they are consistent."""
        return linear_program(self.choices, self.centre.weights)

    @property
    def noisy(self) -> bool:
        """Whether no weights explain every auction."""
        return not self.centre.settled and not self.program[1]

    @cached_property
    def weights(self) -> Floats:
        """The estimate: the centre, or the paper's linear program under its random schedule."""
        by_program = self.config.policy.schedule == "random"
        return (self.program[0] if by_program else self.centre.weights) @ self.scaling.basis.T

    @cached_property
    def others(self) -> Floats:
        """(draw, rival, feature): more weights that the auctions so far allow."""
        random = self.config.random(self.evidence.size)
        return plausible(self.choices, self.centre, random, _DRAWS) @ self.scaling.basis.T

    @cached_property
    def disagreement(self) -> float:
        """The share of items on which plausible weights name another winner, or a bid more than epsilon away."""
        config, items = self.config, self.typical
        winner, position = predicted(config, items.features, items.present, self.weights)
        reach = config.target.epsilon * config.market.top
        others = (predicted(config, items.features, items.present, weights) for weights in self.others)
        return float(
            np.mean([((who != winner) & (where > 0)) | (np.abs(where - position) > reach) for who, where in others])
        )

    def findings(self, tested: Floats | None = None) -> Findings:
        """The findings, for weights that passed the test if `tested` gives them."""
        config, findings = self.config, self.blank_findings(_ASSUMPTION, NO_BANDS)
        if not self.usable:
            return findings
        weights, items = self.weights if tested is None else padded(tested, self.rivals, 0), self.typical
        present = attending(config, items.present, len(weights))
        bids = np.where(present, dot(items.features, weights), -np.inf)
        counted = items.weights[:, None] * np.column_stack([np.ones(len(items)), present])
        prices = strengths(config.market, self.curve_ticks)
        cdf = [
            own @ (bid[:, None] <= prices) / max(own.sum(), 1)
            for bid, own in zip([bids.max(axis=1), *bids.T], counted.T, strict=True)
        ]
        sections = [Weights(each.tolist()) for each in weights * span(config.market)]
        return replace(
            findings,
            guarantee="none" if tested is None else "tested",
            curves=self.curves(np.array(cdf)[: self.rivals + 1], None, sections[: self.rivals]),
            warnings=[*self.scaling.warnings, *[NOISY] * self.noisy],
        )


def fit_vectors(config: RunConfig, rows: Rows, rounded: bool) -> Findings:
    """The model fitted to the `rows` of a `config`'s log, whose prices may have been `rounded` down to a tick."""
    if rounded:  # We won at some price under the next tick.
        rows = replace(rows, ticks=rows.ticks + (rows.outcomes == WON))
    return VectorFit.of_log(config, rows).findings()
