"""The larger segments and levels of features, each of which gets a gain of its own."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bidlens.basics.arrays import Ints
from bidlens.estimators.config import RunConfig
from bidlens.evidence.rows import UNLABELLED, Rows

MOST_GROUPS = 80  # They share one delta, so that all their ranges hold together.
_MOST_IN_COLUMN = 8
_FEWEST = 10  # Auctions of one stage, before a level is followed
_SEGMENTS = -1  # In place of a feature's number


@dataclass(frozen=True)
class Group:
    """The auctions with this `level` in this `column`, from this `stage` on. It is chosen before any of them."""

    column: int
    level: int
    stage: int

    def label(self, config: RunConfig) -> tuple[str, str]:
        """The column's and the level's names in a run with this `config`."""
        if self.column == _SEGMENTS:
            return "segment", config.segments[self.level]
        feature = config.features[self.column]
        return feature.name, (feature.levels or ())[self.level]


def memberships(groups: tuple[Group, ...], rows: Rows) -> Ints:
    """(column, row): the number of each of the `rows`' group among the `groups`, from 1, or -1. The first is all 0."""
    columns = sorted({group.column for group in groups})
    found = np.full((1 + len(columns), len(rows)), -1)
    found[0] = 0
    for number, group in enumerate(groups, 1):
        if group.column < rows.request.shape[1]:
            levels = rows.segments if group.column == _SEGMENTS else rows.request[:, group.column]
            found[1 + columns.index(group.column), (levels == group.level) & (rows.stage >= group.stage)] = number
    return found


def admitted(groups: tuple[Group, ...], config: RunConfig, rows: Rows, stage: int) -> tuple[Group, ...]:
    """The `groups`, and from this `stage` the commonest levels among the `rows` for which the `config` has room."""
    for column, levels in _categories(config, rows):
        known = {group.level for group in groups if group.column == column}
        if room := min(_MOST_IN_COLUMN - len(known), MOST_GROUPS - len(groups)):
            found, sizes = np.unique(levels, return_counts=True)
            common = found[np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes >= _FEWEST)]].tolist()
            groups += tuple(Group(column, level, stage) for level in common if level not in known)[:room]
    return groups


def _categories(config: RunConfig, rows: Rows) -> Iterator[tuple[int, Ints]]:
    yield _SEGMENTS, rows.segments[rows.segments != UNLABELLED]
    for column, (feature, levels) in enumerate(zip(config.features, rows.request.T, strict=False)):
        if feature.levels is not None:
            yield column, levels[levels >= 0].astype(np.int64)
