"""One market from start to end: the adapter, the interim analyses, the timers and the result."""

import asyncio
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

from bidlens.answers.books import run_totals
from bidlens.answers.document import run_writer
from bidlens.answers.folder import REPORT, save, save_result, save_truth
from bidlens.answers.money import shortfall_of
from bidlens.answers.result import Result
from bidlens.auction.scenario import Scenario
from bidlens.auction.states import Status
from bidlens.control.days import WHOLE_RUN
from bidlens.control.records import Stopped, WrittenOff
from bidlens.daemon.desk import RunDesk
from bidlens.daemon.health import health
from bidlens.daemon.heartbeat import BEAT_SECONDS, beat
from bidlens.daemon.reloading import reload_limits
from bidlens.daemon.replica import Replica
from bidlens.daemon.run import INTERRUPTION, Run
from bidlens.errors import BidlensError, ExchangeError
from bidlens.fleet.member import Membership
from bidlens.goals.base import Verdict

_ENDED = Stopped(Verdict(Status.EXCHANGE_ENDED, "The exchange had no more auctions to offer."))
_NO_CEILING = (
    "A win here is settled at a rival's price, so max_spend holds only if that never exceeds max_price. "
    "Set limits.max_payment to the most that the exchange allows."
)
_TICK = 0.05  # Seconds between checks of the clock
_BILLS_WORTH_WAITING = 60.0  # Seconds: a run that has ended waits unasked for bills due within this time
_REFRESH, _REFRESH_SHARE = 2.0, 0.05  # Seconds between results, and the most of the time that they may take


class Session:
    """Serves one `run`, under this `name` in logs and displays.

    `read_again` gives its scenario as it now reads, and a `membership` makes it one of a fleet's replicas.
    """

    def __init__(
        self,
        name: str,
        run: Run,
        read_again: Callable[[], Scenario] | None = None,
        membership: Membership | None = None,
    ) -> None:
        self._read_again = read_again
        self.name, self.run, self.controller = name, run, run.controller
        self.desk = RunDesk(run, name)
        self.replica = Replica(self.desk, membership) if membership else None
        self.latest: Result | None = None
        self.error: BidlensError | None = None
        self.finished = False  # `latest` is the last result
        self._interrupts = 0

    def interrupt(self) -> None:
        """Stop bidding, wait briefly for bids in flight, and write the result. A second call skips the wait."""
        self._interrupts += 1
        self.desk.attention.set()

    def reload(self) -> None:
        """Take the limits from the scenario again, unless the run is on its way out."""
        if self._read_again and not (self._interrupts or self.controller.ending or self.finished):
            with suppress(BidlensError):  # The desk keeps a storage fault, and the run ends on it.
                reload_limits(self.desk, self._read_again)

    def progress(self) -> dict[str, Any]:
        """How the run stands, cheaply. The page, the metrics, the log and `bidlens status` all show this."""
        controller = self.controller
        ending, goal = controller.ending, controller.scenario.goal
        return {
            "status": str(ending.status if ending else Status.RUNNING),
            **run_totals(controller),
            **self._accuracy(),
            "epsilon": controller.scenario.target.epsilon,
            "tolerance": goal.tolerance if goal.stop == "settled" else None,
            **self._allowance(),
            "max_auctions": controller.scenario.limits.max_auctions,
            "in_flight": controller.ledger.totals.in_flight,
            **health(self.desk, self.error),
            **({"fleet": self.replica.standing()} if self.replica else {}),
            "skipped": dict(self.desk.skipped),
            "error": str(self.error) if self.error else None,
        }

    async def serve(self) -> None:
        """Bid until the run ends, and write the result. A fault ends up in `error`, so that other markets carry on."""
        beating = asyncio.create_task(self._beat())
        try:
            try:
                await self._bid()
            except BidlensError as error:
                self.error = error
            finally:
                if self.replica:
                    await self.replica.leave()
            if self.error and not self.controller.ending:
                self.run.in_step = False  # The journal may be what failed, so this is not stored.
                self.controller.apply(Stopped(Verdict(Status.INTERRUPTED, f"The run stopped on a fault: {self.error}")))
            self.latest = Result(await asyncio.to_thread(run_writer(self.controller)))
            save_truth(self.run.folder, self.run.adapter.truth(self.latest.prices), self.latest)
            await asyncio.to_thread(save, self.run.folder, self.latest)
        except BidlensError as error:
            self.error = self.error or error
        finally:
            beating.cancel()
            self.finished = True
            self.run.close()

    def _accuracy(self) -> dict[str, float | None]:
        """The latest result's figures. Curves' bands narrow faster than results are written, so a newer one counts."""
        latest, controller = self.latest, self.controller
        if controller.strategy.earns:
            shortfall = shortfall_of(latest) if latest else None
            return {"widest": latest.books.widest if latest and latest.books else 0.5, "shortfall": shortfall}
        auctions, _, widest = controller.history[-1] if controller.history else (0, 0, 0.5)
        is_newer = latest is None or (latest.status == "running" and auctions > latest.auctions)
        return {"widest": latest.books.widest if latest and latest.books and not is_newer else round(widest, 6)}

    def _allowance(self) -> dict[str, Any]:
        """The caps that bind, of the scenario's own and any that are shared, and what is left under them."""
        guard, found = self.controller.guard, dict[str, Any](max_spend=None, left=None)
        if (cap := guard.limit_in(WHOLE_RUN)) is not None:
            found = {"max_spend": float(cap), "left": float(max(cap - guard.committed_in(WHOLE_RUN), Decimal()))}
        if guard.has_days:
            book = self.controller.ledger.totals.days
            day = book.day(time.time() if self.run.adapter.live or not book.slots else book.latest)
            cap = guard.limit_in(day.date) or Decimal()
            found |= {
                "today": day.date,
                "max_spend_per_day": float(cap),
                "spend_today": float(self.controller.scenario.market.money(book.spent(day.date))),
                "left_today": float(max(cap - guard.committed_in(day.date), Decimal())),
            }
        return found

    async def _beat(self) -> None:
        """Publish the progress, and log each alert as it comes and goes."""
        shown: set[str] = set()
        while True:
            beat(self.run.folder, self.progress())
            await asyncio.sleep(BEAT_SECONDS)
            alerts = {each["kind"]: each["detail"] for each in health(self.desk, None)["alerts"]}
            for kind in alerts.keys() - shown:
                self.desk.log.warning(kind, detail=alerts[kind])
            for kind in shown - alerts.keys():
                self.desk.log.info("resumed" if kind == "paused" else "cleared", kind=kind)
            shown = set(alerts)

    async def _bid(self) -> None:
        desk, adapter = self.desk, self.run.adapter
        scenario = self.controller.scenario
        if adapter.live and scenario.market.pays_past_bid and scenario.limits.max_payment is None:
            desk.warn(_NO_CEILING)
        await self._refresh()
        if not adapter.live and desk.ledger.totals.in_flight:  # Nothing else can bring these outcomes.
            await self._ask_again()
            if desk.ledger.totals.in_flight:
                desk.commit(WrittenOff(desk.offered))
        await self._analyse()
        if self.replica:
            await self.replica.join()
        if self.controller.ending and not self._awaiting:
            return
        with suppress(OSError):  # An earlier report would pass for this run's, above all after a kill.
            (self.run.folder / REPORT).unlink()
        desk.opened_at = time.monotonic()
        exchange = asyncio.create_task(self._exchange())
        chores = [self._every(_TICK, self._tick), self._keep_fresh()]
        chores.append(self._every(self.controller.scenario.daemon.resend_after, self._ask_again))
        tasks = [exchange, *map(asyncio.create_task, chores)]
        for task in tasks:
            task.add_done_callback(lambda _: desk.attention.set())
        try:
            while True:  # An outcome that is overruled while we wait withdraws the verdict.
                await self._until_ended(tasks)
                await self._drain(exchange)
                if self.controller.ending:
                    break
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        await self._analyse()

    async def _drain(self, exchange: asyncio.Task[None]) -> None:
        """Wait for the last outcomes, and for bills that are due soon. The result says what is still outstanding."""
        ledger, began = self.desk.ledger, time.monotonic()
        drain, bills_due = self.controller.scenario.daemon.drain, ledger.last_expiry - time.time()
        if ledger.totals.billable and bills_due > drain:
            self.desk.log.info("bills", outstanding=ledger.totals.billable, due_in_seconds=round(bills_due))
        while self._awaiting and self.controller.ending and not exchange.done() and self._interrupts < 2:
            for_bills = ledger.totals.billable and 0 < bills_due <= _BILLS_WORTH_WAITING and not self._interrupts
            if time.monotonic() - began >= drain and not for_bills:
                return
            await asyncio.sleep(_TICK)

    @property
    def _awaiting(self) -> bool:
        totals = self.desk.ledger.totals
        return self.run.adapter.live and bool(totals.unknown or totals.undecided or totals.reserved)

    async def _until_ended(self, tasks: list[asyncio.Task[None]]) -> None:
        desk = self.desk
        while not self.controller.ending:
            await desk.attention.wait()
            desk.attention.clear()
            if desk.failure:
                raise desk.failure
            finished = [task.result() for task in tasks if task.done()]
            if (self._interrupts or finished) and not self.controller.ending:
                desk.commit(INTERRUPTION if self._interrupts else _ENDED)
            elif not self.controller.ending:
                await self._analyse()

    async def _analyse(self) -> None:
        """Refits run beside the bidding, and take effect at a recorded point."""
        controller = self.controller
        while not self._interrupts:
            phase, analysis = controller.phase, controller.analysis
            record = await asyncio.to_thread(analysis.decide) if analysis else controller.due()
            if record is None:
                return
            if controller.analysis is not analysis:  # New limits have set it aside.
                continue
            self.desk.commit(record)
            self.run.checkpoint_if_due()
            if controller.phase != phase:
                self.desk.log.info("phase", phase=str(controller.phase))

    async def _exchange(self) -> None:
        await self._guarded(self.run.adapter.run(self.desk))

    async def _ask_again(self) -> None:
        if self.desk.healthy and (bids := self.desk.timeouts.overdue()):
            await self._guarded(self.run.adapter.resend(self.desk, bids))

    async def _guarded(self, call: Any) -> None:
        try:
            await call
        except BidlensError:
            raise
        except Exception as error:  # Someone else's adapter can fail in any way.
            name = self.controller.scenario.exchange["adapter"]
            place = traceback.extract_tb(error.__traceback__)[-1]
            raise ExchangeError(
                f"the {name} adapter failed at {Path(place.filename).name}:{place.lineno}: "
                f"{type(error).__name__}: {error}"
            ) from None

    async def _tick(self) -> None:
        self.desk.timeouts.keep_time()
        self.run.checkpoint_if_due()
        if self._interrupts and not self.controller.ending:  # Without waiting for a refit to finish
            self.desk.commit(INTERRUPTION)

    async def _every(self, seconds: float, chore: Callable[[], Any]) -> None:
        while True:
            await asyncio.sleep(seconds)
            await chore()

    async def _keep_fresh(self) -> None:
        took, shown = 0.0, 0
        while True:
            await asyncio.sleep(max(_REFRESH, took / _REFRESH_SHARE))
            if shown != (shown := self.desk.commits):
                took = await self._refresh()

    async def _refresh(self) -> float:
        """Write the result so far, and return the CPU seconds that took; a busy machine is no reason to wait longer."""
        write = run_writer(self.controller)

        def timed() -> tuple[Result, float]:
            began = time.thread_time()
            return Result(write()), time.thread_time() - began

        self.latest, took = await asyncio.to_thread(timed)
        began = time.thread_time()
        save_result(self.run.folder, self.latest)  # Not in the thread, which may outlive the run and its final result
        return took + time.thread_time() - began
