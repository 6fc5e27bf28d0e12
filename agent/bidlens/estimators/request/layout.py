"""How a request becomes small whole numbers: a category by its level's number, and a quantity by its bin."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints, Singles, stacked
from bidlens.estimators.config import Feature
from bidlens.estimators.request.compiled import CONSTANT, FIRST_NAMED, FLOOR, SEGMENT, VALUE, Codes, Scale, kernels
from bidlens.evidence.rows import Items, Rows
from bidlens.evidence.strengths import strengths

FINE, COARSE = 32, 10  # Bins of a quantity: for its own effect, and for its pairs
_SAMPLE = 1024  # Auctions, spread over the whole run, from which the bins are made
_CROWDED = 0.12  # The share of the sample by which a bin may outgrow the largest that new bins would have


@dataclass(frozen=True)
class CodeLayout:
    """The columns of codes. Code 0 is a missing entry, or a level past the limit. Columns are only ever added.

    Attributes:
        scale: The market, as the kernels take it.
        sources: Where each column comes from. A quantity has two columns in a row, the fine one first.
        bins: How many a column has; 0 for a category.
        edges: (column, bin): each bin's greatest entry, ascending, but for the last bin.
    """

    scale: Scale
    sources: Ints
    bins: Ints
    edges: Singles

    @classmethod
    def start(cls, market: Market, values: Floats) -> "CodeLayout":
        """The columns that every run in this `market` has, for auctions of such `values`."""
        typical = float(np.median(strengths(market, values)))
        scale = float(market.direction), market.price(0), market.direction * market.tick, float(market.top), typical
        sources = np.array([CONSTANT, SEGMENT, VALUE, VALUE, FLOOR, FLOOR])
        return cls(scale, sources, (sources >= VALUE).astype(np.int64), np.zeros((len(sources), FINE), np.float32))

    @property
    def coarse(self) -> Ints:
        """The second column of each quantity."""
        return np.flatnonzero(np.diff(self.sources) == 0) + 1

    def encode(self, items: Items | Rows) -> tuple[Codes, Floats]:
        """The `items`' codes, and their summaries, as in `Link`, with the effects' part still to be filled."""
        count = len(items.values)
        codes, summaries = np.empty((count, len(self.sources)), np.int32), np.empty((count, 6))
        columns = items.request, items.values, items.floors, items.segments
        kernels().encode(self.scale, self.sources, self.bins, self.edges, *columns, codes, summaries)
        return codes, summaries

    def fitted(self, features: Sequence[Feature], sample: Singles) -> tuple["CodeLayout", list[int]]:
        """A layout with all these `features` and with bins that suit a `sample`, and the columns whose bins changed."""
        added = [
            (source, int(feature.levels is None))
            for source, feature in enumerate(features, FIRST_NAMED)
            if source > self.sources[-1]
            for _ in range(1 + (feature.levels is None))
        ]
        sources, bins = np.vstack([np.column_stack([self.sources, self.bins]), *added]).T.copy()
        edges, changed = np.vstack([self.edges, np.zeros((len(added), FINE), np.float32)]), []
        for column in np.flatnonzero(np.diff(sources) == 0).tolist():
            entries = sample[:, sources[column] - VALUE] if sources[column] - VALUE < sample.shape[1] else sample[:0, 0]
            entries = np.sort(entries[~np.isnan(entries)])
            better = _edges(entries, FINE)
            if (
                len(entries)
                and _fullest(entries, edges[column, : bins[column] - 1]) > _fullest(entries, better) + _CROWDED
            ):
                changed += [column, column + 1]
                for place, cuts in ((column, better), (column + 1, _edges(entries, COARSE))):
                    bins[place], edges[place, : len(cuts)] = len(cuts) + 1, cuts
        return CodeLayout(self.scale, sources, bins, edges), changed


def sampled(sample: Singles, rows: Rows, seen: int, random: np.random.Generator) -> Singles:
    """A `sample` of the values, floors and features of the auctions `seen` so far, after these `rows`, by `random`."""
    share = _SAMPLE / (seen + len(rows))
    some = np.flatnonzero(random.random(len(rows)) < share)
    fresh = np.column_stack([rows.values[some], rows.floors[some], rows.request[some]]).astype(np.float32)
    kept = sample[random.random(len(sample)) < share / min(_SAMPLE / max(seen, 1), 1)]
    return stacked([kept, fresh], np.nan)


def _edges(ascending: Singles, bins: int) -> Singles:
    if not len(ascending):
        return ascending
    distinct = np.unique(ascending)
    if len(distinct) > bins:
        # An entry that fills bins by itself gets one of its own, which it does not share with those below it.
        cuts, repeats = np.unique(ascending[np.arange(1, bins + 1) * len(ascending) // bins - 1], return_counts=True)
        distinct = np.union1d(cuts, distinct[(distinct.searchsorted(cuts[repeats > 1]) - 1).clip(0)])
    return distinct[:-1]


def _fullest(ascending: Singles, edges: Singles) -> float:
    """The chance that two entries share a bin."""
    return float(((np.bincount(edges.searchsorted(ascending)) / len(ascending)) ** 2).sum())
