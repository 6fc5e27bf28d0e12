"""Sections as the keys of `result.json`, and back. One type describes a section to its writer and to its readers."""

import math
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import msgspec
import numpy as np
from msgspec import inspect

from bidlens.errors import InputError
from bidlens.estimators.findings import Kind, Section

_encoder = msgspec.json.Encoder(enc_hook=lambda array: array.tolist())


def as_json(value: object) -> Any:
    """The `value` as JSON data, with null for NaN and infinity. Going through text walks long arrays quickly."""
    return msgspec.json.decode(_encoder.encode(value))


def keys_of(sections: Iterable[Section]) -> dict[str, Any]:
    """The fields of these `sections` as JSON data. A later section's key replaces an earlier one's."""
    return {key: value for section in sections for key, value in as_json(section).items()}


def section_in(keys: Mapping[str, Any], kind: type[Kind]) -> Kind | None:
    """The section of this `kind` among the `keys` of a result or a curve; None unless they hold its first field.

    A null float reads as NaN. So that earlier releases' results open, a missing field reads as its default, or else as
    NaN, None, False or an empty list, whichever its type allows.

    Raises:
        InputError: If the keys do not fit the section's types.
    """
    first = kind.__struct_fields__[0]
    if first not in keys:
        return None
    try:
        return msgspec.convert(_restored(keys, _described(kind)), kind, dec_hook=_array)
    except msgspec.ValidationError as error:
        raise InputError(f"the result's {first} is damaged ({error}); fit or replay it again") from None


@cache
def _described(kind: type[Section]) -> inspect.Type:
    return inspect.type_info(kind)


def _restored(value: Any, kind: inspect.Type) -> Any:
    match kind, value:
        case inspect.FloatType(), None:
            return math.nan
        case inspect.BoolType(), None:
            return False
        case inspect.ListType(), None:
            return []
        case inspect.StructType(fields=fields), {}:
            wanted = (field for field in fields if field.required or field.name in value)
            return {field.name: _restored(value.get(field.name), field.type) for field in wanted}
        case inspect.UnionType(types=[first, *_]), {} | [*_]:
            return _restored(value, first)
        case inspect.TupleType(item_types=kinds), [*_] if len(value) == len(kinds):
            return list(map(_restored, value, kinds))
        case inspect.CollectionType(item_type=item), [*_]:
            return [_restored(each, item) for each in value]
        case inspect.DictType(value_type=item), {}:
            return {key: _restored(each, item) for key, each in value.items()}
    return value


def _array(_: type, numbers: Any) -> Any:
    if not isinstance(numbers, list | np.ndarray):
        raise TypeError("Expected a list of numbers")
    found = np.array(numbers)
    return found if found.dtype.kind in "if" else np.array(numbers, float)
