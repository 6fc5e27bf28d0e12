"""Records as compact bytes: MessagePack, with arrays narrowed and split into byte planes, then deflated."""

import zlib
from functools import cache
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from bidlens.control.records import AnyRecord, Decided
from bidlens.goals.base import Plan
from bidlens.journal import format1

_ARRAY, _SHORT_ARRAY = 1, 2  # MessagePack extension types
_SHORT = 8  # Entries: up to here, narrowing would cost more time than it saves bytes
_SHORT_KINDS: list[np.dtype[Any]] = [np.dtype("<i8"), np.dtype("<f8"), np.dtype(bool)]
_SHORT_MARKS = {kind: bytes([mark]) for mark, kind in enumerate(_SHORT_KINDS)}
PLAIN, _DEFLATED = b"\0", b"\1"
_WORTH_DEFLATING = 400  # Bytes


def encode(record: AnyRecord, deflate: bool = True) -> bytes:
    """The `record` as bytes. Without `deflate` they take less time and more room."""
    stored = PLAIN + _encoder.encode(record)
    return deflated(stored) if deflate else stored


def deflated(stored: bytes) -> bytes:
    """An encoded record that was `stored` plain, made smaller if that is worth the time."""
    if len(stored) <= _WORTH_DEFLATING or stored[:1] == _DEFLATED:
        return stored
    # Draws are random, so searching for repeats would cost time and find none.
    deflater = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return _DEFLATED + deflater.compress(memoryview(stored)[1:]) + deflater.flush()


def inflated(stored: bytes, most_bytes: int = 0) -> bytes:
    """The MessagePack in these `stored` bytes, cut short at `most_bytes` if that is given."""
    if stored[:1] != _DEFLATED:
        return stored[1:]
    return zlib.decompressobj().decompress(stored[1:], most_bytes) if most_bytes else zlib.decompress(stored[1:])


def decode(stored: bytes) -> AnyRecord:
    """The record that was `stored`. A decision's plan is still a mapping; see `with_plan`."""
    record: AnyRecord = _decoder.decode(inflated(stored))
    return record


def with_plan(record: Decided, model: str) -> Decided:
    """The decoded `record` with its plan as a `Plan`. The run's strategy, for this `model`, must be loaded."""
    plan = _typed(record.plan) if "plan" in record.plan else format1.upgraded_plan(record.plan, model)
    return Decided(plan, record.verdict)


def _typed(stored: Any) -> Any:
    if isinstance(stored, list):
        return [_typed(each) for each in stored]
    if not isinstance(stored, dict):
        return stored
    fields = {key: _typed(each) for key, each in stored.items()}
    return msgspec.convert(fields, _plan_class(fields["plan"])) if isinstance(fields.get("plan"), str) else fields


def _plan_class(name: str) -> type[Plan]:
    classes = [Plan]
    for kind in classes:
        if kind.__name__ == name:
            return kind
        classes += kind.__subclasses__()
    raise msgspec.ValidationError(f"no goal has a plan called {name!r:.60}")


def _pack(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if value.size <= _SHORT and value.ndim == 1 and (mark := _SHORT_MARKS.get(value.dtype)):
        return msgspec.msgpack.Ext(_SHORT_ARRAY, mark + value.tobytes())
    kind, kept, base = value.dtype, value, 0
    if kind.kind == "i" and value.size > _SHORT:
        base = value.item(value.argmin())
        kept = (value - base).astype(np.min_scalar_type(value.item(value.argmax()) - base))
    if kind.kind == "b":
        planes: NDArray[np.uint8] = np.packbits(value)
    else:
        planes = kept if kept.itemsize == 1 else np.ascontiguousarray(kept).reshape(-1, 1).view(np.uint8).T
    parts = (_name(kind), _name(kept.dtype), value.shape, base, planes.tobytes())
    return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode(parts))


@cache
def _name(kind: np.dtype[Any]) -> str:
    return kind.str


def _unpack(extension: int, data: memoryview) -> NDArray[Any]:
    if extension == _SHORT_ARRAY:
        return np.frombuffer(data[1:], _SHORT_KINDS[data[0]]).copy()
    kind, kept, shape, base, raw = msgspec.msgpack.decode(data)
    planes = np.frombuffer(raw, np.uint8)
    if np.dtype(kind).kind == "b":
        return np.unpackbits(planes, count=int(np.prod(shape))).astype(bool).reshape(shape)
    values = planes.reshape(np.dtype(kept).itemsize, -1).T.copy().view(kept).astype(kind).reshape(shape)
    array: NDArray[Any] = values + base if base else values
    return array


_encoder = msgspec.msgpack.Encoder(enc_hook=_pack)
_decoder: msgspec.msgpack.Decoder[AnyRecord] = msgspec.msgpack.Decoder(AnyRecord, ext_hook=_unpack)
