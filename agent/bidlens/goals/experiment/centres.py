"""Guesses at what each auction would earn at its baseline. Any guess is valid, and a good one narrows the range."""

from dataclasses import dataclass, field

import numpy as np

from bidlens.basics.arrays import Floats, padded, tallied
from bidlens.evidence.earnings import Earnings
from bidlens.evidence.rows import Rows

# A corrected outcome needs its old guess, so guesses are kept for good, and renewed only as the auctions multiply.
_FIRST, _GROWTH, _MOST_RENEWALS = 5, 4, 10
_PRIOR = 3  # Auctions for which all segments together count in each


@dataclass(frozen=True)
class Centres:
    """The share of its stake that an auction earns in the control arm, by segment.

    Attributes:
        sums: (line, segment): the control auctions, their stakes and their earnings.
        guesses: Each stage from which new shares apply, and those shares. The last serves new segments.
    """

    sums: Floats = field(default_factory=lambda: np.zeros((3, 1)))
    guesses: tuple[tuple[int, Floats], ...] = ()

    def of(self, rows: Rows, earnings: Earnings) -> Floats:
        """The guess for each of the `rows`, which have these `earnings`."""
        shares = np.zeros(len(rows))
        for stage, guesses in self.guesses:
            shares = np.where(rows.stage >= stage, guesses.take(rows.segments, mode="clip"), shares)
        return shares * earnings.stake

    def plus(self, rows: Rows, earnings: Earnings) -> "Centres":
        """With these `rows` and their `earnings`."""
        lines = (rows.weights * rows.control * each for each in (1, earnings.stake, earnings.counted))
        return Centres(tallied(self.sums, rows.segments, lines), self.guesses)

    def renewed(self, stage: int) -> "Centres":
        """With new guesses from this `stage` on, if they are due."""
        auctions, stakes, earned = self.sums.sum(axis=1)
        if auctions < _FIRST * _GROWTH ** len(self.guesses) or len(self.guesses) >= _MOST_RENEWALS or stakes <= 0:
            return self
        _, own_stakes, own_earned = padded(self.sums, self.sums.shape[1] + 1)
        shares = (own_earned + _PRIOR * earned / auctions) / (own_stakes + _PRIOR * stakes / auctions)
        return Centres(self.sums, (*self.guesses, (stage, shares)))
