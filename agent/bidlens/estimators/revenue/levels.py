"""What a request says of its auction: the *level* of its prices, and its *demand*, or how many bids it draws there."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Singles, step_end
from bidlens.estimators.config import Feature
from bidlens.estimators.request.effects import Effects, EffectTable
from bidlens.estimators.request.layout import CodeLayout, sampled
from bidlens.estimators.revenue.response import Response
from bidlens.evidence.counts import UNNAMED
from bidlens.evidence.rows import Items, Rows
from bidlens.evidence.strengths import strengths

_NOISE = 0.5, 0.1  # The scale of the effects' priors, on the level and on the demand
_FIRST_STEP, _STEP_GROWTH, _LONGEST_STEP = 100, 0.2, 10_000  # A large batch is taken in steps, as small ones would be.
_RECENT_SHARE, _FEWEST_RECENT, _MOST_RECENT = 0.5, 1000, 30_000  # The auctions that the response is fitted to
_LOGGED_NOISE = 0.7  # The deviation of a logged sale's strength about its level
_SINCE_THE_LOG = 0.1  # The share of their variance by which the effects that a log gave may be off


@dataclass(frozen=True)
class Appraisal:
    """All that is needed to appraise a request.

    Attributes:
        layout: Turns it into codes.
        origin: The strength from which levels are counted.
        tables: Turn the codes into a level, and into a demand.
    """

    layout: CodeLayout
    origin: float
    tables: tuple[EffectTable, EffectTable]

    def of(self, items: Items | Rows) -> tuple[Floats, Floats]:
        """The level of each of the `items`, as a strength, and its demand, as `Response` reads it."""
        codes, summaries = self.layout.encode(items)
        level, demand = (table.summaries(self.layout, codes, summaries)[:, 0].copy() for table in self.tables)
        return level + self.origin, demand


@dataclass(frozen=True)
class Levels:
    """What is believed about them.

    Attributes:
        layout: The columns of codes.
        origin: As in `Appraisal`.
        effects: On the level, and on the demand.
        recent: The latest of our own auctions, as `Response` takes them.
        sample: Some auctions' quantities, for making bins.
        seen: How many auctions have been learned from.
        live: How many of them we priced.
    """

    layout: CodeLayout
    origin: float
    effects: tuple[Effects, Effects] = field(default_factory=lambda: (Effects(), Effects()))
    recent: Singles = field(default_factory=lambda: np.zeros((0, 4), np.float32))
    sample: Singles = field(default_factory=lambda: np.zeros((0, 2), np.float32))
    seen: int = 0
    live: int = 0

    @classmethod
    def start(cls, market: Market, rows: Rows) -> "Levels":
        """The belief about a `market` before learning from these `rows`, of which some sold."""
        sold = rows[rows.outcomes >= UNNAMED]
        prices = np.where(np.isnan(sold.revenue), market.prices(sold.ticks), sold.revenue)
        origin = float(strengths(market, prices.clip(0, market.max_price).mean()))
        return cls(CodeLayout.start(market, rows.values), origin)

    @property
    def appraisal(self) -> Appraisal:
        """What reserves are set by, once there have been outcomes."""
        return Appraisal(self.layout, self.origin, (self.effects[0].table(), self.effects[1].table()))

    def update(
        self, market: Market, rows: Rows, features: Sequence[Feature], logged: bool, random: np.random.Generator
    ) -> "Levels":
        """The belief after more auctions.

        Args:
            market: The rules.
            rows: At least one; each sold or did not.
            features: The columns of their requests.
            logged: Whether someone else priced them.
            random: For sampling.
        """
        levels, start = self, 0
        if self.seen and not self.live and not logged:
            levels = replace(self, effects=(self.effects[0].loosened(_SINCE_THE_LOG, _NOISE[0]), self.effects[1]))
        while start < len(rows):
            size = int(np.clip(_STEP_GROWTH * (levels.seen if logged else levels.live), _FIRST_STEP, _LONGEST_STEP))
            stop = step_end(start, size, len(rows))
            levels, start = levels._step(market, rows[start:stop], features, logged, random), stop
        return levels

    def _step(
        self, market: Market, rows: Rows, features: Sequence[Feature], logged: bool, random: np.random.Generator
    ) -> "Levels":
        sample = sampled(self.sample, rows, self.seen, random)
        layout, rebinned = self.layout.fitted(features, sample)
        codes, summaries = layout.encode(rows)
        effects = [
            each.arranged(layout, codes, rebinned, self.seen, noise)
            for each, noise in zip(self.effects, _NOISE, strict=True)
        ]
        known = np.array([each.table().summaries(layout, codes, summaries)[:, 0].copy() for each in effects])
        level, sold, recent = known[0] + self.origin, rows.outcomes >= UNNAMED, self.recent
        # A sale at the reserve shows only that it sold.
        priced = sold & (rows.revenue > 0) & (logged | (market.positions(rows.revenue) > rows.ticks + 0.01))
        prices = np.where(priced, strengths(market, rows.revenue) - level, np.nan)
        if logged:  # Its reserves may follow the level, and would then seem to explain the prices.
            errors = np.where(priced, prices - (prices[priced].mean() if self.live and priced.any() else 0), 0)
            found = [(known[0] + errors, priced / _LOGGED_NOISE**2), (known[1], np.zeros(len(rows)))]
        else:
            auctions = np.column_stack([strengths(market, market.prices(rows.ticks)) - level, known[1], sold, prices])
            kept = max(int(np.clip(_RECENT_SHARE * self.live, _FEWEST_RECENT, _MOST_RECENT)), len(rows))
            recent = np.vstack([recent, auctions], dtype=np.float32)[-kept:]
            response = Response(recent.astype(float))
            errors, precisions = response.level(auctions)
            found = [(known[0] + errors, precisions), response.demand(auctions)]
        first, second = (
            each.regressed(layout, codes, read, precisions, noise) if precisions.any() else each
            for each, (read, precisions), noise in zip(effects, found, _NOISE, strict=True)
        )
        counts = self.seen + len(rows), self.live + len(rows) * (not logged)
        return Levels(layout, self.origin, (first, second), recent, sample, *counts)
