"""The names and fields of the classes that snapshots hold, as locked in tests/runs/schema.json."""

import ast
import dataclasses
import inspect
import json
import shutil
import tempfile
import typing
from contextlib import closing
from enum import Enum
from pathlib import Path

import msgspec
from pydantic import BaseModel

from bidlens.journal import migrations
from bidlens.journal.classes import class_named, name_of
from bidlens.journal.state import classes_in, dumped
from bidlens.journal.store import Journal, replay

RUNS = Path(__file__).parents[1] / "runs"
LOCK = RUNS / "schema.json"


def fields(kind):
    """Whether each field of this class has a default. An enumeration's values count as its fields."""
    if issubclass(kind, Enum):
        return {str(each.value): True for each in kind}
    if issubclass(kind, BaseModel):
        return {name: not field.is_required() for name, field in kind.model_fields.items()}
    if issubclass(kind, msgspec.Struct):
        return {each.name: not each.required for each in msgspec.structs.fields(kind)}
    if issubclass(kind, tuple):
        return {name: name in kind._field_defaults for name in kind._fields}
    if dataclasses.is_dataclass(kind):
        unset = (dataclasses.MISSING, dataclasses.MISSING)
        return {each.name: (each.default, each.default_factory) != unset for each in dataclasses.fields(kind)}
    assigned = {
        node.attr
        for base in filter(is_ours, kind.__mro__)
        for node in ast.walk(ast.parse(inspect.getsource(base)))
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and getattr(node.value, "id", 0) == "self"
    }
    return {name: hasattr(kind, name) for name in assigned if not isinstance(getattr(kind, name, None), property)}


def is_ours(kind):
    try:
        return isinstance(kind, type) and bool(name_of(kind))
    except TypeError:
        return False


def stored_classes(folders):
    """The classes in the states of these runs, and those that their fields are declared to hold."""
    found = set()
    for folder in folders:
        with tempfile.TemporaryDirectory() as scratch:
            copy = shutil.copytree(folder, Path(scratch, "run"))
            with closing(Journal.reading(copy)) as journal:
                controller = journal.earliest()
                for record in journal.records():
                    found |= classes_in(dumped(replay([record], controller), deflate=False))
    pending, classes = [*map(class_named, found)], set()
    while pending:
        pending += typing.get_args(kind := pending.pop())
        if is_ours(kind) and kind not in classes:
            classes.add(kind)
            pending += [
                *kind.__subclasses__(),
                *(each.type for each in getattr(kind, "__dataclass_fields__", {}).values()),
            ]
    return {name_of(kind): sorted(fields(kind)) for kind in classes if not inspect.isabstract(kind)}


def problems(lock):
    """What today's classes could not make of a snapshot with the locked ones."""
    for stored, names in lock["classes"].items():
        name, steps = migrations.since(lock["version"], stored)
        for step in steps:
            names = {step.renamed.get(each, each) for each in names if each not in step.dropped} | set(step.derived)
        try:
            today = fields(class_named(name))
        except TypeError:
            yield f"{name} is gone"
            continue
        yield from (f"{name}.{each} is gone" for each in names if each not in today)
        yield from (f"{name}.{each} is new and has no default" for each in today if not (each in names or today[each]))


def lock(folders):
    """Lock today's classes, as the runs in these folders hold them."""
    if LOCK.exists() and (found := list(problems(json.loads(LOCK.read_text())))):
        raise SystemExit(f"Add migrations first: {'; '.join(found)}")
    lines = ",\n".join(
        f"  {json.dumps(name)}: {json.dumps(each)}" for name, each in sorted(stored_classes(folders).items())
    )
    LOCK.write_text(f'{{"version": {len(migrations.MIGRATIONS)}, "classes": {{\n{lines}\n}}}}\n')
