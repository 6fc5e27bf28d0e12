"""One column of an adapter's batch, as a checked array."""

import math
from collections.abc import Iterable, Sized
from datetime import UTC, datetime
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from bidlens.auction.batches import Named
from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats
from bidlens.basics.numbers import number_or_nan
from bidlens.errors import InputError

Number = TypeVar("Number", np.int64, np.float64)
_EPOCH, _SECOND = np.datetime64(0, "s"), np.timedelta64(1, "s")


def column(values: Any, count: int, name: str, kind: type[Number]) -> NDArray[Number]:
    """The `values` as an array of this `kind`, or an `InputError` about `name` unless there are `count` numbers."""
    try:
        array = np.asarray(values, kind)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be numbers") from None
    if array.shape != (count,):
        raise InputError(f"{name} has {array.size} entries for {count} auctions")
    return array


def amounts(values: Any, count: int, name: str) -> Floats | None:
    """As `column`, for an optional column of prices or other amounts."""
    return None if values is None else column(values, count, name, np.float64)


def as_meant(market: Market, floors: Any, count: int) -> Floats:
    """So many `floors`, where the nearest float32 to one of the `market`'s prices stands for it, as in an export."""
    given = column(floors, count, "floors", np.float64)
    nearest = market.prices(np.rint(np.nan_to_num(market.positions(given))).clip(0, market.top).astype(np.int64))
    return np.where(nearest.astype(np.float32) == given, nearest, given)


def lenient_amounts(values: Any, count: int, name: str) -> Floats:
    """As `column`, but an entry that is not a number becomes NaN, so that it costs one auction and not the batch."""
    try:
        array = np.asarray(values)
    except ValueError:  # Ragged
        array = np.array(values, object)
    if array.dtype.kind not in "fiu" and array.ndim == 1:
        array = np.array([number_or_nan(each) for each in values])
    return column(array, count, name, np.float64)


def seconds_of(times: Any, count: int) -> Floats:
    """So many `times` in seconds since 1970, NaN where one is missing and -1 where it cannot be read.

    They may be numbers, dates or ISO 8601 text. A date with no time zone is in UTC.
    """
    if getattr(getattr(times, "dtype", None), "kind", None) == "M":
        times = (np.asarray(times, "datetime64[us]") - _EPOCH) / _SECOND
    try:
        array = np.asarray(times)
    except ValueError:  # Ragged
        array = np.array(times, object)
    if array.dtype.kind == "M":
        array = (array - _EPOCH) / _SECOND
    elif array.dtype.kind not in "fiu" and array.ndim == 1:
        array = np.array([_seconds(each) for each in times], float)
    return column(array, count, "times", np.float64)


def _seconds(time: Any) -> float:
    if _is_blank(time) or type(time).__name__ in ("NAType", "NaTType"):
        return math.nan
    if isinstance(time, np.datetime64):
        return float((time - _EPOCH) / _SECOND)
    if not math.isnan(number := number_or_nan(time)):
        return number
    try:
        moment = time if isinstance(time, datetime) else datetime.fromisoformat(str(time))
    except ValueError:
        return -1.0
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def has_content(given: Any) -> bool:
    """Whether the `given` column says anything. An adapter may fill one with None or NaN throughout."""
    if isinstance(given, Named):
        return bool(given.names)
    if isinstance(given, np.ndarray) and given.dtype.kind == "f":
        return not np.isnan(given).all()
    entries = given if isinstance(given, Iterable) else [given]  # A table of features gives its headings.
    return any(not _is_blank(each) for each in entries)


def _is_blank(entry: Any) -> bool:
    return (
        entry is None
        or (isinstance(entry, float) and math.isnan(entry))
        or (isinstance(entry, Sized) and not len(entry))
    )
