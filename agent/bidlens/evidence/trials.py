"""Bids and wins by segment, value and price: what the model of the bid landscape is fitted to."""

from dataclasses import dataclass, fields, replace

import numpy as np

from bidlens.basics.arrays import Floats, Ints

POOLED = -1  # In place of a segment that has no curve of its own
_NEGLIGIBLE = 1e-3  # Auctions; a cell that has faded to less is dropped


@dataclass(frozen=True)
class Trials:
    """Single bids, or cells of similar ones. Every array has an entry for each.

    Attributes:
        segments: The segment's number, or `POOLED`.
        log_values: The mean strength of a bid at the item's full value; a strength is a signed log price.
        positions: The mean place of our bid on the model's axis.
        counts: How many bids; fractional once they have faded, and negative for a retraction.
        wins: How many of them won.
        offsets: The mean of what the segment and the market's level added to the probit of winning at the time.
        squares: The mean square of that addition, its uncertainty included.
    """

    segments: Ints
    log_values: Floats
    positions: Floats
    counts: Floats
    wins: Floats
    offsets: Floats
    squares: Floats

    @classmethod
    def empty(cls) -> "Trials":
        """No bids."""
        return cls(np.zeros(0, np.int64), *np.zeros((6, 0)))

    def __len__(self) -> int:
        return len(self.counts)

    def __add__(self, other: "Trials") -> "Trials":
        return Trials(*(np.concatenate([getattr(self, each.name), getattr(other, each.name)]) for each in fields(self)))

    @property
    def scales(self) -> Floats:
        """How much the spread of the offsets flattens each cell's probit."""
        return np.asarray(1 / np.sqrt(1 + np.maximum(self.squares - self.offsets**2, 0)))

    def faded(self, kept: float) -> "Trials":
        """The same cells, each counting for the share `kept` of what it did."""
        return replace(self, counts=self.counts * kept, wins=self.wins * kept)

    def merged(self, cells: Ints, segments: Ints) -> "Trials":
        """One entry for each distinct number in `cells`, which are small and not negative.

        Args:
            cells: The cell of each entry.
            segments: The segment that each entry is to have; the same throughout a cell.
        """
        totals = np.bincount(cells, self.counts).astype(float)
        used = np.flatnonzero(totals > _NEGLIGIBLE)
        sizes = np.abs(self.counts)  # A retraction must not throw a mean outside its cell.
        mass = np.bincount(cells, sizes)[used]
        log_values, positions, offsets, squares = (
            np.bincount(cells, sizes * each)[used] / mass
            for each in (self.log_values, self.positions, self.offsets, self.squares)
        )
        owners = np.zeros(len(totals), np.int64)
        owners[cells] = segments
        wins = np.bincount(cells, self.wins)[used].clip(0, totals[used])
        return Trials(owners[used], log_values, positions, totals[used], wins, offsets, squares)
