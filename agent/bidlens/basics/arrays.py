"""Array types, and small helpers that every layer shares."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Texts: TypeAlias = NDArray[np.object_]
Entry = TypeVar("Entry", bound=np.generic)

GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly over [0, 1).
_FEW = 200  # Up to this many entries, plain Python sums faster than NumPy


def suffix_sum(values: NDArray[Entry]) -> NDArray[Entry]:
    """The `values`, with entry k of the last axis replaced by the sum of entries k and above."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def suffix_min(values: NDArray[Entry]) -> NDArray[Entry]:
    """As `suffix_sum`, with the least of the `values`."""
    return np.minimum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]


def suffix_max(values: NDArray[Entry]) -> NDArray[Entry]:
    """As `suffix_sum`, with the greatest of the `values`."""
    return np.maximum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]


def following(values: NDArray[Entry], last: float) -> NDArray[Entry]:
    """The successor of each of the `values` along the last axis, and `last` at the end."""
    return np.concatenate([values[..., 1:], np.full((*values.shape[:-1], 1), last)], axis=-1)


def preceding(values: NDArray[Entry], first: float) -> NDArray[Entry]:
    """The predecessor of each of the `values` along the last axis, and `first` at the start."""
    return np.concatenate([np.full((*values.shape[:-1], 1), first), values[..., :-1]], axis=-1)


def padded(matrix: NDArray[Entry], size: int, axis: int = 1, fill: float = 0) -> NDArray[Entry]:
    """The `matrix` grown to `size` along one `axis` with `fill`: tables widen as rivals appear."""
    missing = size - matrix.shape[axis]
    if missing <= 0:
        return matrix
    shape = list(matrix.shape)
    shape[axis] = missing
    return np.concatenate([matrix, np.full(shape, fill, matrix.dtype)], axis=axis)


def stacked(tables: Sequence[NDArray[Entry]], fill: float = 0) -> NDArray[Entry]:
    """The rows of all the `tables`, each padded with `fill` to the width of the widest."""
    width = max(table.shape[1] for table in tables)
    return np.concatenate([padded(table, width, fill=fill) for table in tables])


def tallied(sums: Floats, codes: Ints, lines: Iterable[ArrayLike]) -> Floats:
    """The `sums` (line, code), plus each of the `lines` summed by its entries' `codes`. New codes widen it."""
    added: Floats = np.array([np.bincount(codes, line, sums.shape[1]) for line in lines], float)
    return padded(sums, added.shape[1]) + added


def step_end(start: int, size: int, count: int) -> int:
    """Where a step of about this `size` from `start` ends among `count` entries. It takes in a short remainder."""
    return count if start + 1.5 * size > count else start + size


def exact_sum(amounts: Ints) -> int:
    """The sum of these 64-bit `amounts`, without overflow."""
    if len(amounts) <= _FEW:
        return int(sum(amounts.tolist()))
    return (int((amounts >> 32).sum()) << 32) + int((amounts & 0xFFFFFFFF).sum())


def rows_by_code(codes: Ints) -> list[Ints]:
    """The rows of each of the `codes` that occurs, from the least code up."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(codes) else []


def stretches(flags: Bools) -> Ints:
    """One row for each run of true `flags`: its first index, and the index after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
