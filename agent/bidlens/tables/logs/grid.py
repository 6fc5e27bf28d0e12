"""The price range and tick that a table implies."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bidlens.auction.market import MOST_TICKS, Market, exact
from bidlens.auction.settings import validated
from bidlens.basics.arrays import Floats

MANY_PRICES = 200_000  # Distinct ones, from which no tick that fits them all is looked for
_BULK = (0.05, 0.95)  # Of the distinct prices: those that a few strays cannot move
_STRAY = 20.0  # Times the span of the bulk, from which a range is worth a warning


@dataclass(frozen=True)
class Fineness:
    """How many ticks a table can afford.

    Attributes:
        exact: The most, if prices lie on them.
        rounded: The fewest, if prices are rounded; there are then under ten times as many.
    """

    exact: int = 100_000
    rounded: int = 2000


COARSE = Fineness(2000, 200)  # For hundreds of curves, or for millions of pairs of prices


@dataclass(frozen=True)
class Spread:
    """A table's prices.

    Attributes:
        lowest: The lowest of all.
        highest: The highest of all.
        distinct: The distinct ones; a sample of them if there are `many`.
        many: Whether there are `MANY_PRICES` or more.
    """

    lowest: float
    highest: float
    distinct: Floats
    many: bool


def inferred_market(spread: Spread, given: Mapping[str, Any], fineness: Fineness, widened: bool) -> Market:
    """The market for a table.

    Args:
        spread: Its prices.
        given: The market's keys that are settled.
        fineness: How many ticks to aim for.
        widened: Whether to move the ends out to round numbers, so that no rival's bid lies on the weak one.

    Raises:
        InputError: The given keys do not make a market.
    """
    ends = (spread.lowest, spread.highest)
    if widened and spread.highest > 0:
        step = exact(10.0 ** math.floor(math.log10(spread.highest - spread.lowest or spread.highest)))
        below, above = exact(spread.lowest) / step, exact(spread.highest) / step
        if given.get("winner") == "lowest":
            ends = (float(math.floor(below) * step), float((math.floor(above) + 1) * step))
        else:
            ends = (float(max(math.ceil(below) - 1, 0) * step), float(math.ceil(above) * step))
    low, high = given.get("min_price", ends[0]), given.get("max_price", ends[1])
    if (
        not all(isinstance(each, int | float) and math.isfinite(each) for each in (low, high, given.get("tick", 1)))
        or given.get("tick", 1) <= 0
    ):
        keys = {"min_price": ends[0], "max_price": ends[1] + 1, "tick": 1}  # Validation will say what is wrong.
    else:
        if high <= low:
            low, high = (0.0, high) if high > 0 and "min_price" not in given else (low, low + 1)
        tick = exact(given.get("tick") or _tick(spread, low, high, fineness))
        start = exact(low) if "min_price" in given else math.floor(exact(low) / tick + exact(1e-6)) * tick
        end = start + max(math.ceil((exact(high) - start) / tick - exact(1e-6)), 1) * tick
        keys = {"min_price": float(start), "max_price": float(end), "tick": float(tick)}
    return validated(Market, {**keys, **given}, "--set", "market")


def described(market: Market, spread: Spread) -> tuple[str, list[str]]:
    """A sentence on the rules of the `market`, and a warning if a few prices in the `spread` stretch its range."""
    positions = market.positions(spread.distinct)
    rounding = ", to which they were rounded" * bool((positions != np.rint(positions)).any())
    payment = "we are the seller" if market.selling else f"payment is {market.payment}"
    sentence = (
        f"The {market.winner} bid wins, and {payment}. Prices run from {market.min_price:,.10g} to "
        f"{market.max_price:,.10g}, with a tick of {market.tick:,.10g}{rounding}."
    )
    low, high = _bulk(spread)
    if not rounding or not 0 < _STRAY * (high - low) < market.max_price - market.min_price:
        return sentence, []
    low, high = (float(f"{end:.3g}") for end in (low, high))
    return sentence, [
        f"Most prices lie from {low:,.10g} to {high:,.10g}, but outliers stretch the range to "
        f"{market.max_price:,.10g}, and prices were rounded to a tick of {market.tick:,.10g}. "
        "Correct any stray price, or set market.tick."
    ]


def _bulk(spread: Spread) -> tuple[float, float]:
    low, high = np.quantile(spread.distinct, _BULK, method="lower")
    return float(low), float(high)


def _tick(spread: Spread, low: float, high: float, fineness: Fineness) -> float:
    """The power of ten that every price is a multiple of, if that leaves few enough ticks."""
    span, bulk = high - low, np.ptp(_bulk(spread))
    power = math.floor(math.log10(span / fineness.rounded))
    if bulk:  # Outliers must not leave the other prices with a handful of ticks.
        needed = math.floor(math.log10(10 * bulk / fineness.rounded))
        power = min(power, max(needed, math.ceil(math.log10(2 * span / MOST_TICKS))))
    prices = np.append(spread.distinct, [low, high])
    for decimals in range(-9, 10) if not spread.many else ():
        steps, ticks = prices * 10.0**decimals, span * 10.0**decimals
        fits = (np.abs(steps - np.rint(steps)) < 1e-7).all() and (ticks <= fineness.exact or -decimals >= power)
        # Whole numbers keep a tick of 1 unless a coarser one is needed.
        if fits and (decimals >= 0 or 10 * ticks > fineness.exact):
            return float(f"1e{-decimals}")
    return float(f"1e{power}")
