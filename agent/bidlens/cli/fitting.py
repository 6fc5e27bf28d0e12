"""`fit`: read the tables, say how they were read, and write the results."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bidlens.answers.folder import INDEX, RESULT, claim, save
from bidlens.answers.report.page import index_row, render_index
from bidlens.auction.scenario_file import parse_overrides
from bidlens.basics.files import write_atomically
from bidlens.cli.display import exit_status, say, show_table, summarise
from bidlens.cli.table_reading import asking, say_reading, table_options
from bidlens.errors import InputError
from bidlens.tables.logs.fitting import CountedTable, count_table
from bidlens.tables.logs.options import LogOptions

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
    options = table_options(LogOptions, flags, "fit")
    if scheduler and not options.by:
        raise InputError("--scheduler spreads segments over a cluster, so it needs --by COLUMN")
    if options.by and (out / RESULT).exists():
        raise InputError(f"{out}: holds a single result; choose another --out folder for segments")
    with asking(["fit", *logs], {"out": out, "set": sets, **flags, "scheduler": scheduler}):
        table = count_table(logs, parse_overrides(sets), options)
    say_reading(logs, table.source.reading)
    if options.by:
        return _fit_segments(table, options.by, out, scheduler)
    ((_, result, _),) = table.results()
    claim(out)
    save(out, result)
    summarise(result, out)
    return exit_status(result)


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
