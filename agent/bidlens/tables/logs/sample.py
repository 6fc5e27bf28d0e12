"""Some of a sheet's rows, from which its layout is recognised and its hazards are noticed."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from bidlens.basics.arrays import Floats, Texts
from bidlens.tables.cells import TOTALS_CELL, cell_text
from bidlens.tables.drawing import Cells, rows_having, spread_rows
from bidlens.tables.filters import RowFilter, row_test
from bidlens.tables.numbers import MARKS, is_blank, rough_value, spelling
from bidlens.tables.reader import required_column
from bidlens.tables.sheets import Sheet

_MOST_ROWS, _MOST_CELLS = 10_000, 400_000
_MOST_STATES = 60
_ROWS_AN_ID = 3  # Room that is left for each id whose rows are gathered
_NUMBERED = 0.9  # The share of the steps between rows that are 1, where a column numbers them
FEWEST_ROWS = 20  # For concluding anything from what never happens in a sample
REPEATING = 0.9  # With fewer distinct ids than this share of the rows, a row is not an auction


class Sample:
    """Up to about 10,000 rows of `sheet` that pass the `filters`, as text. A column is given by its place.

    Attributes:
        size: How many rows there are.
    """

    def __init__(self, sheet: Sheet, filters: Sequence[RowFilter]) -> None:
        self._sheet, self._is_kept = sheet, row_test(filters)
        self._tested = [required_column(sheet, each.column) for each in filters]
        self._most = min(_MOST_ROWS, _MOST_CELLS // max(len(sheet.header), 1))
        self._mark = "comma" if sheet.delimiter == ";" else "point"
        rows, self._complete = spread_rows(sheet, self._most, filters, self._tested)
        self._hold(rows)

    def gather(self, index: int) -> None:
        """Hold whole groups of rows with one id in the column at `index`, if such groups lie scattered in the sheet."""
        if self._complete or self.distinct_share(index) < REPEATING:
            return
        ids, before = set(self.texts(index)[::_ROWS_AN_ID]) - {""}, self._rows
        self._hold(rows_having(self._sheet, index, ids, self._most))
        if self.distinct_share(index) >= REPEATING:
            self._hold(before)

    def states(self, index: int) -> set[str]:
        """The distinct cells of the column at `index`, if they are few enough to be states or segments."""
        cells = set(self.texts(index))
        return cells if len(cells) <= _MOST_STATES else set()

    def holds_counts(self, index: int) -> bool:
        """Whether the column at `index` has whole numbers and nothing else, blanks apart."""
        filled = [cell for cell in set(self.texts(index)) if not is_blank(cell)]
        # Either mark may group thousands, as in 1,234.
        whole = (any(rough_value(cell, mark) % 1 == 0 for mark in MARKS) for cell in filled)
        return bool(filled) and all(whole)

    def numbers_rows(self, index: int) -> bool:
        """Whether the column at `index` counts the rows, as 1, 2, 3 do, in any order."""
        if self.size < FEWEST_ROWS or self.distinct_share(index) < _NUMBERED:
            return False
        numbers = np.sort(self.numbers(index))
        return bool(((np.diff(numbers) == 1) & (numbers[1:] % 1 == 0)).mean() >= _NUMBERED)

    def distinct_share(self, *indexes: int) -> float:
        """The distinct combinations in the columns at `indexes`, as a share of the rows."""
        return len(set(zip(*map(self.texts, indexes), strict=True))) / self.size if self.size else 1.0

    def _hold(self, drawn: Sequence[Cells]) -> None:
        header = self._sheet.header
        self._rows: list[list[str]] = []
        for cells in drawn:
            row = [cell_text(cell, "name").strip() for cell in cells[: len(header)]] + [""] * (len(header) - len(cells))
            label = next(filter(None, row), None)
            is_data = label and (row != header or self._sheet.headless) and not TOTALS_CELL.fullmatch(label)
            is_footnote = len(cells) == 1 < len(header) and not spelling(row[0]).marks
            if is_data and not is_footnote and self._is_kept([row[at] for at in self._tested]):
                self._rows.append(row)
        self.size = len(self._rows)
        self.texts, self.numbers = cache(self._texts), cache(self._numbers)

    def _texts(self, index: int) -> Texts:
        return np.array([row[index] for row in self._rows], object)

    def _numbers(self, index: int) -> Floats:
        """NaN for whatever is not a number."""
        values = {cell: rough_value(cell, self._mark) for cell in set(self.texts(index))}
        return np.array([values[cell] for cell in self.texts(index)], float)
