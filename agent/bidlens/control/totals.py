"""The lines of the ledger's book, and the exact totals that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bidlens.auction.batches import Fate
from bidlens.basics.arrays import Ints, exact_sum
from bidlens.control.days import DayBook

# One line of the book for each of these, and a column for each bid. Money is in quanta.
(
    SERIAL,
    STAGE,
    TICK,
    SEGMENT,
    FLOOR,
    WORST,  # The most that a win can cost
    OFFER,  # Our price, times the multiplier
    WORTH,  # The value, times the multiplier
    SLOT,  # The quarter of an hour whose day pays for it
    EXPIRY,  # When the billing window ends, in milliseconds since 1970; negated once lapsed, and 0 if there is none
    BASELINE,  # Its tick plus one, or 0 if there is none
    CONTROL,  # 1 if the auction kept its baseline
    SHADOW,  # The tick that the agent would have asked in its place, plus one
    STATE,  # A `Fate`, or one of the states below. This line and those after it come from outcomes.
    FINAL,
    WINNER,
    LEVEL,
    TO_WIN,
    PAID,
    REVENUE,
) = LINES = range(20)
PENDING, UNKNOWN, PRESUMED_LOST = range(3)  # States below every `Fate`
VOID, LOST, WON = int(Fate.VOID), int(Fate.LOST), int(Fate.WON)
_ONE_OF = np.eye(WON + 1, dtype=int).tolist()  # How many bids are in each state, where there is one bid


@dataclass
class Totals:
    """Counts of bids, and money in quanta."""

    auctions: int = 0
    wins: int = 0
    void: int = 0
    unknown: int = 0  # Without an outcome, whether or not it is still awaited
    in_flight: int = 0
    undecided: int = 0  # Neither final nor written off
    billable: int = 0  # Holding money until a billing window ends
    overcharged: int = 0
    unpriced: int = 0  # Final wins whose cost was never stated
    overruled: int = 0  # Released with one fate or winner, then given another
    spend: int = 0
    reserved: int = 0
    won_worth: int = 0  # The values of the wins that are billed or final ...
    won_price: int = 0  # ... and their prices, taking our own where none was stated
    sold_worth: int = 0  # The same for auctions that a rival won, which to a seller are sales
    sold_price: int = 0
    unstated: int = 0  # Of those, how many had no revenue
    days: DayBook = field(default_factory=DayBook)  # Spend and held money again, by day and by arm

    def add(self, book: Ints, sign: int, written_off: int, earning: bool, selling: bool = False) -> None:
        """Add the bids in these columns of the `book`, or with a `sign` of -1 take them away.

        Bids numbered below `written_off` are no longer awaited. Values and prices are summed only if `earning`.
        If we are `selling`, an auction that is presumed lost is an item that went unsold.
        """
        # The same expressions serve one bid as plain numbers, which is ten times as fast as arrays of one.
        single = book.shape[1] == 1
        lines: Any = book[:, 0].tolist() if single else book
        count: Callable[[Any], int] = int if single else _count
        total: Callable[[Any], int] = int if single else exact_sum

        state, worst, paid, expiry = lines[STATE], lines[WORST], lines[PAID], lines[EXPIRY]
        sizes = _ONE_OF[state] if single else np.bincount(state, minlength=WON + 1).tolist()
        bids, spent, held = book.shape[1], 0, 0
        self.auctions += sign * (bids - sizes[VOID])
        self.wins += sign * sizes[WON]
        self.void += sign * sizes[VOID]
        self.unknown += sign * (sizes[PENDING] + sizes[UNKNOWN])
        self.in_flight += sign * sizes[PENDING]
        # Most batches are wholly pending or wholly final, and each skips the other's work.
        billed: Any = False
        unpriced: Any = False
        if sizes[WON]:
            won = state == WON
            billed, unpriced = won & (paid >= 0), won & (paid < 0) & (lines[FINAL] > 0)
            self.overcharged += sign * count(billed & (paid > worst))
            self.unpriced += sign * count(unpriced)
            spent = paid * billed + worst * unpriced
        if sizes[PENDING] == bids:
            self.undecided += sign * bids
            self.billable += sign * count(expiry > 0)
            held = worst
        elif count(lines[FINAL]) < bids:
            still_open = lines[FINAL] == 0
            undecided, unbilled = still_open & (lines[SERIAL] >= written_off), still_open & (paid < 0)
            billable = unbilled & (expiry > 0)  # Some exchanges report a loss and then bill all the same.
            holding = billable | (unbilled & (undecided | ((expiry == 0) & ((state == WON) | (state <= UNKNOWN)))))
            self.undecided += sign * count(undecided)
            self.billable += sign * count(billable)
            may_grow = billed & still_open & (paid < worst)  # The final bill may be higher than a provisional one.
            held = worst * holding + (worst - paid) * may_grow
        self.charge(2 * lines[SLOT] + lines[CONTROL], sign, spent, held)
        if selling and (unsold := sizes[PRESUMED_LOST]):
            self.wins += sign * unsold
            self.won_worth += sign * total(lines[WORTH] * (state == PRESUMED_LOST))
        if earning and (sizes[LOST] or sizes[WON]):
            stated, unstated = (state == LOST) & (lines[REVENUE] >= 0), (state == LOST) & (lines[REVENUE] < 0)
            self.won_worth += sign * total(lines[WORTH] * (billed | unpriced))
            self.won_price += sign * total(paid * billed + lines[OFFER] * unpriced)
            self.sold_worth += sign * total(lines[WORTH] * (state == LOST))
            self.sold_price += sign * total(lines[REVENUE] * stated + lines[OFFER] * unstated)
            self.unstated += sign * count(unstated)

    def charge(self, accounts: Ints | int, sign: int, spent: Ints | int, held: Ints | int) -> None:
        """As in `DayBook`."""
        spent, held = self.days.charge(accounts, sign, spent, held)
        self.spend, self.reserved = self.spend + spent, self.reserved + held


def _count(flags: Any) -> int:
    return int(np.count_nonzero(flags))
