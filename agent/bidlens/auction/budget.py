"""Money that has to last, as a price rule sees it. The guard alone enforces it."""

from math import inf
from typing import NamedTuple

from bidlens.basics.arrays import Bools, Floats


class Budget(NamedTuple):
    """One limit as it stands before a batch, in price units.

    Attributes:
        limit: For the whole period.
        spent: By the treated auctions, and by the control group.
        held: The same, for bids whose cost is not settled.
        auctions: How many are still expected in the period, the batch included; 0 if the money is not to be spread.
        start: With `end`, the times of the auctions that it is for.
    """

    limit: float
    spent: tuple[float, float] = (0.0, 0.0)
    held: tuple[float, float] = (0.0, 0.0)
    auctions: float = 0.0
    start: float = -inf
    end: float = inf

    @property
    def spendable(self) -> float:
        """What is neither spent nor held."""
        return self.limit - sum(self.spent) - sum(self.held)

    def covers(self, times: Floats) -> Bools:
        """Whether it pays for the auctions at these `times`."""
        return (times >= self.start) & (times < self.end)

    def of_arm(self, control: bool, share: float) -> "Budget":
        """The budget of the `control` group or of the treated auctions, which have this `share` of the traffic."""
        spent, held = (self.spent[control], 0.0), (self.held[control], 0.0)
        return Budget(share * self.limit, spent, held, share * self.auctions, self.start, self.end)
