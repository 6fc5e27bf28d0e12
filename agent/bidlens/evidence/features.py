"""Auctions with their features, for the models in which bids depend on the item."""

from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from bidlens.basics.arrays import Bools, Floats, Ints, stacked
from bidlens.evidence.counts import FIRST_RIVAL, OTHER, WON, Counts
from bidlens.evidence.rows import Rows

_MOST_PROBED = 2000  # Our own prices are tallied in at most this many groups


@dataclass(frozen=True)
class ItemRows:
    """Auctions that have an outcome. The attributes are those of `Rows`."""

    ticks: Ints
    outcomes: Ints
    winning_bid_ticks: Ints
    weights: Ints
    features: Floats
    present: Bools

    def __len__(self) -> int:
        return len(self.ticks)

    def __getitem__(self, index: slice | Ints | Bools) -> "ItemRows":
        return ItemRows(*(getattr(self, each.name)[index] for each in fields(self)))

    @classmethod
    def joined(cls, *parts: "ItemRows") -> Self:
        """The auctions of all `parts`, in order."""
        return cls(
            *(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)[:4]),
            features=stacked([part.features for part in parts]),
            present=stacked([part.present for part in parts]),
        )  # type: ignore[misc]

    def netted(self) -> "ItemRows":
        """Without the auctions that were retracted, or the retractions."""
        if (self.weights >= 0).all():
            return self
        keys = np.column_stack([self.ticks, self.outcomes, self.winning_bid_ticks, self.features])
        _, first, groups = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        net = replace(self[first], weights=np.bincount(groups.ravel(), self.weights).astype(np.int64))
        order = np.argsort(first)
        return net[order[net.weights[order] > 0]]


def _no_auctions() -> tuple[ItemRows]:
    none = np.zeros(0, np.int64)
    return (ItemRows(none, none, none, none, np.zeros((0, 0)), np.zeros((0, 0), bool)),)


@dataclass(frozen=True)
class ItemEvidence:
    """The auctions that are still kept one by one, and totals over all of them.

    Attributes:
        parts: The kept auctions, oldest first.
        tried: How many rows were seen, with or without an outcome.
        probes: Our wins and losses by price.
        wins: How many auctions each rival won.
    """

    parts: tuple[ItemRows, ...] = field(default_factory=_no_auctions)
    tried: int = 0
    probes: Counts = field(default_factory=Counts.empty)
    wins: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def plus(self, rows: Rows, top: int) -> "ItemEvidence":
        """With these `rows` added, from a market whose highest tick is `top`."""
        known = rows[rows.outcomes >= WON]
        part = ItemRows(
            known.ticks, known.outcomes, known.winning_bid_ticks, known.weights, known.features, known.present
        )
        step = 1 + top // _MOST_PROBED
        probes = self.probes + Counts.tally(part.ticks // step * step, part.outcomes.clip(max=OTHER), part.weights)
        wins = np.bincount(part.outcomes, part.weights, FIRST_RIVAL + len(self.wins))[FIRST_RIVAL:].astype(np.int64)
        wins[: len(self.wins)] += self.wins
        return ItemEvidence((*self.parts, part), self.tried + len(rows), probes, np.trim_zeros(wins, "b"))

    @property
    def size(self) -> int:
        """How many auctions had an outcome."""
        return int(self.probes.known.sum())

    @property
    def kept(self) -> int:
        """How many rows are kept."""
        return sum(map(len, self.parts))

    def only(self, rows: slice) -> "ItemEvidence":
        """With only these of the kept `rows`, and the same totals."""
        kept = ItemRows.joined(*self.parts)
        return replace(self, parts=(kept[np.arange(len(kept))[rows]],))  # Indexing by an array lets go of the rest.
