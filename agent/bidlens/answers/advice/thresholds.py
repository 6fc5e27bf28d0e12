"""The prices at which a seller's advice reads the curves, and a curve's estimate and bounds at each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidlens.answers.distribution import Distribution
from bidlens.answers.estimates import Estimates
from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, suffix_sum

ESTIMATE, WEAK, STRONG = range(3)  # Rows: the best estimate, and the weakest and strongest bids that the bands allow
_UNSEEN_STEPS = 16  # Prices between the range and zero, over which the estimate is guessed


@dataclass(frozen=True)
class Thresholds:
    """Prices from the weakest to the strongest, and the gaps between them.

    Column 2k of a table stands for price k as a reserve, and column 2k + 1 for every price between it and the next.
    The first price means no reserve: a weaker bid counts as no bid.

    Attributes:
        prices: In the user's units.
        direction: +1 if a higher price is stronger, else -1.
    """

    prices: Floats
    direction: int

    @classmethod
    def of(cls, result: Estimates, value: float, most: int | None = None) -> "Thresholds":
        """The listed prices, with what lies outside the range.

        Args:
            result: A run or a fit.
            value: What an auction without a sale is worth.
            most: About how many listed prices to keep, if not all. Fewer give wider bounds that still hold.
        """
        rules = result.rules
        under = np.linspace(0, rules.min_price, _UNSEEN_STEPS + 1)
        listed = result.prices
        if most and len(listed) > most:  # Half evenly by price, and half where the best bids lie
            usual = result.market.best_guess_ppf(np.linspace(0, 1, most // 2)).clip(max=rules.max_price)
            listed = np.append(listed[:: 2 * len(listed) // most], usual)
        prices = np.unique([*under, *listed, rules.max_price, open_price(rules, value)])
        return cls(prices[:: rules.direction], rules.direction)

    @cached_property
    def strengths(self) -> Floats:
        """For each column, its price or the middle of its gap, times the direction."""
        columns = np.arange(2 * len(self.prices) - 1)
        return np.interp(columns, columns[::2], self.direction * self.prices)

    @cached_property
    def widths(self) -> Floats:
        """For each column, the width of its gap; zero for a price."""
        widths = np.zeros(len(self.strengths))
        widths[1::2] = np.abs(np.diff(self.prices))
        return widths

    def area(self, chances: Floats) -> Floats:
        """The integral of `chances` (by column, on the last axis) from each price to the strongest."""
        return suffix_sum(chances * self.widths)[..., ::2]

    def misses(self, rules: Market, curve: Distribution) -> Floats:
        """The chance that a bid fails each column's threshold.

        Args:
            rules: Give the direction, and what a tie does.
            curve: The bids.

        Returns:
            Shape (3, columns), with rows `ESTIMATE`, `WEAK` and `STRONG`.
        """
        prices, highest = self.prices[:: self.direction], rules.winner == "highest"
        before = np.round(prices - rules.tick, rules.decimals)
        before = np.where((prices < rules.min_price) | (prices > rules.max_price), prices, before)
        up_to, under = _read(rules, curve, prices), _read(rules, curve, before)
        if not rules.rivals_on_ticks:  # A bid may lie anywhere in the tick, so the estimate counts on no tie.
            under[0], under[2] = up_to[0] if highest else (under[0] + up_to[0]) / 2, up_to[2]
        table = np.zeros((3, len(self.strengths)))
        table[:, ::2] = under if highest == ties_sell(rules) else up_to
        middle = (up_to[0, :-1] + (under if rules.rivals_on_ticks else up_to)[0, 1:]) / 2
        table[:, 1::2] = middle, up_to[1, :-1], under[2, 1:]
        table[0] = np.maximum.accumulate(table[0].clip(table[1], table[2]))
        return table[[0, 2, 1]] if highest else 1 - table[:, ::-1]


def open_price(rules: Market, value: float) -> float:
    """What no reserve means under `rules`: zero, or in a tender the greater of `max_price` and the buyer's `value`."""
    return 0.0 if rules.winner == "highest" else max(rules.max_price, value)


def ties_sell(rules: Market) -> bool:
    """Whether a bid equal to the reserve meets it. It does, unless `rules` are a seller's and say otherwise."""
    return not rules.selling or rules.ties == "rival"


def _read(rules: Market, curve: Distribution, prices: Floats) -> Floats:
    """The estimate, lower and upper bound of P(bid <= price). Bids under the range are guessed to be evenly spread."""
    guess = curve.best_guess(prices.clip(rules.min_price, rules.max_price))
    under = prices.clip(0) / rules.min_price if rules.min_price else 0
    return np.array([guess * np.where(prices < rules.min_price, under, 1), *curve.band(prices)])
