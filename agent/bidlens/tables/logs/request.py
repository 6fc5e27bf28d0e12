"""The columns that describe an auction to a buyer or a seller: its named features, and its time."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidlens.errors import InputError
from bidlens.tables import cells
from bidlens.tables.cells import Column
from bidlens.tables.logs.headers import ROLES
from bidlens.tables.logs.roles import Roles
from bidlens.tables.logs.sample import Sample
from bidlens.tables.numbers import is_blank
from bidlens.tables.reader import Tables, required_column
from bidlens.tables.sheets import plain

_KNOWN_BEFORE = ("auction", "lot", "time", "floor", "value", "baseline")  # The roles that a feature may also have
_NUMERIC = 0.9  # The share of the filled cells from which a column is one of numbers, and any other cell is an error
_EARLIEST, _A_DAY = 1e8, 86_400  # Seconds since 1970


def feature_columns(roles: Roles, sample: Sample, names: Sequence[str], categories: Sequence[str]) -> dict[str, Column]:
    """The columns `request0`, `request1` and so on. Numbers make a quantity, and anything else a category.

    Args:
        roles: Those of the sheet.
        sample: Some of its rows.
        names: The features' headings.
        categories: Those of them whose numbers are labels.

    Raises:
        InputError: A column is missing, or is not known until its auction is over.
    """
    columns = {}
    for number, name in enumerate(names):
        place = required_column(roles.sheet, name)
        for role in (role for role, at in roles.places.items() if at == place and role not in _KNOWN_BEFORE):
            raise InputError(
                f"{roles.sheet.name}: '{name}' is {ROLES.get(role, 'a price')}, which nobody knows before the auction, "
                f"so it cannot be a feature. If it is something else, use {roles.options.option('column', f'{role}=')}"
            )
        filled = sum(not is_blank(cell) for cell in sample.texts(place))
        numeric = np.isfinite(sample.numbers(place)).sum() >= _NUMERIC * filled > 0
        kind: cells.Kind = "number" if numeric and plain(name) not in map(plain, categories) else "name"
        columns[f"request{number}"] = Column(place, kind)
    return columns


def feature_sql(role: str, column: Column) -> str:
    """SQL for the feature with this `role` and `column`. Only an empty cell is a missing level, since NA may be one."""
    return f"nullif(trim({role}), '') AS {role}" if column.kind == "name" else role


def feature_entries(fetched: NDArray[Any], column: Column) -> NDArray[Any]:
    """A feature's `fetched` cells as `Auctions` takes them, given its `column`."""
    return fetched.astype(float) if column.kind != "name" else np.where(fetched == fetched, fetched, np.array(None))


def seconds_sql(tables: Tables) -> str | None:
    """SQL for the `moment` of the loaded `tables` in seconds since 1970; None if it only puts the rows in order."""
    first, last = tables.row("SELECT min(moment), max(moment) FROM priced")
    units = (unit for unit in (1, 1e3, 1e6, 1e9) if _EARLIEST < first / unit <= last / unit < time.time() + _A_DAY)
    return next((f"moment / {unit}" for unit in units), None)
