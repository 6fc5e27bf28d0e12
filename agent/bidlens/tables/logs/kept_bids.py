"""The whole auctions that a fit keeps from a table with one row a bid, for advice to replay."""

from collections.abc import Iterable

import numpy as np

from bidlens.basics.arrays import Floats, Ints
from bidlens.tables.logs.bid_rows import auction_starts
from bidlens.tables.logs.log import by_segment
from bidlens.tables.reader import Columns

Kept = tuple[Ints, Ints, Floats]  # The auctions' sizes, and their bidders and bids
_IN_A_SEGMENT, _IN_ALL = 200_000, 4_000_000  # Bids
_SHUFFLE = (0, 0, 3)  # A seed of its own, since a second shuffle with the same one would sort auctions by their bids


def kept_auctions(parts: Iterable[Columns], segments: int, periods: Ints | None) -> list[Kept]:
    """Each segment's first auctions, which are a random sample of them.

    Args:
        parts: As `BidRows` gives them, with the columns `segment` and `period`.
        segments: How many there are.
        periods: For each segment, the one period to keep; None keeps all.
    """
    room, before = np.full(segments, min(_IN_A_SEGMENT, _IN_ALL // segments)), 0
    taken: list[list[Columns]] = [[] for _ in range(segments)]
    for part in parts:
        wanted = room[part["segment"]] > 0
        if periods is not None:
            wanted &= part["period"][auction_starts(part)][part["auction"]] == periods[part["segment"]]
        rows, auction = np.flatnonzero(wanted), part["auction"] + before
        for segment, chosen in enumerate(rows[each] for each in by_segment(part["segment"][rows], segments)):
            left, room[segment] = room[segment], max(room[segment] - len(chosen), 0)
            if len(chosen) > left:
                chosen = chosen[auction[chosen] <= auction[chosen[left - 1]]]
            taken[segment].append(
                {"auction": auction[chosen], "bidder": part["bidder"][chosen], "bid": part["bid"][chosen]}
            )
        before += len(auction)
        if not room.any():
            break
    return [_shuffled({key: np.concatenate([each[key] for each in own]) for key in own[0]}) for own in taken]


def _shuffled(part: Columns) -> Kept:
    """The auctions in these rows, in an order that is set by their bids alone."""
    chosen = np.lexsort((part["bid"], part["bidder"], part["auction"]))
    ids, auction = np.unique(part["auction"][chosen], return_inverse=True)
    rival = part["bidder"][chosen] >= 0
    auction, bidders, bids = auction[rival], part["bidder"][chosen][rival], part["bid"][chosen][rival]
    sizes = np.bincount(auction, minlength=len(ids))
    order = np.lexsort([np.bincount(auction, each, len(ids)) for each in (bidders, bids * bidders, bids)])
    order = order[np.random.default_rng(_SHUFFLE).permutation(len(order))]
    rows = np.argsort(np.argsort(order)[auction], kind="stable")
    digits = 10 - int(np.log10(bids.max(initial=1.0)))  # Sums and ratios carry noise in their last digits.
    return sizes[order], bidders[rows], bids[rows].round(digits)
