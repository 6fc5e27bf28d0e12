"""The options that say how to read a table, which `fit`, `backtest` and `run --history` share."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bidlens.cli.arguments import Names

Flags = dict[str, Any]  # The options that were given, by name
_ROWS, _FILES = "What the rows mean", "Where the file is ambiguous"
_Text = str | None
_ROLES = (
    "The column for bid, winner, result, count, price, participants, auction, lot, bidder, to_win, paid, floor, wins, "
    "losses, bid_to, revenue{} or time. With no header, NAME is a position. No NAME leaves the role unused."
)
_SHARED = {
    "us": (Names, _ROWS, "NAME", "Our own name among the winners or bidders."),
    "where": (Names, _ROWS, "COLUMN=VALUE", "Keep those rows, or with != the others. May be repeated."),
    "relative_to": (_Text, _ROWS, "COLUMN", "Divide prices by this column, such as an estimate."),
    "scale": (float | None, _ROWS, "X", "Multiply prices by X: 1e-6 for micros."),
    "alias": (Path | None, _ROWS, "FILE", "A table of spellings that are one rival, with the columns name and rival."),
    "repeats": (_Text, _ROWS, "sum|best|last", "Settles several rows for one bidder in one auction."),
    "ignore": (Names, _ROWS, "NAME", "A column that has no role, and should raise no question."),
    "na": (_Text, _FILES, "name|nobody|unknown", "What a winner such as NA or null means."),
    "case": (_Text, _FILES, "merge|keep", "Whether Acme and acme are one rival."),
    "decimal": (_Text, _FILES, "point|comma", "The decimal mark."),
    "dates": (_Text, _FILES, "day-first|month-first", "How to read 01/02/2024."),
    "currency": (_Text, _FILES, "CODE", "Keep only the rows in this currency."),
    "encoding": (_Text, _FILES, "NAME", "The text encoding, such as cp1250."),
    "delimiter": (_Text, _FILES, "CHARACTER", "What separates the cells."),
    "sheet": (_Text, _FILES, "NAME", "The worksheet of an xlsx file."),
}
FOR_CURVES = {
    "column": (Names, _ROWS, "ROLE=NAME", _ROLES.format("")),
    "feature": (Names, _ROWS, "NAME", "A feature's column. Default for feature models: all the others."),
    **_SHARED,
}
FOR_HISTORY = {
    "column": (Names, _ROWS, "ROLE=NAME", _ROLES.format(", value, baseline")),
    "feature": (Names, _ROWS, "NAME", "A column to price from: numbers are a quantity, and text a category."),
    "category": (Names, _ROWS, "NAME", "The same for a column whose numbers are labels, such as a site's id."),
    **_SHARED,
}


def with_table_options(options: dict[str, Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these `options` in place of its parameter `table`, in which it gets those that were given."""

    def decorated(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def gathering(**arguments: Any) -> None:
            given = {name: each for name in options if (each := arguments.pop(name, None)) is not None}
            command(**arguments, table=given)

        own = [each for each in inspect.signature(command).parameters.values() if each.name != "table"]
        added = [
            inspect.Parameter(
                name,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[kind, Option(metavar=metavar, help=text, rich_help_panel=panel)],
            )
            for name, (kind, panel, metavar, text) in options.items()
        ]
        gathering.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        gathering.__annotations__ = {each.name: each.annotation for each in (*own, *added)}
        return gathering

    return decorated
