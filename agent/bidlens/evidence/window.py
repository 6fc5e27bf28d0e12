"""The evidence from one window of a market that moves: how its prices were drawn, and what came of them."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from bidlens.auction.market import MOST_TICKS
from bidlens.basics.arrays import Floats, Ints
from bidlens.evidence.counts import FIRST_RIVAL, OTHER, UNKNOWN, UNNAMED, VOID, Counts
from bidlens.evidence.rows import Rows


@dataclass(frozen=True)
class Design:
    """How one window is probed. It is fixed before the window's first auction.

    Attributes:
        ticks: The prices, ascending. With none we listen: each bid is the weakest that its floor allows.
        odds: Each auction draws its price afresh, with chances in proportion to these.
        forecast: A guess at the chance of winning at each price. A poor one only widens the band.
        auctions: How many auctions are expected, which is likewise only a guess.
        rivals: How many rivals had been named beforehand.
        marks: The ascending ticks at which revealed bids are tallied; none if no bids are revealed.
        chosen_from: For a log, whose marks follow its own bids, how many ticks they were chosen from.
    """

    ticks: Ints
    odds: Ints
    forecast: Floats
    auctions: int
    rivals: int
    marks: Ints
    chosen_from: int = 0

    @property
    def listens(self) -> bool:
        """Whether the window rests on revealed bids alone."""
        return not len(self.ticks)


@dataclass(frozen=True)
class WindowCounts:
    """One population's auctions, counted three ways. The columns are those of `Counts`.

    Attributes:
        counts: By the price that was drawn, passes included.
        losing: By the highest mark that is known to lose; auctions with no such mark are left out.
        winning: By the lowest mark that is known to win, likewise.
    """

    counts: Counts = field(default_factory=Counts.empty)
    losing: Counts = field(default_factory=Counts.empty)
    winning: Counts = field(default_factory=Counts.empty)

    @property
    def offered(self) -> int:
        """How many auctions it holds, passes included."""
        return int(self.counts.table.sum())

    def plus(self, rows: Rows, columns: Ints, marks: Ints) -> "WindowCounts":
        """With these `rows` added under these `columns`. What they reveal is rounded outward to the `marks`."""
        counts = self.counts + Counts.tally(rows.ticks, columns, rows.weights)
        if not len(marks):
            return replace(self, counts=counts)
        low, high = rows.best_bid_bounds
        below, above = np.searchsorted(marks, low) - 1, np.searchsorted(marks, high)
        loses, wins = below >= 0, above < len(marks)
        losing = Counts.tally(marks[below[loses]], columns[loses], rows.weights[loses])
        winning = Counts.tally(marks[above[wins]], columns[wins], rows.weights[wins])
        return WindowCounts(counts, self.losing + losing, self.winning + winning)

    def anonymous(self) -> "WindowCounts":
        """With every rival's wins in one column."""
        return WindowCounts(*(anonymous(each) for each in (self.counts, self.losing, self.winning)))


@dataclass(frozen=True)
class Window:
    """The auctions with serial numbers from `start` up to `stop`.

    Attributes:
        everyone: All of them.
        joined: Where participants are revealed, those that each rival joined, with that rival alone named.
        named: Whether rivals' wins are told apart. Old windows let that go, to save memory.
        lowest_floor: The lowest tick that any of them allowed.
        revealed: How many of our losses showed the winning bid.
    """

    start: int
    stop: int
    design: Design
    everyone: WindowCounts = field(default_factory=WindowCounts)
    joined: dict[int, WindowCounts] = field(default_factory=dict)
    named: bool = True
    lowest_floor: int = MOST_TICKS
    revealed: int = 0

    def plus(self, rows: Rows, subsets: bool) -> Self:
        """With these `rows` added. With `subsets`, each rival is tallied over the auctions that it joined."""
        marks, unnamed = self.design.marks, rows.outcomes.clip(max=OTHER)
        everyone = self.everyone.plus(rows, rows.outcomes if self.named and not subsets else unnamed, marks)
        joined = dict(self.joined)
        for rival in np.flatnonzero(rows.present.any(axis=0)).tolist() if subsets and self.named else ():
            present = rows.present[:, rival]
            columns = np.where(rows.outcomes == FIRST_RIVAL + rival, FIRST_RIVAL, unnamed)[present]
            joined[rival] = joined.get(rival, WindowCounts()).plus(rows[present], columns, marks)
        shown = (rows.outcomes >= UNNAMED) & (rows.best_bid_ticks >= 0)
        lowest, revealed = int(rows.floors.min(initial=self.lowest_floor)), self.revealed + int(rows.weights @ shown)
        return replace(self, everyone=everyone, joined=joined, lowest_floor=lowest, revealed=revealed)

    def anonymous(self) -> Self:
        """With only what the best rival bid's curve needs."""
        return replace(self, everyone=self.everyone.anonymous(), joined={}, named=False)


def anonymous(counts: Counts) -> Counts:
    """The `counts` with every rival's wins in the column `OTHER`."""
    return Counts(counts.ticks, np.column_stack([counts.table[:, :OTHER], counts.table[:, OTHER:].sum(axis=1)]))


def passes_unknown(counts: Counts) -> Counts:
    """The `counts` with passes and void bids as unknown outcomes: a window's curve is over those auctions too."""
    table = counts.table.copy()
    table[:, UNKNOWN], table[:, VOID] = counts.unknown + counts.void, 0
    return Counts(counts.ticks, table)
