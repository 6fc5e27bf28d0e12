"""`backtest`: play the log, and print what was earned."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress

from bidlens.auction.scenario_file import parse_overrides
from bidlens.cli.display import say, summarise
from bidlens.cli.table_reading import asking, say_reading, table_options
from bidlens.evaluate.backtest import run_backtest
from bidlens.evaluate.price_file import PRICES
from bidlens.tables.logs.options import HistoryOptions


def backtest(
    logs: list[str], out: Path, sets: list[str], share: float | None, seed: int, flags: Mapping[str, Any]
) -> None:
    """Run the command on these `logs`. `out`, `share` and `seed` are as for `bidlens.backtest`.

    `sets` are scenario keys as KEY=VALUE, and `flags` the table's options by name.
    """
    options = table_options(HistoryOptions, flags, "backtest")
    with (
        asking(["backtest", *logs], {"out": out, "set": sets, "share": share, "seed": seed, **flags}),
        Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as bar,
    ):
        task = bar.add_task("Playing the log", total=None)

        def progress(done: int, size: int) -> None:
            bar.update(task, completed=done, total=size)

        result = run_backtest(logs, parse_overrides(sets), options, out, seed, share, progress)
    say_reading(logs, result.data["table"]["reading"])
    summarise(result, out)
    say(f"Prices: {out / PRICES}")
