"""What the commands that read a table share: its options, the questions about it, and saying how it was read."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from bidlens.auction.settings import validated
from bidlens.cli.display import say
from bidlens.errors import InputError
from bidlens.tables.logs.options import LogOptions
from bidlens.tables.logs.questions import UndecidedError

_Options = TypeVar("_Options", bound=LogOptions)
_PLURALS = {"feature": "features", "category": "categories"}


def table_options(kind: type[_Options], flags: Mapping[str, Any], command: str) -> _Options:
    """The options of this `kind` that the `flags` of a `command` give."""
    keys = {_PLURALS.get(flag, flag): each for flag, each in flags.items()}
    columns = keys.pop("column", [])
    for column in (column for column in columns if "=" not in column):
        raise InputError(f"--column {column}: expected ROLE=NAME, such as bid=floor_price")
    try:
        return validated(kind, keys | {"columns": dict(column.split("=", 1) for column in columns)}, command)
    except InputError as error:
        raise InputError(re.sub(rf"(?m)^{command}: (column)s?|^{command}: ", rf"{command}: --\1", str(error))) from None


@contextmanager
def asking(command: Sequence[str], flags: Mapping[str, Any]) -> Iterator[None]:
    """Word any question about a table as whole command lines: the `command`, its `flags`, and each answer's."""
    try:
        yield
    except UndecidedError as error:
        words = ["bidlens", *command]
        for flag, given in flags.items():
            for value in given if isinstance(given, list) else filter(None, [given]):
                words += [f"--{flag.replace('_', '-')}", *[str(value)] * (value is not True)]
        raise InputError(error.worded(shlex.join(words))) from None


def say_reading(logs: Sequence[str], reading: Sequence[str]) -> None:
    """Print the `reading` of these `logs`."""
    name = logs[0] if len(logs) == 1 and logs[0] != "-" else "the table"
    say("\n  ".join([f"How {name} was read:", *reading]) + "\n")
