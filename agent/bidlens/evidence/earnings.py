"""What each auction earned, for a buyer or a seller, and the interval that was known before it was priced."""

from dataclasses import dataclass

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.evidence import counts
from bidlens.evidence.rows import Rows

_ROUNDING = 1e-4  # Of a tick: money is stored in quanta, so a price that is meant to lie on a bound may miss it.


@dataclass(frozen=True)
class Earnings:
    """An entry an auction, in price units times the auction's units. A pass or a void auction is no trade.

    Attributes:
        low: The least that it can count as earning at its baseline.
        high: The most.
        stake: What its earnings at the baseline are roughly in proportion to.
        counted: What it earned, clipped to its interval. Silence is no trade, and an unstated price is our own.
        least: The least that it can have earned, clipped likewise, given what was not reported.
        most: The most.
        excess: What the clipping took from `counted`.
        spend: What a buyer paid.
        unpriced: Whether it traded at a price that was not stated, and that the rules do not fix.
    """

    low: Floats
    high: Floats
    stake: Floats
    counted: Floats
    least: Floats
    most: Floats
    excess: Floats
    spend: Floats
    unpriced: Bools

    @classmethod
    def of(cls, rows: Rows, market: Market, baselines: Ints, dearest: float) -> "Earnings":
        """The earnings of some auctions.

        Args:
            rows: Their prices and outcomes.
            market: The rules.
            baselines: Each one's price in the control group, as a tick; negative for a pass.
            dearest: The most that we count on being paid for a unit.
        """
        selling, silent = market.selling, rows.outcomes == counts.UNKNOWN
        traded = rows.outcomes >= counts.UNNAMED if selling else rows.outcomes == counts.WON
        stated, asked = rows.revenue if selling else rows.paid, market.prices(rows.ticks.clip(0, market.top))
        price = np.where(np.isnan(stated), asked, stated)
        terms = _Terms(market, rows.values, dearest)
        low, high = terms.interval(baselines)
        own_low, own_high = terms.interval(np.where(rows.control, baselines, rows.ticks))
        earned = np.where(traded, terms.of_trade(price), terms.idle)
        counted = earned.clip(own_low, own_high)
        # A trade is at our price or a better one, and a first-price win is at our price.
        fixed = market.payment == "first-price"
        worst = terms.of_trade(asked).clip(own_low, own_high)
        best = worst if fixed else own_high
        unpriced = traded & np.isnan(stated) & (not fixed)
        least = np.where(silent, np.minimum(worst, counted), counted)
        most = np.where(silent | unpriced, np.maximum(best, counted), counted)
        excess = np.where(np.abs(earned - counted) > _ROUNDING * market.tick, earned - counted, 0)
        stake = terms.of_trade(market.prices(baselines)).clip(0) * (baselines >= 0) if fixed else high
        amounts = np.array([low, high, stake, counted, least, most, excess, price * traded * (not selling)])
        return cls(*amounts * rows.multipliers, unpriced)  # type: ignore[call-arg]


@dataclass(frozen=True)
class _Terms:
    """How prices turn into earnings for one unit of items of these `values`."""

    market: Market
    values: Floats
    dearest: float

    @property
    def idle(self) -> Floats | float:
        """What an auction earns without a trade: a seller keeps the item."""
        return self.values if self._for_revenue else 0.0

    def of_trade(self, prices: Floats | float) -> Floats:
        """What a trade at these `prices` earns."""
        if self._for_revenue:
            return np.broadcast_to(prices, self.values.shape)
        return prices - self.values if is_paid(self.market) else self.values - prices

    def interval(self, ticks: Ints) -> tuple[Floats, Floats]:
        """The least and the most that the auctions can count as earning at these `ticks`, of which -1 is a pass."""
        market = self.market
        if self._for_revenue:
            return np.zeros(len(ticks)), np.maximum(self.values, self.dearest)
        worst, best = self.of_trade(market.prices(ticks)), self.of_trade(self.dearest if is_paid(market) else 0.0)
        return np.minimum(worst, 0) * (ticks >= 0), np.maximum(best, 0) * (ticks >= 0)

    @property
    def _for_revenue(self) -> bool:
        return self.market.selling and self.market.winner == "highest"


def is_paid(market: Market) -> bool:
    """Whether a trade in this `market` brings us money, so that nothing but a cap bounds what it earns."""
    return market.selling == (market.winner == "highest")


def contradictions(rows: Rows, market: Market) -> Bools:
    """Which of the `rows` have an outcome that our price rules out in this `market`."""
    won, lost = rows.outcomes == counts.WON, rows.outcomes >= counts.UNNAMED
    rival = np.maximum(rows.to_win, rows.winning_bid_ticks)
    # A tick's grace either way, for exchanges that round what they reveal
    wrong: Bools = (won & (rival > rows.ticks + 1)) | (lost & (rival >= 0) & (rival < rows.ticks))
    if market.selling:
        return wrong | (market.positions(rows.revenue) < rows.ticks - 1)
    return wrong | (market.positions(rows.paid) > rows.ticks + 1)
