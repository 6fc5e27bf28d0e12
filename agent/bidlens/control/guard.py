"""The one check that every bid passes before it leaves. Bids in flight count as if they all win."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

import numpy as np

from bidlens.auction.budget import Budget
from bidlens.auction.days import SLOT, SLOTS_A_DAY, Day
from bidlens.auction.market import Market, exact
from bidlens.auction.scenario import Limits
from bidlens.basics.arrays import Bools, Floats, Ints, exact_sum
from bidlens.control.days import HELD, SPENT, WHOLE_RUN
from bidlens.control.pool import Pool
from bidlens.control.totals import Totals
from bidlens.control.traffic import TrafficForecast

_HOUR = 3600.0


@dataclass(frozen=True)
class Denial:
    """Why bids are held back.

    Attributes:
        reason: In words that follow "because".
        lasting: Time alone will not lift it.
        for_money: Freeing money that is held could lift it.
        daily: It is the daily limit.
        pool: The one whose grant is used up, if that is the cause.
    """

    reason: str
    lasting: bool
    for_money: bool = True
    daily: bool = False
    pool: Pool | None = None


_Room = tuple[int, Callable[[], Denial]]  # What a limit leaves, and its denial, which is worded only when needed


class Guard:
    """Holds bids to the limits.

    Args:
        market: For converting money.
        limits: May be replaced when a run resumes.
        totals: The ledger's own, which change as the run goes on.
    """

    def __init__(self, market: Market, limits: Limits, totals: Totals) -> None:
        self._market, self._totals = market, totals
        self.limits = limits
        self.pools: list[Pool] = []
        self.pace: float | None = None  # A tighter rate than the user's limit, while watching
        self._spent_by: deque[tuple[float, int]] = deque([(-np.inf, 0)])
        self._recent_bids: deque[tuple[float, int]] = deque()
        self._recent_total = 0

    def __getstate__(self) -> dict[str, object]:
        """Pools belong to the process, not to the run, and a forecast can be made again."""
        return vars(self) | {"pools": [], "_forecast": None}

    @property
    def limits(self) -> Limits:
        """The limits that are enforced."""
        return self._limits

    @limits.setter
    def limits(self, limits: Limits) -> None:
        """Enforce these `limits` from now on."""
        self._limits = limits
        self._cap, self._daily_cap = (
            None if money is None else self._market.affordable(exact(money))
            for money in (limits.max_spend, limits.max_spend_per_day)
        )
        self._totals.days.rezone(limits.timezone)
        self._forecast: tuple[int, TrafficForecast] | None = None

    @property
    def has_days(self) -> bool:
        """Whether there is a daily limit."""
        return self._daily_cap is not None

    def today(self, now: float) -> Day:
        """The day of `now`, in the time zone of the limits."""
        return self._totals.days.day(now)

    def committed_in(self, period: str) -> Decimal:
        """The money that is spent or held for the bids of this `period`."""
        return self._market.money(self._totals.days.committed(period))

    def limit_in(self, period: str) -> Decimal | None:
        """The money that the run can expect to have for this `period`; None if there is no limit."""
        cap = self._cap_in(period, expected=True)
        return None if cap is None else self._market.money(max(cap, 0))

    def budgets(self, horizon: int, count: int, now: float, times: Floats | None = None) -> tuple[Budget, ...]:
        """The limits on money as a price rule sees them, for `count` auctions at these `times`, or else `now`.

        `max_spend` is to last for `horizon` more auctions, less those that go to the others in a pool.
        """
        cap = self._cap_in(WHOLE_RUN, expected=True)
        for pool in self.pools:
            horizon -= pool.elsewhere
        found = [] if cap is None else [self._budget(WHOLE_RUN, cap, max(horizon, 0))]
        days = list(self._days(count, now, times)) if self.has_days else []
        for day, rows, time in days:
            auctions = self._forecast_at(time).auctions(self._totals.days, time)
            cap = self._cap_in(day.date, expected=True) or 0
            budget = self._budget(day.date, cap, auctions and max(auctions, len(rows)))
            found.append(budget._replace(start=day.start, end=day.end) if len(days) > 1 else budget)
        return tuple(found)

    def usual_budgets(self, horizon: int) -> tuple[Budget, ...]:
        """As `budgets`, for advice: with a whole day in place of the rest of this one, and from the records alone."""
        book, unit = self._totals.days, self._market.quanta_per_price
        found = [] if self._cap is None else [self._budget(WHOLE_RUN, self._cap, max(horizon, 0))]
        if self._daily_cap is not None and book.slots:
            auctions = SLOTS_A_DAY * self._forecast_at(book.latest).rate(book, book.latest)
            found.append(Budget(self._daily_cap / unit, auctions=auctions))
        return tuple(found)

    @property
    def may_free_money(self) -> bool:
        """Whether outcomes still to come, or the end of a billing window, could free money that is held."""
        return bool(self._totals.undecided or self._totals.billable)

    def may_ease(self, denial: Denial) -> bool:
        """Whether time, outcomes still to come or a further grant could lift this `denial`."""
        if not denial.lasting or self._totals.undecided:
            return True
        return denial.for_money and (self.may_free_money or bool(denial.pool and denial.pool.may_grow()))

    def admit(self, worst: Ints, passed: Bools, now: float) -> tuple[int, Denial | None]:
        """How many auctions may go ahead `now`, from the first, and why no more.

        Each can cost its entry of `worst`, in quanta, unless it is `passed`.
        """
        allowed, denial = len(worst), None
        for room, why in self._rooms_for_bids(now):
            if room < allowed and (fit := int(np.searchsorted(np.cumsum(~passed), room, "right"))) < allowed:
                allowed, denial = fit, why()
        rooms = self._rooms_for_money(now)
        dearest = exact_sum(worst) if rooms else 0
        for room, why in rooms:
            if room < dearest and (fit := _fitting((worst * ~passed)[:allowed], room)) < allowed:
                allowed, denial = fit, why()
        return allowed, denial

    def past_their_day(
        self, worst: Ints, passed: Bools, now: float, times: Floats | None
    ) -> tuple[Bools, Denial] | None:
        """The auctions that their day's money does not reach, and why; None if it reaches them all.

        `worst` and `passed` are as for `admit`. An auction's day is that of its entry of `times`, or else of `now`.
        """
        if not self.has_days:
            return None
        book, costs, over, denial = self._totals.days, worst * ~passed, np.zeros(len(worst), bool), None
        if times is None and book.is_behind(now):  # Nobody can say which day it is.
            reason = f"the clock has stepped back from {book.day(book.clock).date}; bidding resumes when it returns"
            return ~over, Denial(reason, lasting=False, daily=True)
        for day, rows, _ in self._days(len(costs), now, times):
            if (cap := self._cap_in(day.date)) is not None:
                fit = _fitting(costs[rows], cap - book.committed(day.date))
                if fit < len(rows):
                    over[rows[fit:]], denial = True, self._at_daily_cap(day)
        return (over, denial) if denial else None

    def note_bids(self, time: float, count: int) -> None:
        """Count `count` bids that left at this `time` against the rate."""
        if self._rate:
            self._recent_bids.append((time, count))
            self._recent_total += count
            self._forget_bids(time)

    def note_spend(self, time: float) -> None:
        """Keep one reading a second, stamped with its latest time, so the hour is never understated."""
        if len(self._spent_by) > 1 and time - self._spent_by[-2][0] < 1:
            self._spent_by.pop()
        self._spent_by.append((time, self._totals.spend))
        self._forget_spend(time)

    @property
    def _rate(self) -> float | None:
        limit, pace = self._limits.max_bids_per_second, self.pace
        return min(limit, pace) if limit and pace else limit or pace

    @property
    def _window(self) -> float:
        return max(1.0, 1 / (self._rate or 1))

    def _forget_bids(self, now: float) -> None:
        while self._recent_bids and self._recent_bids[0][0] <= now - self._window:
            self._recent_total -= self._recent_bids.popleft()[1]

    def _forget_spend(self, now: float) -> None:
        while len(self._spent_by) > 1 and self._spent_by[1][0] <= now - _HOUR:
            self._spent_by.popleft()

    def _rooms_for_bids(self, now: float) -> list[_Room]:
        limits, totals = self.limits, self._totals
        rooms: list[_Room] = []
        if (most := limits.max_auctions) is not None:
            rooms.append((most - totals.auctions, lambda: Denial(f"max_auctions ({most:,}) was reached", True, False)))
        rooms.append(
            (limits.max_in_flight - totals.in_flight, lambda: Denial("max_in_flight bids await outcomes", False))
        )
        if rate := self._rate:
            self._forget_bids(now)
            rooms.append((max(int(rate), 1) - self._recent_total, lambda: Denial("the limit on bids a second", False)))
        return rooms

    def _rooms_for_money(self, now: float) -> list[_Room]:
        limits, market = self.limits, self._market
        committed = self._totals.spend + self._totals.reserved
        rooms: list[_Room] = []
        if self._cap is not None:
            rooms.append((self._cap - committed, self._at_cap))
        for pool in self.pools:
            if (granted := pool.granted(WHOLE_RUN)) is not None:
                rooms.append((market.affordable(granted) - committed, partial(_at_grant, pool)))
        if limits.max_spend_per_hour is not None:
            self._forget_spend(now)
            room = market.affordable(exact(limits.max_spend_per_hour)) - committed + self._spent_by[0][1]
            # With nothing spent in the last hour, waiting cannot help.
            idle = self._spent_by[0][1] == self._totals.spend
            rooms.append((room, lambda: Denial("the next bid could have passed max_spend_per_hour", lasting=idle)))
        return rooms

    def _cap_in(self, period: str, expected: bool = False) -> int | None:
        own = self._cap if period == WHOLE_RUN else self._daily_cap
        for pool in self.pools:
            if (money := pool.expected(period) if expected else pool.granted(period)) is not None:
                quanta = self._market.affordable(money)
                own = quanta if own is None else min(own, quanta)
        return own

    def _budget(self, period: str, cap: int, auctions: float) -> Budget:
        line, unit = self._totals.days.line(period), self._market.quanta_per_price
        before = self._totals.days.marks.get(period, (0, 0))
        treated, control = ((line[SPENT + arm] - before[arm]) / unit for arm in (0, 1))
        return Budget(
            (cap - sum(before)) / unit, (treated, control), (line[HELD] / unit, line[HELD + 1] / unit), auctions
        )

    def _days(self, count: int, now: float, times: Floats | None) -> Iterator[tuple[Day, Ints, float]]:
        """The days of a batch, each with its auctions' places and its first time."""
        if times is None:
            yield self.today(now), np.arange(count), now
        else:
            yield from ((day, rows, float(times[rows].min())) for day, rows in self._totals.days.days_of(times))

    def _forecast_at(self, time: float) -> TrafficForecast:
        book, slot, kept = self._totals.days, int(time // SLOT), self._forecast
        if slot != book.latest // SLOT:  # The slots before it may still be filling.
            return TrafficForecast.of(book, slot, book.day(time))
        if not kept or kept[0] != book.turns:
            kept = self._forecast = book.turns, TrafficForecast.of(book, slot, book.day(time))
        return kept[1]

    def _at_daily_cap(self, day: Day) -> Denial:
        limit = f"max_spend_per_day ({self.limits.max_spend_per_day:,.10g})"
        if any(pool.granted(day.date) is not None for pool in self.pools):
            limit = f"this replica's lease of the fleet's {limit}"
        return Denial(f"the next bid could have passed {limit} on {day.date}", lasting=False, daily=True)

    def _at_cap(self) -> Denial:
        assert self._cap is not None
        what = "spend is already over" if self._totals.spend > self._cap else "the next bid could have passed"
        held = ", counting the money held for bills that may still come" if self._totals.billable else ""
        return Denial(f"{what} max_spend ({self.limits.max_spend:,.10g}){held}", lasting=True)


def _at_grant(pool: Pool) -> Denial:
    return Denial(f"the next bid could have passed {pool.name}", lasting=True, pool=pool)


def _fitting(costs: Ints, room: int) -> int:
    """How many of these `costs`, from the first, fit in this much `room`."""
    if (total := exact_sum(costs)) <= room:
        return len(costs)
    return int(np.searchsorted(np.cumsum(costs, dtype=np.int64 if total < 2**62 else object), max(room, -1), "right"))
