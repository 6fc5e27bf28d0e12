"""Who holds which share of delta, and the inversion of the e-values into a band (docs/proofs.md, part 6)."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np

from bidlens.basics.arrays import Floats, Ints, padded

_OUTSIDE = 0.08  # Kept for anchors beyond the first sample's lowest and highest prices
_LATECOMERS = 0.05  # Kept for members who come later
_Rank = TypeVar("_Rank", float, Floats)


@dataclass(frozen=True)
class Scores:
    """The inequality `weights * Y >= scores - log E` for an e-value E, at each side, subject and anchor.

    Attributes:
        ticks: The anchors.
        scores: (side, subject, anchor).
        weights: The same shape, and never negative.
    """

    ticks: Ints
    scores: Floats
    weights: Floats

    @property
    def bounds(self) -> Floats:
        """The lower bounds on Y that hold if log E <= 0; far below any use where there is no weight."""
        return self.scores / np.maximum(self.weights, 1e-12)

    def at(self, ticks: Ints) -> "Scores":
        """For these `ticks`, all of which are anchors."""
        index = np.searchsorted(self.ticks, ticks)
        return Scores(ticks, self.scores[..., index], self.weights[..., index])


@dataclass(frozen=True)
class Allocation:
    """Shares of delta, one for each side, subject and anchor.

    Attributes:
        anchors: Ascending ticks. The first and last lie outside the price range, and only lend their shares.
        by_anchor: (side, anchor); it sums to 1.
        by_subject: In order of admission; it sums to less than 1.
    """

    anchors: Ints
    by_anchor: Floats
    by_subject: Floats

    @classmethod
    def open(cls, ticks: Ints, weights: Floats, top: int) -> Self:
        """Anchors at these `ticks` from 0 to `top`, with shares in proportion to `weights`, and no subject yet."""
        inner = (1 - _OUTSIDE) * weights / weights.sum()
        shares = np.array([[_OUTSIDE, *inner, 0], [0, *inner, _OUTSIDE]]) / 2
        return cls(np.array([-1, *ticks, top + 1]), shares, np.zeros(0))

    def extended(self, ticks: Ints, weights: Floats) -> "Allocation":
        """With anchors at these `ticks` too, and a subject for each of the `weights`, as `admit` takes them.

        A new anchor inherits its neighbour's record and splits its share; a new subject starts afresh.
        """
        anchors = np.union1d(self.anchors, ticks)
        shares = np.empty((2, len(anchors)))
        for side, parent in enumerate(_parents(self.anchors, anchors)):
            shares[side] = self.by_anchor[side, parent] / np.bincount(parent)[parent]
        return Allocation(anchors, shares, admit(self.by_subject, weights))

    def totals(self, samples: Iterable[Scores], delta: float) -> Scores:
        """The sum of the `samples`' scores at every anchor, less Ville's thresholds for this `delta`."""
        totals = np.zeros((2, 2, len(self.by_subject), len(self.anchors)))
        for sample in samples:
            steps = np.zeros((2, 2, sample.scores.shape[1], len(sample.ticks) + 2))
            steps[..., 1:-1] = sample.scores, sample.weights
            steps = padded(steps, len(self.by_subject), axis=2)
            fence = np.concatenate([self.anchors[:1], sample.ticks, self.anchors[-1:]])
            for side, parent in enumerate(_parents(fence, self.anchors)):
                totals[:, side] += steps[:, side][..., parent]
        shares = delta * self.by_anchor[:, None] * self.by_subject[:, None]
        return Scores(self.anchors, totals[0] + np.log(shares.clip(1e-300)), totals[1]).at(self.anchors[1:-1])


def delta_share(rank: _Rank, typical: int = 1) -> _Rank:
    """The share of delta for the member of an endless list with this `rank`, from 0. The `typical` first share half."""
    return typical / ((rank + typical) * (rank + typical + 1))


def admit(shares: Floats, weights: Floats) -> Floats:
    """The `shares` of delta so far, extended to one for each of the `weights`. Some is always left.

    The first members get shares in proportion to their weights, and later ones equal parts of what was kept.
    """
    if len(weights) <= len(shares):
        return shares
    if not len(shares):
        return np.asarray((1 - _LATECOMERS) * weights / weights.sum())
    return np.append(shares, np.full(len(weights) - len(shares), (1 - shares.sum()) / (len(weights) + 1)))


def _parents(old: Ints, new: Ints) -> tuple[Ints, Ints]:
    """A lower bound carries to the ticks above it, and an upper bound to those below."""
    return np.searchsorted(old, new, "right") - 1, np.searchsorted(old, new, "left")
