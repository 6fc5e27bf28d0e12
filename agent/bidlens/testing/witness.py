"""A real desk that also notes what an adapter says."""

import math
from dataclasses import dataclass, field

import numpy as np

from bidlens.auction.batches import Auctions, Bids, Fate, Named, Outcomes
from bidlens.daemon.base_desk import all_passed
from bidlens.daemon.desk import RunDesk
from bidlens.daemon.run import Run


@dataclass
class Testimony:
    """One bid, and everything that the adapter reported about it. `paid` is for one unit."""

    bid: float
    multiplier: float
    fates: set[int] = field(default_factory=set)
    winners: set[str] = field(default_factory=set)
    amounts: dict[str, set[float]] = field(default_factory=dict)  # By the name of a column of `Outcomes`

    @property
    def won(self) -> bool:
        """Whether it was reported as a win."""
        return Fate.WON in self.fates


class Witness(RunDesk):
    """The desk of this `run`; if `passing`, it passes on every auction.

    Attributes:
        bids: By the id that `bid` returned.
        strays: Ids that were reported as won or lost without a bid.
        plain: Whether every auction was like every other, with no floor, segment, feature or list of participants.
    """

    def __init__(self, run: Run, passing: bool) -> None:
        super().__init__(run, "conformance")
        self.passing, self.passes, self.plain = passing, 0, True
        self.bids: dict[str, Testimony] = {}
        self.strays: set[str] = set()

    def bid(self, auctions: Auctions) -> Bids:
        """As in `Desk`."""
        if self.passing:
            self.passes += len(auctions)
            return all_passed(auctions)
        context = (auctions.floors, auctions.segments, auctions.features, auctions.participants)
        self.plain &= all(column is None for column in context)
        bids = super().bid(auctions)
        units = np.ones(len(bids)) if auctions.multipliers is None else np.asarray(auctions.multipliers, float)
        for row in bids.placed:
            self.bids.setdefault(str(bids.ids[row]), Testimony(float(bids.prices[row]), float(units[row])))
        return bids

    def report(self, outcomes: Outcomes) -> None:
        """As in `Desk`."""
        super().report(outcomes)
        winners = outcomes.winners
        if isinstance(winners, Named):
            winners = [None if code < 0 else winners.names[code] for code in np.asarray(winners.codes).tolist()]
        columns = {name: getattr(outcomes, name) for name in ("prices", "paid", "to_win", "revenue")}
        amounts = {name: np.asarray(each, float).tolist() for name, each in columns.items() if each is not None}
        for row, (id_, fate) in enumerate(zip(map(str, outcomes.ids), map(int, outcomes.fates), strict=True)):
            decided = fate in (Fate.WON, Fate.LOST)
            if not (testimony := self.bids.get(id_)):
                self.strays.update([id_] * decided)
                continue
            testimony.fates.update([fate] * decided)
            if winners is not None and winners[row] and fate != Fate.WON:
                testimony.winners.add(str(winners[row]))
            for name, column in amounts.items():
                # The desk reads a charge only from a win, and a winning bid or a revenue only from a loss.
                if math.isfinite(column[row]) and (name == "to_win" or (name == "paid") == (fate == Fate.WON)):
                    units = testimony.multiplier if name in ("paid", "revenue") else 1
                    testimony.amounts.setdefault(name, set()).add(column[row] / (units or 1))
