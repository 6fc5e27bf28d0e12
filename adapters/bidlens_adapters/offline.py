"""Exchanges that hold every rival's bid in this process, and reveal only what they are told to."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from bidlens import Adapter, AdapterSettings, Auctions, Bids, Desk, Fate, Named, Outcomes

Keys = TypeVar("Keys", bound=AdapterSettings)


@dataclass(frozen=True)
class Lots:
    """Auctions as the exchange knows them. `best` is infinitely weak where no rival attends."""

    best: Any
    winner: Any
    features: Any
    present: Any
    price_shown: Any

    def __len__(self) -> int:
        return len(self.best)

    def __getitem__(self, index: Any) -> "Lots":
        return Lots(*(column[index] for column in vars(self).values()))

    @staticmethod
    def joined(parts: list["Lots"]) -> "Lots":
        if len(parts) == 1:
            return parts[0]
        return Lots(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


class OfflineAdapter(Adapter[Keys]):
    """Auction k is a function of the seed and k, so a resumed run meets the same auctions."""

    live = False
    names: list[str]

    @abstractmethod
    def lots(self, start: int, count: int) -> Lots:
        """These auctions; fewer, or none, once the supply ends."""

    async def run(self, desk: Desk) -> None:
        while (count := await desk.demand()) and len(lots := self.lots(desk.offered, count)):
            bids = desk.bid(self.offer(lots))
            placed = bids.placed
            desk.report(self.decide(lots[placed], np.asarray(bids.ids)[placed], bids.prices[placed]))

    async def resend(self, desk: Desk, bids: Bids) -> None:
        numbers = np.asarray(bids.ids)
        lots = self.lots(numbers[0], numbers[-1] - numbers[0] + 1)
        desk.report(self.decide(lots[numbers - numbers[0]], numbers, bids.prices))

    def offer(self, lots: Lots) -> Auctions:
        announced = Named(self.names, lots.present) if "participants" in self.settings.reveals else None
        return Auctions(len(lots), lots.features if lots.features.shape[1] else None, announced)

    def decide(self, lots: Lots, ids: Any, prices: Any) -> Outcomes:
        market, reveals = self.context.scenario.market, self.settings.reveals
        won = np.rint(market.positions(prices)) >= market.levels(lots.best)
        winners = Named(self.names, np.where(won, -1, lots.winner)) if "winner" in reveals else None
        shown = np.where(~won & lots.price_shown, lots.best, np.nan) if "price" in reveals else None
        paid = None
        if market.payment == "second-price":  # The price range's weak end is the exchange's reserve.
            paid = np.where(won, lots.best.clip(market.min_price, market.max_price), np.nan)
        return Outcomes(ids, np.where(won, Fate.WON, Fate.LOST), winners, shown, paid)
