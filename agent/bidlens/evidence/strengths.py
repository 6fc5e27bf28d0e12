"""A *strength* is a signed log price, so that the stronger bid is the greater whichever way the auction goes."""

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats


def strengths(market: Market, prices: Floats) -> Floats:
    """The strength of each of the `prices` in this `market`. Half a tick keeps a price of zero finite."""
    return market.direction * np.log(prices + market.tick / 2)


def prices_at(market: Market, strength: Floats) -> Floats:
    """The inverse of `strengths`: the price in this `market` that has each `strength`."""
    return np.exp(np.minimum(market.direction * strength, 100)) - market.tick / 2
