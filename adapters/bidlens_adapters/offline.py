"""Exchanges that hold every rival's bid in this process, and reveal only what they are told to."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from bidlens import Adapter, AdapterSettings, Auctions, Bids, Bools, Desk, Fate, Floats, Ints, Named, Outcomes

Keys = TypeVar("Keys", bound=AdapterSettings)


@dataclass(frozen=True)
class Lots:
    """Auctions as the exchange knows them: one row an auction, with prices in the user's units.

    Attributes:
        best: The best rival bid, infinitely weak where no rival attends.
        winner: Who made it, as an index into the adapter's `names`.
        features: One column a feature.
        present: One column a rival, true where it attends; no columns unless participants are revealed.
        price_shown: Whether the winning bid is revealed.
        second: The second-best rival bid, infinitely weak where there is none. Revenue needs it.
        values: What a win is worth to us.
        segments: An index into the adapter's `segment_names`.
        floors: The weakest price that the exchange takes.
        scales: The factor by which a simulated market multiplied every rival's bid.
        request: One column for each of the adapter's `feature_levels`: a number, or a level's index; NaN is missing.
        times: Seconds since 1970.
        baselines: What the user's present rule would ask.
    """

    best: Floats
    winner: Ints
    features: Floats | NDArray[np.float32]
    present: Bools
    price_shown: Bools
    second: Floats | None = None
    values: Floats | None = None
    segments: Ints | None = None
    floors: Floats | None = None
    scales: Floats | None = None
    request: Floats | None = None
    times: Floats | None = None
    baselines: Floats | None = None

    def __len__(self) -> int:
        return len(self.best)

    def __getitem__(self, rows: slice | Ints | Bools | list[int]) -> "Lots":
        return Lots(**{name: column[rows] for name, column in vars(self).items() if column is not None})

    @staticmethod
    def joined(parts: list["Lots"]) -> "Lots":
        """The auctions of all `parts`, one after another."""
        if len(parts) == 1:
            return parts[0]
        known = [name for name, column in vars(parts[0]).items() if column is not None]
        return Lots(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in known})


class OfflineAdapter(Adapter[Keys]):
    """A market whose auction k is a function of the seed and k, so that a resumed run meets the same auctions.

    Attributes:
        names: The rivals.
        segment_names: The segments' labels, if the market has any.
        feature_levels: The named features, each with its levels, or None for a quantity.
    """

    live = False
    names: list[str]
    segment_names: Sequence[str] = ()
    feature_levels: Mapping[str, Sequence[str] | None] = {}

    @abstractmethod
    def lots(self, start: int, count: int) -> Lots:
        """The `count` auctions from number `start` on, counted from 0; fewer, or none, once the supply ends."""

    async def run(self, desk: Desk) -> None:
        """Offer auctions as fast as `desk` asks for them, and report each outcome at once."""
        while (count := await desk.demand()) and len(lots := self.lots(desk.offered, count)):
            bids = desk.bid(self.offer(lots))
            placed = bids.placed
            desk.report(self.decide(lots[placed], np.asarray(bids.ids)[placed], bids.prices[placed]))

    async def resend(self, desk: Desk, bids: Bids) -> None:
        """Decide the auctions of `bids` again, and report them to `desk`."""
        numbers = np.asarray(bids.ids)
        lots = self.lots(numbers[0], numbers[-1] - numbers[0] + 1)
        desk.report(self.decide(lots[numbers - numbers[0]], numbers, bids.prices))

    def offer(self, lots: Lots) -> Auctions:
        """What a bidder is told about `lots` before it bids."""
        return Auctions(
            len(lots),
            lots.features if lots.features.shape[1] else self.named_features(lots) or None,
            Named(self.names, lots.present) if "participants" in self.settings.reveals else None,
            floors=lots.floors,
            values=lots.values,
            segments=None if lots.segments is None else Named(self.segment_names, lots.segments),
            times=lots.times,
            baselines=lots.baselines,
        )

    def named_features(self, lots: Lots) -> dict[str, Named | Floats]:
        """The columns of the `lots`' named features."""
        columns = zip(self.feature_levels.items(), () if lots.request is None else lots.request.T, strict=True)
        return {
            name: column if levels is None else _named(levels, np.nan_to_num(column, nan=-1).astype(np.int64))
            for (name, levels), column in columns
        }

    def wins(self, lots: Lots, prices: Floats) -> Bools:
        """Whether each of `prices`, one for each of `lots`, beats every rival."""
        market = self.context.scenario.market
        return np.asarray(np.rint(market.positions(prices)) >= market.levels(lots.best))

    def revenue(self, lots: Lots, reserves: Floats) -> Floats:
        """What each of `lots` fetches at its entry of `reserves`: the second price, or 0 if it goes unsold."""
        if lots.second is None:
            raise ValueError("revenue needs the second-best bids, which these lots lack")
        return np.where(self.wins(lots, reserves), 0.0, self._stronger(lots.second, reserves))

    def decide(self, lots: Lots, ids: Sequence[str] | Ints, prices: Floats) -> Outcomes:
        """The outcomes, under `ids`, of bidding `prices` in `lots`, with only what the scenario reveals."""
        market, reveals = self.context.scenario.market, self.settings.reveals
        won = self.wins(lots, prices)
        paid = to_win = None
        if market.payment == "second-price":  # The price range's weak end is the exchange's reserve.
            second_price = lots.best if lots.floors is None else self._stronger(lots.best, lots.floors)
            paid = np.where(won, second_price.clip(market.min_price, market.max_price), np.nan)
        if "to_win" in reveals:  # With no rival, any price would have won.
            to_win = np.nan_to_num(
                lots.best, neginf=market.min_price - market.tick, posinf=market.max_price + market.tick
            )
        return Outcomes(
            ids,
            np.where(won, Fate.WON, Fate.LOST),
            Named(self.names, np.where(won, -1, lots.winner)) if "winner" in reveals else None,
            np.where(~won & lots.price_shown, lots.best, np.nan) if "price" in reveals else None,
            paid,
            to_win=to_win,
            revenue=self.revenue(lots, prices) if "revenue" in reveals else None,
        )

    def _stronger(self, one: Floats, other: Floats) -> Floats:
        return np.fmax(one, other) if self.context.scenario.market.winner == "highest" else np.fmin(one, other)


def _named(levels: Sequence[str], codes: Ints) -> Named:
    """A batch costs as much as the names that it lists, so of very many only those in use are kept."""
    if len(levels) <= len(codes):
        return Named(levels, codes)
    used, places = np.unique(codes, return_inverse=True)
    return Named([levels[code] for code in used.tolist()], np.where(codes < 0, -1, places))
