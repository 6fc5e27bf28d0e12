"""Each kind of source as a header and rows of cells."""

import csv
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import duckdb
import msgspec

from bidlens.errors import InputError
from bidlens.tables.decoding import FREE_INFLATION, as_utf8, head, unpacked
from bidlens.tables.options import TableOptions

Row = tuple[int, Sequence[Any]]  # A line number and the cells on it
LONGEST_LINE, MOST_COLUMNS = 2**20, 5000
_TITLE_LINES = 100
_DELIMITERS = ",;\t|"


def plain(name: Any) -> str:
    """A column's name without case, padding or a unit in brackets."""
    text = unicodedata.normalize("NFKC", "" if name is None else str(name)).casefold()
    return re.sub(r"[\s_\-\ufeff\u200b\"']+", "_", re.sub(r"(?<=\w)\s*[(\[].*[)\]]\s*$", "", text)).strip("_")


def quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


@dataclass
class Sheet:
    name: str
    header: list[str]
    header_line: int
    lines: Callable[[], Iterator[Row]]  # Title and header included
    delimiter: str = ""
    path: Path | None = None  # Of a CSV or Parquet file, which DuckDB can read by itself

    def rows(self) -> Iterator[Row]:
        return (row for row in self.lines() if row[0] > self.header_line)

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that the sheet has."""
        for name in names:
            found = [index for index, column in enumerate(self.header) if plain(column) == plain(name)]
            if len(found) > 1:
                raise InputError(
                    f"{self.place(self.header_line)}: {len(found)} columns are named '{name}'; rename all but one"
                )
            if found:
                return found[0]
        return None

    def place(self, line: int) -> str:
        return f"{self.name}, {'line' if self.delimiter else 'row'} {line}" if line else self.name


def open_sheet(source: Any, known: set[str], options: TableOptions, scratch: Path, notes: list[str]) -> Sheet:
    """The header is the row that has the most `known` names."""
    if not isinstance(source, str | Path):
        return _from_columns(source)
    name = "standard input" if str(source) == "-" else str(source)
    try:
        path = unpacked(source, name, scratch)
        if head(path, 4) == b"PAR1":
            return _from_parquet(path, name)
        if head(path, 2) == b"PK":
            return _best(_worksheets(path, name, options), known, options, notes)
        path = as_utf8(path, name, options, scratch, notes)
        if re.match(rb"(\xef\xbb\xbf)?\s*\[?\s*\{\s*[\"}]", head(path, 4096)):
            return _from_json(path, name)
        marks = options.delimiter or _DELIMITERS
        return _best(
            [Sheet(name, [], 0, _csv_lines(path, name, mark), mark, path) for mark in marks], known, options, notes
        )
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {error.strerror}") from None


def _best(candidates: list[Sheet], known: set[str], options: TableOptions, notes: list[str]) -> Sheet:
    scores, faults = [], []
    for sheet in candidates:
        top: list[Row] = []
        try:
            top.extend(
                islice((row for row in sheet.lines() if any(str(cell or "").strip() for cell in row[1])), _TITLE_LINES)
            )
        except InputError as fault:  # Perhaps only because this is the wrong delimiter
            faults.append(fault)
        ranked = [(len(known & set(map(plain, cells))), len(cells) > 1, -line, cells) for line, cells in top]
        matches, several, line, cells = max(ranked, key=lambda each: each[:3], default=(-1, False, 0, []))
        sheet.header_line, sheet.header = -line, [str("" if cell is None else cell).strip() for cell in cells]
        scores.append((matches, several, sum(row[0] < -line for row in top)))
    best = max(range(len(scores)), key=lambda index: scores[index][:2])
    sheet, (matches, _, titles) = candidates[best], scores[best]
    if matches < 0:
        raise faults[0] if faults else InputError(f"{sheet.name}: is empty")
    if len(sheet.header) > MOST_COLUMNS:
        raise InputError(f"{sheet.name}: has {len(sheet.header):,} columns, and the most is {MOST_COLUMNS:,}")
    if not sheet.delimiter and matches and sum(score[0] == matches for score in scores) > 1:
        raise InputError(
            f"{sheet.name}: other worksheets have the same columns; choose with {options.option('sheet', 'NAME')}"
        )
    if titles:
        notes.append(f"{sheet.place(sheet.header_line)} is the header; what stands above it was read as a title.")
    return sheet


def _csv_lines(path: Path, name: str, delimiter: str) -> Callable[[], Iterator[Row]]:
    def bounded(file: Any) -> Iterator[str]:
        while line := file.readline(LONGEST_LINE):
            if len(line) == LONGEST_LINE:
                raise csv.Error(f"a line may have at most {LONGEST_LINE:,} characters")
            yield line.rstrip("\x1a")

    def lines() -> Iterator[Row]:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader, line = csv.reader(bounded(file), delimiter=delimiter, skipinitialspace=delimiter != " "), 1
            try:
                for cells in reader:
                    if reader.line_num > line + 1 and any(
                        cell.count(delimiter) > 1 < cell.count("\n") for cell in cells
                    ):
                        raise csv.Error("a quotation mark opens here and swallows the rows below; close or remove it")
                    yield line, cells
                    line = reader.line_num + 1
            except csv.Error as error:
                raise InputError(f"{name}, line {line}: {error}") from None

    return lines


def _worksheets(path: Path, name: str, options: TableOptions) -> list[Sheet]:
    from openpyxl import load_workbook

    def unreadable(error: Exception) -> InputError:
        return InputError(f"{name}: is not a readable xlsx workbook ({error}); unzip it, or save it as xlsx or CSV")

    def lines_of(title: str) -> Callable[[], Iterator[Row]]:
        def lines() -> Iterator[Row]:
            try:
                with path.open("rb") as file:
                    worksheet: Any = load_workbook(file, read_only=True, data_only=True)[title]
                    worksheet.reset_dimensions()  # Some writers state a wrong size, which would cut rows off.
                    yield from enumerate(worksheet.iter_rows(values_only=True), 1)
            except Exception as error:  # openpyxl lets its parsers' errors through.
                raise unreadable(error) from None

        return lines

    try:
        with zipfile.ZipFile(path) as archive, path.open("rb") as file:
            if sum(part.file_size for part in archive.infolist()) > max(FREE_INFLATION, 100 * path.stat().st_size):
                raise ValueError("it unpacks to over 100 times its size")
            titles = [worksheet.title for worksheet in load_workbook(file, read_only=True).worksheets]
    except Exception as error:
        raise unreadable(error) from None
    chosen = [title for title in titles if options.sheet is None or title.casefold() == options.sheet.casefold()]
    if not chosen:
        raise InputError(f"{name}: has no worksheet '{options.sheet}'; it has {', '.join(titles)}")
    return [Sheet(f"{name}, worksheet '{title}'", [], 0, lines_of(title)) for title in chosen]


def _from_json(path: Path, name: str) -> Sheet:
    def objects() -> Iterator[tuple[int, dict[str, Any]]]:
        with path.open(encoding="utf-8-sig") as file:
            number = 1
            try:
                if head(path, 4096).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"["):
                    yield from enumerate(msgspec.json.decode(file.read(), type=list[dict[str, Any]]), 1)
                for number, line in enumerate(file, 1):
                    if line.strip():
                        yield number, msgspec.json.decode(line, type=dict[str, Any])
            except (msgspec.DecodeError, RecursionError) as error:
                raise InputError(f"{name}, line {number}: expected one JSON object a line: {error}") from None

    spellings = dict.fromkeys(key for _, each in objects() for key in each)
    keys = {plain(key): key for key in spellings}
    column = {key: list(keys).index(plain(key)) for key in list(spellings)[:MOST_COLUMNS]}

    def lines() -> Iterator[Row]:
        for number, each in objects():
            cells = [None] * len(keys)
            for key in each.keys() & column.keys():
                cells[column[key]] = each[key]
            yield number, cells

    return Sheet(name, list(keys.values()), 0, lines)


def _from_parquet(path: Path, name: str) -> Sheet:
    query = f"SELECT * FROM read_parquet({literal_path(path)})"

    def lines() -> Iterator[Row]:
        with duckdb.connect() as database:
            cursor = database.execute(f"SELECT COLUMNS(*)::VARCHAR FROM ({query})")
            yield from enumerate(iter(cursor.fetchone, None), 1)

    try:
        with duckdb.connect() as database:
            return Sheet(name, database.sql(query).columns, 0, lines, path=path)
    except duckdb.Error as error:
        raise InputError(f"{name}: is not a readable Parquet file: {str(error).splitlines()[0]}") from None


def literal_path(path: Path) -> str:
    """DuckDB would expand wildcards in a file's name."""
    return quoted(re.sub(r"([*?\[])", r"[\1]", str(path.resolve())))


def _from_columns(source: Any) -> Sheet:
    """A mapping of arrays, a structured array, or a data frame."""
    names = source if isinstance(source, Mapping) else getattr(source, "columns", None)
    if names is None and not (names := getattr(getattr(source, "dtype", None), "names", None)):
        raise InputError(f"a table is a path, a data frame or a mapping of columns, not {type(source).__name__}")
    try:
        columns = [_cells(source[name]) for name in names]
    except TypeError:
        raise InputError("the table: every column must be a list or an array") from None
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"the table: its columns differ in length: {[len(column) for column in columns]}")
    return Sheet("the table", [str(name) for name in names], 0, lambda: enumerate(zip(*columns, strict=True), 1))


def _cells(column: Any) -> list[Any]:
    if getattr(column, "dtype", None) == "float32":  # As written, not as widened: 0.1, not 0.10000000149
        return [float(text) for text in column.astype(str)]
    if hasattr(column, "isna"):
        column = column.astype(object).where(~column.isna(), None)
    return list(column.tolist() if hasattr(column, "tolist") else column)
