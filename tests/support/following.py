"""A run in windows, scored against the best bids of each window's own auctions."""

from dataclasses import dataclass

import numpy as np

from bidlens import Scenario
from support.runs import SHARED, simulate

DATA = SHARED / "data"
AD_PRICES = {"min_price": 0, "max_price": 300, "tick": 1, "price_per": 1000}


@dataclass
class Followed:
    last: int
    held: bool  # The best bid's band holds the window's own curve at every tick
    width: float  # The largest half-width at prices that win a tenth of the window's auctions
    error: float  # The estimate's largest error there
    median: float  # Of the estimate
    change: dict | None


def scored(window, best, prices):
    """A window of a result against `best`, the best rival bid of every auction, where the highest bid wins."""
    own = np.sort(best[window["first"] - 1 : window["last"]])
    truth = np.searchsorted(own, prices + 1e-9) / len(own)
    at = np.searchsorted(window["prices"], prices + 1e-9) - 1
    lower, cdf, upper = (np.array(window["market"][key])[at] for key in ("lower", "cdf", "upper"))
    held, needed = (lower <= truth + 1e-9).all() and (truth <= upper + 1e-9).all(), truth >= 0.1
    width, error = (each[needed].max() for each in ((upper - lower) / 2, abs(cdf - truth)))
    return Followed(window["last"], bool(held), width, error, prices[np.argmax(cdf >= 0.5)], window["change"])


def followed(scenario, seed):
    result, market = simulate(scenario, seed)
    best, rules = market.lots(0, result.data["offered"]).best, scenario.market
    return [scored(each, best, rules.prices(np.arange(rules.top + 1))) for each in result.data["windows"]]


def ipinyou_scenario(window=25_000, order="once"):
    exchange = {"adapter": "recorded", "bids": str(DATA / "ipinyou_2997_sequence.csv"), "reveals": [], "order": order}
    return Scenario(market=AD_PRICES, target={"window": window}, exchange=exchange)
