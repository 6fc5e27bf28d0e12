"""One replica's lease, as its guard sees it, and how much to ask for next. Nothing here waits for the server."""

from collections.abc import Collection
from decimal import ROUND_DOWN, Decimal

from bidlens.auction.market import exact
from bidlens.control.days import WHOLE_RUN
from bidlens.control.guard import Guard
from bidlens.fleet.books import GONE_SECONDS, FleetBooks, Money

_USUAL = 0.05  # Of a replica's share of the money that is left. It is what a kill strands, and what an outage runs on.
_IDLE = 0.005  # The share that a replica without traffic has, so that it can answer when some comes
_ROUNDS_AHEAD, _FADING, _GROWTH = 8, 0.98, 4  # The need: so many rounds' use; kept so well; raised so after a shortage
_DUST = Decimal("0.002")  # The share of the cap that is not worth waiting for
_FINEST = Decimal("1e-9")


class Lease:
    """The `Pool` of the replica with this `id_` and `guard`. It starts with nothing, whatever it held before.

    Attributes:
        books: As of the last round that the server confirmed.
    """

    def __init__(self, id_: str, guard: Guard) -> None:
        self._id, self._guard = id_, guard
        self.books = FleetBooks()
        self.elsewhere = 0
        self._granted: Money = {}
        self._expected: Money = {}
        self._asked: Money = {}
        self._need: dict[str, float] = {}
        self._before: Money = {}  # What was committed at the last round
        self._peak: Money = {}  # And the most since
        self._beyond: Decimal | None = None  # Money for the whole run that others might yet leave to this replica

    @property
    def name(self) -> str:
        """As in `Pool`."""
        return f"this replica's lease of the fleet's max_spend ({float(self._cap(WHOLE_RUN) or 0):,.10g})"

    def granted(self, period: str) -> Decimal | None:
        """As in `Pool`."""
        found = self._granted.get(period)
        return Decimal() if found is None and self._cap(period) is not None else found

    def expected(self, period: str) -> Decimal | None:
        """As in `Pool`: what is committed, and a share of the rest in proportion to the traffic."""
        return self._expected.get(period)

    def may_grow(self) -> bool:
        """As in `Pool`. Of replicas that each hold too little for a bid, the richest ends and frees its part."""
        if self._beyond is None or WHOLE_RUN not in self._granted:
            return True
        unused = self._granted[WHOLE_RUN] - self._guard.committed_in(WHOLE_RUN)
        return self._beyond > max(len(self.books.running()) * unused, _DUST * (self._cap(WHOLE_RUN) or 0))

    def note_bids(self) -> None:
        """Hear that bids have left. Their money may be free again by the next round, and still had to be there."""
        for period, peak in self._peak.items():
            self._peak[period] = max(peak, self._guard.committed_in(period))

    def release(self, periods: Collection[str], over: str, short: str | None, ending: bool) -> tuple[Money, Money]:
        """Give up what is not needed, before the server is told.

        Args:
            periods: Those to account for. The lease for any other ends.
            over: The one of them that has passed.
            short: The one, if any, whose lease has just proved too small.
            ending: Whether it will bid no more.

        Returns:
            By period, what it still holds and what it would like to.
        """
        held, wanted = Money(), Money()
        for period in periods:
            committed = held[period] = self._guard.committed_in(period)
            if (cap := self._cap(period)) is not None:
                done = ending or period == over
                wanted[period] = committed + (0 if done else self._spare(period, cap, committed, period == short))
                held[period] = max(committed, min(self._granted.get(period, committed), wanted[period]))
                self._before[period] = committed
        self._granted, self._asked = {period: held[period] for period in wanted}, wanted
        self._peak = {period: self._before[period] for period in wanted}
        self._before = dict(self._peak)
        self._need = {period: self._need.get(period, 0) for period in wanted}
        return held, wanted

    def renew(self, books: FleetBooks) -> None:
        """Take the lease in these `books`, which the server has stored."""
        self.books, own, share = books, books.entries[self._id], self._share(books)
        self._granted = {period: min(own.leased[period], asked) for period, asked in self._asked.items()}
        self._expected = {
            period: own.committed[period] + _money(share * max(float(cap - books.taken(period)), 0))
            for period in self._granted
            if (cap := self._cap(period)) is not None
        }
        others = [each for id_, each in books.running(GONE_SECONDS).items() if id_ != self._id]
        cap, self._beyond = self._cap(WHOLE_RUN), None
        if cap is not None and own.admitted and not books.missing and not any(each.may_free for each in others):
            unused = own.leased[WHOLE_RUN] - own.committed[WHOLE_RUN]
            self._beyond = cap - books.taken(WHOLE_RUN, GONE_SECONDS) - unused
        offered = sum(each.offered for each in books.entries.values())
        to_come = max((books.terms.get("goal.horizon") or 0) - offered, 0)
        self.elsewhere = offered - own.offered + int((1 - share) * to_come)

    def revoke(self) -> None:
        """Bid no more."""
        self._granted, self._beyond = {}, None

    def _cap(self, period: str) -> Decimal | None:
        limits = self._guard.limits
        own = limits.max_spend if period == WHOLE_RUN else limits.max_spend_per_day
        caps = [each for each in (self.books.cap(period), None if own is None else exact(own)) if each is not None]
        return min(caps, default=None)

    def _spare(self, period: str, cap: Decimal, committed: Decimal, short: bool) -> Decimal:
        """How much to lease beyond what is `committed`."""
        if self._id not in self.books.entries:  # The first round only finds out how the fleet stands.
            return Decimal()
        own = self.books.entries[self._id].committed.get(period, 0)
        left, share = max(float(cap - self.books.taken(period) + own - committed), 0), self._share(self.books)
        used = float(self._peak.get(period, 0) - self._before.get(period, 0))
        need = max(_FADING * self._need.get(period, 0), _ROUNDS_AHEAD * used, _USUAL * share * left)
        if short and self._granted.get(period, 0) >= self._asked.get(period, 0) > own:  # Asking for more could help.
            need *= _GROWTH
        self._need[period] = need = min(need, left)
        return _money(need if short else min(need, share * left))

    def _share(self, books: FleetBooks) -> float:
        running = books.running()
        total = sum(each.rate for each in running.values())
        own = books.entries[self._id].rate / total if total and self._id in running else 1 / max(len(running), 1)
        return (own + _IDLE) / (1 + _IDLE * max(len(running), 1))


def _money(amount: float) -> Decimal:
    """Few enough digits that sums of leases are exact."""
    return Decimal(f"{amount:.12g}").quantize(_FINEST, ROUND_DOWN) if amount < 1e9 else Decimal(int(amount))
