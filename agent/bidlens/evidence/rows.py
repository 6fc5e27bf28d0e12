"""Auctions one by one, before and after their outcomes. Every summary is built from these."""

from dataclasses import dataclass, field, fields, replace
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidlens.auction.budget import Budget
from bidlens.auction.market import MOST_TICKS
from bidlens.basics.arrays import Bools, Floats, Ints, Singles, stacked
from bidlens.evidence.counts import UNKNOWN, UNNAMED, WON

MARKET = -1  # In place of a rival's number: the best rival bid
UNLABELLED = 0  # The segment of an auction that names none
POOLED_LABEL = "(other)"  # The label of every segment past the limit
PRICE_AWAITED = -2  # In place of a level: the loss is not final, so its winning bid may yet be revealed
_NO_TICK_WINS = MOST_TICKS + 1


_ABSENT = np.zeros(0)


def _absent() -> Any:
    return _ABSENT


@dataclass(frozen=True)
class Items:
    """Auctions on offer. Every array has a row an auction, and those that are left out get their neutral value.

    Attributes:
        features: (auction, feature); no columns unless the model uses features.
        present: (auction, rival); no columns unless participants are revealed.
        values: What each is worth to us, in price units; 0 unless the goal earns.
        segments: Indexes into `RunConfig.segments`.
        floors: The lowest tick that may be bid.
        multipliers: How many units a win is charged for.
        first: The first auction's serial number, counted from 0 over all that were offered.
        budgets: The money under `limits.max_spend`, and under the limit of each day that these auctions are in.
        request: (auction, entry of `RunConfig.features`): a quantity, or a level's number, which is -1 for a level
            past the limit. NaN is missing. It lacks the columns of features that came later.
        baselines: The tick that the user's present rule would have asked; negative where it states none.
        times: Seconds since 1970.
    """

    features: Floats
    present: Bools
    values: Floats = field(default_factory=_absent)
    segments: Ints = field(default_factory=_absent)
    floors: Ints = field(default_factory=_absent)
    multipliers: Floats = field(default_factory=_absent)
    first: int = 0
    budgets: tuple[Budget, ...] = ()
    request: Singles = field(default_factory=_absent)
    baselines: Ints = field(default_factory=_absent)
    times: Floats = field(default_factory=_absent)

    def __post_init__(self) -> None:
        _fill(self, len(self.features), _ITEM_DEFAULTS)

    def __len__(self) -> int:
        return len(self.features)

    def __getitem__(self, index: slice | Ints | Bools) -> "Items":
        """Some of the auctions. `first` and the money stay as they are."""
        return replace(self, **{name: getattr(self, name)[index] for name in _ITEM_COLUMNS})

    @property
    def serials(self) -> Ints:
        """Each auction's number."""
        return np.arange(self.first, self.first + len(self))


@dataclass(frozen=True)
class Rows:
    """Auctions with their outcomes, in the order in which they were offered. A pass is a `VOID` row.

    Those of `Items` keep their meaning. Attributes that are left out get their neutral value.

    Attributes:
        stage: The stage whose plan chose the price, which is also the number of its price rule.
        ticks: Our price; for a pass, the price that the strategy chose, which may lie outside the range.
        outcomes: The outcome, as a column of `Counts`.
        winning_bid_ticks: The lowest tick that beats the revealed winning bid; negative if there is none.
        weights: How many auctions the row stands for; -1 retracts an earlier row.
        serials: The auction's number, counted from 0 over all that were offered.
        to_win: The lowest tick that beats the best rival bid, on wins as well, or -1.
        paid: What a win was billed for one unit, in price units, or NaN.
        revenue: What the sale fetched for one unit, in price units, or NaN.
        control: The arm: true where the auction kept its baseline.
        propensities: The chance that it had of that arm.
        shadow: In shadow, the tick that the agent would have asked; -1 for a pass.
    """

    stage: Ints
    ticks: Ints
    outcomes: Ints
    winning_bid_ticks: Ints
    weights: Ints
    features: Floats
    present: Bools
    values: Floats = field(default_factory=_absent)
    segments: Ints = field(default_factory=_absent)
    floors: Ints = field(default_factory=_absent)
    multipliers: Floats = field(default_factory=_absent)
    serials: Ints = field(default_factory=_absent)
    to_win: Ints = field(default_factory=_absent)
    paid: Floats = field(default_factory=_absent)
    revenue: Floats = field(default_factory=_absent)
    request: Singles = field(default_factory=_absent)
    baselines: Ints = field(default_factory=_absent)
    times: Floats = field(default_factory=_absent)
    control: Bools = field(default_factory=_absent)
    propensities: Floats = field(default_factory=_absent)
    shadow: Ints = field(default_factory=_absent)

    def __post_init__(self) -> None:
        _fill(self, len(self.ticks), _ROW_DEFAULTS)

    def __len__(self) -> int:
        return len(self.ticks)

    def __getitem__(self, index: slice | Ints | Bools) -> "Rows":
        if not isinstance(index, slice) and index.dtype.kind == "b":
            index = np.flatnonzero(index)  # One scan of the mask serves every column.
        return Rows(*(getattr(self, each.name)[index] for each in fields(self)))

    @property
    def items(self) -> Items:
        """The auctions as they were offered."""
        return Items(**{name: getattr(self, name) for name in _ITEM_COLUMNS})

    @property
    def shown_ticks(self) -> Ints:
        """The lowest tick that beats the best rival bid as it was reported; negative where none was."""
        return np.where(self.to_win >= 0, self.to_win, self.winning_bid_ticks)

    @property
    def best_bid_ticks(self) -> Ints:
        """The same, or -1. A bid that contradicts the outcome at our own tick is not believed."""
        levels = self.shown_ticks
        agrees = np.where(levels <= self.ticks, self.outcomes == WON, self.outcomes >= UNNAMED)
        return np.where(agrees & (levels >= 0), levels, -1)

    @property
    def best_bid_bounds(self) -> tuple[Ints, Ints]:
        """What each auction proves: no tick under the first would have won, and every tick from the second would."""
        low = np.where(self.outcomes >= UNNAMED, self.ticks + 1, 0)
        high = np.where(self.outcomes == WON, self.ticks, _NO_TICK_WINS)
        if max(self.to_win.max(initial=-1), self.winning_bid_ticks.max(initial=-1)) < 0:
            return low, high
        levels = self.best_bid_ticks
        return np.where(levels >= 0, levels, low), np.where(levels >= 0, levels, high)

    def as_reported(self, selling: bool) -> "Rows":
        """The rows with silence read as no trade: a buyer's loss, or if we are `selling` an unsold item.

        Dropping them would overrate every price where only trades are reported. Read this way, trades that go
        unreported scale the earnings of every price alike, which leaves the best price where it is.
        """
        silent = self.outcomes == UNKNOWN
        if not silent.any():
            return self
        return replace(self, outcomes=np.where(silent, WON if selling else UNNAMED, self.outcomes))

    @property
    def last_places(self) -> Ints:
        """The place of each auction's last row, which has its outcome as it stands, in the order of the auctions."""
        return len(self) - 1 - np.unique(self.serials[::-1], return_index=True)[1]

    def differs(self, other: "Rows") -> Bools:
        """Where the outcome is not that of the same row of `other`."""
        changed: Bools = (
            (self.outcomes != other.outcomes)
            | (self.winning_bid_ticks != other.winning_bid_ticks)
            | (self.to_win != other.to_win)
        )
        for mine, theirs in ((self.paid, other.paid), (self.revenue, other.revenue)):
            changed |= ~np.isclose(mine, theirs, rtol=0, atol=0, equal_nan=True)
        return changed

    @staticmethod
    def joined(parts: list["Rows"]) -> "Rows":
        """The rows of all `parts`, in order. Tables of features or rivals are padded to the widest."""

        def join(name: str) -> NDArray[Any]:
            arrays = [getattr(part, name) for part in parts]
            return stacked(arrays, nan if name == "request" else 0) if arrays[0].ndim == 2 else np.concatenate(arrays)

        if len(parts) == 1:
            return parts[0]
        return Rows(*(join(each.name) for each in fields(Rows)))


_ITEM_DEFAULTS: dict[str, float] = {
    "values": 0.0,
    "segments": UNLABELLED,
    "floors": 0,
    "multipliers": 1.0,
    "baselines": -1,
    "times": 0.0,
}
_ITEM_COLUMNS = ("features", "present", "request", *_ITEM_DEFAULTS)
_ROW_DEFAULTS = _ITEM_DEFAULTS | {
    "serials": -1,
    "to_win": -1,
    "paid": nan,
    "revenue": nan,
    "control": False,
    "propensities": 1.0,
    "shadow": -1,
}


def _fill(table: Items | Rows, count: int, defaults: dict[str, float]) -> None:
    if table.request is _ABSENT:
        object.__setattr__(table, "request", np.zeros((count, 0), np.float32))
    for name, default in defaults.items():
        if getattr(table, name) is _ABSENT:
            object.__setattr__(table, name, np.broadcast_to(default, count))
