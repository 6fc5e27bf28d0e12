"""The fleet's books: one JSON document on the server, which every change replaces whole or not at all.

docs/proofs/fleet.md shows why the limits hold even if the server loses it, or goes back to an older one.
"""

import copy
import secrets
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from msgspec import Struct

from bidlens.auction.market import exact
from bidlens.control.days import WHOLE_RUN

SILENT_SECONDS = 3.0  # After which a replica has no share of the traffic, and loses the learner's role
GONE_SECONDS = 10.0  # After which it is not expected to give back what it has leased

NOTHING = Decimal()

Money = dict[str, Decimal]  # By period
Epoch = tuple[int, str]  # A number, and a random word in case two replicas come to the same one
Terms = dict[str, Any]  # By scenario key


class ReplicaEntry(Struct):
    """One replica, as it last reported.

    Attributes:
        name: For people: its host and folder.
        epoch: The one in which it reported.
        beat: Rises with every change to the entry.
        process: Differs for each start of the replica.
        seen: When it reported, by the server's clock.
        leased: The most that it may have spent and held.
        committed: What it had spent and held.
        spent: The first of those two.
        synced: How many of the auctions that it was `offered` a power cut could not make it forget.
        rate: Auctions that it is offered a second.
        may_free: Whether outcomes still to come could free some of its money.
        admitted: Whether it may lease, because another replica has it on disk or it started alone.
        vouches: The replicas not yet admitted that it has on its own disk.
        stopped: It has ended in good order, and may start again.
        retired: The operator has said that it never will.
    """

    name: str
    epoch: Epoch = (0, "")
    beat: int = 0
    process: str = ""
    seen: float = 0.0
    leased: Money = {}
    committed: Money = {}
    spent: Money = {}
    offered: int = 0
    synced: int = 0
    auctions: int = 0
    earned: float = 0.0
    rate: float = 0.0
    may_free: bool = False
    admitted: bool = False
    vouches: list[str] = []
    stopped: bool = False
    retired: bool = False

    def __post_init__(self) -> None:
        amounts = (amount for money in (self.leased, self.committed, self.spent) for amount in money.values())
        if not all(amount.is_finite() and amount >= 0 for amount in amounts) or not self.rate >= 0:
            raise ValueError("an amount is negative or not a number")


class FleetBooks(Struct):
    """The whole fleet.

    Attributes:
        epoch: A span in which the server is known to have lost nothing.
        server: The id of the server's process, which is new after a restart or a failover.
        time: The server's clock at the last change.
        terms: The settings that all replicas share.
        revision: How often the terms have changed.
        entries: By the replica's id.
        learner: The id of the replica that learns for all.
        first_day: Earlier days are closed: they are forgotten, and nothing is leased for them.
    """

    epoch: Epoch = (0, "")
    server: str = ""
    time: float = 0.0
    terms: Terms = {}
    revision: int = 0
    entries: dict[str, ReplicaEntry] = {}
    learner: str = ""
    first_day: str = ""

    def reconciled(self, known: "FleetBooks", server: str, time: float) -> "FleetBooks":
        """These books, as found at this `time` on this `server`, with all that a replica has `known`.

        If anything may have been lost, a new epoch begins.
        """
        books = copy.copy(self)
        books.entries, books.time, books.first_day = dict(self.entries), time, max(self.first_day, known.first_day)
        if server != self.server or self._lacks(known):
            books.epoch, books.server = (max(self.epoch[0], known.epoch[0]) + 1, secrets.token_hex(4)), server
        for id_, entry in known.entries.items():
            found = self.entries.get(id_)
            is_current = found and found.epoch == books.epoch and not entry.retired
            if not found or (not is_current and (entry.retired, entry.beat) > (found.retired, found.beat)):
                books.entries[id_] = entry
        if known.revision > self.revision:
            books.terms, books.revision = known.terms, known.revision
        return books

    @property
    def missing(self) -> list[str]:
        """The replicas that have not reported in this epoch. They may hold any amount, so nothing is leased."""
        return [id_ for id_, each in self.entries.items() if each.epoch != self.epoch and not each.retired]

    def running(self, within: float = SILENT_SECONDS) -> dict[str, ReplicaEntry]:
        """The replicas that have reported `within` so many seconds, and have not stopped."""
        return {
            id_: each
            for id_, each in self.entries.items()
            if each.epoch == self.epoch and self.time - each.seen < within and not (each.stopped or each.retired)
        }

    def cap(self, period: str) -> Decimal | None:
        """The fleet's limit for this `period`."""
        money = self.terms.get("limits.max_spend" if period == WHOLE_RUN else "limits.max_spend_per_day")
        return None if money is None else exact(money)

    def leased(self, period: str, but: str) -> Decimal:
        """What all replicas `but` one have leased for this `period`."""
        return sum((each.leased.get(period, NOTHING) for id_, each in self.entries.items() if id_ != but), NOTHING)

    def taken(self, period: str, within: float = SILENT_SECONDS) -> Decimal:
        """The `period`'s money that is spent or held, or leased to replicas not heard `within` so many seconds."""
        running = self.running(within)
        amounts = ((each.committed if id_ in running else each.leased) for id_, each in self.entries.items())
        return sum((money.get(period, NOTHING) for money in amounts), NOTHING)

    def differences(self, terms: Terms) -> Iterator[str]:
        """The keys in which these `terms` are not the fleet's. A key that only one release knows is no difference."""
        return (key for key, value in terms.items() if self.terms.get(key, value) != value)

    def _lacks(self, known: "FleetBooks") -> bool:
        """Whether these books are older than the `known` ones, or from another history."""
        if self.epoch != known.epoch:
            return self.epoch[0] <= known.epoch[0]
        return any(
            each.epoch == self.epoch and (id_ not in self.entries or self.entries[id_].beat < each.beat)
            for id_, each in known.entries.items()
        )
