"""Past auctions as arrays, checked row by row. What is amiss with a row is counted and named."""

from collections import Counter
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidlens.auction.batches import Auctions, Fate, Outcomes
from bidlens.auction.market import Market
from bidlens.basics.arrays import GOLDEN, Bools, Floats, Ints
from bidlens.evidence.counterfactual import Shown

PROBLEMS = {
    "no_value": "have no value, or a negative one, and were left out",
    "default_value": "have no value, so goal.value was used",
    "contradiction": "have an outcome that contradicts their prices, and only the outcome was used",
    "price_outside": "have a price outside the market's range",
    "baseline_outside": "have a baseline outside the market's range",
    "no_outcome": "have a price but no outcome",
    "no_revenue": "are sales with no revenue",
}
_MOST_NAMED = 5


@dataclass
class Problems:
    """The rows with each of `PROBLEMS`.

    Attributes:
        counts: How many there are.
        lines: The first few, as `Tables` numbers them.
    """

    counts: Counter[str] = field(default_factory=Counter)
    lines: dict[str, list[int]] = field(default_factory=dict)

    def add(self, problem: str, lines: Ints) -> None:
        """Count these `lines`, which have this `problem`."""
        if len(lines):
            self.counts[problem] += len(lines)
            self.lines[problem] = np.union1d(self.lines.get(problem, lines[:0]), lines)[:_MOST_NAMED].tolist()


@dataclass(frozen=True)
class PastAuctions:
    """Some of a table's auctions. Arrays have an entry an auction, and NaN is not known, or none.

    Attributes:
        lines: Where each stands in the table.
        prices: The bid or reserve that was asked.
        fates: What became of it.
        values: What a win, or the unsold item, is worth.
        floors: The weakest price that was allowed.
        baselines: What the user's present rule would have asked.
        best: The best rival bid.
        second: The second best, where the table has every bid.
        settled: What a second-price win cost, or a sale fetched.
        sales: How many that is the mean of, where the table has only their total.
        units: What the prices were divided by.
        times: Seconds since 1970.
        features: By name.
    """

    lines: Ints
    prices: Floats
    fates: Ints
    values: Floats
    floors: Floats
    baselines: Floats
    best: Floats
    second: Floats
    settled: Floats
    sales: Floats
    units: Floats
    times: Floats
    features: dict[str, NDArray[Any]]

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, index: slice | Ints) -> "PastAuctions":
        columns = {each.name: getattr(self, each.name)[index] for each in fields(self) if each.name != "features"}
        return PastAuctions(**columns, features={name: each[index] for name, each in self.features.items()})

    def offer(self) -> Auctions:
        """What was known of the auctions before they were held."""
        return Auctions(
            len(self),
            features=self.features or None,
            values=self.values,
            floors=_stated(self.floors),
            times=_stated(self.times),
            multipliers=None if (self.units == 1).all() else self.units,
        )

    def outcomes(self, selling: bool) -> Outcomes:
        """How they ended, for a buyer or for someone who is `selling`."""
        money: dict[str, Any] = {"revenue" if selling else "paid": _stated(self.settled * self.units)}
        return Outcomes(np.arange(len(self)), self.fates, to_win=_stated(self.best), **money)

    def shown(self, market: Market) -> Shown:
        """What they show of the rivals in this `market`."""
        prices = np.where(self.fates == Fate.VOID, np.nan, self.prices)
        shown = Shown.of(market, self.values, self.floors, prices, self.fates == Fate.WON, self.fates == Fate.LOST)
        pooled = self.sales > 1
        shown = shown.with_best(self.best).settled_at(np.where(pooled, np.nan, self.settled))
        shown = shown.averaging(np.where(pooled, self.settled, np.nan))
        second = market.direction * self.second
        return shown.with_clearing(second, second) if market.selling else shown

    def as_held(self, market: Market) -> "PastAuctions":
        """With a price and an outcome wherever the rivals' bids give one, for a learner in this `market`.

        An auction that we only watched gets a price from an even spread, which takes no account of its bids.
        """
        sign, selling, known = market.direction, market.selling, ~np.isnan(self.best)
        spread = (self.lines * GOLDEN) % 1
        weakest, strongest = market.price(0), market.price(market.top) if selling else self.values
        tried = (weakest + spread * (strongest - weakest)).clip(market.min_price, market.max_price)
        tried = sign * np.fmax(
            sign * market.prices(np.rint(market.positions(np.nan_to_num(tried))).astype(int)), sign * self.floors
        )
        watched = np.isnan(self.prices) & known & ~(selling & np.isnan(self.second))
        prices = np.where(watched, tried, self.prices)
        wins, _ = self.shown(market).results(sign * prices)
        fates = np.where(watched, np.where(wins, Fate.WON, Fate.LOST), self.fates)
        replayed = selling & (fates == Fate.LOST) & ~np.isnan(self.second)
        settled = np.where(replayed, sign * np.maximum(sign * prices, sign * self.second), self.settled)
        return replace(self, prices=prices, fates=fates, settled=settled)

    def checked(self, market: Market, value: float | None, problems: Problems) -> "PastAuctions":
        """With gaps filled and contradictions removed.

        Args:
            market: The rules.
            value: Stands in for a missing value.
            problems: Gains the rows that are amiss.
        """

        def count(problem: str, rows: Bools) -> None:
            problems.add(problem, self.lines[rows])

        selling, valueless = market.selling, ~(self.values >= 0)
        values = np.where(valueless, np.nan if value is None else value, self.values)
        count("no_value" if value is None else "default_value", valueless)
        for problem, prices in (("price_outside", self.prices), ("baseline_outside", self.baselines)):
            count(problem, (prices < market.min_price) | (prices > market.max_price))
        sign, hair = market.direction, 1e-6 * market.tick
        lead, margin, room = (sign * (self.prices - other) for other in (self.best, self.settled, self.floors))
        fates = np.where(np.isnan(self.prices), Fate.VOID, self.fates)
        beats = lead > (-hair if market.ties == "us" else hair)
        implied = np.where(beats & ~(room < -hair), Fate.WON, Fate.LOST)
        fates = np.where((fates == Fate.UNKNOWN) & ~np.isnan(lead), implied, fates)
        won, lost = fates == Fate.WON, fates == Fate.LOST
        belied = (won & (lead < -hair)) | (lost & (lead > hair) & ~(room < -hair))
        if selling:
            overpaid = (lost & (margin > hair)) | (won & (self.settled > 0))
            belied |= lost & (sign * (self.settled - self.best) > hair)
            count("no_revenue", lost & np.isnan(self.settled) & np.isnan(self.second))
        else:
            overpaid = won & (margin < -hair)
        count("contradiction", belied | overpaid | (won & (room < -hair)))
        count("no_outcome", fates == Fate.UNKNOWN)
        # A sale's revenue is what the log earned, so one under its reserve shows that the reserve was not in force.
        prices = np.where(selling & lost & overpaid, self.settled, self.prices)
        return replace(
            self,
            prices=prices,
            fates=fates,
            values=values,
            floors=np.where(won & (room < -hair), np.nan, self.floors),
            best=np.where(belied, np.nan, self.best),
            settled=np.where(lost if selling else won & ~overpaid, self.settled, np.nan),
        )


def _stated(column: Floats) -> Floats | None:
    return None if np.isnan(column).all() else column
