"""One segment's auctions, counted and ready for the estimators."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Ints
from bidlens.estimators.censored import Intervals
from bidlens.estimators.findings import Section
from bidlens.estimators.full_bids import FullBids
from bidlens.evidence.counts import FIRST_RIVAL
from bidlens.evidence.rows import Rows
from bidlens.tables.logs.recognition import Kind


@dataclass(frozen=True)
class Log:
    """What a table shows about one segment. It can be sent to another process.

    Attributes:
        kind: The table's layout.
        market: The rules, with the price range and tick.
        names: The rivals, by number.
        rows: The auctions; `stage` is the period. Those that we only watched are lost at tick 0.
        reveals: What the rows show besides win or loss.
        wins: How many auctions we won.
        rounded: Whether our prices were moved down to a tick.
        intervals: What each auction shows of the best rival bid, where a column gives that bid.
        buckets: For each row, the weakest and the strongest tick that our price may have had.
        full_bids: Everyone's bids, where the table has them.
        wins_alone: Whether the table seems to leave out the auctions that we lost.
        adaptive: Whether our prices were seen to follow earlier outcomes.
        sections: Further keys for the result.
        notes: Warnings about this segment.
    """

    kind: Kind
    market: Market
    names: list[str]
    rows: Rows
    reveals: frozenset[str]
    wins: int
    rounded: bool = False
    intervals: Intervals | None = None
    buckets: tuple[Ints, Ints] | None = None
    full_bids: FullBids | None = None
    wins_alone: bool = False
    adaptive: bool = False
    sections: tuple[Section, ...] = ()
    notes: tuple[str, ...] = ()


def by_segment(segments: Ints, count: int) -> list[Ints]:
    """For each of `count` segments, the places in `segments` that hold its number."""
    return np.split(np.argsort(segments, kind="stable"), np.cumsum(np.bincount(segments, minlength=count))[:-1])


def own_rivals(rows: Rows, names: Sequence[str]) -> tuple[Rows, list[str]]:
    """The `rows` and the `names`, renumbered for the rivals that these rows mention."""
    named = rows.outcomes >= FIRST_RIVAL
    used = np.union1d(rows.outcomes[named] - FIRST_RIVAL, np.flatnonzero(rows.present.any(axis=0)))
    columns = np.where(named, FIRST_RIVAL + np.searchsorted(used, rows.outcomes - FIRST_RIVAL), rows.outcomes)
    present = rows.present[:, used] if rows.present.shape[1] else rows.present
    return replace(rows, outcomes=columns, present=present), [names[each] for each in used]
