"""Two trackers side by side, one of prices and one of shares of the value. The one that predicts better leads."""

from dataclasses import dataclass
from typing import final

import numpy as np
from scipy.special import ndtr

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints, step_end
from bidlens.estimators.landscape.samples import implied_outcomes, own_bids
from bidlens.estimators.landscape.tracker import Tracker
from bidlens.estimators.learner import WinLearner
from bidlens.evidence.counts import WON
from bidlens.evidence.rows import Items, Rows
from bidlens.evidence.strengths import strengths

_FIRST_STEP, _STEP_GROWTH = 200, 2  # A large batch is taken in steps that grow with the evidence, as small ones would
_MOST_LEARNED = 20_000  # Bids in one step; more would cost time and add little
_SCORED = 2048  # Bids that the trackers are compared on at a time, and that the one behind learns from
_HEAD_START = 4.0  # Nats that shares must be ahead by, since only prices can find a point mass
_FAR, _FURTHEST = 10.0, 40.0  # Nats behind at which a tracker is mostly rested, and past which no lead is counted
_RESTS = 6  # A tracker that is far behind learns at one step in so many


@final
@dataclass(frozen=True)
class Belief(WinLearner):
    """What is believed about the chance of winning.

    Attributes:
        shares: The tracker on the relative axis.
        prices: The tracker on the axis of prices, once a value has been seen.
        lead: Nats by which shares have predicted better of late.
        bids: How many outcomes have been learned from.
        steps: In how many steps.
    """

    shares: Tracker
    prices: Tracker | None = None
    lead: float = -_HEAD_START
    bids: int = 0
    steps: int = 0

    @classmethod
    def start(cls, market: Market) -> "Belief":
        """The belief about this `market` before any auction."""
        return cls(Tracker.start(market))

    @property
    def leader(self) -> Tracker:
        """The tracker to bid by."""
        return self.prices if self.prices and self.lead <= 0 else self.shares

    def chances(self, items: Items, ticks: Ints) -> Floats:
        """The leader's chance that each of the `items` is won with its entry of `ticks`."""
        return self.leader.chances(items.segments, strengths(self.shares.market, items.values), ticks)

    def win_curves(self, items: Items) -> tuple[Ints, Floats]:
        """The leader's curve for each of the `items`."""
        ticks, probits = self.leader.curves(items.segments, strengths(self.shares.market, items.values))
        return ticks, ndtr(self.leader.rising(probits))

    def update(self, rows: Rows, random: np.random.Generator) -> "Belief":
        """The belief after these `rows`; passes and unknown outcomes teach nothing. `random` is the trackers'."""
        known = np.flatnonzero(rows.outcomes >= WON)
        belief, start = self, 0
        while start < len(known):
            size = max(_FIRST_STEP, _STEP_GROWTH * belief.bids)
            stop = step_end(start, size, len(known))
            some = known[start:stop]
            if len(some) > _MOST_LEARNED:
                some = some[np.linspace(0, len(some) - 1, _MOST_LEARNED).astype(np.int64)]
            belief, start = belief._step(rows if len(some) == len(rows) else rows[some], stop - start, random), stop
        return belief

    def _step(self, rows: Rows, auctions: int, random: np.random.Generator) -> "Belief":
        market, lead = self.shares.market, self.lead
        own = own_bids(market, rows)
        prices = self.prices or Tracker.start(market, own.log_values)
        ahead, behind = (self.shares, prices) if lead > 0 else (prices, self.shares)
        imagined = implied_outcomes(own, rows, ahead)
        resting = abs(lead) > _FAR and self.steps % _RESTS
        # With one value throughout, a share of it is just another name for a price.
        one_value = lead <= 0 and prices.landscape.cells.bins.count == 1 and not np.ptp(own.log_values)
        if not (resting or one_value):
            some = own.thinned(_SCORED)
            lead = float(np.clip(lead + self.shares.score(some) - prices.score(some), -_FURTHEST, _FURTHEST))
            behind = behind.learn(some, imagined.thinned(len(imagined) * len(some) // len(own)), auctions, random)
        ahead = ahead.learn(own, imagined, auctions, random)
        shares, prices = (ahead, behind) if self.lead > 0 else (behind, ahead)
        return Belief(shares, prices, lead, self.bids + auctions, self.steps + 1)
