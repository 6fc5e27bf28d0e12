"""A seller's rule: for each segment, the advised reserve and a few to try."""

from dataclasses import dataclass

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Bools, Floats, Ints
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
        trials = trials_of(self.seed, items, drawn, self.full_for, self.ticks.shape[1] - 1)
        return Prices(self._reserves(items, trials), np.zeros(len(items), bool))

    def best(self, items: Items, shading: Floats | float = 1.0) -> Ints:
        """The advised reserves."""
        return self._reserves(items, -1)

    def _reserves(self, items: Items, trials: Ints | int) -> Ints:
        ticks = self.ticks[np.minimum(items.segments, len(self.ticks) - 1), trials]
        return at_least(self.market, ticks, items, items.values != self.value)


def trials_of(seed: int, items: Items, drawn: int, full_for: int, trials: int) -> Ints:
    """Which of so many `trials` each of the `items` gets by this `seed`; the next column is the advised reserve.

    `drawn` is as for `PriceRule.prices`, and `full_for` as in `ReserveTable`.
    """
    stretch = np.maximum((drawn + np.arange(len(items))) / full_for, 1)
    return np.minimum(
        (uniform_by_serial(seed, _TRIAL_STREAM, items.serials) * stretch * trials).astype(np.int64), trials
    )


def at_least(market: Market, ticks: Ints, items: Items, valued: Bools) -> Ints:
    """The `ticks` of this `market`, raised to the `items`' floors, and where they are `valued` to their values."""
    if valued.any():
        worth = np.ceil(market.positions(items.values)).clip(0, market.top).astype(np.int64)
        ticks = np.where(valued, np.maximum(ticks, worth), ticks)
    return np.asarray(np.maximum(ticks, items.floors))
