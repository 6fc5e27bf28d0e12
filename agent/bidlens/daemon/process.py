"""Several markets in one process, under one optional cap, until they end or a signal comes."""

import asyncio
import gc
import signal
import sys
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AsyncExitStack, suppress
from typing import Any

from bidlens.auction.adapter import Adapter
from bidlens.control.guard import SharedBudget
from bidlens.daemon.run import Run
from bidlens.daemon.session import Session
from bidlens.errors import InputError

_SWITCH_SECONDS = 0.0001  # The longest that a refit holds the interpreter while a bid waits
_ALLOCATIONS_A_SWEEP = 20_000
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def open_session(
    name: str, adapter: Adapter[Any], watch: bool = False, shared_budget: SharedBudget | None = None
) -> Session:
    """Open the `adapter`'s run under this `name`, sharing a `shared_budget` if there is one. `watch` is as in `Run`."""
    scenario = adapter.context.scenario
    if adapter.live and scenario.market.payment != "none" and scenario.limits.max_spend is None:
        raise InputError(
            f"{scenario.origin}: limits.max_spend: is missing, and this adapter spends real money; "
            "add it under [limits], or try --dry-run"
        )
    run = Run(adapter, watch, shared_budget.cap if shared_budget else None)
    if shared_budget:
        run.controller.guard.shared_budget = shared_budget
        shared_budget.guards.append(run.controller.guard)
    return Session(name, run)


def hold_signals() -> Sequence[int]:
    """Keep a signal for `serve` to act on. A second one ends the process, since a long journal is slow to read."""
    held: list[int] = []

    def hold(number: int, _: object) -> None:
        held.append(number)
        for each in _SIGNALS:
            signal.signal(each, signal.SIG_DFL)

    for number in _SIGNALS:
        signal.signal(number, hold)
    return held


def on_signals(handler: Callable[[], Any]) -> None:
    """Call the `handler` on SIGINT and SIGTERM."""
    for number in _SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, handler)


async def serve(
    sessions: Sequence[Session],
    display: Callable[[Sequence[Session]], Coroutine[Any, Any, None]],
    monitor: str | None = None,
    held_signals: Sequence[int] = (),
) -> None:
    """Serve the `sessions` to their end.

    `display` runs beside them, and so does the `monitor` if an address is given. Any `held_signals` stop them at once.
    """

    def interrupt() -> None:
        for session in sessions:
            session.interrupt()

    on_signals(interrupt)
    if held_signals:
        interrupt()
    if any(session.run.adapter.live for session in sessions):
        sys.setswitchinterval(_SWITCH_SECONDS)
        gc.freeze()  # Scanning the libraries' objects would hold up a bid for tens of milliseconds.
        gc.set_threshold(_ALLOCATIONS_A_SWEEP)
    async with AsyncExitStack() as stack:
        if monitor:
            from bidlens.daemon.monitor import monitoring

            await stack.enter_async_context(monitoring(sessions, monitor))
        showing = asyncio.create_task(display(sessions))
        await asyncio.gather(*(session.serve() for session in sessions))
        showing.cancel()
        with suppress(asyncio.CancelledError):
            await showing
