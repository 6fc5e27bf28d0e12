"""Pricing a log's auctions in order. The agent prices each batch before it sees any of that batch's outcomes."""

from collections.abc import Sequence

import numpy as np

from bidlens.agent import Agent
from bidlens.auction.batches import Fate, Outcomes
from bidlens.auction.market import Market
from bidlens.auction.scenario import Reveal
from bidlens.basics.arrays import Floats
from bidlens.tables.logs.ordered import OrderedLog
from bidlens.tables.logs.past import PastAuctions

_SMALLEST, _LARGEST, _GROWTH = 10, 8192, 0.02  # A batch is this share of the auctions before it.
_OPENING, _DECIDED = 200, 0.95  # The first auctions, and how many of them must show the rivals' bids


def can_be_held_again(log: OrderedLog, first: PastAuctions) -> bool:
    """Whether the `log`, by its `first` auctions, tells the result of any price, so that the agent can bid in it."""
    shown = first.shown(log.market)[:_OPENING]
    if log.market.selling:
        return log.opened.layout.kind == "bids"
    known = shown.winning - np.maximum(shown.losing, shown.floors) < log.market.tick / 2
    return not log.opened.layout.has("bid") or bool(known.mean() >= _DECIDED)


def usual_reveals(log: OrderedLog) -> list[Reveal]:
    """What the exchange behind the `log` tells a bidder, as far as its columns show."""
    layout = log.opened.layout
    if log.market.selling:
        return ["revenue"]
    return ["to_win"] if layout.has("to_win") else [] if layout.has("paid") else ["price"]


class LogReplay:
    """Gives the `agent`'s prices for a log's auctions, in this `market`.

    Args:
        agent: One that has seen nothing yet.
        market: Its rules.
        reveals: If the auctions are held again: what the agent is told of them, beside the result of its own price.
            None shows it the log's own prices and outcomes instead, as a shadow would see them.
    """

    def __init__(self, agent: Agent, market: Market, reveals: Sequence[Reveal] | None) -> None:
        self._agent, self._market, self._reveals, self._done = agent, market, reveals, 0

    def prices(self, auctions: PastAuctions) -> Floats:
        """The prices for the next `auctions`, with NaN for a pass."""
        prices, valued = np.full(len(auctions), np.nan), np.flatnonzero(~np.isnan(auctions.values))
        while len(valued):
            size = min(max(int(_GROWTH * self._done), _SMALLEST), _LARGEST)
            rows, valued = valued[:size], valued[size:]
            prices[rows] = self._shadowed(auctions[rows]) if self._reveals is None else self._held(auctions[rows])
            self._done += len(rows)
        return prices

    def _shadowed(self, batch: PastAuctions) -> Floats:
        offer = batch.offer()
        prices = self._agent.quote(offer)
        self._agent.observe(offer, batch.prices, batch.outcomes(self._market.selling), live=True)
        return prices

    def _held(self, batch: PastAuctions) -> Floats:
        market, reveals, bids = self._market, self._reveals or (), self._agent.ask(batch.offer())
        placed, sign = bids.placed, market.direction
        shown, strengths = batch.shown(market)[placed], sign * bids.prices[placed]
        wins, loses = shown.results(strengths)
        best, rivals = batch.best[placed], np.maximum(shown.clearing[1], shown.floors)
        money = sign * (np.maximum if market.selling else np.minimum)(rivals, strengths) * batch.units[placed]
        outcomes = Outcomes(
            np.asarray(bids.ids)[placed],
            np.where(wins, Fate.WON, np.where(loses, Fate.LOST, Fate.VOID)),
            prices=np.where(loses, best, np.nan) if "price" in reveals else None,
            to_win=best if "to_win" in reveals else None,
            paid=np.where(wins, money, np.nan) if market.payment == "second-price" else None,
            revenue=np.where(loses, money, np.nan) if market.selling else None,
        )
        self._agent.tell(outcomes)
        return bids.prices
