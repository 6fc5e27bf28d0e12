"""Any part of a run's state as bytes that outlast releases of bidlens, Python and NumPy. Loading runs no stored code.

The bytes are MessagePack: a version, the classes with their fields' names, and a list of nodes. The last is the
whole. A node is a kind and its entries. The kind is a word, or the number of a class. An entry is nil, a boolean, a
number, text or bytes, or else `[k]` for the earlier node k, so an object that is shared stays shared.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from bidlens.journal import migrations
from bidlens.journal.classes import class_named, fields_of, maker, name_of
from bidlens.journal.codec import PLAIN, deflated, inflated

Whole = TypeVar("Whole")

_PLAIN = {type(None), bool, float, str, bytes}
_LARGEST_PLAIN_INT = 2**63 - 1
_ARRAY_KINDS = "biufcU"  # Not "O", whose entries are pointers
_MOST_BYTES = 1 << 34


class StateError(Exception):
    """State that cannot be stored, or bytes that cannot be read as state. The message says why."""


class NewerStateError(StateError):
    """State that a later release wrote."""


class _Document(msgspec.Struct):
    version: int
    classes: list[tuple[str, list[str]]]
    nodes: list[list[Any]]


def dumped(whole: object, deflate: bool = True) -> bytes:
    """The `whole` and all that it refers to. Without `deflate` the bytes take less time and more room."""
    writer = _Writer()
    try:
        writer.entries([whole])
        classes = [(name_of(kind), list(names)) for kind, names in writer.classes]
        stored = PLAIN + msgspec.msgpack.encode(_Document(len(migrations.MIGRATIONS), classes, writer.nodes))
    except (TypeError, ValueError, RecursionError) as error:
        raise StateError(str(error)) from None
    return deflated(stored) if deflate else stored


def loaded(stored: bytes, kind: Callable[..., Whole] | type, most_bytes: int = _MOST_BYTES) -> Whole:
    """The object of this `kind` that was `stored`, as today's classes hold it. It may inflate to `most_bytes`."""
    try:
        document = msgspec.msgpack.decode(inflated(stored, most_bytes), type=_Document)
        if document.version > len(migrations.MIGRATIONS):
            raise NewerStateError("a newer bidlens wrote it")
        makers = _MAKERS | {place: _upgrader(document.version, *each) for place, each in enumerate(document.classes)}
        built: list[Any] = []
        for node, *entries in document.nodes:
            built.append(makers[node]([built[each[0]] if type(each) is list else each for each in entries]))
        whole: Whole = built[-1]
    except StateError:
        raise
    except Exception as error:  # Damaged bytes can fail in any way.
        raise StateError(f"{type(error).__name__}: {error!s:.200}") from None
    if not (isinstance(kind, type) and isinstance(whole, kind)):
        raise StateError(f"it holds a {type(whole).__name__}")
    return whole


def classes_in(stored: bytes) -> set[str]:
    """The names of the classes in these `stored` bytes."""
    return {name for name, _ in msgspec.msgpack.decode(inflated(stored), type=_Document).classes}


class _Writer:
    def __init__(self) -> None:
        self.nodes: list[list[Any]] = []
        self.classes: dict[tuple[type, tuple[str, ...]], int] = {}
        self._seen: dict[int, tuple[list[int], object]] = {}  # The object is kept so that its id is not used again.

    def entries(self, values: Iterable[Any]) -> list[Any]:
        return [
            each if type(each) in _PLAIN or (type(each) is int and abs(each) <= _LARGEST_PLAIN_INT) else self._ref(each)
            for each in values
        ]

    def _ref(self, value: Any) -> list[int]:
        if id(value) not in self._seen:
            node = self._node(value)
            self._seen[id(value)] = [len(self.nodes)], value
            self.nodes.append(node)
        return self._seen[id(value)][0]

    def _node(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind is np.ndarray or isinstance(value, np.generic):
            return ["array" if kind is np.ndarray else "scalar", *_array_entries(np.asarray(value))]
        if kind in _PARTS:
            return [kind.__name__, *self.entries(_PARTS[kind](value))]
        fields = fields_of(value)
        return [self.classes.setdefault((kind, tuple(fields)), len(self.classes)), *self.entries(fields.values())]


def _upgrader(version: int, name: str, names: list[str]) -> Callable[[list[Any]], Any]:
    today, steps = migrations.since(version, name)
    kind = class_named(today)
    if hiding := [each for each in names if each.startswith("__") or (not steps and _is_method(kind, each))]:
        raise StateError(f"{name} may not have a field called {hiding[0]!r:.60}")
    make = maker(kind)

    def upgraded(entries: list[Any]) -> Any:
        fields = dict(zip(names, entries, strict=True))
        for step in steps:
            fields = step.applied(fields)
        return make(fields)

    return upgraded


def _is_method(kind: type, name: str) -> bool:
    return any(hasattr(vars(base).get(name), "__code__") for base in kind.__mro__)


def _array_entries(array: NDArray[Any]) -> list[Any]:
    """The type, the order in memory (on which a sum's last digit depends), the bytes in planes, and the shape."""
    if array.dtype.kind not in _ARRAY_KINDS:
        raise TypeError(f"an array of {array.dtype} cannot be stored")
    order: Any = "F" if array.flags.f_contiguous and not array.flags.c_contiguous else "C"
    planes = array.ravel(order).view(np.uint8).reshape(-1, array.itemsize).T
    return [array.dtype.str, order, planes.tobytes(), *array.shape]


def _array(entries: list[Any]) -> NDArray[Any]:
    name, order, planes, *shape = entries
    if (kind := np.dtype(name)).kind not in _ARRAY_KINDS:
        raise TypeError(f"an array of {kind} cannot be loaded")
    flat = np.frombuffer(planes, np.uint8).reshape(kind.itemsize, -1).T.copy().reshape(-1).view(kind)
    array: NDArray[Any] = flat.astype(kind.newbyteorder("="), copy=False).reshape(shape, order=order)
    return array


def _mapping(entries: list[Any]) -> dict[Any, Any]:
    half = len(entries) // 2
    return dict(zip(entries[:half], entries[half:], strict=True))


_PARTS: dict[type, Callable[[Any], Iterable[Any]]] = {
    **dict.fromkeys((list, tuple, set, frozenset), iter),
    **dict.fromkeys((dict, Counter), lambda mapping: [*mapping, *mapping.values()]),
    **dict.fromkeys((int, Decimal), lambda number: [str(number)]),
    **dict.fromkeys((slice, range), lambda span: (span.start, span.stop, span.step)),
    deque: lambda queue: [queue.maxlen, *queue],
}
_MAKERS: dict[str | int, Callable[[list[Any]], Any]] = {
    "list": list,
    "tuple": tuple,
    "set": set,
    "frozenset": frozenset,
    "dict": _mapping,
    "Counter": lambda entries: Counter(_mapping(entries)),
    "int": lambda entries: int(*entries),
    "Decimal": lambda entries: Decimal(*entries),
    "slice": lambda entries: slice(*entries),
    "range": lambda entries: range(*entries),
    "deque": lambda entries: deque(entries[1:], entries[0]),
    "array": _array,
    "scalar": lambda entries: _array(entries)[()],
}
