"""The rivals and the prices of which a target is asked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bidlens.auction.market import Market
from bidlens.auction.scenario import Target
from bidlens.basics.arrays import Bools, Ints


@dataclass(frozen=True)
class Focus:
    """`Target.rivals` and `Target.prices`, in a run's own terms. The default leaves nothing out.

    Attributes:
        first: The lowest tick.
        last: The highest tick; it may lie past the strongest.
        rivals: The numbers of those named rivals who have been seen; None if no rival is named.
    """

    first: int = 0
    last: int = np.iinfo(np.int32).max
    rivals: frozenset[int] | None = None

    @classmethod
    def of(cls, target: Target, market: Market, names: Sequence[str] = ()) -> Self:
        """That of the `target` in this `market`, among the rivals with these `names`."""
        named = frozenset(key for key, name in enumerate(names) if name in target.rivals) if target.rivals else None
        return cls(*market.ticks_between(*target.prices), named) if target.prices else cls(rivals=named)

    def asks_of(self, rival: int) -> bool:
        """Whether the target is asked of the `rival` with this number."""
        return self.rivals is None or rival in self.rivals

    def meets(self, starts: Ints, ends: Ints) -> Bools:
        """Which runs of ticks, from each of the `starts` to its entry of `ends`, reach into the prices."""
        return (ends >= self.first) & (starts <= self.last)


EVERYTHING = Focus()


def widens(old: Target, new: Target) -> bool:
    """Whether the `new` target is asked of a rival or a price that the `old` one left out."""
    more_rivals = old.rivals and not (new.rivals and set(new.rivals) <= set(old.rivals))
    more_prices = old.prices and not (new.prices and old.prices[0] <= new.prices[0] and new.prices[1] <= old.prices[1])
    return bool(more_rivals or more_prices)
