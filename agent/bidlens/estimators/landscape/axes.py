"""The grids on which the landscape is fitted: prices, shares of the value, and bins of values."""

from dataclasses import dataclass
from functools import lru_cache
from math import log2

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints
from bidlens.evidence.strengths import prices_at, strengths

# People bid round numbers, so point masses sit on them. Each tuple holds the leading digits of one decade.
_ROUNDEST = (10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90)
_ROUND = (*_ROUNDEST, 11, 12, 13, 14, 16, 17, 18, 19, 22, 24, 26, 28, 32, 35, 38, 42, 45, 48, 55, 65, 75, 85, 95)
OUTBIDS = (1.0, 0.6, 0.3)  # Others bid a tick or two more, to beat them: how often, beside the round price itself
_SPARSE = (10, 20, 50)
_DEEPEST_SHADING = 3.5  # In strength: prices weaker than a thirtieth of every value get the sparse grid
_EVEN_KNOTS = 17  # Serve a range too narrow to hold many round prices
_MOST_ROUND_KNOTS, _MOST_ADDED_KNOTS = 100, 48  # A fit's cost grows as the cube of their sum
_MARGINS = np.geomspace(4.0, 0.004, 72)  # Strengths below the value's, at which a share of it is bid
_BINS_PER_DEVIATION, _MOST_BINS, _NARROWEST_BIN = 3, 32, 2.0**-8


@dataclass(frozen=True)
class Axis:
    """The knots at which the win chance is modelled, and so the bids that may be made.

    Attributes:
        positions: Ascending: strengths, or on a relative axis strengths less the value's.
        ticks: The tick of each knot; empty on a relative axis.
        roundness: 1 where a knot just beats a round price, less a tick or two further on, and otherwise 0.
        added: The ticks that are knots because the data called for them.
    """

    positions: Floats
    ticks: Ints
    roundness: Floats
    added: Ints

    @classmethod
    def of_shares(cls) -> "Axis":
        """The relative axis, for markets where rivals' bids rise in step with our value."""
        none = np.zeros(0, np.int64)
        return cls(-_MARGINS, none, np.zeros(len(_MARGINS)), none)

    @classmethod
    def of_prices(cls, market: Market, log_values: tuple[float, float], added: Ints) -> "Axis":
        """Round prices, close together where items might be bid for.

        Args:
            market: The rules.
            log_values: The least and the greatest strength of a value.
            added: Further ticks, the most wanted first. Those past a limit are left out.
        """
        for digits in (_ROUND, _ROUNDEST, _SPARSE):
            close = _round_ticks(market, digits)
            strength = strengths(market, market.prices(close))
            weakest = min(log_values[0], strength.max(initial=-np.inf)) - _DEEPEST_SHADING
            close = close[(strength >= weakest) & (strength <= log_values[1])]
            if len(close) <= _MOST_ROUND_KNOTS:
                break
        even = np.linspace(0, market.top, _EVEN_KNOTS if len(close) < 2 * _EVEN_KNOTS else 2).round().astype(np.int64)
        usual = np.concatenate([close, _round_ticks(market, _SPARSE), even])
        added = added[~np.isin(added, usual)]
        added = added[np.sort(np.unique(added, return_index=True)[1])[:_MOST_ADDED_KNOTS]]
        ticks = np.union1d(usual, added)
        roundest = _round_ticks(market, _ROUNDEST)
        past = ticks - np.append(-len(OUTBIDS), roundest)[roundest.searchsorted(ticks, "right")]
        return cls(strengths(market, market.prices(ticks)), ticks, np.append(OUTBIDS, 0).take(past, mode="clip"), added)

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def relative(self) -> bool:
        """Whether a knot is a share of the value, not a price."""
        return not len(self.ticks)

    def place(self, strength: Floats, log_values: Floats) -> Floats:
        """The positions of bids of this `strength` for items of these `log_values`."""
        return strength - log_values if self.relative else strength

    def knots(self, positions: Floats) -> Ints:
        """The knot that stands for each of the `positions`: the nearest share, or the nearest price no stronger."""
        edges = (self.positions[1:] + self.positions[:-1]) / 2 if self.relative else self.positions[1:] - 1e-10
        return edges.searchsorted(positions)

    def ticks_at(self, market: Market, knots: Ints, log_values: Floats) -> Ints:
        """The ticks in this `market` of bids at these `knots`, for items of these `log_values`."""
        if not self.relative:
            return self.ticks[knots]
        steps = np.rint((prices_at(market, self.positions[knots] + log_values) - market.min_price) / market.tick)
        steps = np.minimum(np.maximum(steps, 0), market.top).astype(np.int64)
        return steps if market.direction > 0 else market.top - steps


@lru_cache(maxsize=64)
def _round_ticks(market: Market, digits: tuple[int, ...]) -> Ints:
    """The lowest ticks that beat the prices with these leading digits."""
    decades = np.arange(np.floor(np.log10(max(market.min_price, market.tick))), np.log10(market.max_price) + 1)
    prices = np.outer(10.0 ** (decades - 1), digits).ravel()
    levels: Ints = np.unique(market.levels(prices[(prices >= market.min_price) & (prices <= market.max_price)]))
    return levels[levels <= market.top]


def round_ticks(market: Market) -> Ints:
    """The lowest ticks of this `market` that beat its roundest prices, ascending."""
    return _round_ticks(market, _ROUNDEST)


def tick_between(market: Market, weaker: int, stronger: int) -> int:
    """The tick of this `market` that beats the roundest price in the middle half between `weaker` and `stronger`."""
    low, high = sorted(market.prices(np.array([weaker, stronger])).tolist())
    steps = np.outer(10.0 ** (np.floor(np.log10(high - low)) - np.arange(2)), [5, 1]).ravel()
    prices = np.round((low + high) / 2 / steps) * steps
    price = prices[np.argmax(np.abs(prices - (low + high) / 2) <= (high - low) / 4)]
    return int(market.levels(np.array([price]))[0].clip(weaker + 1, stronger - 1))


@dataclass(frozen=True)
class Bins:
    """Bins of equal width over the strengths of values. The outer two also take whatever lies beyond.

    Attributes:
        start: The lower edge of the first.
        width: Each one's width.
        count: How many there are.
        mean: The mean worth.
        deviation: The log values' standard deviation.
    """

    start: float
    width: float
    count: int
    mean: float
    deviation: float

    @classmethod
    def around(cls, log_values: Floats, weights: Floats) -> "Bins":
        """Bins for these `log_values` and `weights`. Widths are powers of two, so that edges stay put between fits."""
        mean = float(weights @ log_values / weights.sum())
        deviation = max(float(weights @ (log_values - mean) ** 2 / weights.sum()) ** 0.5, _NARROWEST_BIN)
        width = max(2.0 ** round(log2(deviation / _BINS_PER_DEVIATION)), _NARROWEST_BIN)
        first = max(log_values.min() // width, mean // width - _MOST_BINS // 2)
        last = min(log_values.max() // width, first + _MOST_BINS - 1)
        return cls(float(first * width), width, int(last - first) + 1, mean, deviation)

    @property
    def centres(self) -> Floats:
        """The middle of each bin."""
        return self.start + self.width * (np.arange(self.count) + 0.5)

    def of(self, log_values: Floats) -> Ints:
        """The bin of each of the `log_values`."""
        return np.minimum(np.maximum((log_values - self.start) / self.width, 0), self.count - 1).astype(np.int64)
