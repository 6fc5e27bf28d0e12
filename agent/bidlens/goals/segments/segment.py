"""A segment as a key on evidence: its share of delta, its own rivals, and its part of the traffic."""

from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from bidlens.basics.arrays import Bools, Ints, padded, rows_by_code
from bidlens.estimators.certified.allocation import delta_share
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Part
from bidlens.evidence.counts import FIRST_RIVAL, VOID, WON
from bidlens.evidence.rows import MARKET, POOLED_LABEL, Rows
from bidlens.goals.base import Plan

MOST_SEGMENTS = 256
_TYPICAL_SEGMENTS = 4  # The first this many share half of delta
_SEED_STRIDE = 100_003  # More than there can be segments, so that no two have the same randomness

AnyPlan: TypeAlias = Any  # The journal rebuilds a nested plan by its tag, and `Plan` would refuse a subclass.


class SegmentedPlan(Plan, frozen=True):
    """The next stage of a run with segments.

    Attributes:
        plans: By segment, for those that begin a stage of their own. The others go on as they were.
        resting: Those of them that have finished, and are passed from here on.
        opening: The first plan of every segment that appears later; given once for each target.
    """

    plans: dict[int, AnyPlan]
    resting: tuple[int, ...] = ()
    opening: AnyPlan = None


def grouped(keys: Ints) -> list[tuple[int, Ints]]:
    """Each of the `keys` with its places, in order of first appearance."""
    return [(int(keys[places[0]]), places) for places in sorted(rows_by_code(keys), key=lambda places: int(places[0]))]


@dataclass(frozen=True)
class Segment:
    """One label's auctions. Its evidence numbers only the rivals that it has met, so no delta goes to the others.

    Attributes:
        rank: How many segments appeared before it.
        pooled: Whether it holds all the labels past the limit.
        rivals: The run's number for each of its own rivals.
        offered: Its auctions so far, of which `released` have reached the evidence.
        auctions: Those that we bid in, of which we won `wins`.
    """

    rank: int = 0
    pooled: bool = False
    rivals: tuple[int, ...] = ()
    offered: int = 0
    released: int = 0
    auctions: int = 0
    wins: int = 0

    @classmethod
    def opened(cls, config: RunConfig, key: int, rank: int) -> Self:
        """The `config`'s segment with this `key`. While a batch is only being priced, its labels are not listed yet."""
        return cls(rank, POOLED_LABEL in config.segments[key : key + 1])

    def config(self, run: RunConfig) -> RunConfig:
        """The `run`'s settings as they hold here. A pool mixes levels, so in it even independent bids go together."""
        share = delta_share(self.rank, _TYPICAL_SEGMENTS)
        target = run.target.under_any_dependence() if self.pooled and "winner" in run.reveals else run.target
        return replace(
            run,
            target=target.model_copy(update={"delta": target.delta * share}),
            seed=run.seed * _SEED_STRIDE + self.rank + 1,
            names=tuple(run.names[rival] for rival in self.rivals),
            segments=("",),
            share=run.share * share,
        )

    def offering(self, count: int) -> Self:
        """After so many more of its auctions were taken."""
        return replace(self, offered=self.offered + count)

    def counting(self, rows: Rows) -> Self:
        """After these of its `rows` were released."""
        return replace(
            self,
            released=self.released + int(rows.weights.sum()),
            auctions=self.auctions + int(rows.weights @ (rows.outcomes != VOID)),
            wins=self.wins + int(rows.weights @ (rows.outcomes == WON)),
        )

    def meeting(self, rows: Rows) -> tuple[Self, Rows]:
        """This segment with the rivals that its `rows` name, and those rows under its own numbers."""
        winners = rows.outcomes[rows.outcomes >= FIRST_RIVAL] - FIRST_RIVAL
        met = np.union1d(winners, np.flatnonzero(rows.present.any(axis=0)))
        segment = replace(self, rivals=(*self.rivals, *np.setdiff1d(met, self.rivals).tolist()))
        columns = np.arange(FIRST_RIVAL + max(segment.rivals, default=0) + 1)
        columns[FIRST_RIVAL + np.array(segment.rivals, np.int64)] = FIRST_RIVAL + np.arange(len(segment.rivals))
        return segment, replace(rows, outcomes=columns[rows.outcomes], present=segment.attendance(rows.present))

    def attendance(self, present: Bools) -> Bools:
        """The columns of `present` that are its own rivals'."""
        return padded(present, max(self.rivals, default=-1) + 1)[:, list(self.rivals)] if present.shape[1] else present

    def in_run(self, part: Part) -> Part:
        """A `part` of its findings, with the rivals under the run's numbers again."""
        curves = {key if key == MARKET else self.rivals[key]: curve for key, curve in part.curves.items()}
        return replace(part, curves=curves).map_parts(self.in_run)
