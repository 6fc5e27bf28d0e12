"""The agent's side of the adapter interface: it matches ids to bids, and stores each step."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bidlens.auction.alerts import Alert
from bidlens.auction.batches import Auctions, Bids, Fate, Named, Outcomes
from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.control.guard import Denial
from bidlens.control.pricing import PASS_REASONS, pass_sentence
from bidlens.control.records import AnyRecord, Warned, WrittenOff
from bidlens.control.request import named_columns
from bidlens.daemon.base_desk import BaseDesk
from bidlens.daemon.run import Run
from bidlens.daemon.timeouts import Timeouts
from bidlens.errors import BidlensError, InputError

if TYPE_CHECKING:
    from bidlens.answers.portable.policy import PortablePolicy

LONGEST_ID = 500
_MOST_WARNINGS = 50


class RunDesk(BaseDesk):
    """The `Desk` of a `run` with a journal. `market` names it in the log."""

    def __init__(self, run: Run, market: str) -> None:
        super().__init__(market)
        self.run, self.controller = run, run.controller
        self.ledger = run.controller.ledger
        self.attention = asyncio.Event()  # An analysis is due, or the run is over
        self.progressed = asyncio.Event()
        self.failure: BidlensError | None = None
        self.denial: Denial | None = None  # Why the latest auctions got no bid
        self.alerts: dict[str, Alert] = {}  # By kind. Any part of the daemon may post one, and removes it again.
        self.commits = 0
        self._exported: tuple[PortablePolicy, asyncio.Task[bytes]] | None = None
        self.opened_at = time.monotonic()
        self.last_auction_at: float | None = None
        self.last_bid_at: float | None = None
        self.last_observed_at: float | None = None
        self._refused = self._met_fault = False
        self.timeouts = Timeouts(run, self.commit, self.warn)
        for message in self.controller.setup.warnings:  # The result has them already.
            super().warn(message)

    @property
    def offered(self) -> int:
        """As in `Desk`."""
        return self.ledger.offered

    async def demand(self) -> int:
        """As in `Desk`."""
        await asyncio.sleep(0.02 if self._refused else 0)
        self._refused, controller = False, self.controller
        while not (controller.ending or self.failure):
            if controller.wanted and not controller.analysis and not controller.due():
                return controller.wanted
            if self.run.adapter.silence_is_loss and not self.run.adapter.live and self.ledger.totals.in_flight:
                self.commit(WrittenOff(self.offered, as_lost=True))  # No time passes, so no more news can come.
                continue
            self.attention.set()
            self.progressed.clear()
            await self.progressed.wait()
        return 0

    def bid(self, auctions: Auctions) -> Bids:
        """As in `Desk`."""
        self._met_fault = False
        bids = self._bid(auctions)
        if self._met_fault:
            bids = replace(bids, faults=self.controller.faults(auctions, time.time()))
        if len(auctions):
            self.last_auction_at = time.monotonic()
            self.last_skipped.clear()
        return bids

    def _bid(self, auctions: Auctions) -> Bids:
        if auctions.segments is not None:
            self._meet_segments(auctions)
        self._warn_of_unused(auctions)
        if isinstance(auctions.ids, int | np.integer):
            return self.controller.numbered(self.offered, *self._place(auctions, ()))
        ids = _checked(auctions.ids)
        known = self.run.journal.serials(ids)
        if not known and len(set(ids)) == len(ids):
            prices, control = self._place(auctions, ids)
            return Bids(ids, prices, control=control)
        firsts = {id_: row for row, id_ in reversed(list(enumerate(ids)))}
        fresh = sorted(row for id_, row in firsts.items() if id_ not in known)
        prices, repeated = np.full(len(ids), np.nan), np.array([id_ in known for id_ in ids])
        control = np.zeros(len(ids), bool)
        prices[fresh], control[fresh] = self._place(_subset(auctions, fresh), [ids[row] for row in fresh])
        # The first bid may never have arrived, so an auction that is still unanswered gets it again.
        if known and not self.controller.ending:
            serials, ticks = self.ledger.unanswered()
            _, asked, standing = np.intersect1d([*known.values()], serials, assume_unique=True, return_indices=True)
            rows = np.array([firsts[id_] for id_ in known])[asked]
            prices[rows] = self.controller.scenario.market.prices(ticks[standing])
        return Bids(ids, prices, repeated, control)

    def report(self, outcomes: Outcomes) -> Sequence[int] | None:
        """As in `Desk`."""
        if not len(outcomes):
            return None
        self._warn_of_unused(outcomes)
        serials = self._serials(outcomes.ids)
        strange = (serials < 0) | (serials >= self.offered)
        if strange.any() and not strange.all():  # A feed of winners' names also covers auctions that are not ours.
            strange &= np.asarray(outcomes.fates) != Fate.UNKNOWN
        if strangers := np.count_nonzero(strange):
            self.skip("foreign", f"{strangers} outcomes for auctions that this run never bid in")
        if record := self.controller.settle(serials, outcomes, time.time()):
            self.commit(record)
            self.timeouts.note_outcomes(outcomes)
        return np.flatnonzero(strange).tolist() if strangers else None

    def trials(self, auctions: Auctions, draws: int) -> tuple[Floats, float]:
        """As in `Desk`."""
        return self.controller.trials(auctions, draws, time.time())

    async def policy(self) -> bytes:
        """As in `Desk`. Each rule is written once, beside the bidding, however many ask."""
        from bidlens.answers.portable.policy import PortablePolicy

        policy = PortablePolicy.of(self.controller, time.time())
        if not self._exported or not policy.prices_as(self._exported[0]):
            self._exported = policy, asyncio.create_task(asyncio.to_thread(policy.onnx))
        return await asyncio.shield(self._exported[1])

    def observe(
        self, auctions: Auctions, prices: ArrayLike | Bids, outcomes: Outcomes, propensities: ArrayLike | None = None
    ) -> Mapping[int, str] | None:
        """As in `Desk`."""
        faults: dict[int, str] = {}
        record = self.controller.observe(auctions, prices, outcomes, time.time(), None, propensities, faults)
        self.commit(record)
        for reason, count in record.skipped.items():
            self.skip(reason, f"left out because {PASS_REASONS[reason]}", count)
        self.last_auction_at = self.last_observed_at = time.monotonic()
        return faults or None

    def warn(self, message: str) -> None:
        """As in `Desk`."""
        if message not in self.controller.warnings and len(self.controller.warnings) < _MOST_WARNINGS:
            super().warn(message)
            self.commit(Warned(message))

    def commit(self, record: AnyRecord, ids: Sequence[str] = ()) -> None:
        """As `Run.commit`. After one failure nothing more is stored, so that no adapter can swallow it and carry on."""
        try:
            if self.failure:
                raise self.failure
            self.run.commit(record, ids)
            self.commits += 1
        except BidlensError as error:
            self.failure = error
            raise
        finally:
            self.progressed.set()
            if self.failure or self.controller.ending or self.controller.due():
                self.attention.set()

    def _meet_segments(self, auctions: Auctions) -> None:
        controller = self.controller
        if record := controller.segmenting(auctions):
            self.commit(record)
            while step := controller.next_step():  # With no auctions yet, this takes no time.
                self.commit(step)

    def _warn_of_unused(self, batch: Auctions | Outcomes) -> None:
        for message in self.controller.setup.unused(batch, self.controller.warnings):
            self.warn(message)

    def _place(self, auctions: Auctions, ids: Sequence[str]) -> tuple[Floats, Bools]:
        count, first = len(auctions), self.offered
        if self.timeouts.paused:  # One bid at a time finds out whether outcomes have come back.
            auctions = _subset(auctions, [] if self.ledger.totals.in_flight or not count else [0])
        record, denial = self.controller.place(auctions, time.time(), can_wait=not self.run.adapter.live)
        prices = self.controller.prices_of(record, count)
        self._refused, self.denial = record is None, denial
        if self.run.adapter.live and (passes := int(np.count_nonzero(np.isnan(prices)))):  # Others offer them again.
            unexplained = passes - sum(record.passes.values() if record else ())
            if unexplained > 0:
                self.skipped["held-back" if denial or self.timeouts.paused else "not-wanted"] += unexplained
        if record:
            self.commit(record, ids[: len(record.ticks)])
            for reason, passes in record.passes.items():
                self._met_fault |= reason.startswith("bad-")
                if reason != "daily-limit":  # That has an alert, and would fill the log all night.
                    self.skip(reason, pass_sentence(reason, self.controller.scenario.market), passes)
            placed = np.flatnonzero(~record.passed)
            self.timeouts.note_bids(placed, ids, first)
            if len(placed):
                self.last_bid_at = time.monotonic()
        elif stopped := self.controller.limit(denial):
            self.commit(stopped)
        return prices, self.controller.control_of(record, count)

    def _serials(self, ids: Sequence[str] | Ints) -> Ints:
        if not isinstance(ids[0], str):
            return np.asarray(ids, np.int64)
        serials = [self.timeouts.awaited.get(id_, -1) for id_ in ids]
        if -1 in serials:
            known = self.run.journal.serials(
                _checked([id_ for id_, serial in zip(ids, serials, strict=True) if serial < 0])
            )
            serials = [known.get(id_, serial) for id_, serial in zip(ids, serials, strict=True)]
        return np.array(serials, np.int64)


def _checked(ids: Sequence[str]) -> list[str]:
    try:
        joined = "".join(ids)
        joined.encode()
    except (TypeError, UnicodeError):
        raise InputError("auction ids must be text") from None
    if "\0" in joined or max(map(len, ids), default=0) > LONGEST_ID:
        raise InputError(f"an auction id may have at most {LONGEST_ID} characters, and no zero byte")
    return list(ids)


def _subset(auctions: Auctions, rows: list[int]) -> Auctions:
    def pick(column: Any) -> Any:
        if isinstance(column, Named):
            return Named(column.names, np.asarray(column.codes)[rows])
        if isinstance(column, Mapping) or hasattr(column, "columns"):
            return {name: pick(each) for name, each in named_columns(column, len(auctions)).items()}
        return None if column is None else [column[row] for row in rows]

    return replace(
        auctions, ids=len(rows), **{each.name: pick(getattr(auctions, each.name)) for each in fields(auctions)[1:]}
    )
