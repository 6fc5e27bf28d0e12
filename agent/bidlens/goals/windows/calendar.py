"""Where windows begin and end among the offered auctions, when to look at them, and which to keep."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bidlens.basics.arrays import Ints

_LOOK_AHEAD = 0.75  # Of a window. On a live exchange the look at its end comes too late for the next one's design.
_SHORTEST_WITH_TWO_LOOKS = 1000


@dataclass(frozen=True)
class Calendar:
    """Windows end at the multiples of `size`. All counts are of offered auctions, over every segment.

    Attributes:
        size: `target.window`.
        recent: The latest windows that are all kept. At most half as many older ones are, evenly spaced.
        origin: The first auction that was followed in windows, once there is one.
        offered: Auctions numbered below this have been offered.
        released: Those below this have reached the evidence.
    """

    size: int
    recent: int = 200
    origin: int | None = None
    offered: int = 0
    released: int = 0

    def offering(self, first: int, end: int) -> Self:
        """After the auctions from `first` up to `end` have been offered."""
        return replace(self, origin=first if self.origin is None else self.origin, offered=end)

    def releasing(self, end: int) -> Self:
        """After the auctions up to `end` have reached the evidence."""
        return replace(self, released=max(self.released, end))

    def spans(self, serials: Ints, earliest: int) -> list[tuple[int, int]]:
        """The start and stop of each window that holds one of these offered `serials`, from `earliest` on."""
        starts = np.unique(serials[serials >= earliest] // self.size) * self.size
        return [(max(start, earliest, self.origin or 0), start + self.size) for start in starts.tolist()]

    @property
    def until_next_look(self) -> int:
        """How many more auctions to offer before the next interim analysis."""
        done, ahead = self.offered % self.size, int(_LOOK_AHEAD * self.size)
        return (ahead if done < ahead and self.size >= _SHORTEST_WITH_TWO_LOOKS else self.size) - done

    def keeps(self, stop: int) -> bool:
        """Whether the window that ends at `stop` is still kept."""
        number = (stop - 1) // self.size
        return number >= self._older or number % self._stride == 0

    @property
    def notes(self) -> list[str]:
        """What the reader should know of windows that were not kept."""
        if self._stride == 1:
            return []
        return [f"The latest {self.recent} windows are listed, and one in {self._stride} of the older ones."]

    @property
    def _older(self) -> int:
        return max(self.released // self.size - self.recent, 0)

    @property
    def _stride(self) -> int:
        """A power of two, so that a window that was dropped is never wanted again."""
        return 1 << (max(self._older - 1, 0) // (self.recent // 2)).bit_length()
