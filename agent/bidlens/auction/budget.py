"""Money that has to last, as a price rule sees it. The guard alone enforces it."""

from math import inf
from typing import NamedTuple

from bidlens.basics.arrays import Bools, Floats


class Budget(NamedTuple):
    """One limit as it stands before a batch, in price units.

    Attributes:
        limit: For the whole period, less what was spent before the present comparison with the baseline.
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

    def as_if_all(self, control: bool, share: float) -> "Budget":
        """The budget if the `control` group or the treated auctions, which have this `share` of it, were the whole."""
        return self._replace(spent=(self.spent[control] / share, 0.0), held=(self.held[control] / share, 0.0))
