"""Reading a bid request's fields, any of which may hold anything."""

import math
from typing import Any, TypeAlias

Json: TypeAlias = dict[str, Any]
NOTHING: frozenset[str] = frozenset()


class Declined(Exception):
    """We pass. Its message is a short reason, used as a metric's label."""


def number(value: Any, default: float) -> float:
    """`value` as a finite number, or the `default` if it is absent.

    Raises:
        Declined: If it is something else.
    """
    if value is None:
        return default
    try:
        found = float(value)
    except (TypeError, ValueError, OverflowError):
        raise Declined("unreadable") from None
    if not math.isfinite(found):
        raise Declined("unreadable")
    return found


def texts(value: Any) -> frozenset[str]:
    """The entries of `value`, which may be a single one, in lower case."""
    if value is None:
        return NOTHING
    return frozenset(str(each).casefold() for each in (value if isinstance(value, list) else [value]))


def objects(value: Any) -> list[Json]:
    """The entries of the list `value` that are objects."""
    return [each for each in value if isinstance(each, dict)] if isinstance(value, list) else []


def label(value: Any) -> str:
    """`value` as the name of a segment or a category; empty if it has none."""
    if type(value) is str:
        return value
    if isinstance(value, list):
        return ",".join(str(each) for each in value if isinstance(each, str | int | float))
    return "" if value is None or isinstance(value, dict) else str(value)


def at(value: Any, path: list[str]) -> Any:
    """What lies in the JSON `value` at `path`, whose steps are keys or positions; None if nothing does."""
    for step in path:
        if type(value) is dict:
            value = value.get(step)
        elif type(value) is list and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            return None
    return value


def found_at(request: Json, imp: Json, path: list[str]) -> Any:
    """What lies at `path` in `request`, where the first step `imp` means the impression `imp`."""
    return at(imp, path[1:]) if path[0] == "imp" else at(request, path)
