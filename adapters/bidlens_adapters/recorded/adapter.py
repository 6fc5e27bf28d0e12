"""Reads the table, tells the run what it shows, and deals its auctions."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from bidlens import (
    AdapterSettings,
    BidTable,
    Context,
    Desk,
    Floats,
    InputError,
    Ints,
    LayoutOptions,
    Provenance,
    read_bids,
)
from bidlens_adapters.offline import Lots, OfflineAdapter
from bidlens_adapters.recorded.independence import Dependence, dependence_in, rank_correlation
from bidlens_adapters.recorded.ranking import RankedBids
from bidlens_adapters.recorded.steadiness import mix_moves, moves

_BLOCK = 8192
_TESTED_PARTS = 256  # As many segments as a run that learns curves keeps apart


class RecordedSettings(AdapterSettings, LayoutOptions):
    """The adapter's own keys. It also takes the options of `fit`.

    Attributes:
        bids: The table's path, relative to the scenario.
        order: Whether auctions are played once in order, once shuffled, or drawn with replacement without end.
        features: The feature columns. None takes all that have no other use, if the model has features.
        categories: The features of a buyer or a seller whose numbers are labels.
        floors: The column of floors. With `times` and `baselines`, it is short for an entry of `columns`.
        values: The column of what a win is worth.
        value_scale: What those values are multiplied by; by default, `scale`.
        segments: The columns whose values name a segment.
    """

    bids: str
    order: Literal["once", "shuffled", "resampled"] = "once"
    features: list[str] | None = None
    categories: list[str] = []
    floors: str | None = None
    times: str | None = None
    baselines: str | None = None
    values: str | None = None
    value_scale: float | None = Field(None, gt=0)
    segments: list[str] = []


class RecordedAdapter(OfflineAdapter[RecordedSettings]):
    """Plays a table with one row a bid, or with one row an auction and its best bid.

    Args:
        settings: The keys of `[exchange]`.
        context: The run that it serves.
    """

    settings_class = RecordedSettings
    example = """\
bids = "bids.csv"          # One row a bid, with the columns auction, bidder and bid; or one market price a row
reveals = ["winner"]       # Any of "winner", "price", "participants", "to_win" and "revenue"; [] is win or loss alone
order = "once"             # In the file's order; or "shuffled"; or "resampled", which never ends
# columns = { bid = "amount" } # Headings that are not recognised
# features = ["domain", "size"] # What a buyer or a seller prices from
# relative_to = "estimate" # Divide each bid by this column"""

    def __init__(self, settings: RecordedSettings, context: Context) -> None:
        super().__init__(settings, context)
        table = self._table = _read(settings, context)
        self.names, self._size = table.names, len(table.features)
        self.segment_names, self.segmented = (table.segment_names, True) if settings.segments else ((), False)
        self._values = None if table.values is None else table.values * (settings.value_scale or settings.scale or 1)
        self.feature_levels, self._request = _coded(table.request)
        # Times out of their order would scramble the days.
        self._times = table.times if settings.order == "once" and context.scenario.goal.kind != "curves" else None
        self._bids = RankedBids.of(table, context.scenario.market.direction, np.random.default_rng([context.seed, 0]))
        (self._best, self._winner), (self._second, _) = self._bids.at_rank(0), self._bids.at_rank(1)
        self._order = np.arange(self._size)
        if settings.order == "shuffled":
            self._order = np.random.default_rng([context.seed, 0, 0]).permutation(self._size)
        self._resampled = lru_cache(maxsize=8)(
            lambda block: np.random.default_rng([context.seed, 0, 1, block]).integers(self._size, size=_BLOCK)
        )

    def identity(self) -> Any:
        """The order, the names, and a hash of everything that is played."""
        played = [self._bids.first, self._bids.bidder, self._bids.bid, self._table.features]
        played += [*([] if self._values is None else [self._values]), *[self._table.segments] * self.segmented]
        played += [each for each in (self._table.floors, self._table.baselines) if each is not None]
        contents = hashlib.sha256(b"".join(each.tobytes() for each in played))
        return [self.settings.order, self.names, contents.hexdigest(), *self.segment_names]

    def provenance(self) -> Provenance:
        """How the rivals' bids go together, whether they change over the file, and the size of a resampled file."""
        found = self._dependence_found
        facts = Provenance(found.tau, unlike=found.unlike) if found else Provenance()
        if self.settings.order != "resampled":
            return replace(facts, moving=self.settings.order == "once" and self._moves())
        joined = np.bincount(self._bids.bidder[self._bids.bidder >= 0], minlength=len(self.names))
        over = [self._size] * len(self.names) if self._counts_absence else joined.tolist()
        sizes = zip(self.segment_names, np.bincount(self._table.segments).tolist(), strict=False)
        return replace(facts, resampled=self._size, bids=dict(zip(self.names, over, strict=True)), segments=dict(sizes))

    async def run(self, desk: Desk) -> None:
        """Tell the `desk` what is amiss with the table, and play it."""
        for note in self._table.notes:
            desk.warn(note)
        if dropped := len(self._table.bid) - len(self._bids.bid):
            desk.warn(
                f"{dropped:,} bids were a bidder's second in one auction; only its strongest was kept. "
                'If they are items of one bid, set repeats = "sum".'
            )
        if self._dependence_found:
            desk.warn(self._dependence_found.warning)
        await super().run(desk)

    def dependence(self) -> tuple[float, float]:
        """The correlation of two rivals' bids in one auction, each ranked among its own; and its standard error."""
        return rank_correlation(self._parts)

    def lots(self, start: int, count: int) -> Lots:
        """The `count` auctions from number `start` on; fewer, or none, once the table ends."""
        chosen = self._order[start : start + count]
        if self.settings.order == "resampled":
            blocks = range(start // _BLOCK, (start + count) // _BLOCK + 1)
            chosen = np.concatenate([self._resampled(block) for block in blocks])[start % _BLOCK :][:count]
        present = np.zeros((len(chosen), len(self.names) * ("participants" in self.settings.reveals)), bool)
        if present.size:
            first, sizes = self._bids.first[chosen], self._bids.first[chosen + 1] - self._bids.first[chosen]
            rows = np.repeat(np.arange(len(chosen)), sizes)
            places = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
            present[rows, self._bids.bidder[first[rows] + places]] = True
        table = self._table
        described = {
            "request": self._request,
            "floors": table.floors,
            "times": self._times,
            "baselines": table.baselines,
        }
        return Lots(
            self._best[chosen],
            self._winner[chosen],
            self._table.features[chosen],
            present,
            np.ones(len(chosen), bool),
            second=self._second[chosen] if self._table.complete else None,
            values=None if self._values is None else self._values[chosen],
            segments=self._table.segments[chosen] if self.segmented else None,
            **{name: column[chosen] for name, column in described.items() if column is not None},
        )

    def truth(self, prices: Floats) -> dict[str | None, Floats]:
        """The file's own curves at these `prices`: the best bid's, and each rival's if losing bids are listed."""
        market = self.context.scenario.market
        if self.context.scenario.model.kind == "common-value" or self._windowed:  # A window has curves of its own.
            return {}

        def share_under(bids: Floats, auctions: int) -> Floats:
            absent = (auctions - len(bids)) * (market.winner == "highest")  # Weaker than every price
            return (absent + np.searchsorted(np.sort(bids), prices + market.tick * 1e-7, "right")) / auctions

        curves: dict[str | None, Floats] = {None: share_under(self._best, self._size)}
        for number, name in enumerate(self.names if self._table.complete else ()):
            bids = self._bids.bid[self._bids.bidder == number]
            curves[name] = share_under(bids, self._size if self._counts_absence else len(bids))
        return curves

    @property
    def _windowed(self) -> bool:
        return bool(self.context.scenario.target.window) and self.settings.order == "once"

    @cached_property
    def _part_codes(self) -> Ints:
        """Each auction's segment and window, as one number. A run's assumptions are made within those."""
        windows = np.arange(self._size) // (self.context.scenario.target.window or 1) * self._windowed
        return np.unique(windows * (self._table.segments.max() + 1) + self._table.segments, return_inverse=True)[1]

    @cached_property
    def _parts(self) -> list[RankedBids]:
        return self._bids.split(self._part_codes, _TESTED_PARTS)

    def _moves(self) -> bool:
        # Items may change while their model holds, and windows are there to follow a change.
        if self.context.scenario.model.kind != "independent" or self._windowed:
            return False
        named = "winner" in self.settings.reveals
        return (self.segmented and mix_moves(self._table.segments)) or moves(
            self._parts, named and self._table.complete, named and self._counts_absence
        )

    @cached_property
    def _dependence_found(self) -> Dependence | None:
        if self.context.scenario.model.kind != "independent" or not self._table.complete or len(self.names) < 2:
            return None
        return dependence_in(replace(self._table, segments=self._part_codes), self._parts, self._counts_absence)

    @property
    def _counts_absence(self) -> bool:
        """With participants revealed, each curve is over the auctions that its rival joined, wherever those lie."""
        return "participants" not in self.settings.reveals


def _coded(request: Mapping[str, Any]) -> tuple[dict[str, list[str] | None], Floats | None]:
    """The `feature_levels` of these columns, and the table for `Lots.request`."""
    levels: dict[str, list[str] | None] = dict.fromkeys(request)
    columns = []
    for name, column in request.items():
        if column.dtype.kind != "f":
            levels[name] = names = [each for each in dict.fromkeys(column.tolist()) if each is not None]
            codes = {level: code for code, level in enumerate(names)}
            column = np.array([codes.get(each, np.nan) for each in column.tolist()])
        columns.append(column)
    return levels, np.column_stack(columns).astype(float) if columns else None


def _read(settings: RecordedSettings, context: Context) -> BidTable:
    scenario, path = context.scenario, context.scenario.folder / settings.bids
    independent = scenario.model.kind == "independent"
    earning = scenario.goal.kind != "curves"
    if independent and not earning and settings.features:
        raise InputError('exchange.features: model.kind = "independent" does not use features')
    if settings.categories and not earning:
        raise InputError("exchange.categories: are features of a buyer or a seller, and this goal is the curves")
    if scenario.target.window and settings.order == "resampled":
        raise InputError('target.window: follows change over time, which exchange.order = "resampled" does away with')
    if settings.value_scale and not settings.values:
        raise InputError("exchange.value_scale: needs exchange.values, the column that it multiplies")
    if isinstance(settings.alias, Path):
        settings = settings.model_copy(update={"alias": scenario.folder / settings.alias})
    features = () if independent else settings.features
    request = list(dict.fromkeys([*(settings.features or ()), *settings.categories])) if earning else []
    roles = {"floor": settings.floors, "time": settings.times, "baseline": settings.baselines}
    columns = {**settings.columns, **{role: heading for role, heading in roles.items() if heading}}
    table = read_bids(
        path,
        scenario.market,
        settings.model_copy(update={"columns": columns}),
        features=features,
        values=settings.values,
        segments=settings.segments,
        request=request,
        categories=settings.categories,
    )
    if not independent and not table.features.shape[1]:
        raise InputError(f'{path}: has no column of features, which model.kind = "{scenario.model.kind}" needs')
    for reveal in (each for each in ("participants", "revenue") if each in settings.reveals and not table.complete):
        raise InputError(f'exchange.reveals: "{reveal}" needs every bid, and {path} has only the best of each auction')
    return table
