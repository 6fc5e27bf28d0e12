"""What a seller saw, by segment and reserve: how often the item sold, and what it fetched."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints
from bidlens.evidence import counts
from bidlens.evidence.reserves import Reserves
from bidlens.evidence.rows import Rows

# Lines of a table. A sale's premium is how far its price went past the reserve, in the seller's favour.
(
    UNKNOWN,  # Auctions without an outcome
    KNOWN,  # Auctions with one
    SOLD,
    PRICED,  # Sales that stated their revenue; the rest of the lines but the last are over these
    AT_RESERVE,  # Sales with no premium
    PREMIUM,
    PREMIUM_SQUARED,
    CLEARED,  # Sales, at whatever reserve, whose price lay from this reserve up to the next
    OVERSHOOT,  # How far past this reserve those prices lay
    WORTH,  # What the items with an outcome were worth unsold
) = range(LINES := 10)
_SEGMENT_BITS = 32  # A key is a segment's number, followed by this many bits for the tick
_HARDEST, _FEWEST = 0.1, 20  # The share of a log that has its hardest reserves, and the auctions needed there
_LARGEST_PREMIUM = 100  # Times `max_price`: one wrong figure must not set the reserve for good


@dataclass(frozen=True)
class Sales:
    """Sums for each segment and reserve that has any.

    Attributes:
        keys: Ascending; each packs a segment and a tick.
        table: (line, key), with the lines named above. Money is in price units.
    """

    keys: Ints
    table: Floats

    @classmethod
    def empty(cls) -> "Sales":
        """No auctions."""
        return cls(np.zeros(0, np.int64), np.zeros((LINES, 0)))

    @classmethod
    def tally(cls, rows: Rows, reserves: Reserves) -> "Sales":
        """The sums over `rows`, none of them void, each counted at the one of `reserves` at or below its own."""
        market, at = reserves.market, reserves.met_by(rows.ticks)
        known, sold = rows.outcomes != counts.UNKNOWN, rows.outcomes >= counts.UNNAMED
        priced = sold & ~np.isnan(rows.revenue)
        fetched = np.where(priced, np.minimum(rows.revenue, _LARGEST_PREMIUM * market.max_price), reserves.prices[at])
        premium = market.direction * (fetched - reserves.prices[at])
        cleared_at = np.maximum(reserves.met_by(market.positions(fetched)), at)
        overshoot = market.direction * (fetched - reserves.prices[cleared_at])
        both = (rows.segments << _SEGMENT_BITS) + reserves.ticks[np.stack([at, cleared_at])]
        keys, index = np.unique(both, return_inverse=True)
        by_reserve, by_price = index.reshape(2, -1)
        at_reserve = priced & (np.abs(premium) < market.tick / 1000)
        lines = (~known, known, sold, priced, at_reserve, premium, premium**2, priced, overshoot, known * rows.values)
        sums = [
            np.bincount(by_price if line in (CLEARED, OVERSHOOT) else by_reserve, rows.weights * each, len(keys))
            for line, each in enumerate(lines)
        ]
        return cls(keys, np.array(sums, float))

    def __add__(self, other: "Sales") -> "Sales":
        keys = np.union1d(self.keys, other.keys)
        return Sales(keys, self.at(keys) + other.at(keys))

    def at(self, keys: Ints) -> Floats:
        """The table over these ascending `keys`, which must include all of its own."""
        table = np.zeros((LINES, len(keys)))
        table[:, np.searchsorted(keys, self.keys)] = self.table
        return table

    def scaled(self, factors: Floats) -> "Sales":
        """With each segment's sums multiplied by its entry of `factors`."""
        return Sales(self.keys, self.table * factors[self.segments])

    def as_reported(self) -> "Sales":
        """With each auction that has no outcome taken as unsold; `Rows.as_reported` says why."""
        table = self.table.copy()
        table[WORTH] *= 1 + table[UNKNOWN] / np.maximum(table[KNOWN], 1)
        table[KNOWN] += table[UNKNOWN]
        return Sales(self.keys, table)

    def worth(self, value: float) -> "Sales":
        """As if every item had been worth `value` unsold."""
        return Sales(self.keys, np.vstack([self.table[:WORTH], value * self.table[KNOWN]]))

    @cached_property
    def segments(self) -> Ints:
        """Each key's segment."""
        return self.keys >> _SEGMENT_BITS

    @property
    def ticks(self) -> Ints:
        """Each key's reserve."""
        return self.keys - (self.segments << _SEGMENT_BITS)

    def supported(self, market: Market, segments: int) -> Ints:
        """For each of so many `segments` of a `market`, the hardest reserve that these logged sales speak for, or -1.

        If its hardest reserves earned less than the rest, that is the hardest that sold. Otherwise they may have gone
        to the dearest items. Then only prices count, since each shows that an easier reserve would have been met.
        """
        auctions, ends = self.by_segment(KNOWN, segments), self.segments.searchsorted(self.segments, "right") - 1
        worth = self.by_segment(WORTH, segments) / np.maximum(auctions, 1e-9)
        margins = market.direction * (market.prices(self.ticks) - worth[self.segments])
        sums = self.table[[KNOWN, CLEARED]].cumsum(axis=1)
        harder, reached = sums[:, ends] - sums + self.table[[KNOWN, CLEARED]]  # At this reserve or a harder one

        def by_segment(amounts: Floats) -> Floats:
            return np.bincount(self.segments, amounts, segments).astype(float)

        earned, hardest = margins * self.table[SOLD] + self.table[PREMIUM], harder <= _HARDEST * auctions[self.segments]
        tried = by_segment(hardest * self.table[KNOWN])
        falls = (tried >= _FEWEST) & (by_segment(hardest * earned) * auctions < by_segment(earned) * tried)
        merits = np.where(falls[self.segments], self.ticks * (self.table[SOLD] > 0), margins * reached)
        order, best = np.argsort(merits, kind="stable"), np.full(segments, -1)
        np.maximum.at(best, self.segments[order], np.arange(len(order)))
        return np.asarray(np.append(self.ticks[order], -1)[best])

    def by_segment(self, line: int, segments: int) -> Floats:
        """One `line`'s total in each of so many `segments`."""
        return np.bincount(self.segments, self.table[line], segments).astype(float)

    def of(self, segment: int, reserves: Reserves) -> Floats:
        """(line, reserve) for one `segment`, over all the `reserves`."""
        own = slice(*np.searchsorted(self.segments, [segment, segment + 1]))
        table = np.zeros((LINES, len(reserves)))
        table[:, reserves.met_by(self.keys[own] - (segment << _SEGMENT_BITS))] = self.table[:, own]
        return table
