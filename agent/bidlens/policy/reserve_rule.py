"""A seller's rule for whole requests: the auction's level, times a ratio for its kind."""

from dataclasses import dataclass

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.revenue.levels import Appraisal
from bidlens.estimators.revenue.ratios import kinds_of
from bidlens.evidence.reserves import Reserves
from bidlens.evidence.rows import Items
from bidlens.policy.reserve_table import at_least, trials_of
from bidlens.policy.rule import PriceRule, Prices


@dataclass(frozen=True)
class ReserveRule(PriceRule):
    """Reserves by request.

    Attributes:
        market: The rules.
        seed: Decides which trial each auction gets.
        appraisal: Gives an auction's level and demand.
        ratios: (kind, trial), with the advised ratio in the last column.
        full_for: As in `ReserveTable`.
        candidates: The reserves that may be asked. They are round prices, at which bids pile up.
    """

    market: Market
    seed: int
    appraisal: Appraisal
    ratios: Floats
    full_for: int
    candidates: Reserves

    def prices(self, items: Items, drawn: int, shading: Floats | float = 1.0) -> Prices:
        """A trial for each auction; none is passed."""
        trials = trials_of(self.seed, items, drawn, self.full_for, self.ratios.shape[1] - 1)
        return Prices(self._reserves(items, trials), np.zeros(len(items), bool))

    def best(self, items: Items, shading: Floats | float = 1.0) -> Ints:
        """The advised reserves."""
        return self._reserves(items, -1)

    def _reserves(self, items: Items, trials: Ints | int) -> Ints:
        market, (levels, demands) = self.market, self.appraisal.of(items)
        ratios = self.ratios[kinds_of(market, levels, demands, items.values), trials]
        ticks = self.candidates.ticks[self.candidates.nearest(ratios * np.exp(market.direction * levels))]
        return at_least(market, ticks, items, np.ones(len(items), bool))
