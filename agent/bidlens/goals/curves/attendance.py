"""Who joins how many auctions, where participants are revealed (the paper's section 3.1)."""

from dataclasses import dataclass, field

import numpy as np

from bidlens.basics.arrays import Bools, Ints, padded
from bidlens.evidence.rows import MARKET

_SURE = 4  # Standard errors under the threshold, at which a rival is rare beyond doubt
_LONG_ENOUGH = 400  # Auctions that a rival at the threshold would have joined; after that, being under it is enough


@dataclass(frozen=True)
class AttendanceCounts:
    """How many auctions were `offered`, and how many of them each rival `joined`."""

    offered: int = 0
    joined: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def plus(self, present: Bools, weights: Ints) -> "AttendanceCounts":
        """With more auctions: `present` is (auction, rival), and each counts as its entry of `weights`."""
        rivals = max(len(self.joined), present.shape[1])
        joined = padded(self.joined, rivals, 0) + padded(weights @ present, rivals, 0)
        return AttendanceCounts(self.offered + int(weights.sum()), joined)

    def rare(self, min_presence: float) -> list[int]:
        """The rivals who join under a share `min_presence` of the auctions."""
        enough = min_presence * self.offered
        doubt = _SURE * np.sqrt(enough) if enough < _LONG_ENOUGH else 0
        return [int(key) for key in np.flatnonzero(self.joined < enough - doubt)]

    def expected(self, key: int) -> float:
        """The share of coming auctions that the stratum with this `key` should see; never 0."""
        return 1.0 if key == MARKET else float((self.joined[key] + 1) / (self.offered + 1))

    @property
    def shares(self) -> dict[int, float]:
        """By rival, the share of auctions that it joined."""
        return {key: int(joined) / max(self.offered, 1) for key, joined in enumerate(self.joined)}
