"""The one check that every bid passes before it leaves. Bids in flight count as if they all win."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np

from bidlens.auction.market import Market, exact
from bidlens.auction.scenario import Limits
from bidlens.basics.arrays import Bools, Ints, exact_sum
from bidlens.control.totals import Totals

_HOUR = 3600.0


@dataclass(frozen=True)
class Denial:
    """Why bids are held back.

    Attributes:
        reason: In words that follow "because".
        lasting: Time alone will not lift it.
        for_money: Freeing money that is held could lift it.
    """

    reason: str
    lasting: bool
    for_money: bool = True


_Room = tuple[int, Callable[[], Denial]]  # What a limit leaves, and its denial, which is worded only when needed


@dataclass
class SharedBudget:
    """A cap that several runs in one process share."""

    cap: float
    guards: list["Guard"] = field(default_factory=list)

    @property
    def left(self) -> Decimal:
        """The money that no run has spent or holds."""
        return exact(self.cap) - sum(guard.committed for guard in self.guards)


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
        self.shared_budget: SharedBudget | None = None
        self.pace: float | None = None  # A tighter rate than the user's limit, while watching
        self._spent_by: deque[tuple[float, int]] = deque([(-np.inf, 0)])
        self._recent_bids: deque[tuple[float, int]] = deque()
        self._recent_total = 0

    def __getstate__(self) -> dict[str, object]:
        """The shared budget belongs to the process, not to the run."""
        return vars(self) | {"shared_budget": None}

    @property
    def limits(self) -> Limits:
        """The limits that are enforced."""
        return self._limits

    @limits.setter
    def limits(self, limits: Limits) -> None:
        """Enforce these `limits` from now on."""
        self._limits = limits
        self._cap = None if limits.max_spend is None else self._market.affordable(exact(limits.max_spend))

    def budget(self) -> tuple[float, float]:
        """The money held for bids, and what is left under `max_spend` beside it, in price units."""
        totals, unit = self._totals, self._market.quanta_per_price
        left = math.inf if self._cap is None else self._cap - totals.spend - totals.reserved
        return totals.reserved / unit, left / unit

    @property
    def committed(self) -> Decimal:
        """The money that is spent or held."""
        return self._market.money(self._totals.spend + self._totals.reserved)

    def may_ease(self, denial: Denial) -> bool:
        """Whether time, outcomes still to come or the end of a billing window could lift this `denial`."""
        totals = [guard._totals for guard in (self.shared_budget.guards if self.shared_budget else [self])]
        return not denial.lasting or any(each.undecided or (each.billable and denial.for_money) for each in totals)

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
            if room < dearest:
                running = np.cumsum((worst * ~passed)[:allowed], dtype=np.int64 if dearest < 2**62 else object)
                if (fit := int(np.searchsorted(running, max(room, -1), "right"))) < allowed:
                    allowed, denial = fit, why()
        return allowed, denial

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
        if shared_budget := self.shared_budget:
            reason = "the next bid could have passed the overall cap ({:,.10g})"
            rooms.append(
                (market.affordable(shared_budget.left), lambda: Denial(reason.format(shared_budget.cap), lasting=True))
            )
        if limits.max_spend_per_hour is not None:
            self._forget_spend(now)
            room = market.affordable(exact(limits.max_spend_per_hour)) - committed + self._spent_by[0][1]
            # With nothing spent in the last hour, waiting cannot help.
            idle = self._spent_by[0][1] == self._totals.spend
            rooms.append((room, lambda: Denial("the next bid could have passed max_spend_per_hour", lasting=idle)))
        return rooms

    def _at_cap(self) -> Denial:
        assert self._cap is not None
        what = "spend is already over" if self._totals.spend > self._cap else "the next bid could have passed"
        held = ", counting the money held for bills that may still come" if self._totals.billable else ""
        return Denial(f"{what} max_spend ({self.limits.max_spend:,.10g}){held}", lasting=True)
