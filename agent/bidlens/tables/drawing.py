"""Drawing some of a sheet's rows, so that they stand for the whole however it is sorted."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import duckdb
import numpy as np

from bidlens.tables.cells import cell_text
from bidlens.tables.filters import RowFilter, row_test, sql_test
from bidlens.tables.sheets import Sheet
from bidlens.tables.staging import csv_sql

Cells = Sequence[Any]
_STRETCH = 50  # Rows that are taken together, so that the bids of one auction mostly stay together
_LARGE_FILE = 2**20  # Bytes from which a CSV file is not read row by row


def spread_rows(
    sheet: Sheet, most: int, filters: Sequence[RowFilter], tested: Sequence[int]
) -> tuple[list[Cells], bool]:
    """Stretches of rows from all along a sheet, and whether they are all the rows that there are.

    Args:
        sheet: The source.
        most: About how many rows are wanted.
        filters: Which rows may be drawn.
        tested: The place of each filter's column.
    """
    is_kept = row_test(filters)

    def kept(rows: Iterable[Cells]) -> Iterator[Cells]:
        return (cells for cells in rows if not filters or is_kept([_text(cells, place) for place in tested]))

    if _is_large_csv(sheet) and len(found := list(kept(_stretches(sheet, most)))) >= most // 4:
        return found, False
    test = sql_test(filters, [f"coalesce(f{place}::VARCHAR, '')" for place in tested])
    inner = f"place BETWEEN {_STRETCH} AND (SELECT count(*) FROM passing) - {_STRETCH}"
    queried = _queried(sheet, test, f"{inner}, hash(place // {_STRETCH}), place", most)
    if queried is None:
        return _thinned(kept(cells for _, cells in sheet.rows()), most)
    return queried, len(queried) < most


def rows_having(sheet: Sheet, place: int, values: set[str], most: int) -> list[Cells]:
    """At `most` so many of the `sheet`'s rows whose cell at `place` is among the `values`, value by value."""
    cell = f"trim(f{place}::VARCHAR)"
    found = _queried(sheet, f"{cell} IN (SELECT unnest(?::VARCHAR[]))", f"hash({cell}), place", most, sorted(values))
    if found is None:
        found = [cells for _, cells in sheet.rows() if _text(cells, place) in values]
        found.sort(key=lambda cells: _text(cells, place)[::-1])  # Reversed, since ids often ascend with time
    return found[:most]


def _text(cells: Cells, place: int) -> str:
    return cell_text(cells[place], "name").strip() if place < len(cells) else ""


def _is_large_csv(sheet: Sheet) -> bool:
    return sheet.path is not None and sheet.path.stat().st_size >= _LARGE_FILE


def _stretches(sheet: Sheet, most: int) -> Iterator[Cells]:
    """From even steps through a CSV file, its two ends included, without reading the rest."""
    assert sheet.path
    yield from islice((cells for _, cells in sheet.rows()), _STRETCH)
    with sheet.path.open("rb") as file:
        lengths = list(map(len, islice(file, sheet.header_line + _STRETCH)))
        last = max(sheet.path.stat().st_size - sum(lengths[-_STRETCH // 2 :]), 0)
        for start in np.linspace(sum(lengths), last, max(most // _STRETCH, 2)).astype(int).tolist():
            file.seek(max(start, file.tell()))
            text = b"".join(islice(file, 1, _STRETCH + 1)).decode(errors="ignore")  # The first line may be cut.
            try:
                parsed = list(csv.reader(io.StringIO(text), delimiter=sheet.delimiter, skipinitialspace=True))
            except csv.Error:  # The stretch began inside a quoted cell.
                continue
            yield from (cells for cells in parsed if len(cells) == len(sheet.header))


def _thinned(rows: Iterator[Cells], most: int) -> tuple[list[Cells], bool]:
    """Evenly spaced stretches of rows whose number is not known beforehand, the last one included."""
    stretches: list[list[Cells]] = []
    stride, last = 1, []
    for number, stretch in enumerate(iter(lambda: list(islice(rows, _STRETCH)), [])):
        last = stretch
        if number % stride == 0:
            stretches.append(stretch)
        if len(stretches) > max(most // _STRETCH, 1):
            stretches, stride = stretches[::2], 2 * stride
    ending = last if stretches and stretches[-1] is not last else []
    return [*chain.from_iterable(stretches), *ending], stride == 1


def _queried(sheet: Sheet, test: str, order: str, most: int, *parameters: Any) -> list[Cells] | None:
    """The first rows, in an SQL `order`, that pass a `test` on f0, f1, ...; None unless DuckDB can read the sheet."""
    if sheet.query:
        source = sheet.numbered_query
    elif sheet.path and _is_large_csv(sheet) and sheet.header_line == 1:
        source = csv_sql(sheet.path, len(sheet.header), sheet.delimiter)
    else:
        return None
    passing = f"WITH passing AS NOT MATERIALIZED (FROM {source} WHERE {test})"
    first = f"FROM (SELECT *, row_number() OVER () - 1 AS place FROM passing) ORDER BY {order} LIMIT {most}"
    try:
        with duckdb.connect() as database:
            query = f"{passing} SELECT COLUMNS(* EXCLUDE place)::VARCHAR FROM ({first}) ORDER BY place"
            return list(database.execute(query, parameters).fetchall())
    except (duckdb.InvalidInputException, duckdb.ConversionException):
        if sheet.query:
            raise
        return None  # An irregular file is read row by row.
