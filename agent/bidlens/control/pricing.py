"""From auctions on offer to prices: the strategy proposes, and the rules that no strategy may break dispose."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from msgspec import structs

from bidlens.auction.batches import Auctions
from bidlens.auction.budget import Budget
from bidlens.auction.market import Market
from bidlens.basics.arrays import Bools, Floats, Ints, Singles
from bidlens.control.columns import amounts, column, lenient_amounts, seconds_of
from bidlens.control.intake import attendance_of, features_of
from bidlens.control.names import PendingNames
from bidlens.control.records import Observed, Placed
from bidlens.control.request import NewLevels, RequestFeatures, Vocabulary
from bidlens.estimators.config import RunConfig
from bidlens.evidence.rows import Items
from bidlens.policy.rule import Prices
from bidlens.policy.split import baseline_tick, baseline_ticks, in_control

LONGEST_BILLING_WINDOW = 365 * 86_400  # Seconds
_FURTHEST_AHEAD = {True: 3600, False: 366 * 86_400}  # Seconds, by whether the exchange is live
_BAD_FEATURE = "a feature was infinite, or not of the type that it had before"
PASS_REASONS = {
    "floor": "our price was under the auction's floor",
    "daily-limit": "the day's money was spent or held",
    "arm-limit": "the control group's or the treated auctions' own share of the money was spent or held",
    "zero-price": "our price was zero, which exchanges reject",
    "bad-value": "the auction's value was missing, negative, too large or not a number",
    "bad-multiplier": "the auction's multiplier was negative, too large or not a number",
    "bad-feature": _BAD_FEATURE,
    "bad-control-feature": _BAD_FEATURE,
    "bad-time": "the auction's time was unreadable, negative or far in the future; it counts seconds since 1970",
    "bad-price": "the price lay outside the range, and its outcome says nothing about the prices inside",
    "bad-served": "the reserve that was served lay outside the range of prices, or had no chance of being drawn",
    "bad-baseline": "the auction's baseline lay outside the range of prices",
}


def pass_sentence(reason: str, market: Market, auctions: str = "") -> str:
    """What we did in these `auctions` of this `market`, for this key of `PASS_REASONS`: "passed because ..."."""
    kept = market.selling and reason.startswith("bad-") and reason != "bad-served"
    kept |= reason == "bad-control-feature"
    which = auctions and f" on {auctions}"
    return f"{'kept the baseline' if kept else 'passed'}{which} because {PASS_REASONS.get(reason, reason)}"


@dataclass
class OfferedBatch:
    """One batch on its way to a `Placed` record. Columns are as in `Items`, and None where the batch has none."""

    count: int
    names: PendingNames
    labels: PendingNames
    features: Floats | None = None
    present: Bools | None = None
    values: Floats | None = None
    segments: Ints | None = None
    floors: Ints | None = None
    multipliers: Floats | None = None
    billing_windows: Floats | None = None
    request: Singles | None = None
    vocabulary: NewLevels = field(default_factory=dict)
    baselines: Ints | None = None
    times: Floats | None = None
    fixed: Bools | None = None
    served: Prices | None = None
    zero: int | None = None  # The tick of a price of zero, where that may not be bid
    barred: dict[str, Bools] = field(default_factory=dict)  # By a key of `PASS_REASONS`

    def read(self, auctions: Auctions, config: RunConfig, feature_count: int | None, live: bool) -> None:
        """Take what the `config` uses from the `auctions`. Earlier ones had `feature_count` features each.

        If they are `live`, a price of zero is barred.
        """
        count, market = self.count, config.market
        if config.model.kind != "independent":
            self.features = features_of(auctions.features, count, feature_count, config.model.kind)
        if "participants" in config.reveals:
            self.present = attendance_of(auctions.participants, count, self.names)
        if (floors := amounts(auctions.floors, count, "floors")) is not None:
            self.floors = np.fmin(np.fmax(np.ceil(market.positions(floors)), 0), market.top + 1).astype(np.int64)
        if live and market.min_price == 0 and not market.selling:
            self.zero = 0 if market.winner == "highest" else market.top
            if market.winner == "highest":  # As a floor, so that a strategy can plan around it
                self.floors = np.ones(count, np.int64) if self.floors is None else np.maximum(self.floors, 1)
        if (units := amounts(auctions.multipliers, count, "multipliers")) is not None:
            dearest = config.limits.max_payment or market.max_price
            self.multipliers = self._usable(units, units * dearest <= market.largest_charge, "bad-multiplier")
        if (windows := amounts(auctions.billing_windows, count, "billing_windows")) is not None:
            self.billing_windows = np.where(windows >= 0, np.minimum(windows, LONGEST_BILLING_WINDOW), np.nan)

    def read_values(self, auctions: Auctions, config: RunConfig) -> None:
        """Take the `auctions`' values. If they bring none, the `config`'s applies; a seller's is 0 by default."""
        market, stated = config.market, config.goal.value
        default = stated if stated is not None else 0.0 if market.selling else np.nan
        if auctions.values is None:
            values = np.full(self.count, default)
        else:
            values = lenient_amounts(auctions.values, self.count, "values")
            if market.selling:  # A pass would leave the item without a reserve.
                values = np.where(np.isnan(values), default, values)
        worth = values if self.multipliers is None else values * self.multipliers
        self.values = self._usable(values, worth <= market.largest_charge, "bad-value")

    def read_times(self, auctions: Auctions, now: float, live: bool) -> None:
        """Take the `auctions`' times, of which a missing one is `now`. On a `live` exchange they must be nearer."""
        if auctions.times is not None:
            times = seconds_of(auctions.times, self.count)
            times = np.where(np.isnan(times), now, times)
            usable = (times >= 0) & (times <= now + _FURTHEST_AHEAD[live])
            self.barred["bad-time"], self.times = ~usable, np.where(usable, times, now)

    def read_request(self, auctions: Auctions, vocabulary: Vocabulary, live: bool) -> None:
        """Take the `auctions`' features by this `vocabulary`. On a `live` exchange a bad column costs only passes."""
        if auctions.features is not None and self.count:
            request = RequestFeatures(auctions.features, self.count, vocabulary, lenient=live)
            self.request, self.vocabulary, self.barred["bad-feature"] = request.table, request.new, request.bad

    def read_baselines(self, auctions: Auctions, market: Market) -> None:
        """Take the `auctions`' baselines, each at the nearest tick of this `market`."""
        if auctions.baselines is not None:
            ticks = np.rint(market.positions(lenient_amounts(auctions.baselines, self.count, "baselines")))
            self.barred["bad-baseline"] = (ticks < 0) | (ticks > market.top)
            if market.selling:  # A seller's auction needs some reserve, and the nearest serves best.
                ticks = ticks.clip(0, market.top)
            self.baselines = np.where((ticks >= 0) & (ticks <= market.top), ticks, -1).astype(np.int64)

    def read_history(
        self, auctions: Auctions, config: RunConfig, vocabulary: Vocabulary, now: float, lenient: bool
    ) -> None:
        """Take all that a goal that earns can learn from, for `auctions` that are over. See the other readers."""
        self.read(auctions, replace(config, reveals=frozenset()), None, live=False)
        self.read_times(auctions, now, live=False)
        self.read_values(auctions, config)
        self.read_request(auctions, vocabulary, lenient)
        self.read_baselines(auctions, config.market)
        if auctions.segments is not None:
            self.segments = self.labels.segments(auctions.segments, self.count)

    def read_terms(self, auctions: Auctions, market: Market) -> None:
        """Take a buyer's fixed prices from the `auctions`, or the reserves that a seller's had in this `market`."""
        if not market.selling:
            if (fixed := amounts(auctions.fixed, self.count, "fixed")) is not None:
                self.fixed = fixed > 0
        elif auctions.served is not None:
            prices, control, chances = (
                column([each[part] for each in auctions.served], self.count, "served", np.float64) for part in range(3)
            )
            ticks = np.rint(market.positions(prices))
            usable = (ticks >= 0) & (ticks <= market.top) & (chances > 0) & (chances <= 1)
            self.barred["bad-served"] = ~usable
            ticks = np.fmax(ticks, 0 if self.floors is None else self.floors).clip(0, market.top).astype(np.int64)
            self.served = Prices(ticks, ~usable, control > 0, np.where(usable, chances, 1))

    def apply_constraints(self, proposed: Prices, config: RunConfig) -> Prices:
        """The `proposed` prices, made to respect the `config`'s range, floors and values."""
        if config.market.selling and config.goal.kind == "revenue":
            return replace(self.served, shadow=proposed.shadow) if self.served else self._reserves(proposed, config)
        market, ticks, passed, shadow = config.market, proposed.ticks, proposed.passed, proposed.shadow
        if self.values is not None and not market.selling:  # Never past the value, unless it is the user's price
            within = np.minimum(ticks, market.affordable_ticks(self.values))
            ticks = within if proposed.control is None else np.where(proposed.control, ticks, within)
            shadow = None if shadow is None else np.minimum(shadow, market.affordable_ticks(self.values)).clip(-1)
        passed = passed | (ticks < 0) | (ticks > market.top)
        for barred in self.barred.values():
            shadow = None if shadow is None else np.where(barred, -1, shadow)
        if proposed.control is not None and (bad := self.barred.get("bad-feature")) is not None:
            # The baseline needs no features. To bar it as well would hide what the agent's passes cost.
            self.barred |= {"bad-feature": bad & ~proposed.control, "bad-control-feature": bad & proposed.control}
        for why, barred in self.barred.items():
            passed = passed if why == "bad-control-feature" else passed | barred
        if proposed.unfunded is not None:
            self.barred["arm-limit"] = proposed.unfunded & ~passed
            passed |= proposed.unfunded
        if self.zero is not None:
            self.barred["zero-price"] = (ticks == self.zero) & ~passed
            passed |= self.barred["zero-price"]
        if self.floors is not None:
            self.barred["floor"] = (ticks < self.floors) & ~passed
            passed |= self.barred["floor"]
            ticks = ticks if self.fixed is None else np.where(self.fixed & ~passed, self.floors, ticks)
        return Prices(ticks, passed, proposed.control, proposed.propensities, shadow=shadow)

    def record(self, now: float, prices: Prices, taken: int) -> Placed:
        """The record of the first `taken` auctions, at these `prices`, `now`."""

        def first(column: Any) -> Any:
            return None if column is None or not column.size else column[:taken]

        passes = {why: count for why, each in self.barred.items() if (count := int(np.count_nonzero(each[:taken])))}
        return Placed(
            time=now,
            ticks=prices.ticks[:taken],
            passed=prices.passed[:taken],
            features=first(self.features),
            present=first(self.present),
            multipliers=first(self.multipliers),
            names=tuple(self.names.new),
            values=first(self.values),
            segments=first(self.segments),
            floors=first(self.floors),
            labels=tuple(self.labels.new),
            billing_windows=first(self.billing_windows),
            passes=passes,
            request=first(self.request),
            vocabulary=self.vocabulary,
            baselines=first(self.baselines),
            times=first(self.times),
            control=first(prices.control),
            propensities=first(prices.propensities),
            shadow=first(prices.shadow),
        )

    def _reserves(self, proposed: Prices, config: RunConfig) -> Prices:
        """A pass would leave an item without a reserve, so one with a bad column keeps its baseline, in neither arm."""
        market, items = config.market, items_of(self, self.count, 0, 0.0) if self.barred else None
        if items and (bad := np.any([*self.barred.values()], axis=0)).any():
            kept = baseline_ticks(market, baseline_tick(market, config.goal), items.baselines, items.floors)
            proposed = replace(
                proposed,
                ticks=np.where(bad, kept, proposed.ticks),
                control=bad if proposed.control is None else bad | proposed.control,
                propensities=None if proposed.propensities is None else np.where(bad, 1, proposed.propensities),
            )
        ticks = np.maximum(proposed.ticks.clip(0, market.top), 0 if self.floors is None else self.floors)
        self.barred["floor"] = ticks > market.top  # No price of ours reaches it, so the auction's own floor stands.
        return replace(proposed, ticks=ticks, passed=self.barred["floor"].copy())

    def _usable(self, given: Floats, fits: Bools, reason: str) -> Floats:
        """The `given` amounts, with 0 and a pass wherever one is negative, NaN or does not fit."""
        usable = fits & (given >= 0)
        if np.count_nonzero(usable) == self.count:
            return given
        self.barred[reason] = ~usable
        return np.where(usable, given, 0)


def with_arms(record: Placed, config: RunConfig, first: int) -> Placed:
    """A seller's `record` from the auction numbered `first`, with the arms that 812fc20 drew by its `config`.

    That release did not record them.
    """
    if not (share := config.goal.control):
        return record
    control = in_control(config.seed, np.arange(first, first + len(record.ticks)), share)
    return structs.replace(record, control=control, propensities=np.where(control, share, 1 - share))


def items_of(
    batch: OfferedBatch | Placed | Observed, count: int, first: int, now: float, budgets: tuple[Budget, ...] = ()
) -> Items:
    """A `batch` of `count` auctions, offered `now`, as a strategy sees it. The other arguments are as in `Items`."""
    features, present = getattr(batch, "features", None), getattr(batch, "present", None)
    return Items(
        np.zeros((count, 0)) if features is None else features,
        np.zeros((count, 0), bool) if present is None else present,
        np.zeros(count) if batch.values is None else batch.values,
        np.zeros(count, np.int64) if batch.segments is None else batch.segments,
        np.zeros(count, np.int64) if batch.floors is None else batch.floors,
        np.ones(count) if batch.multipliers is None else batch.multipliers,
        first,
        budgets,
        np.zeros((count, 0), np.float32) if batch.request is None else batch.request,
        np.full(count, -1) if batch.baselines is None else batch.baselines,
        np.full(count, now) if batch.times is None else batch.times,
    )
