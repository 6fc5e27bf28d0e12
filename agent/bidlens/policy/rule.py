"""What every price rule offers. A rule is plain data, so it can be stored, sent and scored apart from its learner."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.evidence.rows import Items


@dataclass(frozen=True)
class Prices:
    """What is proposed for some auctions. The controller still holds each price to the range, floor and value.

    Attributes:
        ticks: The prices.
        passed: True where we do not take part.
        control: True where the auction keeps its baseline; None if there is no control group.
        propensities: The chance that each auction had of the arm that it got; None if that was certain.
        unfunded: True where the auction's own arm has no money for it, which makes it a pass.
        shadow: Where every auction keeps its baseline, the ticks that the agent would have asked; -1 for a pass.
    """

    ticks: Ints
    passed: Bools
    control: Bools | None = None
    propensities: Floats | None = None
    unfunded: Bools | None = None
    shadow: Ints | None = None


class PriceRule(ABC):
    """The prices of one stage. Subclasses are frozen dataclasses of numbers, text, arrays and other such classes."""

    @abstractmethod
    def prices(self, items: Items, drawn: int, shading: Floats | float = 1.0) -> Prices:
        """The prices to play, exploring included.

        Args:
            items: The auctions. Their serial numbers are the only source of chance, so batching changes nothing.
            drawn: How many auctions this rule has priced before them.
            shading: What a buyer's values are multiplied by, so that a budget lasts.
        """

    @abstractmethod
    def best(self, items: Items, shading: Floats | float = 1.0) -> Ints:
        """The ticks that are expected to earn the most, with no exploring; negative for a pass."""

    def shading(self, items: Items) -> Floats | float:
        """What the rule itself multiplies the values of these `items` by, so that a budget lasts."""
        return 1.0


def uniform_by_serial(seed: int, stream: int, serials: Ints) -> Floats:
    """A number from 0 up to 1 for each of the `serials`, which depends only on it, the `seed` and the `stream`.

    This is SplitMix64, whose k-th number can be had directly, as those of NumPy's generators cannot for an array of k.
    """
    bits = np.uint64(_start(seed, stream)) + serials.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray((bits >> np.uint64(11)) / 2.0**53)


@lru_cache(maxsize=64)
def _start(seed: int, stream: int) -> int:
    return int(np.random.SeedSequence([seed, stream]).generate_state(1, np.uint64)[0])
