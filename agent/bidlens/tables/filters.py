"""`where`: which rows to keep. A filter's value is compared as data, and is never run as SQL."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from bidlens.basics.numbers import number_or_nan
from bidlens.tables.sheets import plain, quoted


@dataclass(frozen=True)
class RowFilter:
    """One condition on a column. Letter case and padding do not count, and 1 equals 1.0.

    Attributes:
        column: The column's name.
        value: What its cell is compared with.
        keeps: True to keep the rows that equal it, and false to drop them.
    """

    column: str
    value: str
    keeps: bool

    @classmethod
    def parse(cls, text: str) -> Self:
        """The filter that `text` writes as COLUMN=VALUE or COLUMN!=VALUE.

        Raises:
            ValueError: It has neither form.
        """
        column, equals, value = text.partition("=")
        if not equals or not column.strip("! ") or column[-1] in "<>":
            raise ValueError(f"'{text:.60}' should be COLUMN=VALUE or COLUMN!=VALUE, such as status!=cancelled")
        return cls(column.removesuffix("!").strip(), value.removeprefix("=").strip(), not column.endswith("!"))

    def __str__(self) -> str:
        return f"{self.column}{'=' if self.keeps else '!='}{self.value}"

    def equals(self, cell: str) -> bool:
        """Whether `cell` has the filter's value."""
        return _folded(cell) == _folded(self.value) or _number(cell) == _number(self.value)

    def equals_sql(self, cell: str) -> str:
        """`equals` in SQL, for the text column `cell`."""
        folded = "lower(trim(replace({}, chr(160), ' ')))".format
        test = f"{folded(cell)} = {folded(quoted(self.value))}"
        if not math.isnan(number := _number(self.value)):
            test += f" OR coalesce(TRY_CAST({cell} AS DOUBLE) = '{number!r}'::DOUBLE, false)"
        return f"({test})"


def conditions(filters: Sequence[RowFilter]) -> list[list[int]]:
    """The places of `filters`, in groups that must each have one member hold. Values kept in a column are choices."""
    groups: dict[str | int, list[int]] = {}
    for place, each in enumerate(filters):
        groups.setdefault(plain(each.column) if each.keeps else place, []).append(place)
    return list(groups.values())


def row_test(filters: Sequence[RowFilter]) -> Callable[[Sequence[str]], bool]:
    """A function that says whether a row is kept, given its cell for each of `filters`."""
    groups = conditions(filters)
    return lambda cells: all(
        any(filters[at].equals(cells[at]) == filters[at].keeps for at in group) for group in groups
    )


def sql_test(filters: Sequence[RowFilter], cells: Sequence[str]) -> str:
    """SQL for whether a row is kept, given the text column in `cells` for each of `filters`."""
    tests = [f"{'NOT ' * (not each.keeps)}{each.equals_sql(cell)}" for each, cell in zip(filters, cells, strict=True)]
    return " AND ".join(f"({' OR '.join(tests[at] for at in group)})" for group in conditions(filters)) or "true"


def _folded(text: str) -> str:
    return text.replace("\u00a0", " ").strip().lower()


def _number(text: str) -> float:
    """Long ids are left as text, since a float would confuse neighbours."""
    return number_or_nan(text) if len(text) <= 15 else math.nan
