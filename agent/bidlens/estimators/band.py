"""Bounds on monotone curves, known at some ticks and extended to all by monotonicity."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Bools, Floats, Ints, padded, suffix_min
from bidlens.estimators.focus import EVERYTHING, Focus

_ROUNDING = 1e-9  # By which bounds may cross through floating-point error alone


@dataclass(frozen=True)
class Band:
    """`lower[s, j] <= G_s(ticks[j]) <= upper[s, j]`, where G_s(t) is the chance that tick t beats s."""

    ticks: Ints
    lower: Floats
    upper: Floats

    @classmethod
    def monotone(cls, ticks: Ints, lower: Floats, upper: Floats) -> Self:
        """The band with these `lower` and `upper` bounds at the `ticks`, tightened by the curves' rising."""
        return cls(ticks, np.maximum.accumulate(lower.clip(0, 1), axis=1), suffix_min(upper.clip(0, 1)))

    @classmethod
    def blank(cls, subjects: int = 1) -> Self:
        """A band that says nothing about this many `subjects`."""
        return cls(np.zeros(0, np.int64), np.zeros((subjects, 0)), np.zeros((subjects, 0)))

    @property
    def subjects(self) -> int:
        """How many rows it has."""
        return len(self.lower)

    @property
    def crossed(self) -> Bools:
        """At each tick, whether some subject's lower bound lies above its upper."""
        return np.asarray((self.lower > self.upper + _ROUNDING).any(axis=0))

    def lower_at(self, ticks: Ints) -> Floats:
        """(subject, tick): the lower bounds at any `ticks`."""
        steps = np.hstack([np.zeros((self.subjects, 1)), self.lower])
        return steps[:, np.searchsorted(self.ticks, ticks, "right")]

    def upper_at(self, ticks: Ints) -> Floats:
        """(subject, tick): the upper bounds at any `ticks`."""
        steps = np.hstack([self.upper, np.ones((self.subjects, 1))])
        return steps[:, np.searchsorted(self.ticks, ticks, "left")]

    def __and__(self, other: "Band") -> "Band":
        ticks = np.union1d(self.ticks, other.ticks)
        rows = max(self.subjects, other.subjects)
        lower = np.maximum(*(padded(band.lower_at(ticks), rows, 0, 0) for band in (self, other)))
        upper = np.minimum(*(padded(band.upper_at(ticks), rows, 0, 1) for band in (self, other)))
        return Band(ticks, lower, upper)

    def within(self, outer: "Band") -> "Band":
        """The intersection, in which `outer` prevails wherever the two disagree."""
        both = self & outer
        low, high = outer.lower_at(both.ticks), outer.upper_at(both.ticks)
        return Band(both.ticks, np.minimum(both.lower, high), np.maximum(both.upper, low))

    def row(self, subject: int) -> "Band":
        """The band of the `subject` in this row alone."""
        return Band(self.ticks, self.lower[[subject]], self.upper[[subject]])

    def first_needed(self, gamma: float) -> int:
        """The lowest tick that has not been shown to win less often than gamma."""
        shown = self.ticks[self.upper[0] < gamma]
        return int(shown[-1]) + 1 if len(shown) else 0


@dataclass(frozen=True)
class TieOffsets:
    """How a band on G is read as a band on the curve that users asked for, at ticks 0..`top`.

    The curve at tick t lies between G(t - below) and G(t + above). Both are zero unless the tie
    rule, or an error in a learned shift, hides where within a tick or more a bid lies.
    """

    top: int
    below: int = 0
    above: int = 0

    @classmethod
    def of(cls, market: Market) -> Self:
        """Those that this `market`'s tie rule alone calls for."""
        return cls(market.top, *market.tie_offsets)

    def starts(self, band: Band, first: int = 0) -> Ints:
        """The first tick of each run of ticks over which the `band` stays the same; one starts at `first`."""
        starts = np.concatenate([[0, first], band.ticks + self.below, band.ticks - self.above + 1])
        return np.unique(starts[(starts >= 0) & (starts <= self.top)]).astype(np.int64)

    def ends(self, starts: Ints) -> Ints:
        """The last tick of each run that begins at one of the `starts`."""
        return np.append(starts[1:] - 1, self.top)

    def edges(self, band: Band, starts: Ints) -> tuple[Floats, Floats]:
        """The `band`'s lower and upper bounds that hold from each of the `starts` up to the next."""
        return band.lower_at(starts - self.below), band.upper_at(self.ends(starts) + self.above)

    def widest(self, band: Band, gamma: float, focus: Focus = EVERYTHING) -> tuple[Floats, Ints]:
        """Each subject's largest half-width in the `band`, and its tick.

        Only prices in the `focus` count, and only where we may win `gamma` of the time.
        """
        first = min(max(band.first_needed(gamma), focus.first), focus.last, self.top)
        starts = self.starts(band, first)
        asked = (starts >= first) & (starts <= focus.last)
        lower, upper, starts = *(edge[:, asked] for edge in self.edges(band, starts)), starts[asked]
        return (upper - lower).max(axis=1) / 2, starts[(upper - lower).argmax(axis=1)]
