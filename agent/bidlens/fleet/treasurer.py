"""A replica's side of the fleet's money. It has no clock and no I/O, so that faults can be simulated at will."""

from math import exp

from bidlens.answers.books import run_totals
from bidlens.control.controller import Controller
from bidlens.control.days import WHOLE_RUN
from bidlens.control.guard import Denial
from bidlens.fleet.books import ReplicaEntry
from bidlens.fleet.lease import Lease
from bidlens.fleet.member import LeaseRequest
from bidlens.fleet.terms import terms_of

_RATE_MEMORY = 20.0  # Seconds


class Treasurer:
    """Holds this `controller` to a lease, as the replica with this `id_` and `name`, from `now` on."""

    def __init__(self, controller: Controller, id_: str, name: str, now: float) -> None:
        self._controller, self._name = controller, name
        self.lease = Lease(id_, controller.guard)
        controller.guard.pools.append(self.lease)
        self._asked_at, self._offered = now, controller.ledger.offered
        self._recent = self._seconds = 0.0  # Auctions and time, both fading
        self._short: str | None = None
        self._synced = controller.ledger.offered

    def note(self, denial: Denial | None, now: float) -> None:
        """Hear that auctions have come `now`, and the `denial` if some got no bid."""
        self.lease.note_bids()
        if denial and denial.daily:
            self._short = self._controller.guard.today(now).date
        elif denial and denial.pool is self.lease:
            self._short = WHOLE_RUN

    def note_synced(self) -> None:
        """Hear that the journal has reached the disk, and that the next bids may leave before it does again."""
        self._synced = self._controller.ledger.offered

    def claim(self, now: float, stopped: bool = False) -> LeaseRequest:
        """What to tell the server `now`, once what is not needed is given up. A `stopped` replica needs nothing."""
        controller, guard = self._controller, self._controller.guard
        today, totals = guard.today(now), run_totals(controller)
        # Tomorrow's lease is taken today, so that midnight needs no server. A slower clock still asks for yesterday.
        periods = [WHOLE_RUN, guard.today(today.start - 1).date, today.date, guard.today(today.end).date]
        held, wanted = self.lease.release(periods, periods[1], self._short, stopped or bool(controller.ending))
        book, money, self._short = controller.ledger.totals.days, controller.scenario.market.money, None
        # Another replica's clock may still be in a day that this one's has left.
        others = (day for day in book.periods if day >= self.lease.books.first_day and day not in held)
        held |= {day: guard.committed_in(day) for day in others}
        entry = ReplicaEntry(
            self._name,
            leased=held,
            committed={period: guard.committed_in(period) for period in periods},
            spent={period: money(book.spent(period)) for period in periods},
            offered=totals["offered"],
            synced=self._synced if controller.lease else totals["offered"],
            auctions=totals["auctions"],
            earned=totals["earned"],
            rate=self._rate(now),
            may_free=guard.may_free_money,
            stopped=stopped,
        )
        return LeaseRequest(entry, wanted, terms_of(controller.scenario, controller.configured.reveals), now)

    def _rate(self, now: float) -> float:
        seconds, offered = max(now - self._asked_at, 0), self._controller.ledger.offered
        kept = exp(-seconds / _RATE_MEMORY)
        self._recent, self._seconds = kept * self._recent + offered - self._offered, kept * self._seconds + seconds
        self._asked_at, self._offered = now, offered
        return self._recent / max(self._seconds, 1)
