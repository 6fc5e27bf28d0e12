"""The classes that stored state may hold: their names, their fields, and how one is made from its fields."""

import dataclasses
from collections.abc import Callable
from enum import Enum
from functools import cache, cached_property
from importlib import import_module
from typing import Any

import msgspec
from pydantic import BaseModel

from bidlens.journal.migrations import Fields

# A folder or a message may come from someone else, so only the core's classes are built. None of them does I/O.
_PACKAGES = ("auction", "evidence", "estimators", "policy", "goals", "control", "journal.format1")
_MODULES = tuple(f"bidlens.{package}." for package in _PACKAGES)


@cache
def name_of(kind: type) -> str:
    """The stored name of this `kind` of object. It raises a `TypeError` for one from outside the core."""
    if not kind.__module__.startswith(_MODULES) or "." in kind.__qualname__:
        raise TypeError(f"{kind.__module__}.{kind.__qualname__} is not one of bidlens's own classes")
    return f"{kind.__module__.removeprefix('bidlens.')}.{kind.__qualname__}"


def class_named(name: str) -> type:
    """The class with this stored `name`. It raises a `TypeError` if the core has none."""
    module, _, own = f"bidlens.{name}".rpartition(".")
    try:
        found = getattr(import_module(module), own, None) if module.startswith(_MODULES) else None
    except ImportError:
        found = None
    if not isinstance(found, type) or found.__module__ != module:
        raise TypeError(f"{name!r:.100} is not one of bidlens's own classes")
    return found


def fields_of(value: Any) -> Fields:
    """The fields of this `value` that are stored. What a `cached_property` can work out again is left out."""
    kind: Any = type(value)
    name_of(kind)  # Refuses any other class
    if isinstance(value, Enum):
        return {"value": value.value}
    if isinstance(value, BaseModel):
        return {name: getattr(value, name) for name in kind.model_fields}
    if isinstance(value, msgspec.Struct):
        return msgspec.structs.asdict(value)
    if isinstance(value, tuple):
        return dict(zip(kind._fields, value, strict=True))
    state = dict(value.__getstate__() or {})  # A copy, since a refit in another thread may be filling a cache
    for name in _cached(kind):
        state.pop(name, None)
    return state


def maker(kind: Any) -> Callable[[Fields], Any]:
    """What makes an object of this `kind` from its stored fields. A field that is missing gets its default."""
    if issubclass(kind, BaseModel):
        return lambda fields: kind.model_construct(**fields)
    if issubclass(kind, msgspec.Struct | tuple | Enum):
        return lambda fields: kind(**fields)
    declared = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()

    def make(fields: Fields) -> Any:
        made: Any = object.__new__(kind)
        state = vars(made)
        for each in declared:
            state[each.name] = fields[each.name] if each.name in fields else _default(kind, each)
        state.update(fields)
        if len(state) > len(fields) and hasattr(made, "__post_init__"):  # It may complete a default.
            made.__post_init__()
        return made

    return make


def _default(kind: type, field: "dataclasses.Field[Any]") -> Any:
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    if field.default is dataclasses.MISSING:
        raise TypeError(f"{name_of(kind)} lacks its field '{field.name}'")
    return field.default


@cache
def _cached(kind: type) -> tuple[str, ...]:
    return tuple(name for name in dir(kind) if isinstance(getattr(kind, name, None), cached_property))
