"""`run` and `exchange`."""

import asyncio
import json
import math
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bidlens.answers.folder import RESULT
from bidlens.auction.adapter import Adapter, Context, make_adapter
from bidlens.auction.scenario_file import load_scenario, parse_overrides
from bidlens.cli.complaints import complain
from bidlens.cli.display import configure_logs, exit_status, say, show_progress, summarise
from bidlens.control.pool import SharedBudget
from bidlens.daemon.dry import dry_run
from bidlens.daemon.process import hold_signals, on_signals, open_session, serve
from bidlens.daemon.session import Session
from bidlens.errors import BidlensError, InputError
from bidlens.journal import store


def adapter_for(source: str, sets: list[str], seed: int, folder: Path) -> Adapter[Any]:
    """The adapter of the scenario at `source` with these KEY=VALUE `sets`, for a run with this `seed` and `folder`."""
    overrides = parse_overrides(sets)
    if source == "seller" and not Path(source).is_file():  # Runs of it from before it took Prebid's ties keep theirs.
        with suppress(OSError, ValueError, KeyError, TypeError):
            overrides.setdefault("market.ties", json.loads((folder / RESULT).read_bytes())["rules"]["ties"])
    return make_adapter(Context(load_scenario(source, overrides), seed, folder))


def _worst(statuses: list[int]) -> int:
    return min(statuses, key=[1, 2, 3, 0].index)


def run(
    sources: list[str],
    out: Path,
    seed: int,
    sets: list[str],
    watch: bool = False,
    cap: float | None = None,
    monitor: str | None = None,
    history: Sequence[str] = (),
    table: Mapping[str, Any] | None = None,
) -> int:
    """Run scenarios side by side, print their summaries, and return the exit status.

    Args:
        sources: Files or bundled names.
        out: The run's folder; with several scenarios, each gets a folder in it.
        seed: For the strategy and any simulator.
        sets: Scenario keys, as KEY=VALUE.
        watch: Go on probing slowly once the target is met.
        cap: On the money that all of them spend together.
        monitor: Where to serve the dashboard and metrics, as `HOST:PORT` or `PORT`.
        history: Logs of past auctions, which each run observes first.
        table: The options for reading them, by name.
    """
    configure_logs()
    names = [Path(source).stem for source in sources]
    for name in (name for name in names if [each.casefold() for each in names].count(name.casefold()) > 1):
        raise InputError(f"two scenarios are named '{name}', so they would share a folder; rename one")
    if cap is not None and not math.isfinite(cap):
        raise InputError("--max-spend must be a finite number")
    shared_budget, sessions, statuses = None if cap is None else SharedBudget(cap), list[Session](), []
    held_signals = hold_signals()
    for source, name in zip(sources, names, strict=True):
        folder = out / name if len(sources) > 1 else out
        try:
            read_again = partial(load_scenario, source, parse_overrides(sets))
            adapter = adapter_for(source, sets, seed, folder)
            opening = partial(open_session, name, adapter, watch, shared_budget, read_again)
            if history:
                from bidlens.cli.history import after_history

                opening = partial(after_history, opening, adapter.context.scenario, history, table or {}, held_signals)
            sessions.append(opening())
        except BidlensError as error:
            statuses.append(complain(error))
            if shared_budget and len(sources) > 1 and (folder / store.FILE_NAME).exists():
                raise InputError(
                    f"--max-spend cannot be kept without knowing what {folder} has spent; nothing was started"
                ) from None
    asyncio.run(serve(sessions, show_progress, monitor, held_signals))
    for session in sessions:
        if len(sources) > 1:
            say(f"\n== {session.name} ==")
        if session.error:
            statuses.append(complain(type(session.error)(f"{session.name}: {session.error}")))
        elif session.latest:
            summarise(session.latest, session.run.folder)
            statuses.append(exit_status(session.latest))
    return _worst(statuses)


def dry(sources: list[str], seed: int, sets: list[str]) -> int:
    """Hear each of the `sources` without bidding, and return the exit status. `seed` and `sets` are as for `run`."""
    configure_logs()
    statuses = [0]
    for source in sources:
        try:
            with TemporaryDirectory() as folder:
                say(asyncio.run(dry_run(source, adapter_for(source, sets, seed, Path(folder)))))
        except BidlensError as error:
            statuses.append(complain(error))
    return _worst(statuses)


def exchange(source: str, sets: list[str], url: str, seed: int | None, options: dict[str, Any]) -> None:
    """Serve the `source` scenario, with its `sets` and `seed`, at the `url` under the protocol's `options`."""
    configure_logs()
    servers = {point.name: point for point in entry_points(group="bidlens.exchanges")}
    if (scheme := url.partition("://")[0].lower()) not in servers:
        raise InputError(f"--url: must start with {', '.join(f'{name}://' for name in sorted(servers))}")
    market = adapter_for(source, sets, secrets.randbits(32) if seed is None else seed, Path())

    async def until_signalled() -> Any:
        on_signals((stop := asyncio.Event()).set)
        return await servers[scheme].load()(market, url, options, stop)

    print(json.dumps(asyncio.run(until_signalled())))
