"""Numbering the auctions by period and by each feature's level, in bounded memory."""

from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidlens.basics.arrays import Floats, Ints

MISSING, OTHER = 0, 1
_MOST_LEVELS, _BINS, _SHOWN = 20_000, 12, 8
_PERIODS = 40


class CategoryGrouping:
    """Numbers a feature's levels as they come. Those past the limit share one number."""

    size = _MOST_LEVELS

    def __init__(self) -> None:
        self._numbers: dict[str | None, int] = {None: MISSING, "": OTHER}

    def codes(self, entries: NDArray[Any]) -> Ints:
        """The number of each of the `entries`."""
        numbers, cells = self._numbers, entries.tolist()
        for level in dict.fromkeys(cells):
            if len(numbers) >= self.size:
                break
            numbers.setdefault(level, len(numbers))
        return np.array([numbers.get(cell, OTHER) for cell in cells], np.int64)

    def shown(self, auctions: Floats) -> dict[str, Ints]:
        """The commonest levels by these `auctions` of each number, and then the rest, each with its numbers."""
        levels, order = list(self._numbers), np.argsort(-auctions[OTHER + 1 :], kind="stable") + OTHER + 1
        rest = {"(other)": np.append(order[_SHOWN:], OTHER), "(missing)": np.array([MISSING])}
        labels = {code: str(levels[code]) for code in order[:_SHOWN] if auctions[code]}
        return {f'"{label}"' if label in rest else label: np.array([code]) for code, label in labels.items()} | rest


class QuantityGrouping:
    """Numbers a feature's bins, which the first entries divide about evenly."""

    size = _BINS + 1

    def __init__(self) -> None:
        self._edges: Floats | None = None

    def codes(self, entries: Floats) -> Ints:
        """The number of each of the `entries`."""
        known = np.isfinite(entries)
        if self._edges is None and known.any():
            self._edges = np.quantile(entries[known], np.arange(1, _BINS) / _BINS, method="lower")
        return np.where(known, 1 + np.searchsorted([] if self._edges is None else self._edges, entries), MISSING)

    def shown(self, auctions: Floats) -> dict[str, Ints]:
        """The quartiles, each with its numbers. The `auctions` of each number are not needed."""
        if self._edges is None:
            return {"(missing)": np.array([MISSING])}
        cuts = np.unique(self._edges[_BINS // 4 - 1 :: _BINS // 4])
        labels = [f"up to {cuts[0]:.4g}", *(f"over {a:.4g}, up to {b:.4g}" for a, b in pairwise(cuts))]
        quartile = np.searchsorted(cuts, np.append(self._edges, np.inf))
        found = {
            label: 1 + np.flatnonzero(quartile == at) for at, label in enumerate([*labels, f"over {cuts[-1]:.4g}"])
        }
        return found | {"(missing)": np.array([MISSING])}


class PeriodGrouping:
    """Numbers the stretches of like size into which so many `auctions` fall."""

    def __init__(self, auctions: int) -> None:
        self._auctions, self._done, self.size = auctions, 0, min(_PERIODS, auctions)
        self._labels: list[str] = []

    def codes(self, times: Floats) -> Ints:
        """The period of each of the next auctions, which have these `times`."""
        places = self._done + np.arange(len(times))
        codes, self._done = places * self.size // self._auctions, self._done + len(times)
        for first in np.flatnonzero(np.diff(codes, prepend=len(self._labels) - 1)):
            dated = times[first] > 0 and f"{datetime.fromtimestamp(times[first], UTC):%Y-%m-%d %H:%M:%S}"
            self._labels.append(dated or f"auction {places[first] + 1:,}")
        return codes

    def shown(self, auctions: Floats) -> dict[str, Ints]:
        """Each period's start and its numbers, without regard to its `auctions`. Those that start together are one."""
        labels = np.array(self._labels)
        return {label: np.flatnonzero(labels == label) for label in self._labels}
