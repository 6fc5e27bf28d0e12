"""Numbers for rivals' names and segments' labels, in order of first use."""

from collections.abc import Sequence

import numpy as np

from bidlens.auction.batches import Named
from bidlens.basics.arrays import Bools, Ints
from bidlens.control.columns import column
from bidlens.errors import InputError
from bidlens.evidence.rows import POOLED_LABEL

MOST_RIVALS = 2000
LONGEST_NAME = 200


class NameIndex:
    """Names in order of first use. It only grows.

    Args:
        names: Those that it starts with.
    """

    def __init__(self, *names: str) -> None:
        self.names: list[str] = []
        self.numbers: dict[str, int] = {}
        self.add(names)

    def add(self, names: Sequence[str]) -> None:
        """Number these new `names`."""
        for name in names:
            self.numbers[name] = len(self.names)
            self.names.append(name)


class PendingNames:
    """The numbers of one batch's names. It leaves the index as it is; `new` are those that the batch adds.

    Args:
        index: The names so far.
        most: How many names there may be.
    """

    def __init__(self, index: NameIndex, most: int = MOST_RIVALS) -> None:
        self._numbers, self._most = index.numbers, most
        self.new: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._numbers) + len(self.new)

    def number(self, name: str | None) -> int:
        """-1 for no `name`, and for one beyond the limit."""
        if name is None or name == "":
            return -1
        if isinstance(name, bool | np.bool_ | float | np.floating):
            raise InputError(f"a name must be text, or None where there is none, not {name!r}")
        name = str(name)[:LONGEST_NAME]
        if name not in self._numbers and name not in self.new and len(self) < self._most:
            self.new[name] = len(self)
        return self._numbers.get(name, self.new.get(name, -1))

    def winners(self, winners: Sequence[str | None] | Named, counted: Bools) -> Ints:
        """The number of each of the `winners`, or -1. Only the `counted` auctions are looked at."""
        names, codes = coded(winners, len(counted), "winners")
        used = np.where(counted, codes, -1)
        numbers = np.full(len(names) + 1, -1)
        for code in self._by_first_use(names, used):
            numbers[code] = self.number(names[code])
        return numbers[used]

    def segments(self, labels: Sequence[str | None] | Named, count: int) -> Ints:
        """The segments for `count` auctions' `labels`. No label gives 0, and those past the limit are pooled."""
        if not isinstance(labels, Named | str) and len(labels) == count:
            try:  # Nearly always, every label is known already.
                return np.fromiter(map(self._numbers.__getitem__, _listed(labels)), np.int64, count)  # type: ignore[arg-type]
            except (KeyError, TypeError):
                pass
        names, codes = coded(labels, count, "segments")
        numbers = np.zeros(len(names) + 1, np.int64)
        for code in self._by_first_use(names, codes):
            label = names[code]
            numbers[code] = 0 if label is None or label == "" or label != label else self._segment(str(label))
        return numbers[codes]

    def _segment(self, label: str) -> int:
        if (number := self.number(label)) >= 0:
            return number
        return self._numbers.get(POOLED_LABEL) or self.new.setdefault(POOLED_LABEL, len(self))

    def _by_first_use(self, names: Sequence[str | None], codes: Ints) -> list[int]:
        """The codes in use, new names first and in the order of the auctions, so that batching does not matter."""
        seen = np.flatnonzero(np.bincount(codes + 1, minlength=1)[1:]).tolist()
        if fresh := [code for code in seen if names[code] is not None and names[code] not in self._numbers]:
            first = np.zeros(len(names) + 1, np.int64)
            first[codes[::-1]] = np.arange(len(codes))[::-1]
            fresh.sort(key=first.__getitem__)
        return [*fresh, *seen]

    def attendance(self, participants: Sequence[Sequence[str]] | Named) -> Bools:
        """(auction, rival): who is among each auction's `participants`."""
        if isinstance(participants, Named):
            joined = np.asarray(participants.codes, bool)
            codes = sorted(np.flatnonzero(joined.any(axis=0)).tolist(), key=lambda code: joined[:, code].argmax())
            numbers = [self.number(participants.names[code]) for code in codes]
            present = np.zeros((len(joined), len(self) + 1), bool)
            present[:, numbers] = joined[:, codes]
        else:
            cells = [(row, self.number(name)) for row, names in enumerate(participants) for name in names]
            present = np.zeros((len(participants), len(self) + 1), bool)
            present[tuple(np.array(cells, np.int64).reshape(-1, 2).T)] = True
        return present[:, :-1]


def _listed(names: Sequence[str | None]) -> Sequence[str | None]:
    listed: Sequence[str | None] = names.tolist() if hasattr(names, "tolist") else names
    return listed


def coded(names: Sequence[str | None] | Named, count: int, what: str) -> tuple[Sequence[str | None], Ints]:
    """The distinct `names` of `count` auctions, and each auction's index into them. Errors call the column `what`."""
    if isinstance(names, Named):
        codes = column(names.codes, count, what, np.int64)
        if count and not -1 <= codes.min() <= codes.max() < len(names.names):
            raise InputError(f"{what} has a code that is neither -1 nor the place of a name")
        return names.names, codes
    if isinstance(names, str):
        raise InputError(f"{what} needs one entry an auction, not a single text")
    places: dict[str | None, int] = {}
    try:
        codes_given = [places.setdefault(name, len(places)) for name in _listed(names)]
    except TypeError:
        raise InputError(f"{what} must be text, one entry an auction") from None
    return list(places), column(codes_given, count, what, np.int64)
