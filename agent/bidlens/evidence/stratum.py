"""The evidence from one population of auctions: all of them, or those that one bidder joined."""

from dataclasses import dataclass, field

import numpy as np

from bidlens.basics.arrays import Bools
from bidlens.evidence.counts import FIRST_RIVAL, OTHER, Counts
from bidlens.evidence.floors import Floors
from bidlens.evidence.quota import QuotaSamples
from bidlens.evidence.revealed import Revealed
from bidlens.evidence.rows import MARKET, Rows

MARKET_SHARE = 0.1  # Of delta, when each bidder has a stratum of its own


@dataclass(frozen=True)
class Stratum:
    """One population's evidence.

    Attributes:
        key: `MARKET` for all auctions. Otherwise it is a rival, the only one in the tables.
        counts: Every auction, by our price and its outcome.
        stages: The same, by stage.
        revealed: The winning bids that were shown.
        seen_by_stage: Those again, by stage.
        floors: What floors kept from us.
        samples: The auctions on which e-values are computed.
    """

    key: int
    counts: Counts = field(default_factory=Counts.empty)
    stages: dict[int, Counts] = field(default_factory=dict)
    revealed: Revealed = field(default_factory=Revealed)
    seen_by_stage: dict[int, Counts] = field(default_factory=dict)
    floors: Floors = field(default_factory=Floors)
    samples: QuotaSamples = field(default_factory=QuotaSamples)

    @classmethod
    def open(cls, key: int) -> "Stratum":
        """The stratum with this `key`, before any auction."""
        return cls(key, Counts.empty().at(np.zeros(0, np.int64), rivals=int(key != MARKET)))

    def plus(self, rows: Rows, stage: int, name_rivals: bool, preset: bool) -> "Stratum":
        """The stratum with more auctions.

        Args:
            rows: Auctions of this population, in order.
            stage: The stage that they belong to.
            name_rivals: Whether the stratum of all auctions keeps a column for each rival.
            preset: Whether their prices were not chosen from earlier outcomes, which Kaplan-Meier needs.
        """
        columns = rows.outcomes
        if self.key != MARKET or not name_rivals:
            ours = (columns == FIRST_RIVAL + self.key) & (self.key != MARKET)
            columns = np.where(ours, FIRST_RIVAL, columns.clip(max=OTHER))
        floors, hidden = self.floors.plus(rows, columns)
        new = Counts.tally(rows.ticks, columns, rows.weights) + hidden
        stages = {**self.stages, stage: self.stages[stage] + new if stage in self.stages else new}
        counts, revealed, seen_by_stage = self.counts + new, self.revealed, self.seen_by_stage
        if preset:
            shown = Revealed.of(rows, columns) + Revealed(bids=hidden)
            revealed += shown
            if len(shown.seen.ticks):
                seen_by_stage = {**seen_by_stage, stage: seen_by_stage.get(stage, Counts.empty()) + shown.seen}
        revealed = revealed.with_rivals(counts.rivals)
        return Stratum(self.key, counts, stages, revealed, seen_by_stage, floors, self.samples.plus(rows, columns))

    @property
    def auctions(self) -> int:
        """How many were not void."""
        return int(self.counts.auctions.sum())

    @property
    def subjects(self) -> list[int]:
        """Who each row of an estimate is about."""
        return [MARKET, *(range(self.counts.rivals) if self.key == MARKET else [self.key])]

    @property
    def required(self) -> Bools:
        """The rows that the target is asked of."""
        rows = np.arange(self.counts.rivals + 1)
        return rows >= min(self.counts.rivals, 1)
