"""A run as one of a fleet's replicas: its rounds with the server, which never hold up a bid."""

import asyncio
import socket
import time
from contextlib import suppress
from functools import partial
from typing import Any

from bidlens.auction.alerts import Alert
from bidlens.control.records import AnyRecord, Leased, Placed
from bidlens.daemon.desk import RunDesk
from bidlens.daemon.shared_learning import SharedLearning
from bidlens.errors import BidlensError
from bidlens.fleet.books import FleetBooks
from bidlens.fleet.folder import store_membership
from bidlens.fleet.member import ALONE_SECONDS, LeaseRequest, Member, Membership
from bidlens.fleet.server import Server, ServerError
from bidlens.fleet.standing import alerts, standing
from bidlens.fleet.treasurer import Treasurer

_ROUND, _ROUND_A_REPLICA, _FIRST_ROUNDS = 0.2, 0.02, 0.05  # Seconds: a large fleet's replicas take turns more slowly
_LONGEST_ROUND = 1.0
_JOINING = ALONE_SECONDS + 3  # Seconds that the first auction may wait for a lease and a rule
_CUT_OFF = 1.0  # Seconds without the server before that is worth an alert


class Replica:
    """The run at this `desk`, in the fleet of this `membership`."""

    def __init__(self, desk: RunDesk, membership: Membership) -> None:
        settings, folder = desk.controller.scenario.fleet, desk.run.folder
        assert settings, "the scenario names the fleet"
        self._desk, self._name, self._server = desk, settings.name, Server(settings)
        self._member = Member(membership, settings, partial(store_membership, folder))
        name = f"{socket.gethostname()}:{folder.resolve().name}"[:100]
        self._treasurer = Treasurer(desk.controller, membership.id, name, time.time())
        self._learning = SharedLearning(desk, self._server)
        self._tasks: list[asyncio.Task[None]] = []
        self._leaving, self._leased = asyncio.Event(), asyncio.Event()
        self._answered_at, self._noted = time.monotonic(), desk.last_auction_at
        desk.run.listeners.append(self._hear)

    async def join(self) -> None:
        """Begin the rounds, and wait a little for a lease and the fleet's rule, so that the first auctions get them."""
        self._learning.begin()
        self._tasks = [asyncio.create_task(each) for each in (self._keep_leased(), self._keep_learning())]
        with suppress(TimeoutError):
            async with asyncio.timeout(_JOINING):
                await self._leased.wait()
                await self._learning.tried.wait()
        if self._desk.failure:
            raise self._desk.failure

    async def leave(self) -> None:
        """Give back the money that is not spent or held."""
        self._leaving.set()
        try:
            await asyncio.gather(*self._tasks)
        finally:
            self._server.close()

    def standing(self) -> dict[str, Any]:
        """The whole fleet, as of the last round."""
        today, age = self._desk.controller.guard.today(time.time()).date, time.monotonic() - self._answered_at
        found = standing(self._member.known, self._name, self._member.id, today)
        return found | {"seconds_ago": round(age, 1), "rule": self._learning.in_use}

    def _hear(self, record: AnyRecord) -> None:
        if isinstance(record, Placed):
            self._treasurer.note(self._desk.denial, record.time)
        elif isinstance(record, Leased):
            self._treasurer.note_synced()

    async def _keep_leased(self) -> None:
        try:
            while not self._leaving.is_set():
                await self._round()
                usual = min(max(_ROUND, _ROUND_A_REPLICA * len(self._member.known.running())), _LONGEST_ROUND)
                await self._pause(usual if self._leased.is_set() else _FIRST_ROUNDS)
            await self._round(stopped=True)
        except BidlensError as error:  # The fleet has refused it, or its disk has failed.
            self._fail(error)
        finally:
            self._treasurer.lease.revoke()
            self._leased.set()

    async def _round(self, stopped: bool = False) -> None:
        desk = self._desk
        if self._noted != desk.last_auction_at:  # Auctions that all waited for money leave no record.
            self._noted = desk.last_auction_at
            self._treasurer.note(desk.denial, time.time())
        claim = self._treasurer.claim(time.time(), stopped)
        try:
            books = await asyncio.to_thread(self._exchange, claim)
        except ServerError as error:
            if time.monotonic() - self._answered_at > _CUT_OFF:
                self._leased.set()
                detail = f"{error}. This replica spends its lease, and then passes."
                self._show([Alert("fleet-unreachable", "Cut off from the fleet", detail)])
            return
        own, was_known = books.entries[self._member.id], self._member.id in self._treasurer.lease.books.entries
        self._treasurer.lease.renew(books)
        self._answered_at = time.monotonic()
        if (was_known and own.admitted and not books.missing) or not claim.wanted:
            self._leased.set()
        self._show(list(alerts(books, self._member.id, claim.terms)) if self._leased.is_set() or self._late else [])

    @property
    def _late(self) -> bool:
        return time.monotonic() - self._desk.opened_at > _JOINING

    def _exchange(self, claim: LeaseRequest) -> FleetBooks:
        books = self._server.revise(partial(self._member.revised, claim=claim))
        self._member.confirm(books, claim)
        return books

    async def _keep_learning(self) -> None:
        try:
            while True:
                books, last = self._treasurer.lease.books, self._leaving.is_set()
                leads = books.learner == self._member.id and not last
                pause = await self._learning.round(leads, len(books.running()))
                if last:
                    return
                await self._pause(pause)
        except BidlensError as error:
            self._fail(error)
        finally:
            self._learning.tried.set()

    async def _pause(self, seconds: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._leaving.wait(), seconds)

    def _fail(self, error: BidlensError) -> None:
        self._desk.failure = self._desk.failure or error
        self._desk.attention.set()

    def _show(self, found: list[Alert]) -> None:
        for kind in [kind for kind in self._desk.alerts if kind.startswith("fleet-") and kind != "fleet-rule"]:
            del self._desk.alerts[kind]
        self._desk.alerts.update((each.kind, each) for each in found)
