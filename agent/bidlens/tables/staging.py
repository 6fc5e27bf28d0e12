"""A sheet's chosen columns into a scratch Parquet file, in one pass. Large clean files go straight through DuckDB.

A name column is the text `c<place>`. A numeric column is the number `v<place>` wherever the cell is plain digits, and
otherwise the text `c<place>`, so that only the odd cells need the slow judgement of how a number is written.
"""

import csv
import re
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import duckdb

from bidlens.tables import numbers
from bidlens.tables.cells import TOTALS, Column, data_rows
from bidlens.tables.decoding import CHUNK
from bidlens.tables.sheets import LONGEST_LINE, Sheet, literal_path, parquet_source, quoted

LARGEST = 1e15  # What a float still counts exactly
_TOTALS_IN_TEXT = re.compile(rf"(^|[\n,;\t|\"]) *{TOTALS}", re.IGNORECASE)
_STORED_NUMBER = re.compile(r"U?(TINY|SMALL|BIG|HUGE)?INT(EGER)?|DOUBLE|FLOAT|DECIMAL\(\d+,\d+\)")
_WITNESS_ROWS = 2000  # Searched for a cell that shows the decimal mark
_TRIAL_ROWS, _FEW_DISTINCT = 100_000, 0.8  # Equal rows are counted together if the first ones repeat enough to pay


@dataclass(frozen=True)
class Staged:
    """A sheet's chosen columns, ready to be queried.

    Attributes:
        source: SQL for the table. Beside the cells it has `rows`, which counts equal rows, and `file_row_number`.
        witnesses: By a column's place, a plain cell that shows its decimal mark.
    """

    source: str
    witnesses: dict[int, str]


def stage(
    database: duckdb.DuckDBPyConnection,
    sheet: Sheet,
    columns: Sequence[Column],
    grouped: bool,
    target: Path,
    notes: list[str],
) -> Staged:
    """Copy the `columns` of `sheet` to the file `target`.

    Args:
        database: Does the work.
        sheet: The source.
        columns: What to take from it.
        grouped: Whether equal rows may be counted together, which loses their order.
        target: Where to write. Files with other suffixes may appear beside it.
        notes: Gains a sentence for each row that is skipped.
    """
    text = target.with_suffix(".csv")
    if source := _direct(sheet, text):
        cells = ["''" if column.index is None else f"f{column.index}" for column in columns]
        try:
            staged = _copy(database, source, cells, columns, grouped, target)
            if not sheet.delimiter or not _has_rows_of_words(database, staged, columns):
                return staged
        except (duckdb.InvalidInputException, duckdb.ConversionException):
            if not sheet.delimiter:
                raise
    # Whatever is irregular is read row by row, which also finds the line of a fault.
    with text.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_ALL, lineterminator="\n")
        writer.writerow(range(len(columns)))  # DuckDB takes the line ending from the first line, so keep that plain.
        writer.writerows(texts for _, texts in data_rows(sheet, columns, notes))
    cells = [f"f{place}" for place in range(len(columns))]
    return _copy(database, csv_sql(text, len(columns), ","), cells, columns, grouped, target.with_suffix(".rows"))


def _copy(
    database: duckdb.DuckDBPyConnection,
    source: str,
    cells: list[str],
    columns: Sequence[Column],
    grouped: bool,
    target: Path,
) -> Staged:
    picked = ", ".join(f"{cell} AS r{place}" for place, cell in enumerate(cells))
    rows = f"SELECT {picked} FROM {source}"
    first = database.sql(f"{rows} LIMIT {_WITNESS_ROWS}")
    types, sample = list(map(str, first.types)), first.fetchall()
    witnesses = {
        place: witness
        for place, column in enumerate(columns)
        if column.kind in ("number", "price") and (witness := _witness([row[place] for row in sample]))
    }
    if grouped and len(sample) == _WITNESS_ROWS:
        trial = f"SELECT count(*), sum(n) FROM (SELECT *, count(*) AS n FROM ({rows} LIMIT {_TRIAL_ROWS}) GROUP BY ALL)"
        ((distinct, tried),) = database.sql(trial).fetchall()
        grouped = distinct < _FEW_DISTINCT * tried
    rows = f"SELECT *, count(*) AS n FROM ({rows}) GROUP BY ALL" if grouped else rows
    parts = [_stored(place, types[place], each, witnesses.get(place)) for place, each in enumerate(columns)]
    tests, stored = (", ".join(filter(None, each)) for each in zip(*parts, strict=True))
    rows = f"SELECT *, {tests} FROM ({rows})" if tests else rows  # So that each cell is tested only once
    database.execute(
        f"COPY (SELECT {stored}{', n AS rows' * grouped} FROM ({rows})) TO {quoted(str(target))} "
        "(FORMAT parquet, COMPRESSION uncompressed, WRITE_BLOOM_FILTER false, DICTIONARY_SIZE_LIMIT 4096)"
    )
    reader = parquet_source(target)
    return Staged(f"(SELECT *{', 1 AS rows' * (not grouped)}, file_row_number FROM {reader})", witnesses)


def _witness(cells: list[object]) -> str | None:
    plain = (cell for cell in cells if isinstance(cell, str) and re.fullmatch(r"[0-9]+[.,][0-9]+", cell))
    return next((cell for cell in plain if len(numbers.spelling(cell).marks) == 1), None)


def _stored(place: int, stored_type: str, column: Column, witness: str | None) -> tuple[str, str]:
    """SQL for whether a cell is a plain number, which is in range by its form; and for its staged columns."""
    raw = f"r{place}"
    text = _as_text(raw, stored_type, column)
    if column.kind == "name":
        return "", f"{text} AS c{place}"
    if _STORED_NUMBER.fullmatch(stored_type):
        value = f"{raw}{'::VARCHAR' * (stored_type == 'FLOAT')}::DOUBLE"  # As written: 0.1, not 0.10000000149
        plain = f"{value} BETWEEN {-LARGEST if column.kind == 'number' else 0} AND {LARGEST}"
        plain += f" AND {value} = floor({value})" * (column.kind == "count")
    else:
        mark = "" if witness is None else "." if "." in witness else ","
        pattern = "-?" * (column.kind == "number") + "[0-9]{1,15}" + (f"([{mark}][0-9]+)?" if mark else "")
        # An exponent of zero is how `cell_text` writes a stored number.
        pattern += r"|[0-9]{1,15}\.[0-9]+e0" * (column.kind != "count")
        cell = raw if stored_type == "VARCHAR" else text
        value = f"TRY_CAST(replace({cell}, ',', '.') AS DOUBLE)" if mark == "," else f"TRY_CAST({cell} AS DOUBLE)"
        plain = f"regexp_full_match({cell}, '{pattern}')"
    odd = text if column.required else f"nullif({text}, '')"
    return f"{plain} AS p{place}", f"IF(p{place}, {value}, NULL) AS v{place}, IF(p{place}, NULL, {odd}) AS c{place}"


def _as_text(raw: str, stored_type: str, column: Column) -> str:
    text = f"{raw}::VARCHAR"
    if stored_type.endswith("[]"):
        text = f"to_json({raw}::VARCHAR[])::VARCHAR"
    elif stored_type in ("DOUBLE", "FLOAT") or stored_type.startswith("DECIMAL"):
        marked = text if column.kind == "name" else f"IF(contains({text}, 'e'), {text}, {text} || 'e0')"
        text = (
            f"CASE WHEN isnan({raw}) THEN '' WHEN {raw} = TRY_CAST({raw} "
            f"AS BIGINT) THEN {raw}::BIGINT::VARCHAR ELSE {marked} END"
        )
    return f"coalesce({text}, '')"


def _has_rows_of_words(database: duckdb.DuckDBPyConnection, staged: Staged, columns: Sequence[Column]) -> bool:
    """Whether some row may be a blank one, a total or the header again, which only the slow reader skips."""
    tests = []
    for place, column in enumerate(columns):
        if column.kind == "name" and column.required:
            tests.append(f"c{place} = ''")
        elif column.kind != "name":
            excused = "" if column.required else f" AND NOT {numbers.blank_test(f'c{place}')}"
            tests.append(f"c{place} NOT NULL AND NOT regexp_matches(c{place}, '[0-9]'){excused}")
    return any(database.sql(f"SELECT 1 FROM {staged.source} WHERE {test} LIMIT 1").fetchall() for test in tests)


def _direct(sheet: Sheet, spare: Path) -> str | None:
    """SQL that reads the sheet as the columns f0, f1, ..., if DuckDB can. It may write a copy to `spare`."""
    if sheet.query:
        return sheet.numbered_query
    if sheet.path is None or sheet.path.stat().st_size < CHUNK:
        return None
    with sheet.path.open("rb") as file:
        start = file.read(4096)
        file.seek(-4096, 2)
        last_line = file.read().decode(errors="ignore").rstrip(" \r\n" + sheet.delimiter).rpartition("\n")[2]
    if _TOTALS_IN_TEXT.search(last_line) or f'{sheet.delimiter} "'.encode() in start:
        return None
    path, (first_line, _) = sheet.path, next(sheet.rows(), (2, ()))
    # DuckDB and Python count lines differently where a title or a heading has a line break.
    if first_line > 2 or sheet.headless:
        with (
            path.open(encoding="utf-8-sig", newline="") as whole,
            spare.open("w", encoding="utf-8", newline="") as body,
        ):
            *_, first = islice(whole, first_line)
            body.write(sheet.delimiter.join("x" * len(sheet.header)) + first[len(first.rstrip("\r\n")) :] + first)
            shutil.copyfileobj(whole, body)
        path = spare
    return csv_sql(path, len(sheet.header), sheet.delimiter)


def csv_sql(path: Path, width: int, delimiter: str) -> str:
    """SQL for the text columns f0, f1, ... of the file at `path`, which has `width` of them and this `delimiter`."""
    columns = ", ".join(f"f{index}: 'VARCHAR'" for index in range(width))
    return (
        f"read_csv({literal_path(path)}, auto_detect = false, hive_partitioning = false, header = true, "
        f"""delim = {quoted(delimiter)}, quote = '"', escape = '"', compression = 'none', """
        f"max_line_size = {2 * LONGEST_LINE}, buffer_size = {8 * LONGEST_LINE}, columns = {{{columns}}})"
    )
