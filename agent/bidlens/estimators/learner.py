"""What a buyer's goal asks of a model of the chance of winning."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np

from bidlens.basics.arrays import Floats, Ints
from bidlens.evidence.rows import Items, Rows


class WinLearner(ABC):
    """A belief about the chance that a bid wins. It never changes: learning returns another."""

    @abstractmethod
    def update(self, rows: Rows, random: np.random.Generator) -> Self:
        """The belief after these `rows`, of which passes teach nothing and a weight of -1 takes a row back."""

    @abstractmethod
    def chances(self, items: Items, ticks: Ints) -> Floats:
        """The chance that each of the `items` is won with its entry of `ticks`."""

    @abstractmethod
    def win_curves(self, items: Items) -> tuple[Ints, Floats]:
        """(item, knot): ticks that never fall, and the chance of winning with each."""
