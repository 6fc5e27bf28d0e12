"""The named features of a request, as one table of numbers. Strings make a category, and numbers a quantity."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import repeat
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidlens.auction.batches import Named
from bidlens.basics.arrays import Bools, Singles
from bidlens.control.names import LONGEST_NAME, NameIndex, coded
from bidlens.errors import InputError
from bidlens.estimators.config import Feature

MOST_FEATURES = 64
MOST_LEVELS, MOST_LEVELS_IN_ALL = 100_000, 400_000
LARGEST_QUANTITY = 1e30
_UNSEEN, _ABSENT = -2, (None,)
_MISSING, _TEXT, _NUMBER, _OTHER = range(4)

NewLevels = dict[str, list[str] | None]  # By feature; None for a quantity


class Vocabulary:
    """The features met so far and their levels, in order of first use. It only grows."""

    def __init__(self) -> None:
        self.features: list[Feature] = []
        self.levels: dict[str, NameIndex | None] = {}

    def add(self, new: NewLevels) -> None:
        """Number these `new` features and levels."""
        for name, levels in new.items():
            if name not in self.levels:
                index = self.levels[name] = None if levels is None else NameIndex()
                self.features.append(Feature(name, None if index is None else index.names))
            if levels and (index := self.levels[name]):
                index.add(levels)

    def plain(self, given: Any) -> Singles | None:
        """The table for one auction, if the features `given` are lists of known levels, plain numbers or None."""
        if type(given) is not dict or not given.keys() <= self.levels.keys():
            return None
        row = []
        for name, index in self.levels.items():
            column = given.get(name, _ABSENT)
            if type(column) not in (list, tuple, np.ndarray) or getattr(column, "ndim", 1) != 1 or len(column) != 1:
                return None
            if (entry := column[0]) is None:
                entry = np.nan
            elif index:
                entry = index.numbers.get(entry) if isinstance(entry, str) else None
            elif not isinstance(entry, float | int) or abs(entry) > LARGEST_QUANTITY:
                entry = None
            if entry is None:
                return None
            row.append(entry)
        return np.array([row], np.float32)

    def frozen(self) -> tuple[Feature, ...]:
        """The features as they are now."""
        return tuple(Feature(each.name, None if each.levels is None else tuple(each.levels)) for each in self.features)


class RequestFeatures:
    """One batch's features. It leaves the vocabulary as it is.

    Args:
        given: Columns by name, a DataFrame, or a plain array, whose columns are named "feature_1" and so on.
        count: How many auctions there are.
        vocabulary: What earlier batches brought.
        lenient: Set `bad` for a column that is wrong throughout, as for a single wrong entry, and raise no error.

    Attributes:
        table: As `Items.request`.
        new: The features and levels that the batch adds.
        bad: The auctions with an entry of the wrong type, or an infinite one.
    """

    def __init__(self, given: Any, count: int, vocabulary: Vocabulary, lenient: bool) -> None:
        self.new: NewLevels = {}
        self.bad: Bools = np.zeros(count, bool)
        self._known, self._count, self._lenient = vocabulary.levels, count, lenient
        columns = {name: self._read(name, column) for name, column in named_columns(given, count).items()}
        names = self._names()
        self.table: Singles = np.full((count, len(names)), np.nan, np.float32)
        for place, name in enumerate(names):
            if (column := columns.get(name)) is not None:
                self.table[:, place] = column

    def _names(self) -> list[str]:
        return [*self._known, *(name for name in self.new if name not in self._known)]

    def _read(self, name: str, column: Any) -> NDArray[Any] | None:
        if isinstance(column, Named):
            return self._coded(name, *coded(column, self._count, f"feature '{name}'"))
        index = self._known.get(name)
        if index is None and isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
            return self._quantities(name, column)
        entries = column.tolist() if hasattr(column, "tolist") else column
        try:  # Nearly always, nearly every level is known already, or every quantity is a plain number.
            if index:
                return self._looked_up(name, index, entries)
            if set(map(type, entries)) <= {float, int}:
                return self._quantities(name, np.array(entries, float))
        except (TypeError, OverflowError):
            pass
        try:
            return self._coded(name, *coded(entries, self._count, name))
        except InputError:  # Some entry is a list or the like.
            return self._coded(name, entries, np.arange(self._count))

    def _looked_up(self, name: str, index: NameIndex, entries: Sequence[Any]) -> NDArray[Any]:
        """The numbers of a known category's `entries`. It raises a `TypeError` unless each is text or None."""
        numbers = np.fromiter(map(index.numbers.get, entries, repeat(_UNSEEN)), np.float32, self._count)
        if numbers.min() == _UNSEEN:
            unseen = np.flatnonzero(numbers == _UNSEEN)
            numbers[unseen] = np.nan
            stated = [row for row in unseen.tolist() if entries[row] is not None]
            levels = [entries[row] for row in stated]
            if not set(map(type, levels)) <= {str}:
                raise TypeError
            numbers[stated] = self._level_numbers(name, levels)
        return numbers

    def _coded(self, name: str, entries: Sequence[Any], codes: NDArray[Any]) -> NDArray[Any] | None:
        """The column in which each auction has the one of these `entries` that its code gives, or none for -1."""
        kinds = np.array([*map(_kind, entries), _MISSING])[codes]
        sizes = np.bincount(kinds, minlength=_OTHER + 1)
        if sizes[_MISSING] == self._count:
            return None
        category = self._known[name] is not None if name in self._known else sizes[_TEXT] >= sizes[_NUMBER]
        wanted = _TEXT if category else _NUMBER
        wrong = (kinds != wanted) & (kinds != _MISSING)
        if not sizes[wanted]:
            row = int(wrong.argmax())
            rule = f"has been {'text' if category else 'numbers'}" if name in self._known else "must be text or numbers"
            self._refuse(wrong, f"feature '{name}' {rule}, but auction {row + 1} has {entries[codes[row]]!r:.60}")
            return None
        self.bad |= wrong
        used, firsts = np.unique(codes[kinds == wanted], return_index=True)
        used, numbers = used[np.argsort(firsts)].tolist(), np.full(len(entries) + 1, np.nan)
        if not category:
            numbers[used] = [max(min(entries[code], 2 * LARGEST_QUANTITY), -2 * LARGEST_QUANTITY) for code in used]
            return self._quantities(name, numbers[codes])
        if not self._admits(name, [], kinds != _MISSING):
            return None
        numbers[used] = self._level_numbers(name, [entries[code] for code in used])
        column: NDArray[Any] = numbers[codes]
        return column

    def _quantities(self, name: str, column: NDArray[Any]) -> NDArray[Any] | None:
        if name not in self._known:
            stated = ~np.isnan(column)
            if not stated.any() or not self._admits(name, None, stated):
                return None
        if column.dtype.kind == "f" and (huge := np.abs(column) > np.float64(LARGEST_QUANTITY)).any():
            self.bad |= huge
            return np.where(huge, np.nan, column)
        return column

    def _level_numbers(self, name: str, levels: list[str]) -> list[int]:
        index = self._known.get(name)
        known, fresh = index.numbers if index else {}, dict[str, int]()
        in_all = sum(len(each.names) for each in self._known.values() if each)
        room = min(MOST_LEVELS - len(known), MOST_LEVELS_IN_ALL - in_all - sum(len(x or ()) for x in self.new.values()))
        numbers = []
        for given in levels:
            if (number := known.get(given)) is None:
                level = given[:LONGEST_NAME].encode(errors="replace").decode()
                number = known.get(level, fresh.get(level, -1))
                if number < 0 and len(fresh) < room:
                    number = fresh[level] = len(known) + len(fresh)
            numbers.append(number)
        if fresh:
            self.new[name] = list(fresh)
        return numbers

    def _admits(self, name: str, levels: list[str] | None, stated: Bools) -> bool:
        if name in self._known:
            return True
        if len(self._names()) >= MOST_FEATURES:
            self._refuse(stated, f"feature '{name}' is one too many: a run takes at most {MOST_FEATURES}")
            return False
        self.new[name] = levels
        return True

    def _refuse(self, auctions: Bools, message: str) -> None:
        if not self._lenient:
            raise InputError(message)
        self.bad |= auctions


def named_columns(given: Any, count: int) -> dict[str, Any]:
    """The features `given` for `count` auctions, as a list, an array or `Named` for each name."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    elif hasattr(given, "columns"):
        _check_distinct(given.columns)
        pairs = [(name, given[name]) for name in given.columns]
    else:
        try:
            table = np.asarray(given, float)
            rows, table = len(table) if table.ndim == 2 else count, table.reshape(count, -1)
        except (TypeError, ValueError):
            raise InputError("features must be columns by name, or as many numbers for every auction") from None
        if rows != count:
            raise InputError(f"features has {rows} rows for {count} auctions")
        pairs = [(f"feature_{place}", column) for place, column in enumerate(table.T, 1)]
    return {_checked_name(name): _column(name, column, count) for name, column in pairs}


def _check_distinct(names: Any) -> None:
    for name, times in Counter(map(str, names)).items():
        if times > 1:
            raise InputError(f"{times} features are named {name!r:.60}")


def _checked_name(name: Any) -> str:
    text = str(name)
    if not 0 < len(text) <= LONGEST_NAME or not text.isprintable():
        raise InputError(f"a feature's name must have 1 to {LONGEST_NAME} printable characters, unlike {text!r:.60}")
    return text


def _column(name: Any, column: Any, count: int) -> Any:
    if isinstance(column, Named):
        return column
    if hasattr(column, "to_numpy"):  # A Series
        if hasattr(column, "isna") and str(column.dtype) == "category":
            levels = getattr(column, "cat", column)
            return Named([str(level) for level in levels.categories], np.asarray(levels.codes))
        column = column.to_numpy()
    if isinstance(column, np.ma.MaskedArray):
        column = column.tolist()
    elif isinstance(column, np.ndarray) and column.dtype.kind in "mM":  # Some would otherwise pass for numbers.
        raise InputError(f"feature '{name}' holds times; give a part of them, such as the hour, as text or numbers")
    if not isinstance(column, list | tuple | range | np.ndarray) or getattr(column, "ndim", 1) != 1:
        raise InputError(f"feature '{name}' needs a list or an array, with one entry an auction")
    if len(column) != count:
        raise InputError(f"feature '{name}' has {len(column)} entries for {count} auctions")
    return column


def _kind(entry: Any) -> int:
    if isinstance(entry, str):
        return _TEXT
    if entry is None or type(entry).__name__ == "NAType":
        return _MISSING
    if isinstance(entry, Real | np.bool_) or type(entry).__name__ == "Decimal":
        return _MISSING if entry != entry else _NUMBER
    return _OTHER
