"""What people see in a terminal, and what log collectors get instead."""

import asyncio
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import structlog
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from bidlens.answers import prose, tabular
from bidlens.answers.backtest import backtest_of, money_panel
from bidlens.answers.figures import amount
from bidlens.answers.folder import REPORT, load_truth
from bidlens.answers.money import money_facts
from bidlens.answers.panels import panels
from bidlens.answers.result import Result
from bidlens.basics.text import one_line, printable
from bidlens.daemon.tiles import share_done

if TYPE_CHECKING:
    from bidlens.daemon.session import Session

_MOST_ROWS, _MOST_WINDOWS = 15, 6
_LOG_SECONDS, _DRAW_SECONDS = 2.0, 0.15


def configure_logs() -> None:
    """Log to standard error: warnings in plain text on a terminal, and everything as JSON lines elsewhere."""

    def escaped(_: Any, __: str, event: Any) -> Any:
        return {key: printable(value) if isinstance(value, str) else value for key, value in event.items()}

    renderer: Any = (
        structlog.dev.ConsoleRenderer(colors=False) if sys.stderr.isatty() else structlog.processors.JSONRenderer()
    )
    structlog.configure(
        [structlog.processors.add_log_level, structlog.processors.TimeStamper("iso"), escaped, renderer],
        wrapper_class=structlog.make_filtering_bound_logger(30 if sys.stderr.isatty() else 20),
        logger_factory=lambda *_: structlog.PrintLogger(sys.stderr),
    )


def say(text: str = "") -> None:
    """Print the `text`, with any control characters spelled out."""
    print(printable(text))


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print these `rows` under the `header`, after an empty line."""
    table = Table(box=None, pad_edge=False)
    for place, heading in enumerate(header):
        table.add_column(heading, justify="right" if place else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(one_line(cell)) for cell in row))
    say()
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def exit_status(result: Result) -> int:
    """0 if the `result` is complete, and 3 if its run stopped for any other reason."""
    return 0 if result.status in ("target_met", "fitted") else 3


def summarise(result: Result, folder: Path) -> None:
    """Print the `result`, money first, and where in its `folder` the report is."""
    say(prose.status_line(result) + "\n")
    if found := backtest_of(result):
        panel = money_panel(result, found)
        _show_facts(panel.facts.items())
        say("\n".join(["", *panel.notes, ""]) if panel.notes else "")
        _show_facts(prose.cautions(result))
        return say(f"\nReport: {folder / REPORT}")
    money = money_facts(result)
    if money:
        show_money(result)
        say()
    _show_facts((label, sentence) for label, sentence in prose.opening(result).items() if label not in money)
    _show_facts(prose.cautions(result))
    for panel in panels(result):
        say(f"\n{panel.title}")
        _show_facts(panel.facts.items())
        _show_part(panel.flat_table)
        for note in panel.notes:
            say(note)
    if not money:
        _show_part(tabular.segment_table(result, _MOST_ROWS))
    _show_part(tabular.window_table(result, _MOST_WINDOWS))
    _show_part(tabular.rival_table(result, _MOST_ROWS, load_truth(folder).get("bidders")))
    return say(f"\nReport: {folder / REPORT}")


def show_money(result: Result) -> None:
    """Print what the `result`'s run earned, and the price to use in each segment."""
    _show_facts(money_facts(result).items())
    _show_part(tabular.segment_table(result, _MOST_ROWS))


def _show_facts(facts: Iterable[tuple[str, str]]) -> None:
    for label, sentence in facts:
        say(f"{label + ':':<10} {sentence}")


def _show_part(table: tabular.Table | None) -> None:
    if table:
        show_table(table.header, table.rows)
        if table.more:
            say(f"... and {table.more:,} more in result.json")


async def show_progress(sessions: Sequence["Session"]) -> None:
    """Until cancelled, draw a bar for each of the `sessions` on a terminal, or else log their progress."""
    while not sys.stderr.isatty():
        await asyncio.sleep(_LOG_SECONDS)
        for session in sessions:
            if (progress := session.progress())["status"] == "running" or progress["in_flight"]:
                session.desk.log.info("progress", **progress)
    columns = [
        TextColumn("{task.description}", markup=False),
        BarColumn(16),
        TextColumn("{task.fields[figures]}"),
        TimeElapsedColumn(),
    ]
    with Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False) as bars:
        tasks = [bars.add_task("", total=1, figures="") for _ in sessions]
        while True:
            for task, session in zip(tasks, sessions, strict=True):
                now = session.progress()
                usual = now["bidding"] in ("Active", "Stopped")
                phase = (
                    now["phase"] if usual else printable(f"{now['bidding'].lower()} ({now['why'].rstrip('.')[:60]})")
                )
                lead = f"±{now['widest']:.3f} of {now['epsilon']:g}"
                if "earned" in now:
                    lead = f"{amount(now['earned'])} earned"
                figures = f"{lead}  {now['auctions']:,} auctions  {amount(now['spend'])} spent"
                done = share_done(session.controller.scenario, now) or 0
                bars.update(task, description=f"{printable(session.name)} {phase}", completed=done, figures=figures)
            bars.refresh()
            await asyncio.sleep(_DRAW_SECONDS)
