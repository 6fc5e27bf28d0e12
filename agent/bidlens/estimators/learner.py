"""What a buyer's goal asks of a model of the chance of winning."""

from abc import ABC, abstractmethod

from bidlens.basics.arrays import Floats, Ints
from bidlens.evidence.rows import Items


class WinLearner(ABC):
    """A belief about the chance that a bid wins. It never changes: learning returns another."""

    @abstractmethod
    def chances(self, items: Items, ticks: Ints) -> Floats:
        """The chance that each of the `items` is won with its entry of `ticks`."""

    @abstractmethod
    def win_curves(self, items: Items) -> tuple[Ints, Floats]:
        """(item, knot): ticks that never fall, and the chance of winning with each."""
