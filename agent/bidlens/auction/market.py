"""Prices, ticks and money. Units and the direction of the auction are converted here and nowhere else.

Inside, a price is a tick from 0 to `top` and the highest tick wins. Money is a whole number of quanta.
"""

from decimal import Decimal
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from bidlens.auction.settings import Settings
from bidlens.basics.arrays import Floats, Ints

MOST_TICKS = 10_000_000
_MOST_DIGITS = 15  # What a float carries exactly
_SNAP = 1e-6  # Of a tick: float noise in a price that is meant to lie on one
_MOST_QUANTA = 4e18  # Under half of what 64 bits hold, so that two amounts can be added


class Market(Settings):
    """The rules of the auction.

    Attributes:
        min_price: The lowest price that we may bid. Rivals may bid anything.
        max_price: The highest, a whole number of ticks above `min_price`.
        tick: The step between our prices.
        winner: Whether the "highest" or the "lowest" bid wins.
        payment: "first-price", "second-price", or "none" when we are the seller setting a reserve.
        ties: Who takes a tie with our price: "us" or the "rival".
        price_per: How many units a price is for; 1000 where prices are per thousand.
        rivals_on_ticks: Whether rivals bid only on the ticks, which pins down curves at point masses.

    Example:
        >>> Market(min_price=0, max_price=10, tick=0.5).top
        20
    """

    min_price: float = Field(ge=0)
    max_price: float = Field(gt=0, le=1e12)
    tick: float = Field(gt=0)
    winner: Literal["highest", "lowest"] = "highest"
    payment: Literal["first-price", "second-price", "none"] = "first-price"
    ties: Literal["us", "rival"] = "us"
    price_per: int = Field(1, ge=1)
    rivals_on_ticks: bool = False

    @model_validator(mode="after")
    def _check_ticks(self) -> Self:
        if self.max_price <= self.min_price:
            raise ValueError(f"max_price ({self.max_price:g}) must be above min_price ({self.min_price:g})")
        steps = (exact(self.max_price) - exact(self.min_price)) / exact(self.tick)
        if steps > MOST_TICKS:
            raise ValueError(f"tick gives {steps:.3g} prices, and the most is {MOST_TICKS:,}; use a larger tick")
        if steps != steps.to_integral_value():
            below = exact(self.min_price) + max(int(steps), 1) * exact(self.tick)
            raise ValueError(f"max_price is not a whole number of ticks above min_price; {below} would be")
        if self.decimals + self._whole_digits > _MOST_DIGITS:
            raise ValueError(f"prices need more than {_MOST_DIGITS} digits; round min_price and tick")
        return self

    @cached_property
    def top(self) -> int:
        """The strongest tick."""
        return round((self.max_price - self.min_price) / self.tick)

    @cached_property
    def decimals(self) -> int:
        """The decimal places that a price needs."""
        return max(0, *(-int(exact(x).normalize().as_tuple().exponent) for x in (self.min_price, self.tick)))

    @property
    def direction(self) -> int:
        """+1 if a higher price is a stronger bid, else -1."""
        return 1 if self.winner == "highest" else -1

    @property
    def selling(self) -> bool:
        """Whether our price is a reserve, which the rivals bid against, so that we pay nothing for a win."""
        return self.payment == "none"

    def prices(self, ticks: Ints | int) -> Floats:
        """The prices of these `ticks`, each the float nearest to its decimal."""
        weakest, step, scale = self._whole_prices
        prices: Floats = (np.asarray(ticks) * step + weakest) / scale
        return prices

    def price(self, tick: int) -> float:
        """As `prices`, for one `tick`."""
        weakest, step, scale = self._whole_prices
        return (tick * step + weakest) / scale

    def positions(self, prices: ArrayLike) -> Floats:
        """These `prices` on the scale of ticks, fractional where they fall between."""
        steps = (np.asarray(prices, float) - self.min_price) / self.tick
        nearest = np.rint(steps)
        steps = np.where((steps > nearest - _SNAP) & (steps < nearest + _SNAP), nearest, steps)
        positions: Floats = steps if self.winner == "highest" else self.top - steps
        return positions

    def ticks_between(self, low: float, high: float) -> tuple[int, int]:
        """The weakest and the strongest tick from the price `low` to `high`; they are reversed if there is none."""
        ends = self.positions([low, high])
        return int(np.ceil(ends.min())), int(np.floor(ends.max()))

    def position(self, price: float) -> float:
        """As `positions`, for one `price`."""
        steps = (price - self.min_price) / self.tick
        steps = round(steps) if abs(steps - round(steps)) < _SNAP else steps
        return steps if self.winner == "highest" else self.top - steps

    def levels(self, rival_bids: ArrayLike) -> Ints:
        """The lowest tick that beats each of the `rival_bids`: 0 if all do, `top + 1` if none does."""
        positions = self.positions(rival_bids)
        levels = np.ceil(positions) if self.ties == "us" else np.floor(positions) + 1
        ticks: Ints = np.minimum(np.maximum(levels, 0), self.top + 1).astype(np.int64)
        return ticks

    def affordable_ticks(self, values: Floats) -> Ints:
        """The strongest tick whose price does not go past each of the `values`; negative if every price does."""
        weakest, step, scale = self._whole_prices
        ticks: Ints = np.floor((values * scale - weakest) / step + _SNAP).astype(np.int64)
        return ticks - (self.prices(ticks) > values if step > 0 else self.prices(ticks) < values)

    @property
    def tie_offsets(self) -> tuple[int, int]:
        """Ticks below and above a price between which P(bid <= price) is pinned down."""
        if not self.tie_shift:
            return 0, 0
        known = -1 if self.rivals_on_ticks else 0
        return (known, 1) if self.winner == "highest" else (1, known)

    @property
    def tie_shift(self) -> int:
        """The tick, counted from a price's own, whose win rate gives P(bid <= price) for bids that lie on ticks."""
        return 0 if (self.winner == "highest") == (self.ties == "us") else self.direction

    def show(self, tick: int) -> str:
        """The price of this `tick`, as text."""
        return f"{self.price(int(tick)):,.{self.decimals}f}"

    @property
    def _whole_digits(self) -> int:
        return max(exact(self.max_price).adjusted() + 1, 0)

    @cached_property
    def _whole_prices(self) -> tuple[float, float, float]:
        """The price of tick 0 and the step to the next, as whole numbers, and what they must be divided by."""
        scale = 10**self.decimals
        weakest = self.min_price if self.winner == "highest" else self.max_price
        return float(exact(weakest) * scale), float(self.direction * exact(self.tick) * scale), float(scale)

    @cached_property
    def quanta_per_price(self) -> int:
        """How many quanta one unit of price is."""
        return int(10 ** min(self.decimals + 6, _MOST_DIGITS - self._whole_digits))

    @cached_property
    def largest_charge(self) -> float:
        """The most that one auction's cost can be recorded as: over a thousand times `max_price`."""
        return _MOST_QUANTA / self.quanta_per_price

    def quanta(self, prices: ArrayLike) -> Ints:
        """These `prices` as whole quanta."""
        quanta: Ints = np.rint(np.asarray(prices, float) * self.quanta_per_price).astype(np.int64)
        return quanta

    def money(self, quanta: int) -> Decimal:
        """These `quanta` as money, exactly."""
        return Decimal(quanta) / (self.quanta_per_price * self.price_per)

    def affordable(self, money: Decimal) -> int:
        """The whole quanta in this much `money`."""
        return int(money * self.quanta_per_price * self.price_per)

    @property
    def pays_past_bid(self) -> bool:
        """Whether a win is settled at a rival's price that is higher than ours."""
        return self.payment == "second-price" and self.winner == "lowest"

    def most_payable(self, ticks: Ints, ceiling: float | None = None) -> Floats:
        """The most that winning at each of the `ticks` can cost. `ceiling` applies where the bid is no bound."""
        if self.selling:
            return np.zeros(np.shape(ticks))
        if self.pays_past_bid:
            return np.full(np.shape(ticks), ceiling or self.max_price)
        return self.prices(ticks)

    def most_quanta(self, ticks: Ints, ceiling: float | None = None) -> Ints:
        """`most_payable` for these `ticks` and this `ceiling`, in quanta. Ticks out of range count as its ends."""
        if self.selling or self.pays_past_bid:
            return self.quanta(self.most_payable(ticks, ceiling))
        weakest, step, scale = self._whole_prices
        unit = self.quanta_per_price // int(scale)
        if len(ticks) == 1:
            return np.array([(min(max(ticks.item(), 0), self.top) * int(step) + int(weakest)) * unit])
        quanta: Ints = np.minimum(np.maximum(ticks, 0), self.top) * (int(step) * unit) + int(weakest) * unit
        return quanta


def exact(number: float) -> Decimal:
    """The decimal that a person wrote for this `number`, not the binary fraction nearest to it."""
    return Decimal(repr(float(number)))
