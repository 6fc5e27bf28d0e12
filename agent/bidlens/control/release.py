"""When the strategy may see an outcome.

Outcomes are released to the strategy in the order in which the bids were placed, because wins and losses travel at
different speeds and counting whatever has arrived would bias the win rate.
"""

from dataclasses import dataclass

import numpy as np

from bidlens.basics.arrays import Bools, Ints
from bidlens.control import totals as line
from bidlens.control.totals import LOST, VOID

_LONGEST_WAIT = 100_000  # Later auctions for which a known result waits for its price or its confirmation


@dataclass(frozen=True)
class ReleaseRule:
    """What an outcome that is not final must have before it is released, unless it is written off first.

    Attributes:
        winner: A loss needs its winner's name.
        price: A loss needs the winning bid, since high ones may come later than low ones.
        confirmation: Once any outcome has been overruled, every outcome must be final.
        finality: Every outcome must be final, written off or not.
    """

    winner: bool = False
    price: bool = False
    confirmation: bool = False
    finality: bool = False

    def ready(self, book: Ints, offered: int, written_off: int, overruled: int) -> Bools:
        """Which bids of the `book` need wait no longer, given the ledger's `offered`, `written_off` and `overruled`."""
        ready: Bools = book[line.FINAL] > 0
        if np.count_nonzero(ready) < len(ready) and not self.finality:
            state = book[line.STATE]
            answered = (state >= VOID) & ((state != LOST) | (book[line.WINNER] >= 0) | (not self.winner))
            complete = (state != LOST) | (book[line.LEVEL] >= 0) | (not self.price)
            complete &= not (self.confirmation and overruled)
            waited = book[line.SERIAL] < offered - _LONGEST_WAIT
            ready |= (answered & (complete | waited)) | (book[line.SERIAL] < written_off)
        return ready
