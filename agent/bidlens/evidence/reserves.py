"""The reserves that a seller chooses among: round prices, evenly spaced in proportion."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints

_STEPS = 255  # Neighbours are then at most 3.2% apart, and the peak of a revenue curve is far wider.
_WIDEST_RATIO = 3000  # Of the dearest reserve to the cheapest that is not `min_price`
_UNDER_CHEAPEST = 4  # On a scale of proportions, lower prices (zero among them) stand this many times below


@dataclass(frozen=True)
class Reserves:
    """Candidate reserves, from the easiest for a bidder to meet to the hardest.

    Attributes:
        market: The rules.
        ticks: Ascending, from 0.
    """

    market: Market
    ticks: Ints

    @classmethod
    def spanning(cls, market: Market) -> "Reserves":
        """Reserves across the `market`'s range.

        Bids pile up on round prices, so each reserve is the hardest that a bid of a round price still meets.
        """
        cheapest, step = _spacing(market)
        even = cheapest * np.exp(step * np.arange(_STEPS + 1))
        decades = 10.0 ** np.arange(-market.decimals, np.log10(market.max_price) + 1)
        roundest = even
        for unit in np.outer(decades, [1, 5]).ravel():
            rounded = np.rint(even / unit) * unit
            roundest = np.where(np.abs(rounded - even) <= even * step / 2, rounded, roundest)
        ticks = np.rint(market.positions(roundest)).astype(np.int64) - (market.ties == "us")
        return cls(market, np.union1d(ticks.clip(0, market.top), [0, market.top]))

    def including(self, tick: int) -> "Reserves":
        """These reserves and the one at `tick`."""
        return Reserves(self.market, np.union1d(self.ticks, [tick]))

    def __len__(self) -> int:
        return len(self.ticks)

    @cached_property
    def prices(self) -> Floats:
        """Each reserve's price."""
        return self.market.prices(self.ticks)

    @cached_property
    def places(self) -> Ints:
        """Each reserve's place on a scale on which every step changes the price in the same proportion."""
        cheapest, step = _spacing(self.market)
        steps = np.log(np.maximum(self.prices / cheapest, 1 / _UNDER_CHEAPEST)) / step
        return np.rint(self.market.direction * steps).astype(np.int64)

    def factors(self, steps: Ints) -> Floats:
        """What moving up the scale of `places` by each number of `steps` multiplies a price by."""
        return np.asarray(np.exp(self.market.direction * _spacing(self.market)[1] * steps))

    def prices_at(self, places: Ints) -> Floats:
        """The price at each of these `places`, which may lie beyond the market's range."""
        return _spacing(self.market)[0] * self.factors(places)

    def nearest(self, prices: Floats) -> Ints:
        """The index of the reserve that lies nearest to each of these `prices`."""
        return np.asarray(((self.ticks[1:] + self.ticks[:-1]) / 2).searchsorted(self.market.positions(prices)))

    def met_by(self, positions: Floats | Ints) -> Ints:
        """The index of the hardest reserve at or below each of these `positions` on the scale of ticks, or 0."""
        return np.maximum(np.searchsorted(self.ticks, positions, "right") - 1, 0)


def _spacing(market: Market) -> tuple[float, float]:
    """The cheapest of the evenly spaced prices, and the logarithm of each one's ratio to the one before."""
    cheapest = max(market.min_price or market.tick / 2, market.max_price / _WIDEST_RATIO)
    return cheapest, float(np.log(market.max_price / cheapest)) / _STEPS
