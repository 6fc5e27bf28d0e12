"""Auctions in a graph, and a market's conversions between prices and ticks."""

from dataclasses import dataclass

from bidlens.answers.portable.graph import FLOAT, Tensor, where
from bidlens.auction.market import Market

_SNAP = 1e-6  # Of a tick, as in `Market`


@dataclass(frozen=True)
class Requests:
    """As `Items`, in this `market`. `features` are in the order of `Items.request`, and a missing level is -1."""

    market: Market
    values: Tensor
    floors: Tensor
    segments: Tensor
    features: list[Tensor | None]


def prices(market: Market, ticks: Tensor) -> Tensor:
    """As `Market.prices`, but for rounding in the last digit."""
    return market.price(0) + market.direction * market.tick * ticks


def positions(market: Market, amounts: Tensor) -> Tensor:
    """As `Market.positions`."""
    steps = (amounts - market.price(0)) / (market.direction * market.tick)
    nearest = steps.then("Round")
    return where((steps - nearest).then("Abs") < _SNAP, nearest, steps)


def affordable_ticks(market: Market, values: Tensor) -> Tensor:
    """As `Market.affordable_ticks`, from -1 up to the top."""
    return positions(market, values).then("Floor").clip(-1, market.top)


def strengths(market: Market, amounts: Tensor) -> Tensor:
    """As `strengths` in the evidence."""
    return market.direction * (amounts + market.tick / 2).then("Log")


def widened(market: Market, singles: Tensor) -> Tensor:
    """These float32 amounts as doubles. The nearest float32 to one of the `market`'s prices stands for that price."""
    doubles = singles.cast()
    nearest = prices(market, positions(market, doubles).then("Round"))
    return where(nearest.cast(FLOAT).cast().equals(doubles), nearest, doubles)
