"""`fit`: read the tables, say how they were read, and write the results."""

import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bidlens.answers.folder import INDEX, RESULT, claim, save
from bidlens.answers.report.page import index_row, render_index
from bidlens.auction.scenario_file import parse_overrides
from bidlens.auction.settings import validated
from bidlens.basics.files import write_atomically
from bidlens.cli.display import exit_status, say, show_table, summarise
from bidlens.errors import InputError
from bidlens.tables.logs.fitting import CountedTable, count_table
from bidlens.tables.logs.options import LogOptions
from bidlens.tables.logs.questions import UndecidedError

_MOST_REMARKS = 12


def fit(logs: list[str], out: Path, sets: list[str], flags: Mapping[str, Any], scheduler: str | None) -> int:
    """Run the command, and return its exit status.

    Args:
        logs: The tables' paths.
        out: The folder for the result, or for an index and a folder for each segment.
        sets: Scenario keys, as KEY=VALUE.
        flags: The other options that were given, by name.
        scheduler: A Dask cluster's address.
    """
    options = _options(flags)
    if scheduler and not options.by:
        raise InputError("--scheduler spreads segments over a cluster, so it needs --by COLUMN")
    if options.by and (out / RESULT).exists():
        raise InputError(f"{out}: holds a single result; choose another --out folder for segments")
    try:
        table = count_table(logs, parse_overrides(sets), options)
    except UndecidedError as error:
        raise InputError(
            error.worded(_command(logs, {"out": out, "set": sets, **flags, "scheduler": scheduler}))
        ) from None
    say(
        "\n  ".join(
            [f"How {logs[0] if len(logs) == 1 and logs != ['-'] else 'the table'} was read:", *table.source.reading]
        )
        + "\n"
    )
    if options.by:
        return _fit_segments(table, options.by, out, scheduler)
    ((_, result, _),) = table.results()
    claim(out)
    save(out, result)
    summarise(result, out)
    return exit_status(result)


def _options(flags: Mapping[str, Any]) -> LogOptions:
    keys, columns = dict(flags), flags.get("column", [])
    for column in (column for column in columns if "=" not in column):
        raise InputError(f"--column {column}: expected ROLE=NAME, such as bid=floor_price")
    keys.pop("column", None)
    keys |= {"columns": dict(column.split("=", 1) for column in columns), "features": keys.pop("feature", [])}
    try:
        return validated(LogOptions, keys, "fit")
    except InputError as error:
        raise InputError(re.sub(r"(?m)^fit: (column)s?|^fit: ", r"fit: --\1", str(error))) from None


def _command(logs: list[str], flags: Mapping[str, Any]) -> str:
    """The command line that was given, for a message to add options to."""
    words = ["bidlens", "fit", *logs]
    for flag, given in flags.items():
        for value in given if isinstance(given, list) else filter(None, [given]):
            words += [f"--{flag.replace('_', '-')}", str(value)]
    return shlex.join(words)


def _fit_segments(table: CountedTable, by: list[str], out: Path, scheduler: str | None) -> int:
    entries, status = list[tuple[str, str, dict[str, Any]]](), 0
    taken, assumptions, remarks = set[str](), dict[str, None](), list(table.source.notes)
    for segment, result, notes in table.results(scheduler):
        folder = out / _folder_name(segment, taken)
        claim(folder)
        save(folder, result)
        taken.add(folder.name.casefold())
        entries.append((segment, folder.name, index_row(result)))
        status = max(status, exit_status(result))
        assumptions |= dict.fromkeys(result.assumptions)
        remarks += [f"{segment}: {note}" for note in notes if note not in table.source.notes]
    write_atomically(out / INDEX, render_index(f"Segments by {' and '.join(by)}", entries))
    rows = (
        [name or "(empty)", row["status"], row["guarantee"], f"{row['auctions']:,}", *row["median"]]
        for name, _, row in entries
    )
    show_table(["Segment", "Status", "Guarantee", "Auctions", "Median best bid", "Range"], rows)
    more = ["The segments' reports have more."] * (len(remarks) > _MOST_REMARKS)
    lines = [
        *(f"Assumes: {each}" for each in assumptions),
        *(f"Warning: {each}" for each in remarks[:_MOST_REMARKS] + more),
    ]
    say("\n".join(["", *lines, f"Index: {out / INDEX}"]))
    return status


def _folder_name(segment: str, taken: set[str]) -> str:
    stem = re.sub(r"[^\w-]+", "_", segment).strip("_")[:50] or "segment"
    return next(
        name
        for number in range(1, len(taken) + 2)
        if (name := stem + f"-{number}" * (number > 1)).casefold() not in taken
    )
