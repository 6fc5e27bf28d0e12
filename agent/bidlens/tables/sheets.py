"""Each kind of source as a header and rows of cells."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from statistics import mode
from typing import Any
from urllib.parse import unquote

import duckdb
import msgspec

from bidlens.errors import InputError
from bidlens.tables.decoding import as_utf8, head, unpacked
from bidlens.tables.frames import frame_columns
from bidlens.tables.numbers import spelling
from bidlens.tables.options import TableOptions
from bidlens.tables.workbooks import worksheets

Row = tuple[int, Sequence[Any]]  # A line number and the cells on it
LONGEST_LINE, MOST_COLUMNS = 2**20, 5000
_TITLE_LINES = 100
_DELIMITERS = ",;\t|"
_UNITS = re.compile(r"(_in)?(_(micros?|cpm|usd|eur|euro|gbp|eth))+$")


def plain(name: Any) -> str:
    """A column's `name` without case, padding or a unit in brackets."""
    text = unicodedata.normalize("NFKC", "" if name is None else str(name)).casefold()
    return re.sub(r"[\s_\-\ufeff\u200b\"']+", "_", re.sub(r"(?<=\w)\s*[(\[].*[)\]]\s*$", "", text)).strip("_")


@lru_cache(maxsize=4096, typed=True)
def stem(name: Any) -> str:
    """A column's `name` as letters and digits alone, without a unit: "BidPrice" and "bid_price_usd" are one stem."""
    words = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", "" if name is None else str(name)))
    return re.sub(r"[\W_]", "", _UNITS.sub("", words))


def quoted(text: str) -> str:
    """`text` as an SQL string."""
    return "'" + text.replace("'", "''") + "'"


@dataclass
class Sheet:
    """One source's cells.

    Attributes:
        name: What messages call it.
        header: The columns' names.
        header_line: The header's line, counted from 1; 0 where the format keeps the names apart.
        lines: Reads every row afresh, title and header included.
        delimiter: What separates the cells of a text file.
        path: A CSV file, which DuckDB can read by itself.
        query: SQL for the rows of a Parquet file.
        headless: Whether there is no header, so that the columns are named 1, 2, 3 and so on.
    """

    name: str
    header: list[str]
    header_line: int
    lines: Callable[[], Iterator[Row]]
    delimiter: str = ""
    path: Path | None = None
    query: str = ""
    headless: bool = False

    @property
    def numbered_query(self) -> str:
        """The `query`, with its columns named f0, f1 and so on."""
        return f"({self.query}) AS t({', '.join(f'f{place}' for place in range(len(self.header)))})"

    def rows(self) -> Iterator[Row]:
        """The rows under the header."""
        return (row for row in self.lines() if row[0] > self.header_line)

    def find(self, *names: str) -> int | None:
        """The column with the first of these `names` that the sheet has."""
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
        """How a message points to this `line`."""
        return f"{self.name}, {'line' if self.delimiter else 'row'} {line}" if line else self.name


def open_sheet(source: Any, known: set[str], options: TableOptions, scratch: Path, notes: list[str]) -> Sheet:
    """Recognise a source's format, and find its header.

    Args:
        source: A path, "-" for standard input, a data frame, a structured array or a mapping of columns.
        known: Stems of columns' names. The header is the row that has the most of them.
        options: What the user has said about the file.
        scratch: A folder for unpacked and decoded copies.
        notes: Gains a sentence for each guess.

    Raises:
        InputError: The source cannot be read as a table.
    """
    if not isinstance(source, str | Path):
        columns = frame_columns(source)
        cells = [column for _, column in columns]
        return Sheet("the table", [name for name, _ in columns], 0, lambda: enumerate(zip(*cells, strict=True), 1))
    name = "standard input" if str(source) == "-" else str(source)
    try:
        path = unpacked(source, name, scratch)
        if head(path, 4) == b"PAR1":
            return _from_parquet(path, name, options)
        if head(path, 2) == b"PK":
            found = worksheets(path, name, options.sheet)
            return _best([Sheet(title, [], 0, lines) for title, lines in found], known, options, notes)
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
        matches, (line, cells) = _header(top, known)
        sheet.header_line, sheet.header = line, [str("" if cell is None else cell).strip() for cell in cells]
        if first := _first_of_data(top, known):
            matches, (line, cells), sheet.headless = 0, first, True
            sheet.header_line, sheet.header = line - 1, [str(place + 1) for place in range(len(cells))]
        # With no heading to go by, a comma beside another separator is a decimal mark.
        likelier = sheet.headless and sheet.delimiter != ","
        scores.append((matches, len(cells) > 1, likelier, sum(row[0] < line for row in top)))
    best = max(range(len(scores)), key=lambda index: scores[index][:3])
    sheet, (matches, _, _, titles) = candidates[best], scores[best]
    if matches < 0:
        raise faults[0] if faults else InputError(f"{sheet.name}: is empty")
    if len(sheet.header) > MOST_COLUMNS:
        raise InputError(f"{sheet.name}: has {len(sheet.header):,} columns, and the most is {MOST_COLUMNS:,}")
    if not sheet.delimiter and matches and sum(score[0] == matches for score in scores) > 1:
        raise InputError(
            f"{sheet.name}: other worksheets have the same columns; choose with {options.option('sheet', 'NAME')}"
        )
    if titles and sheet.headless:
        notes.append(
            f"{sheet.place(sheet.header_line + 1)} is the first row; what stands above it was read as a title."
        )
    elif titles:
        notes.append(f"{sheet.place(sheet.header_line)} is the header; what stands above it was read as a title.")
    return sheet


def _header(top: list[Row], known: set[str]) -> tuple[int, Row]:
    """The likeliest header among a sheet's first rows, with how many known names it has; -1 if there are no rows."""
    if not top:
        return -1, (0, [])
    matches = [len(known & set(map(stem, cells))) for _, cells in top]
    best = max(range(len(top)), key=lambda row: (matches[row], len(top[row][1]) > 1, -row))

    def shape(row: int) -> tuple[int, bool]:
        filled = [str(cell) for cell in top[row][1] if cell is not None and str(cell).strip()]
        return len(filled), any(spelling(cell).marks for cell in filled)

    width, has_numbers = shape(best)
    if matches[best] == 1 and has_numbers:  # Data that happens to say "Winner", if a row of words stands above it
        best = next((row for row in range(best) if shape(row) >= (width, False) and not shape(row)[1]), best)
    return matches[best], top[best]


def _first_of_data(top: list[Row], known: set[str]) -> Row | None:
    """The first row of a sheet that has no header: it has numbers wherever the rows under it have, and no heading."""
    texts = [["" if cell is None else str(cell).strip() for cell in cells] for _, cells in top]
    width = mode(map(len, texts)) if texts else 0
    filled = [sum(map(bool, cells)) > 1 or any(spelling(cell).marks for cell in cells) for cells in texts]
    start = next((row for row, cells in enumerate(texts) if len(cells) == width and filled[row]), 0)
    if len(texts) < start + 2:
        return None
    first, below = texts[start], [cells for cells in texts[start + 1 :] if len(cells) == width]
    if first == list(map(str, range(width))) and (width > 2 or "0" in known):  # As pandas heads unnamed columns
        return None
    words = Counter(stem(cell) for cells in texts for cell in cells if not spelling(cell).marks)
    headings = {word for word, count in words.items() if count == 1}  # "won" is data if it recurs
    numeric = [
        bool(spelling(cell).marks)
        for cell, column in zip(first, zip(*below, strict=True), strict=False)
        if cell and 2 * sum(bool(spelling(each).marks) for each in column) > sum(map(bool, column))
    ]
    by_position = any(name.isdigit() and name not in first for name in known)  # Then one odd cell makes no header.
    return top[start] if any(numeric) and (all(numeric) or by_position) and headings.isdisjoint(known) else None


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


def _from_parquet(path: Path, name: str, options: TableOptions) -> Sheet:
    source = parquet_source(path)
    try:
        with duckdb.connect() as database:
            header = database.sql(f"FROM {source}").columns
    except duckdb.Error as error:
        raise InputError(f"{name}: is not a readable Parquet file: {str(error).splitlines()[0]}") from None
    # A folder such as site=a stands for a column only if the user asks for that column and the file lacks it.
    wanted = set(map(plain, options.named_columns())) - set(map(plain, header))
    pairs = (folder.split("=", 1) for folder in path.resolve().parent.parts if "=" in folder)
    partitions = {key: unquote(value) for key, value in pairs if plain(key) in wanted}
    query = f"SELECT {', '.join(['*', *map(quoted, partitions.values())])} FROM {source}"

    def lines() -> Iterator[Row]:
        with duckdb.connect() as database:
            cursor = database.execute(f"SELECT COLUMNS(*)::VARCHAR FROM ({query})")
            yield from enumerate(iter(cursor.fetchone, None), 1)

    return Sheet(name, [*header, *partitions], 0, lines, query=query)


def parquet_source(*paths: Path) -> str:
    """SQL for the rows of the Parquet files at these `paths`. Their folders' names add no columns."""
    return f"read_parquet([{', '.join(map(literal_path, paths))}], hive_partitioning = false)"


def literal_path(path: Path) -> str:
    """`path` as an SQL string in which DuckDB expands no wildcards."""
    return quoted(re.sub(r"([*?\[])", r"[\1]", str(path.resolve())))
