"""What a seller has learned of each segment's revenue curve. It never changes: learning returns another."""

from dataclasses import dataclass, field, replace

import numpy as np

from bidlens.estimators.config import RunConfig
from bidlens.estimators.revenue.change import changed
from bidlens.estimators.revenue.choice import ChosenReserves, choices
from bidlens.evidence.reserves import Reserves
from bidlens.evidence.rows import Rows
from bidlens.evidence.sales import KNOWN, Sales

_SHORTEST_STAGE, _LONGEST_STAGE, _GROWTH = 64, 25_000, 0.2  # A stage adds this share to the evidence.
_REMEMBERED, _MOST_REMEMBERED = 0.25, 100  # After a change, a segment's past keeps this share, up to so many auctions.


@dataclass(frozen=True)
class ReserveLearner:
    """The evidence by segment and reserve, and the reserves that follow from it.

    Attributes:
        reserves: The candidates.
        sales: The evidence.
        changed_at: The stage that followed the last change of the market, or -1.
        just_changed: Whether the last update found that change.
        raised: Whether some auction brought a floor or a value of its own.
        length: The auctions that the trials are for, in proportion to the evidence.
        chosen: None before the first update.
    """

    reserves: Reserves
    sales: Sales = field(default_factory=Sales.empty)
    changed_at: int = -1
    just_changed: bool = False
    raised: bool = False
    length: int = _SHORTEST_STAGE
    chosen: ChosenReserves | None = None

    @property
    def choices(self) -> ChosenReserves:
        """The reserves to use and to try."""
        assert self.chosen, "the learner has been updated"
        return self.chosen

    def update(self, config: RunConfig, rows: Rows | None, baseline: int, stage: int) -> "ReserveLearner":
        """The learner for this `stage`, after these `rows`, none of them void. It advises the `baseline` at first."""
        sales, raised = self.sales, self.raised
        if rows and self.changed_at >= 0:  # News of auctions that have been forgotten cannot be set against them.
            rows = rows[rows.stage >= self.changed_at]
        if rows:
            raised |= bool(rows.floors.any() or (rows.values != (config.goal.value or 0)).any())
            sales += Sales.tally(rows, self.reserves)
        if moved := changed(self.sales.as_reported(), sales.as_reported(), self.reserves):
            auctions = self.sales.as_reported().by_segment(KNOWN, len(config.segments))
            sales += self.sales.scaled(np.minimum(_MOST_REMEMBERED / np.maximum(auctions, 1), _REMEMBERED) - 1)
        length = int(np.clip(_GROWTH * sales.as_reported().table[KNOWN].sum(), _SHORTEST_STAGE, _LONGEST_STAGE))
        levels = self.chosen.levels if self.chosen else np.zeros(0, np.int64)
        chosen = choices(config, sales.as_reported(), self.reserves, baseline, levels, length, config.random(stage))
        if raised:  # Its errors take the auctions at every reserve to be alike, so no range may be stated.
            chosen = replace(chosen, own={})
        return ReserveLearner(self.reserves, sales, stage if moved else self.changed_at, moved, raised, length, chosen)
