"""Tables from any source as one typed DuckDB view. Whatever is unclear is an error that gives the line."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NoReturn

import duckdb
import numpy as np
from numpy.typing import NDArray

from bidlens.auction.settings import suggestion
from bidlens.errors import InputError, StorageError
from bidlens.tables.cells import Column, Kind, data_rows
from bidlens.tables.filters import RowFilter, row_test, sql_test
from bidlens.tables.names import SPREADSHEET_ERROR, tidied
from bidlens.tables.numeric import NumericColumns
from bidlens.tables.options import TableOptions
from bidlens.tables.sheets import Sheet, open_sheet, plain, stem
from bidlens.tables.staging import stage

Columns = dict[str, NDArray[Any]]  # Text or numbers, by name
_MEMORY = "500MB"  # DuckDB spills to disk beyond this.
_MOST_THREADS = 4  # DuckDB wants 125 MB for each.
_MOST_NOTES = 10
LINES_A_SHEET = 2**40


class Tables:
    """Open sheets, and the database that they are loaded into.

    Attributes:
        database: After `load` it has the view `data`: a column for each role, `rows`, which counts equal rows, and
            `line`, which ascends in the order of the files unless rows were counted together.
        sheets: One for each source.
        options: What the user has said about the files.
        scratch: A folder that is removed when the tables are closed.
        filtered: How many rows the filters left out.
    """

    def __init__(
        self,
        database: duckdb.DuckDBPyConnection,
        sheets: list[Sheet],
        options: TableOptions,
        scratch: Path,
        notes: list[str],
    ) -> None:
        self.database, self.sheets, self.options, self.scratch = database, sheets, options, scratch
        self.filtered = 0
        self._notes = notes
        self._layouts: Sequence[Mapping[str, Column]] = []
        self._filters: Sequence[RowFilter] = []

    @property
    def name(self) -> str:
        """What a message about all the sheets calls them."""
        return self.sheets[0].name

    @property
    def notes(self) -> list[str]:
        """The guesses that were made and the rows that were skipped, in sentences."""
        more = len(self._notes) - _MOST_NOTES
        return self._notes[:_MOST_NOTES] + [f"There are {more:,} more remarks like these."] * (more > 0)

    def load(self, layouts: Sequence[Mapping[str, Column]], grouped: bool, filters: Sequence[RowFilter] = ()) -> None:
        """Create the view `data`.

        Args:
            layouts: For each sheet, its columns by role. All have the same roles.
            grouped: Whether equal rows may be counted together.
            filters: Which rows to keep. The cells of other rows are not checked.

        Raises:
            InputError: A cell is not what its column should hold, or the filters keep nothing.
        """
        self._layouts, self._filters, selects = layouts, filters, []
        currencies: list[str] = []
        matched = np.zeros(len(filters), np.int64)
        for number, (sheet, layout) in enumerate(zip(self.sheets, layouts, strict=True)):
            target = self.scratch / f"sheet{number}.parquet"
            staged = stage(self.database, sheet, self._columns(number), grouped, target, self._notes)
            kept = staged.source
            if filters:
                cells = [f"c{len(layout) + place}" for place in range(len(filters))]
                test = sql_test(filters, cells)
                tests = [f"NOT ({test})", *map(RowFilter.equals_sql, filters, cells)]
                sums = ", ".join(f"coalesce(sum(rows) FILTER ({each}), 0)" for each in tests)
                ((dropped, *equal),) = self.database.sql(f"SELECT {sums} FROM {kept}").fetchall()
                self.filtered, matched, kept = self.filtered + dropped, matched + equal, f"(FROM {kept} WHERE {test})"
            refuse = partial(self._refuse_cell, number)
            numeric = NumericColumns(self.database, sheet, kept, staged.witnesses, layout, self.options, refuse)
            named = ", ".join(f'{value} AS "{role}"' for role, value in numeric.values().items())
            selects.append(
                f"SELECT {named}, rows, {number * LINES_A_SHEET} + file_row_number AS line "
                f"FROM {kept} WHERE {numeric.in_currency(currencies, self._notes)}"
            )
        self.database.execute(f"CREATE VIEW data AS {' UNION ALL '.join(selects)}")
        for each in (each for each, count in zip(filters, matched, strict=True) if not count):
            self._notes.append(f"No row has '{each.value}' under '{each.column}'; check the spelling in the filter.")
        if self.filtered and not self.database.sql("SELECT 1 FROM data LIMIT 1").fetchall():
            raise InputError(f"{self.name}: no row passes {' and '.join(map(str, filters))}; check the spelling")

    def query(self, sql: str) -> Columns:
        """The columns that `sql` gives, as arrays, with NaN for a missing number."""
        fetched = self.database.sql(sql).fetchnumpy()
        return {
            key: np.ma.filled(values, np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)
            for key, values in fetched.items()
        }

    def row(self, sql: str) -> tuple[Any, ...]:
        """The first row that `sql` gives; empty if there is none."""
        return next(iter(self.database.sql(sql).limit(1).fetchall()), ())

    def heading(self, role: str, sheet: int = 0) -> str:
        """The name of the column that has this `role`, in the given `sheet` if that has one."""
        indexes = [(each, self._layouts[each][role].index) for each in (sheet, *range(len(self.sheets)))]
        return next((self.sheets[each].header[index] for each, index in indexes if index is not None), role)

    def refuse(self, problem: str, culprit: Callable[[dict[str, str]], bool], sheet: int | None = None) -> NoReturn:
        """Raise an `InputError` that states the `problem` at the first row at fault.

        Args:
            problem: What is wrong, and the remedy.
            culprit: Takes a row's cells by role, and says whether it is at fault.
            sheet: The only sheet to search.
        """
        is_kept = row_test(self._filters)
        for number in range(len(self.sheets)) if sheet is None else [sheet]:
            layout = self._layouts[number]
            for line, texts in data_rows(self.sheets[number], self._columns(number), []):
                if culprit(dict(zip(layout, texts, strict=False))) and is_kept(texts[len(layout) :]):
                    raise InputError(f"{self.sheets[number].place(line)}: {problem}")
        raise InputError(f"{self.sheets[sheet or 0].name}: {problem}")

    def spellings(self, names: Iterable[str], aliases: Mapping[str, str] | None = None) -> dict[str, str]:
        """Each of `names` as it will be shown.

        Args:
            names: Cells of the table.
            aliases: The name to show for each spelling, in lower case.

        Raises:
            InputError: Two differ only in letter case and the user has not said what that means, or one is a
                spreadsheet's error.
        """
        tidy = {name: (aliases or {}).get(tidied(name).casefold(), tidied(name)) for name in names}
        by_case: dict[str, str] = {}
        for name in sorted(set(tidy.values())):
            if SPREADSHEET_ERROR.fullmatch(name):
                self.refuse(
                    f"'{name}' is a spreadsheet's error, not a name; correct the cell", partial(_mentions, name)
                )
            other = by_case.setdefault(name.casefold(), name)
            if other != name and self.options.case is None:
                settle = (
                    f"use {self.options.option('case', 'merge')} if they are one, "
                    f"or {self.options.option('case', 'keep')} if not"
                )
                self.refuse(f"'{name}' and '{other}' differ only in letter case; {settle}", partial(_mentions, name))
        return {name: by_case[each.casefold()] if self.options.case == "merge" else each for name, each in tidy.items()}

    def _columns(self, sheet: int) -> list[Column]:
        """Those with a role, then one for each filter."""
        tested = (Column(required_column(self.sheets[sheet], each.column)) for each in self._filters)
        return [*self._layouts[sheet].values(), *tested]

    def _refuse_cell(self, sheet: int, role: str, problem: str, cell: str) -> NoReturn:
        shown = f"'{cell.strip().removesuffix('e0'):.60}'" if cell.strip() else "an empty cell"
        self.refuse(
            f"{shown} under '{self.heading(role, sheet)}' {problem}",
            lambda row: row[role].removesuffix("e0") == cell.removesuffix("e0"),
            sheet,
        )


def _mentions(name: str, row: dict[str, str]) -> bool:
    return any(name in tidied(text) for text in row.values())


@contextmanager
def open_tables(sources: Sequence[Any], known: Iterable[str], options: TableOptions) -> Iterator[Tables]:
    """Open tables for the length of a `with` block.

    Args:
        sources: Paths, data frames or mappings of columns.
        known: Names of columns, by which a header is recognised.
        options: What the user has said about the files.

    Raises:
        InputError: A source cannot be read.
        StorageError: The disk for temporary files is full.
    """
    with TemporaryDirectory(prefix="bidlens-") as folder:
        notes: list[str] = []
        sheets = [open_sheet(source, set(map(stem, known)), options, Path(folder), notes) for source in sources]
        settings: dict[str, Any] = {
            "memory_limit": _MEMORY,
            "threads": min(os.cpu_count() or 1, _MOST_THREADS),
            "temp_directory": folder,
            "autoinstall_known_extensions": False,
        }
        try:
            with duckdb.connect(config=settings) as database:
                database.execute("SET enable_progress_bar = false")
                yield Tables(database, sheets, options, Path(folder), notes)
        except (OSError, duckdb.IOException, duckdb.OutOfMemoryException) as error:
            raise StorageError(
                f"{sheets[0].name}: no room to read it; set TMPDIR to a larger disk ({str(error).splitlines()[0]})"
            ) from None
        except duckdb.Error as error:
            raise InputError(f"{sheets[0].name}: cannot be read: {str(error).splitlines()[0]}") from None


def required_column(sheet: Sheet, *names: str, remedy: str = "") -> int:
    """The place in `sheet` of the first of `names` that it has.

    Raises:
        InputError: It has none. The message suggests the nearest name, and ends with `remedy`.
    """
    index = sheet.find(*names)
    if index is None:
        hint = suggestion(names[0], [name[:40] for name in sheet.header if name])
        raise InputError(
            f"{sheet.place(sheet.header_line)}: no column is named '{names[0]}'; "
            f"{hint.rstrip('?') if remedy else hint}{remedy}"
        )
    return index


def read_table(
    source: Any,
    *,
    names: Sequence[str] = (),
    prices: Sequence[str] = (),
    counts: Sequence[str] = (),
    numbers: Sequence[str] | None = (),
    options: TableOptions | None = None,
) -> Columns:
    """Read some columns of a table, in the file's order. Every cell must be filled.

    Args:
        source: A path, a data frame or a mapping of columns.
        names: Columns of text.
        prices: Columns of numbers that are not negative, and that may have a currency sign.
        counts: Columns of whole numbers that are not negative.
        numbers: Columns of any numbers. None takes all the other columns.
        options: Settles what the file leaves open.

    Returns:
        An array for each column, under the name by which it was asked for.

    Raises:
        InputError: A column is missing, or a cell is not what it should be. The message gives the line.

    Example:
        >>> read_table({"Price": ["$1,200.50", "$3"]}, prices=["price"])["price"].tolist()
        [1200.5, 3.0]
    """
    with open_tables([source], [*names, *prices, *counts, *(numbers or ())], options or TableOptions()) as tables:
        sheet = tables.sheets[0]
        if numbers is None:
            numbers = [
                name for name in sheet.header if name and plain(name) not in map(plain, [*names, *prices, *counts])
            ]
        groups: dict[Kind, Sequence[str]] = {"number": numbers, "name": names, "price": prices, "count": counts}
        kinds = {name: kind for kind, group in groups.items() for name in group}
        layout = {
            f"role{place}": Column(required_column(sheet, name), kind, kind != "name")
            for place, (name, kind) in enumerate(kinds.items())
        }
        tables.load([layout], grouped=False)
        columns = dict(zip(kinds, tables.query("SELECT * EXCLUDE (rows, line) FROM data").values(), strict=True))
        for role, name in zip(layout, kinds, strict=True):
            if kinds[name] == "name":
                spelled = tables.spellings(set(columns[name]))
                if "" in spelled.values():
                    tables.refuse(f"the cell under '{name}' is empty", partial(is_empty, role))
                columns[name] = np.array([spelled[each] for each in columns[name]], object)
        return columns


def is_empty(role: str, row: dict[str, str]) -> bool:
    """Whether the `row`, as `Tables.refuse` shows it, has nothing in the cell with this `role`."""
    return not tidied(row[role])
