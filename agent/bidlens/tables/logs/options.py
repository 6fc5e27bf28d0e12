"""What a table's rows mean, where its header does not say. `fit` and the `recorded` adapter share these options."""

import json
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Literal

from pydantic import Field, field_validator

from bidlens.auction.settings import suggestion
from bidlens.tables.filters import RowFilter
from bidlens.tables.logs.headers import ROLES
from bidlens.tables.options import TableOptions
from bidlens.tables.sheets import plain


class LayoutOptions(TableOptions):
    """How to read a table of auctions. docs/tables.md describes each option.

    Attributes:
        columns: The column for a role, such as `{"bid": "floor"}`. An empty name leaves the role unused.
        relative_to: A column by which each price is divided.
        scale: A number by which each price is multiplied.
        where: Which rows to keep, each as "COLUMN=VALUE" or "COLUMN!=VALUE".
        alias: A table with the columns `name` and `rival`, or a mapping from the one to the other.
        repeats: What to make of several rows for one bidder in one auction.
        ignore: Columns that have no role, and that raise no question.
        us: Our own names in the table.
        dates: How to read a date such as 01/02/2024.
    """

    columns: dict[str, str] = {}
    relative_to: str | None = None
    scale: float | None = Field(None, gt=0, le=1e18)
    where: list[str] = []
    alias: Path | dict[str, str] | None = None
    repeats: Literal["sum", "best", "last"] | None = None
    ignore: list[str] = []
    us: list[str] = []
    dates: Literal["day-first", "month-first"] | None = None

    @property
    def filters(self) -> list[RowFilter]:
        """`where`, parsed."""
        return [RowFilter.parse(each) for each in self.where]

    def named_columns(self) -> list[str]:
        """The columns that these options mention."""
        named = [*self.columns.values(), self.relative_to, *self.ignore, *(each.column for each in self.filters)]
        return [name for name in named if name]

    def option(self, key: str, value: str) -> str:
        """How a scenario sets the option `key`, or the scenario key `key` if that has a dot, to `value`."""
        if key == "column":
            role, _, value = value.partition("=")
            key = f"columns.{role}"
        text = value if key == "scale" else json.dumps(value, ensure_ascii=False)
        return f"{key} = [{text}]" if key in ("where", "ignore", "us", "segments") else f"{key} = {text}"

    @field_validator("columns")
    @classmethod
    def _check_roles(cls, columns: dict[str, str]) -> dict[str, str]:
        roles = {
            role.strip().lower().replace("-", "_").replace("reserve", "bid"): name for role, name in columns.items()
        }
        for role in (role for role in roles if role not in ROLES):
            raise ValueError(f"'{role:.40}' is not a role; {suggestion(role, list(ROLES))}")
        return roles

    @field_validator("where", mode="before")
    @classmethod
    def _list_filters(cls, where: Any) -> Any:
        if isinstance(where, Mapping):
            listed = {key: each if isinstance(each, list | tuple) else [each] for key, each in where.items()}
            return [f"{column}={value}" for column, values in listed.items() for value in values]
        return [where] if isinstance(where, str) else where

    @field_validator("where")
    @classmethod
    def _check_filters(cls, where: list[str]) -> list[str]:
        return [str(RowFilter.parse(each)) for each in where]

    @field_validator("alias", mode="before")
    @classmethod
    def _check_alias(cls, alias: Any) -> Any:
        pairs = isinstance(alias, Mapping) and all(isinstance(each, str) for pair in alias.items() for each in pair)
        if not (pairs or alias is None or isinstance(alias, str | Path)):
            raise ValueError("should be a file with the columns name and rival, or a mapping from name to rival")
        return alias


class LogOptions(LayoutOptions):
    """The options of `fit`.

    Attributes:
        features: The feature columns, for a model that uses features.
        na: What a winner such as NA or null means.
        by: Columns whose values divide the table into segments.
    """

    features: list[str] = []
    na: Literal["name", "nobody", "unknown"] | None = None
    by: list[str] = []

    wording: ClassVar[str] = "--{key} {value}"

    def named_columns(self) -> list[str]:
        """The columns that these options mention."""
        return [*super().named_columns(), *self.features, *self.by]

    def option(self, key: str, value: str) -> str:
        """How the command line sets the option `key`, or the scenario key `key` if that has a dot, to `value`."""
        if "." in key:
            key, value = "set", f"{key}={value}"
        return self.wording.format(key=key.replace("_", "-"), value=shlex.quote(value))

    @field_validator("by", mode="before")
    @classmethod
    def _list_segments(cls, by: Any) -> Any:
        return [] if not by else [by] if isinstance(by, str) else by


class HistoryOptions(LogOptions):
    """The options of `backtest` and of `run --history`. Their `features` may be categories or quantities.

    Attributes:
        categories: Further features, whose numbers are labels.
    """

    categories: list[str] = []

    @property
    def request(self) -> list[str]:
        """All the features, each once."""
        return list({plain(name): name for name in (*self.features, *self.categories)}.values())

    def named_columns(self) -> list[str]:
        """The columns that these options mention."""
        return [*super().named_columns(), *self.categories]

    @field_validator("by")
    @classmethod
    def _refuse_segments(cls, by: list[str]) -> list[str]:
        if by:
            raise ValueError("applies only to fit; name the column as a feature")
        return by
