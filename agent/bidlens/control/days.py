"""Money and traffic by the time of the bid. It is kept even with no daily limit, since one may be set at noon."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np

from bidlens.auction.days import SLOT, SLOTS_A_DAY, Day, day_of
from bidlens.basics.arrays import Floats, Ints, exact_sum, rows_by_code

WHOLE_RUN = ""  # The period of `max_spend`. A day's is its ISO date.
OFFERED, SPENT, HELD = 0, 1, 3  # Places in a line. The control group's money follows that of the treated auctions.
_BLANK = (0, 0, 0, 0, 0)
_MOST_SLOTS = 10 * SLOTS_A_DAY
_LONGEST_STEP = SLOT * SLOTS_A_DAY  # A clock that goes back further, to a time within the run, was wrong before.


@dataclass
class DayBook:
    """A line for each period, and for each recent slot. Money is in quanta.

    Attributes:
        timezone: That of the days.
        periods: By ISO date, and under `WHOLE_RUN`.
        slots: By the slot's number. They let traffic be forecast, and the time zone be changed.
        marks: By period, what each arm had spent when the present comparison with the baseline began.
        first: The time of the earliest auction.
        clock: The machine's clock when it last timed an auction.
        latest: The time of the auction that came last.
        turns: How often that has moved to another slot; a forecast holds until it does.
    """

    timezone: str = "UTC"
    periods: dict[str, list[int]] = field(default_factory=lambda: {WHOLE_RUN: [*_BLANK]})
    slots: dict[int, list[int]] = field(default_factory=dict)
    marks: dict[str, list[int]] = field(default_factory=dict)
    first: float = inf
    clock: float = 0.0
    latest: float = -SLOT
    turns: int = 0

    def day(self, time: float) -> Day:
        """The day of this `time`."""
        return day_of(int(time // SLOT), self.timezone)

    def days_of(self, times: Floats) -> Iterator[tuple[Day, Ints]]:
        """Each day in which some of these `times` lie, with their places."""
        time, last = float(times.min()), float(times.max())
        while True:
            day = self.day(time)
            yield day, np.flatnonzero((times >= day.start) & (times < day.end))
            if day.end > last:
                return
            time = float(times[times >= day.end].min())

    def line(self, period: str) -> Sequence[int]:
        """The sums for this `period`."""
        return self.periods.get(period, _BLANK)

    def spent(self, period: str) -> int:
        """What the bids of this `period` have cost."""
        return sum(self.line(period)[SPENT:HELD])

    def committed(self, period: str) -> int:
        """What is spent or held for bids of this `period`."""
        return sum(self.line(period)[SPENT:])

    def mark(self) -> None:
        """A new comparison begins, and its arms share only the money that is left."""
        self.marks = {period: line[SPENT:HELD] for period, line in self.periods.items()}

    def is_behind(self, now: float) -> bool:
        """Whether the clock, reading `now`, has stepped back out of a day in which it has already timed auctions."""
        stepped = now < self.clock and self.day(now).end <= self.clock
        return stepped and (self.clock - now < _LONGEST_STEP or now < self.first)

    def rezone(self, timezone: str) -> None:
        """Count the days in this `timezone`, recent spend included."""
        if timezone != self.timezone:
            for slot, line in self.slots.items():
                for zone, sign in ((self.timezone, -1), (timezone, 1)):
                    date = day_of(slot, zone).date
                    self.periods[date] = [old + sign * new for old, new in zip(self.line(date), line, strict=True)]
            self.timezone = timezone

    def offer(self, now: float, times: Floats | None, count: int) -> Ints | int:
        """Count `count` auctions at their own `times`, or else `now`, and return their slots."""
        if times is None:
            self.clock = self.clock if self.is_behind(now) else now
            self._offer(slot := int(self.clock // SLOT), count, self.clock)
            return slot
        slots = (times // SLOT).astype(np.int64)
        if (slots == slots[0]).all():
            self._offer(slot := int(slots[0]), count, float(times.min()))
            return slot
        for rows in rows_by_code(slots):
            self._offer(int(slots[rows[0]]), len(rows), float(times[rows].min()))
        return slots

    def charge(self, accounts: Ints | int, sign: int, spent: Ints | int, held: Ints | int) -> tuple[int, int]:
        """Add the money that bids have `spent` and `held`, or with a `sign` of -1 take it away, and return its sums.

        Each of the `accounts` is twice a bid's slot, plus 1 in the control group.
        """
        if not isinstance(accounts, np.ndarray):
            return self._charge(accounts, sign * _sum(spent, slice(None)), sign * _sum(held, slice(None)))
        if len(accounts) and not np.count_nonzero(accounts != accounts[0]):
            return self.charge(int(accounts[0]), sign, spent, held)
        sums = [
            self._charge(int(accounts[rows[0]]), sign * _sum(spent, rows), sign * _sum(held, rows))
            for rows in rows_by_code(accounts)
        ]
        return sum(each[0] for each in sums), sum(each[1] for each in sums)

    def _offer(self, slot: int, count: int, time: float) -> None:
        if slot != self.latest // SLOT:
            self.turns += 1
            if slot not in self.slots and len(self.slots) >= _MOST_SLOTS:
                del self.slots[next(iter(self.slots))]
            self.slots.setdefault(slot, [*_BLANK])
        self.first, self.latest = min(self.first, time), time
        for line in self._lines(slot):
            line[OFFERED] += count

    def _charge(self, account: int, spent: int, held: int) -> tuple[int, int]:
        slot, control = divmod(account, 2)
        for line in self._lines(slot) if spent or held else ():
            line[SPENT + control] += spent
            line[HELD + control] += held
        return spent, held

    def _lines(self, slot: int) -> tuple[list[int], ...]:
        date, periods = day_of(slot, self.timezone).date, self.periods
        day = periods.get(date) or periods.setdefault(date, [*_BLANK])
        return periods[WHOLE_RUN], day, self.slots.get(slot) or [*_BLANK]


def _sum(amounts: Ints | int, rows: Ints | slice) -> int:
    return exact_sum(amounts[rows]) if isinstance(amounts, np.ndarray) else int(amounts)
