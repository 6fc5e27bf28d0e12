"""A sheet's chosen columns into DuckDB, as text. Large clean files go straight in."""

import csv
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal

import duckdb

from bidlens.errors import InputError
from bidlens.tables.decoding import CHUNK
from bidlens.tables.numbers import is_blank
from bidlens.tables.sheets import LONGEST_LINE, Sheet, literal_path, quoted

_TOTALS = r"(grand |sub-?)?(totals?|sum|summe|gesamt\w*|totaal|totale|totalt|razem|итого|всего|合計|合计|总计)\b.{0,30}"
_TOTALS_CELL = re.compile(_TOTALS, re.IGNORECASE)
_TOTALS_IN_TEXT = re.compile(rf"(^|[\n,;\t|\"]) *{_TOTALS}", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    index: int | None  # None where the sheet lacks it
    kind: Literal["name", "number", "price", "count"] = "name"  # Prices and counts cannot be negative.
    required: bool = False


def cell_text(value: Any, kind: str) -> str:
    if isinstance(value, str):
        return value
    if value is None or value != value:
        return ""
    if isinstance(value, list | tuple) or bool(getattr(value, "shape", None)):
        return json.dumps([cell_text(each, "name") for each in value])
    if isinstance(value, float | Decimal) and abs(float(value)) < 1e18 and value == int(value):
        return str(int(value))
    if kind != "name" and isinstance(value, bool):
        return str(int(value))
    text = str(value)
    # An exponent marks a stored number, which no decimal comma elsewhere can reinterpret.
    return f"{text}e0" if kind != "name" and isinstance(value, float | Decimal) and "e" not in text.lower() else text


def data_rows(sheet: Sheet, columns: Sequence[Column], notes: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Each row's chosen cells, without blank rows, repeated headers and totals."""
    width, header = len(sheet.header), [name.casefold() for name in sheet.header]
    numeric = {column.index for column in columns if column.kind != "name"}
    needed = [place for place, column in enumerate(columns) if column.required and column.kind != "name"]
    held: tuple[int, list[str]] | None = None  # A totals row, unless more rows follow
    labels: set[str] = set()
    for line, cells in sheet.rows():
        first = next((index for index, cell in enumerate(cells) if cell is not None and str(cell).strip()), None)
        if first is None:
            continue
        if len(cells) > width and any(str(cell or "").strip() for cell in cells[width:]):
            raise InputError(
                f"{sheet.place(line)}: has {len(cells)} cells under a header of {width}; "
                f"quote any cell that holds '{sheet.delimiter}'"
            )
        label = str(cells[first]).strip()
        if first == 0 and label.casefold() == header[0] and [str(cell).strip().casefold() for cell in cells] == header:
            notes.append(f"{sheet.place(line)} repeats the header and was skipped.")
            continue
        texts = [
            cell_text(cells[column.index], column.kind)
            if column.index is not None and column.index < len(cells)
            else ""
            for column in columns
        ]
        if held:
            yield held
            held = None
        if _TOTALS_CELL.fullmatch(label):
            if first in numeric or any(is_blank(texts[place]) for place in needed):
                notes.append(f"{sheet.place(line)} is a totals row and was skipped.")
                continue
            if label not in labels:
                held = line, texts
                labels.add(label)
                continue
        yield line, texts
    if held:
        notes.append(f"{sheet.place(held[0])} is a totals row and was skipped.")


def stage(
    database: duckdb.DuckDBPyConnection,
    table: str,
    sheet: Sheet,
    columns: Sequence[Column],
    grouped: bool,
    scratch: Path,
    notes: list[str],
) -> None:
    """Create `table` with the text columns c0, c1, ... and `rows`, which counts equal rows if `grouped`."""

    def create(source: str, cells: list[str]) -> None:
        picked = ", ".join(f"{cell} AS c{place}" for place, cell in enumerate(cells))
        rows = (
            f"SELECT {picked}, count(*) AS rows FROM {source} GROUP BY ALL"
            if grouped
            else f"SELECT {picked}, 1 AS rows FROM {source}"
        )
        bound = database.sql(rows)
        texts = map(_as_text, bound.columns, map(str, bound.types), columns)
        database.execute(f"CREATE OR REPLACE TABLE {table} AS SELECT {', '.join(texts)}, rows FROM ({rows})")

    if source := _direct(sheet):
        try:
            create(source, ["''" if column.index is None else f"f{column.index}" for column in columns])
            lettered = [
                f"NOT regexp_matches(c{place}, '[0-9]')"
                for place, column in enumerate(columns)
                if column.required and column.kind != "name"
            ]
            if (
                not sheet.delimiter
                or not database.sql(f"FROM {table} WHERE {' OR '.join(lettered) or 'false'} LIMIT 1").fetchall()
            ):
                return
        except (duckdb.InvalidInputException, duckdb.ConversionException):
            if not sheet.delimiter:
                raise
    # Whatever is irregular is read row by row, which also finds the line of a fault.
    copy = scratch / f"{table}.csv"
    with copy.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_ALL, lineterminator="\n")
        writer.writerow(range(len(columns)))  # DuckDB takes the line ending from the first line, so keep that plain.
        writer.writerows(texts for _, texts in data_rows(sheet, columns, notes))
    create(_read_csv(copy, len(columns), ",", 1), [f"f{place}" for place in range(len(columns))])


def _as_text(name: str, kind: str, column: Column) -> str:
    text = f"{name}::VARCHAR"
    if kind.endswith("[]"):
        text = f"to_json({name}::VARCHAR[])::VARCHAR"
    elif kind in ("DOUBLE", "FLOAT") or kind.startswith("DECIMAL"):
        marked = text if column.kind == "name" else f"IF(contains({text}, 'e'), {text}, {text} || 'e0')"
        text = (
            f"CASE WHEN isnan({name}) THEN '' WHEN {name} = TRY_CAST({name} "
            f"AS BIGINT) THEN {name}::BIGINT::VARCHAR ELSE {marked} END"
        )
    return f"coalesce({text}, '') AS {name}"


def _direct(sheet: Sheet) -> str | None:
    if sheet.path is None:
        return None
    if not sheet.delimiter:
        return (
            f"read_parquet({literal_path(sheet.path)}) AS "
            f"t({', '.join(f'f{index}' for index in range(len(sheet.header)))})"
        )
    if sheet.path.stat().st_size < CHUNK:
        return None
    with sheet.path.open("rb") as file:
        start = file.read(4096)
        file.seek(-4096, 2)
        last_line = file.read().decode(errors="ignore").rstrip(" \r\n" + sheet.delimiter).rpartition("\n")[2]
    if _TOTALS_IN_TEXT.search(last_line) or f'{sheet.delimiter} "'.encode() in start:
        return None
    return _read_csv(sheet.path, len(sheet.header), sheet.delimiter, sheet.header_line)


def _read_csv(path: Path, width: int, delimiter: str, skip: int) -> str:
    columns = ", ".join(f"f{index}: 'VARCHAR'" for index in range(width))
    return (
        f"read_csv({literal_path(path)}, auto_detect = false, "
        f"header = false, skip = {skip}, delim = {quoted(delimiter)}, "
        f"""quote = '"', escape = '"', compression = 'none', """
        f"max_line_size = {2 * LONGEST_LINE}, columns = {{{columns}}})"
    )
