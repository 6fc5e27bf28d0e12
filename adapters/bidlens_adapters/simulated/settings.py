"""The keys of a simulated market. docs/scenarios.md describes each."""

from collections import Counter
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bidlens import AdapterSettings, Settings
from bidlens_adapters.messages import MOST_FEATURES
from bidlens_adapters.simulated.copulas import Copula

_MOST_SEGMENTS = 100_000
_MOST_LISTED = 500
_NAMES_AS_TEXT = Settings.model_config | {"coerce_numbers_to_str": True}
Scale = Annotated[float, Field(ge=1e-9, le=1e9)]


class Shift(Settings):
    """One bidder's bids move `by` this much, `after` so many auctions."""

    after: int = Field(ge=0)
    by: float


class Bidder(Settings):
    """One rival."""

    model_config = _NAMES_AS_TEXT

    name: str = Field(min_length=1, max_length=200)
    bids: dict[str, Any] | None = None
    weights: list[float] | None = None
    presence: float = Field(1, gt=0, le=1)
    group: str | None = None
    shift: Shift | None = None

    @model_validator(mode="after")
    def _check_bids(self) -> Self:
        if self.bids is None and self.weights is None:
            raise ValueError('needs bids, such as bids = { dist = "uniform" }, or weights')
        if self.group and self.presence == 1:
            raise ValueError("group ties attendance together, so it needs a presence below 1")
        return self


class Segments(Settings):
    """Kinds of auction: `names`, or a `count` of numbered ones, with their sizes and their rivals' levels."""

    model_config = _NAMES_AS_TEXT

    names: list[str] | None = Field(None, min_length=1, max_length=_MOST_SEGMENTS)
    count: int | None = Field(None, ge=1, le=_MOST_SEGMENTS)
    shares: list[Scale] | None = None
    skew: float = Field(0, ge=0, le=5)
    levels: list[Scale] | dict[str, Any] | None = None

    @property
    def labels(self) -> list[str]:
        """The names, given or numbered."""
        return self.names or [f"s{number + 1}" for number in range(self.count or 0)]

    @model_validator(mode="after")
    def _check_lists(self) -> Self:
        if (self.names is None) == (self.count is None):
            raise ValueError("needs either names or a count")
        if self.shares and self.skew:
            raise ValueError("shares and skew both set the sizes; remove one")
        _refuse_twins(labels := self.labels, "segments")
        for key, entries in {"shares": self.shares, "levels": self.levels}.items():
            if isinstance(entries, list) and len(entries) != len(labels):
                raise ValueError(f"{key} has {len(entries)} entries for {len(labels)} segments")
        return self


class Trend(Settings):
    """The level is multiplied, smoothly, by `factor` in the course of `every` so many auctions."""

    factor: Scale
    every: int = Field(ge=1)


class Cycle(Settings):
    """The level swings by `amplitude` either side of 1, as a sine wave of `period` auctions."""

    amplitude: float = Field(gt=0, lt=1)
    period: int = Field(ge=2)


class Jumps(Settings):
    """The level takes each of `levels` in turn for `every` so many auctions, and then starts again."""

    levels: list[Scale] = Field(min_length=2)
    every: int = Field(ge=1)


class Clock(Settings):
    """`per_day` auctions a day from `start`; at the hour `peak`, in UTC, `swing` times as fast as at the quietest."""

    per_day: int = Field(ge=1)
    swing: float = Field(1, ge=1, le=1000)
    peak: float = Field(20, ge=0, le=24)
    start: datetime = datetime(2024, 1, 1)


class SimulatedSettings(AdapterSettings):
    """The keys of `[exchange]` for the `simulated` adapter."""

    bidders: list[Bidder] = Field(min_length=1, max_length=2000)
    features: Any = []
    common_weights: list[float] | None = None
    group_correlation: float = Field(0.7, ge=0, le=1)
    price_share: float = Field(1, gt=0, le=1)
    copula: Copula | None = None
    tabulate: bool = False
    segments: Segments | None = None
    shock: dict[str, Any] | None = None
    trend: Trend | None = None
    cycle: Cycle | None = None
    jumps: Jumps | None = None
    values: dict[str, Any] | None = None
    values_follow: float = Field(0, ge=0, le=10)
    floors: dict[str, Any] | None = None
    floors_follow: float = Field(0, ge=0, le=10)
    baselines: dict[str, Any] | None = None
    baselines_by_value: bool = False
    clock: Clock | None = None
    sale: Literal["second-price", "first-price"] = "second-price"
    shading: float = Field(0, ge=0, lt=1)

    @property
    def listed_features(self) -> list[dict[str, Any]]:
        """Those that bidders' weights add to their bids."""
        return self.features if isinstance(self.features, list) else []

    @property
    def named_features(self) -> dict[str, dict[str, Any]]:
        """Those that multiply every bid."""
        return self.features if isinstance(self.features, dict) else {}

    @model_validator(mode="after")
    def _check_request(self) -> Self:
        tables = [*self.listed_features, *self.named_features.values()]
        if not isinstance(self.features, list | dict) or not all(isinstance(each, dict) for each in tables):
            raise ValueError("features should be a list of distributions, or a table with a table for each name")
        if len(self.listed_features) > _MOST_LISTED or len(self.named_features) > MOST_FEATURES:
            raise ValueError(f"features may have {_MOST_LISTED} entries in a list, or {MOST_FEATURES} names")
        if self.baselines_by_value and not (self.baselines and self.values):
            raise ValueError("baselines_by_value needs baselines, and values for them to multiply")
        return self

    @model_validator(mode="after")
    def _check_market(self) -> Self:
        _refuse_twins([bidder.name for bidder in self.bidders], "bidders")
        lists = {"common_weights": self.common_weights} | {
            f"weights of '{each.name}'": each.weights for each in self.bidders
        }
        for whose, weights in lists.items():
            if weights is not None and len(weights) != len(self.listed_features):
                listed = f"{len(self.listed_features)} features" + " in a list" * bool(self.named_features)
                raise ValueError(f"{whose} has {len(weights)} entries for {listed}")
        if self.price_share < 1 and "price" not in self.reveals:
            raise ValueError('price_share needs "price" in reveals')
        scaled = self.segments or self.shock or self.named_features
        for key in ("values", "floors"):
            if getattr(self, f"{key}_follow") and not (getattr(self, key) and scaled):
                raise ValueError(f"{key}_follow needs {key}, and segments or a shock or named features to follow")
        if self.tabulate and (
            self.copula
            or self.listed_features
            or "participants" in self.reveals
            or any(bidder.presence < 1 or bidder.shift for bidder in self.bidders)
        ):
            raise ValueError('tabulate takes no copula, features, presence, shift or "participants"')
        if self.shading and (self.sale != "first-price" or {"price", "to_win"} & set(self.reveals)):
            raise ValueError('shading needs sale = "first-price", and neither "price" nor "to_win" in reveals')
        return self


def _refuse_twins(names: list[str], what: str) -> None:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise ValueError(f"two {what} are named '{name}'; give each its own name")
