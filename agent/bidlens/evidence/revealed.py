"""The winning bids that auctions revealed, and whether they are a fair sample of all winning bids.

A bid's *level* is the lowest tick that beats it, or `top + 1` if none does.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bidlens.basics.arrays import Floats, Ints
from bidlens.evidence.counts import UNKNOWN, UNNAMED, Counts
from bidlens.evidence.rows import PRICE_AWAITED, Rows

_FEWEST_REVEALED = 0.02  # Of losses: with fewer, probing at other prices teaches more
_MOST_AWAITED = 0.002  # Of auctions: the bands allow for the worst, so more would fill a usual epsilon by themselves
# Standard errors by which reveal rates may differ. Rivals can number thousands, and cuts between our prices few.
_RIVALS_Z, _PRICES_Z = 6.0, 4.5
_PRICE_CUTS = np.linspace(0, 1, 10)[1:-1]


@dataclass(frozen=True)
class Revealed:
    """Auctions whose prices were fixed before their outcomes could be known.

    Attributes:
        seen: The losses whose winning bid was revealed, by its level.
        bids: Every auction, by our price. A loss whose winning bid may yet come counts as unknown.
        shown: The losses of `seen` again, by our price.
        awaited: How many losses may yet reveal their winning bid.
    """

    seen: Counts = field(default_factory=Counts.empty)
    bids: Counts = field(default_factory=Counts.empty)
    shown: Counts = field(default_factory=Counts.empty)
    awaited: int = 0

    @classmethod
    def of(cls, rows: Rows, columns: Ints) -> "Revealed":
        """The evidence in these `rows`, whose outcomes are `columns` of `Counts`."""
        lost = columns >= UNNAMED
        shown, awaited = lost & (rows.winning_bid_ticks > rows.ticks), lost & (rows.winning_bid_ticks == PRICE_AWAITED)
        weights = rows.weights[shown]
        return cls(
            Counts.tally(rows.winning_bid_ticks[shown], columns[shown], weights),
            Counts.tally(rows.ticks, np.where(awaited, UNKNOWN, columns), rows.weights),
            Counts.tally(rows.ticks[shown], np.full(len(weights), UNNAMED), weights),
            int(rows.weights[awaited].sum()),
        )

    def __add__(self, other: "Revealed") -> "Revealed":
        return Revealed(
            self.seen + other.seen, self.bids + other.bids, self.shown + other.shown, self.awaited + other.awaited
        )

    def with_rivals(self, rivals: int) -> "Revealed":
        """The same, with room for this many `rivals`."""
        return Revealed(self.seen, self.bids.at(self.bids.ticks, rivals), self.shown, self.awaited)

    @property
    def share(self) -> float:
        """Of the losses, those that revealed the winning bid."""
        return float(self.seen.losses.sum() / max(self.bids.losses.sum(), 1))

    @cached_property
    def objection(self) -> str | None:
        """Why the revealed bids would give a biased estimate, if there is evidence that they would."""
        if not self.seen.losses.any():
            return None
        if self.awaited > _MOST_AWAITED * self.bids.auctions.sum():
            return f"{self.awaited:,} losses were not final and never showed their winning bid"
        shown = self.seen.at(self.seen.ticks, self.bids.rivals).hits[1:].sum(axis=1)
        if self._uneven(shown, self.bids.hits[1:].sum(axis=1), _RIVALS_Z):
            return "Some rivals' winning bids are revealed more often than others'"
        losses, shown = np.cumsum(self.bids.losses), np.cumsum(self.shown.at(self.bids.ticks).losses)
        cuts = np.searchsorted(losses, _PRICE_CUTS * losses[-1])
        cuts = np.unique(np.concatenate([cuts, (cuts - 1).clip(0)]))
        # Below each cut, which finds a trend, and between cuts, which finds a hump.
        groups = [np.concatenate([each[cuts], np.diff(each[cuts])]) for each in (shown, losses)]
        if self._uneven(groups[0], groups[1], _PRICES_Z):
            return "Whether a winning bid is revealed depends on our price or on the bid"
        return None

    @property
    def usable(self) -> bool:
        """Whether enough winning bids are revealed, even-handedly, to learn from."""
        return self.share >= _FEWEST_REVEALED and self.objection is None

    def _uneven(self, shown: Ints, losses: Ints, errors: float) -> bool:
        """Whether some group's count of revealed bids lies that many standard `errors` from its due."""
        others: Floats = 1 - losses / max(self.bids.losses.sum(), 1)
        spread = np.sqrt((losses * others * self.share * (1 - self.share)).clip(0)) + 1
        return bool((np.abs(shown - losses * self.share) > errors * spread).any())
