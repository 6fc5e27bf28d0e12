"""Several markets in one process, under one optional cap, until they end or a signal comes."""

import asyncio
import gc
import os
import signal
import sys
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AsyncExitStack, suppress
from typing import Any

from bidlens.auction.adapter import Adapter
from bidlens.auction.scenario import Scenario
from bidlens.control.pool import SharedBudget
from bidlens.daemon.reloading import check_capped
from bidlens.daemon.run import Run
from bidlens.daemon.session import Session
from bidlens.fleet.folder import admission

_SWITCH_SECONDS = 0.0001  # The longest that a refit holds the interpreter while a bid waits
_ALLOCATIONS_A_SWEEP = 20_000
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def open_session(
    name: str,
    adapter: Adapter[Any],
    watch: bool = False,
    shared_budget: SharedBudget | None = None,
    read_again: Callable[[], Scenario] | None = None,
) -> Session:
    """Open the `adapter`'s run under this `name`, sharing a `shared_budget` if there is one.

    `watch` is as in `Run`, and `read_again` as in `Session`.
    """
    check_capped(adapter.context.scenario, adapter.live)
    membership = admission(adapter)
    run = Run(adapter, watch, shared_budget.cap if shared_budget else None)
    if shared_budget:
        shared_budget.join(run.controller.guard)
    return Session(name, run, read_again, membership)


def hold_signals() -> Sequence[int]:
    """Keep a signal for `serve` to act on. A second one ends the process, since a long journal is slow to read."""
    held: list[int] = []

    def hold(number: int, _: object) -> None:
        held.append(number)
        for each in _SIGNALS:
            signal.signal(each, signal.SIG_DFL)

    for number in _SIGNALS:
        signal.signal(number, hold)
    signal.signal(signal.SIGHUP, lambda number, _: held.append(number))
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

    `display` runs beside them, and so does the `monitor` if an address is given. Any `held_signals` take effect now.
    """

    def interrupt() -> None:
        for session in sessions:
            session.interrupt()

    def hang_up() -> None:
        if had_terminal and not sys.stderr.isatty():  # Its terminal was closed, and nobody would see it spend.
            for stream in (sys.stdout, sys.stderr):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
            interrupt()
        for session in sessions:
            session.reload()

    had_terminal = sys.stderr.isatty()
    on_signals(interrupt)
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hang_up)
    if set(held_signals) & set(_SIGNALS):
        interrupt()
    if signal.SIGHUP in held_signals:
        hang_up()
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
