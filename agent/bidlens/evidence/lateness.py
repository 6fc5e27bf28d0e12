"""Holding auctions back from the learners for as long as their outcomes have been seen to change.

A learner reads each batch as a sample of the present market, with silence as no trade. Trades that come after they were
written off would first hide from it, and then arrive in a heap that looks like a new market.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from bidlens.basics.arrays import GOLDEN, Bools, Floats, suffix_sum
from bidlens.evidence.counts import UNKNOWN, VOID
from bidlens.evidence.rows import Rows

_LAGS = 2 ** (np.arange(80) / 2)  # In auctions offered
_FEW = 0.01  # The share of the auctions whose outcome may change after they were learned
_MEMORY, _LAGS_REMEMBERED = 30_000, 4  # Lateness is forgotten over so many auctions, or so many lags if that is more.
_MOST_WAITING = 10_000  # Where more auctions than this pass within the lag, an even sample of them is learned.


@dataclass(frozen=True)
class Lesson:
    """What there is to learn.

    Attributes:
        ripe: Auctions whose wait is over, each once.
        amends: Retractions of auctions that were learned earlier, and rows to replace them. An outcome that has changed
            is replaced by an unknown one: it is too late to move the prices, but it counts as doubt.
    """

    ripe: Rows
    amends: Rows

    @classmethod
    def of(cls, rows: Rows) -> "Lesson":
        """For `rows` that are all ripe."""
        return cls(rows, rows[:0])

    @property
    def rows(self) -> Rows:
        """Both kinds, for evidence that is a plain sum."""
        return Rows.joined([self.amends, self.ripe]) if self.amends else self.ripe


@dataclass(frozen=True)
class Lateness:
    """How late outcomes have come, and the auctions that are waiting on that account.

    Attributes:
        changes: For each of `_LAGS`, the fading count of changed outcomes that it is the first to wait for.
        bids: The fading count of bids.
        newest: The number of the last auction seen.
        taught: That of the last one whose wait is over.
        waiting: The later ones, as they now stand.
    """

    changes: Floats = field(default_factory=lambda: np.zeros(len(_LAGS)))
    bids: float = 0.0
    newest: int = -1
    taught: int = -1
    waiting: Rows | None = None

    @property
    def lag(self) -> int:
        """How many auctions must pass before all but a few outcomes are as they will stay."""
        return int(_LAGS[suffix_sum(self.changes) > _FEW * self.bids].max(initial=0))

    def plus(self, rows: Rows, selling: bool) -> tuple["Lateness", Lesson]:
        """The state after these `rows`, in which we are `selling` or buying, and what to learn now."""
        newest = max(self.newest, int(rows.serials.max()))
        kept = np.exp((self.newest - newest) / max(_MEMORY, _LAGS_REMEMBERED * self.lag))
        bids = self.bids * kept + float(rows.weights @ (rows.outcomes != VOID))
        state = Lateness(self.changes * kept, max(bids, 1), newest, newest)
        if not (self.waiting or state.lag) and rows.weights.min() > 0:
            return state, Lesson.of(rows)
        first, last = np.unique(rows.serials, return_index=True)[1], rows.last_places
        corrected = rows.weights[first] < 0
        old, new = rows[first[corrected]], rows[last[corrected]]
        changed = old.as_reported(selling).outcomes != new.as_reported(selling).outcomes
        delays = _LAGS.searchsorted(self.newest + 1 - new.serials[changed])
        state = replace(state, changes=state.changes + np.bincount(delays, minlength=len(_LAGS)))
        amends = Rows.joined([old, replace(new, outcomes=np.where(changed, UNKNOWN, new.outcomes))])
        amends = amends[(amends.serials <= self.taught) & _sampled(amends, self.lag)]

        both = Rows.joined([self.waiting, rows]) if self.waiting else rows
        both, taught = both[both.last_places], max(self.taught, newest - state.lag)
        both = both[(both.serials > self.taught) & _sampled(both, state.lag)]
        state = replace(state, taught=taught, waiting=both[both.serials > taught] or None)
        return state, Lesson(both[both.serials <= taught], amends)


def _sampled(rows: Rows, lag: int) -> Bools:
    return np.asarray(rows.serials * GOLDEN % 1 * lag < _MOST_WAITING)
