"""A seller's rule: for each segment, the advised reserve and a few to try."""

from dataclasses import dataclass

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints
from bidlens.evidence.rows import Items
from bidlens.policy.rule import PriceRule, Prices, uniform_by_serial

_TRIAL_STREAM = 1


@dataclass(frozen=True)
class ReserveTable(PriceRule):
    """Reserves by segment.

    Attributes:
        market: The rules.
        seed: Decides which trial each auction gets.
        ticks: (segment, trial), with the advised reserve in the last column. The last row serves new segments.
        full_for: Auctions for which trials go on in full. A large batch, or late outcomes, can stretch a stage past
            that, and its trials then thin out, since no more are needed.
        value: The unsold worth that the reserves allow for. An item of another worth is never sold under it.
    """

    market: Market
    seed: int
    ticks: Ints
    full_for: int
    value: float

    def prices(self, items: Items, drawn: int, shading: Floats | float = 1.0) -> Prices:
        """A trial for each auction; none is passed."""
        trials = self.ticks.shape[1] - 1
        stretch = np.maximum((drawn + np.arange(len(items))) / self.full_for, 1)
        chosen = (uniform_by_serial(self.seed, _TRIAL_STREAM, items.serials) * stretch * trials).astype(np.int64)
        return Prices(self._reserves(items, np.minimum(chosen, trials)), np.zeros(len(items), bool))

    def best(self, items: Items, shading: Floats | float = 1.0) -> Ints:
        """The advised reserves."""
        return self._reserves(items, -1)

    def _reserves(self, items: Items, trials: Ints | int) -> Ints:
        ticks: Ints = self.ticks[np.minimum(items.segments, len(self.ticks) - 1), trials]
        if (own := items.values != self.value).any():
            worth = np.ceil(self.market.positions(items.values)).clip(0, self.market.top).astype(np.int64)
            ticks = np.where(own, np.maximum(ticks, worth), ticks)
        return np.asarray(np.maximum(ticks, items.floors))
