"""What a seller has learned of each segment's revenue curve. It never changes: learning returns another."""

from dataclasses import dataclass, field, replace

import numpy as np

from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.config import RunConfig
from bidlens.estimators.revenue.change import changed
from bidlens.estimators.revenue.choice import ChosenReserves, choices
from bidlens.evidence.reserves import Reserves
from bidlens.evidence.rows import Rows
from bidlens.evidence.sales import KNOWN, SOLD, Sales
from bidlens.evidence.units import Units

_SHORTEST_STAGE, _LONGEST_STAGE, _GROWTH = 64, 25_000, 0.2  # A stage adds this share to the evidence.
_LOG_WORTH = 2000  # A log counts for at most so many of a segment's own auctions, and for none once it has had them.
_LEEWAY = 1.25  # A log speaks for reserves up to this factor past those that it supports.
_LOG_MEMORY = 100_000  # Auctions of a segment
_REMEMBERED, _MOST_REMEMBERED = 0.25, 100  # After a change, a segment's past keeps this share, up to so many auctions.


def stage_length(auctions: float) -> int:
    """How long a stage lasts after so many `auctions`."""
    return int(np.clip(_GROWTH * auctions, _SHORTEST_STAGE, _LONGEST_STAGE))


@dataclass(frozen=True)
class ReserveLearner:
    """The evidence by segment and reserve, and the reserves that follow from it.

    Attributes:
        reserves: The candidates.
        sales: The evidence from our own reserves.
        logged: That from someone else's, which may have followed something that we are not told.
        fetched: The same, with the auctions whose reserves were too hard to be trusted.
        changed_at: The stage that followed the last change of the market, or -1.
        just_changed: Whether the last update found that change.
        raised: Whether some auction brought a floor or a value of its own.
        length: The auctions that the trials are for, in proportion to the evidence.
        chosen: None before the first update.
        stepwise: Whether it works up from the reserves that sold, as after a log, and never searches the whole range.
        units: What the sizes of our own auctions leave in doubt.
    """

    reserves: Reserves
    sales: Sales = field(default_factory=Sales.empty)
    logged: Sales = field(default_factory=Sales.empty)
    fetched: Sales = field(default_factory=Sales.empty)
    changed_at: int = -1
    just_changed: bool = False
    raised: bool = False
    length: int = _SHORTEST_STAGE
    chosen: ChosenReserves | None = None
    stepwise: bool = False
    units: Units = field(default_factory=Units)

    @property
    def choices(self) -> ChosenReserves:
        """The reserves to use and to try."""
        assert self.chosen, "the learner has been updated"
        return self.chosen

    def informed(self, config: RunConfig, rows: Rows) -> "ReserveLearner":
        """With these `rows` of a run with this `config`, which someone else priced. `update` must follow."""
        if not rows:
            return self
        count, fresh = len(config.segments), Sales.tally(rows, self.reserves)
        kept = np.exp(-fresh.by_segment(KNOWN, count).clip(0) / _LOG_MEMORY)  # Later rows count for more.
        fetched = self.fetched.scaled(kept) + fresh
        # Dear items get hard reserves, which then seem to sell. So those count only as far as prices bear them out.
        usable = rows[rows.ticks <= self._limits(fetched, count)[rows.segments]]
        return replace(self, fetched=fetched, logged=self.logged.scaled(kept) + Sales.tally(usable, self.reserves))

    def update(self, config: RunConfig, rows: Rows | None, baseline: int, stage: int) -> "ReserveLearner":
        """The learner for this `stage`, after these `rows`, none of them void. It advises the `baseline` at first."""
        sales, raised, units = self.sales, self.raised, self.units
        if rows and self.changed_at >= 0:  # News of auctions that have been forgotten cannot be set against them.
            rows = rows[rows.stage >= self.changed_at]
        if rows:
            raised |= bool(rows.floors.any() or (rows.values != (config.goal.value or 0)).any())
            sales, units = sales + Sales.tally(rows, self.reserves), units.plus(rows, selling=True)
        if moved := changed(self.sales.as_reported(), sales.as_reported(), self.reserves):
            auctions = self.sales.as_reported().by_segment(KNOWN, len(config.segments))
            sales += self.sales.scaled(np.minimum(_MOST_REMEMBERED / np.maximum(auctions, 1), _REMEMBERED) - 1)
        length = stage_length(sales.as_reported().table[KNOWN].sum())
        levels = self.chosen.levels if self.chosen else np.zeros(0, np.int64)
        reported = sales.as_reported()
        trust = self._trust(reported, len(config.segments) + 1)
        steering = reported + self.logged.as_reported().scaled(trust) if trust.any() else reported
        hardest = self._hardest(reported, trust)
        chosen = choices(config, steering, self.reserves, baseline, levels, length, hardest, config.random(stage))
        doubts = units.doubt(np.arange(len(trust))).tolist()
        own = {
            key: replace(curve, shortfall=min(curve.shortfall + doubts[key], 1))
            for key, curve in chosen.own.items()
            if not raised and not trust[key]  # A range takes the auctions at every reserve to be alike.
        }
        return replace(
            self,
            sales=sales,
            changed_at=stage if moved else self.changed_at,
            just_changed=moved,
            raised=raised,
            length=length,
            chosen=replace(chosen, own=own, units=units.means(len(trust))),
            units=units,
        )

    def _hardest(self, sales: Sales, trust: Floats) -> Ints:
        """For each segment: where the range has not been searched, the hardest reserve that is known to sell."""
        if not (trust.any() or self.stepwise):
            return np.full(len(trust), len(self.reserves))
        hardest, sold = np.full(len(trust), -1), sales.table[SOLD] > 0
        np.maximum.at(hardest, sales.segments[sold], sales.ticks[sold])
        if trust.any():
            hardest = np.maximum(hardest, self._limits(self.fetched, len(trust)))
        hardest = np.where(hardest < 0, hardest.max(), hardest)
        searched = (trust == 0) & (not self.stepwise) & (sales.by_segment(KNOWN, len(trust)) > 0)
        return np.where(searched, len(self.reserves), self.reserves.met_by(hardest))

    def _limits(self, fetched: Sales, segments: int) -> Ints:
        """The hardest reserve that a log which `fetched` these prices speaks for, in each of so many `segments`."""
        reserves, best = self.reserves, fetched.supported(self.reserves.market, segments)
        best = np.where(best < 0, np.median(best[best >= 0]), best).astype(np.int64)
        return reserves.ticks[reserves.nearest(reserves.market.prices(best) * _LEEWAY**reserves.market.direction)]

    def _trust(self, sales: Sales, segments: int) -> Floats:
        """What each logged auction counts for in each of so many `segments`, which gives way to their own `sales`."""
        logged = self.logged.as_reported().by_segment(KNOWN, segments)
        room = (1 - sales.by_segment(KNOWN, segments) / _LOG_WORTH).clip(0)
        return np.asarray((logged > 0) * room * _LOG_WORTH / np.maximum(logged, _LOG_WORTH))
