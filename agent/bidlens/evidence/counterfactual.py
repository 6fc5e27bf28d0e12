"""What auctions that were held at one price prove that another would have earned (docs/proofs/backtest.md).

A *strength* is a price times the market's direction, so that the greatest wins. Earnings are in price units.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.evidence.counts import UNNAMED, VOID, WON
from bidlens.evidence.rows import Rows

_HAIR = 1e-6  # Of a tick: prices that are nearer than this are one price
_EXACT = 1e-5  # Of a tick an auction: a narrower range is one number.

# Lines of a comparison. A pair is the least and the most that can have been earned.
AUCTIONS, UNDECIDED, UNBOUNDED = range(3)
LOGGED, OURS, GAIN = slice(3, 5), slice(5, 7), slice(7, 9)
LINES = 9


@dataclass(frozen=True)
class Shown:
    """What some auctions showed of the rivals. Arrays have an entry an auction.

    Attributes:
        market: The rules.
        values: What a win is worth; to a seller, the unsold item.
        floors: The weakest strength that may be asked.
        logged: The strength that was asked; NaN for none.
        losing: The best rival beats this strength, and all weaker ones.
        winning: This strength beats the best rival, as all stronger ones do.
        clearing: (2, auction): limits on the strength that the rivals alone would have set as the price.
        premiums: For a seller's sale that is known only as part of a total, how far the mean sale of that total went
            past the reserve; NaN elsewhere.
    """

    market: Market
    values: Floats
    floors: Floats
    logged: Floats
    losing: Floats
    winning: Floats
    clearing: Floats
    premiums: Floats

    @classmethod
    def of(cls, market: Market, values: Floats, floors: Floats, prices: Floats, won: Bools, lost: Bools) -> Self:
        """Auctions with these `values` and `floors` in a `market`, in which our `prices` `won`, `lost` or neither.

        NaN is no floor, or no price. A seller wins where the item goes unsold.
        """
        sign, weakest = market.direction, np.full(len(values), -np.inf)
        logged = sign * prices
        least = np.zeros(len(values)) if market.winner == "highest" else weakest
        winning = np.where(won, logged, np.inf)
        clearing = np.array([least, winning])
        floors, losing = np.fmax(sign * floors, weakest), np.where(lost, logged, -np.inf)
        return cls(market, values, floors, logged, losing, winning, clearing, np.full(len(values), np.nan))

    @classmethod
    def of_rows(cls, market: Market, rows: Rows) -> "Shown":
        """What `rows` of this `market` show. A void one, or a pass, shows nothing and earned nothing."""
        prices = np.where(rows.outcomes == VOID, np.nan, market.prices(rows.ticks))
        floors = np.where(rows.floors > 0, market.prices(rows.floors), np.nan)
        shown = cls.of(market, rows.values, floors, prices, rows.outcomes == WON, rows.outcomes >= UNNAMED)
        levels, sign = rows.shown_ticks, market.direction
        losing = np.where(levels > 0, sign * market.prices(levels - 1), -np.inf)
        winning = np.where((levels >= 0) & (levels <= market.top), sign * market.prices(levels), np.inf)
        return shown._within(losing, winning).settled_at(rows.revenue if market.selling else rows.paid)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: slice | Ints) -> "Shown":
        return Shown(self.market, *(getattr(self, each.name)[..., index] for each in fields(self)[1:]))

    @staticmethod
    def joined(parts: Sequence["Shown"]) -> "Shown":
        """The auctions of all the `parts`, in order."""
        columns = (np.concatenate([getattr(part, each.name) for part in parts], -1) for each in fields(Shown)[1:])
        return Shown(parts[0].market, *columns)

    def with_best(self, bids: Floats) -> "Shown":
        """With the best rival `bids` known, where they are not NaN."""
        best, hair = self.market.direction * bids, 2 * self._hair
        return self._within(best - hair, best) if self.market.ties == "us" else self._within(best, best + hair)

    def settled_at(self, prices: Floats) -> "Shown":
        """With the `prices` known that a seller's sales fetched, or that second-price wins cost; NaN elsewhere."""
        if self.market.payment == "first-price":
            return self
        selling, paid = self.market.selling, self.market.direction * prices
        paid = np.where(self.logged <= self.losing if selling else self.logged >= self.winning, paid, np.nan)
        # A price at the reserve, or at the floor, hides how far under it the rivals stopped.
        by_rivals = np.where(paid > (self.logged if selling else self.floors) + self._hair, paid, np.nan)
        shown = self.with_clearing(by_rivals, paid)
        if selling:
            return shown._within(by_rivals - 2 * self._hair, np.inf)
        beating = paid + 2 * self._hair * (self.market.ties == "rival")
        return shown._within(np.where(np.isnan(by_rivals), -np.inf, beating - 2 * self._hair), beating)

    def averaging(self, prices: Floats) -> "Shown":
        """With the mean `prices` of a seller's sales that are known only in total; NaN elsewhere."""
        return replace(self, premiums=self.market.direction * prices - self.logged)

    def with_clearing(self, least: Floats, most: Floats) -> "Shown":
        """With the `least` and the `most` known that the clearing strength can be, where they are not NaN."""
        return replace(self, clearing=np.array([np.fmax(self.clearing[0], least), np.fmin(self.clearing[1], most)]))

    def results(self, strengths: Floats) -> tuple[Bools, Bools]:
        """Whether each of the `strengths` surely wins, and whether it surely does not, as NaN does not."""
        allowed = strengths >= self.floors - self._hair
        wins = allowed & (strengths >= self.winning - self._hair)
        return wins, ~wins & (~allowed | (strengths <= self.losing + self._hair))

    def stakes(self, strengths: Floats) -> tuple[Floats, Floats]:
        """The least and the most that each of the `strengths` earns if it wins, and if it loses; each (2, auction)."""
        market, nothing = self.market, np.zeros((2, len(self)))
        worth = market.direction * self.values
        if market.selling:
            unsold, sold = (self.values, 0.0) if market.winner == "highest" else (0.0, self.values)
            fetched = np.maximum(strengths, self.clearing)
            if (pooled := ~np.isnan(self.premiums)).any():  # Limits that are linear in the premium hold for its mean.
                easier = strengths <= self.logged + self._hair
                most = np.where(easier, self.logged, np.maximum(strengths, worth)) + self.premiums
                fetched = np.where(pooled, [strengths + easier * self.premiums, most], fetched)
            return nothing + unsold, sold + fetched
        if market.payment == "first-price":
            return nothing + worth - strengths, nothing
        rival = np.array([self.clearing[1], np.maximum(self.clearing[0], self.losing)])
        return worth - np.minimum(np.maximum(rival, self.floors), strengths), nothing

    def in_force(self, strengths: Floats) -> Floats:
        """The `strengths` as they take effect: for a seller, no reserve is the weakest that is allowed."""
        if not self.market.selling:
            return strengths
        return np.fmax(np.fmax(strengths, self.floors), 0 if self.market.winner == "highest" else -np.inf)

    def earnings(self, strengths: Floats) -> tuple[Floats, Bools]:
        """The least and the most that the `strengths` earn, as (2, auction), and where their result is not known."""
        strengths = self.in_force(strengths)
        (wins, loses), (won, lost) = self.results(strengths), self.stakes(strengths)
        either = np.array([np.minimum(won[0], lost[0]), np.maximum(won[1], lost[1])])
        return np.where(wins, won, np.where(loses, lost, either)), ~wins & ~loses

    def compared(self, prices: Floats) -> Floats:
        """(line, auction): other `prices`, with NaN for a pass, beside those that were asked."""
        strengths = self.market.direction * prices
        (ours, undecided), (logged, _) = self.earnings(strengths), self.earnings(self.logged)
        bounded = np.isfinite([*ours, *logged]).all(axis=0)
        ours, logged = np.where(bounded, ours, 0), np.where(bounded, logged, 0)
        alike = np.abs(strengths - self.logged) < self._hair
        if self.market.payment == "second-price":
            alike |= self.results(strengths)[0] & self.results(self.logged)[0]
        gain = np.where(alike, 0, ours - logged[::-1])
        return np.array([bounded, bounded & undecided, ~bounded, *logged, *ours, *gain], float)

    @property
    def _hair(self) -> float:
        return _HAIR * self.market.tick

    def _within(self, losing: Floats, winning: Floats | float) -> "Shown":
        """The outcome at the logged price stands, whatever else is said: it shows who took a tie."""
        won, lost = self.logged >= self.winning, self.logged <= self.losing
        losing = np.fmax(self.losing, np.where(won, np.minimum(losing, self.logged - 2 * self._hair), losing))
        winning = np.fmin(self.winning, np.where(lost, np.maximum(winning, self.logged + 2 * self._hair), winning))
        return replace(self, losing=losing, winning=winning).with_clearing(self.clearing[0], winning)


@dataclass(frozen=True)
class Comparison:
    """Totals of `Shown.compared`. They hold for the auctions that were held, with no chance of a miss.

    Attributes:
        sums: By line. `AUCTIONS` counts those that were compared, and `UNDECIDED` those of them whose result at our
            price is not known. `UNBOUNDED` counts those left out, as a sale with no stated revenue is.
    """

    sums: Floats = field(default_factory=lambda: np.zeros(LINES))

    def __add__(self, other: "Comparison") -> "Comparison":
        return Comparison(self.sums + other.sums)

    def plus(self, market: Market, rows: Rows, prices: Floats) -> "Comparison":
        """With more `rows` of a `market`, in which we would have asked these `prices`, or NaN for a pass."""
        lines = Shown.of_rows(market, rows).compared(prices)
        lines[LOGGED.start :] *= rows.multipliers
        return Comparison(self.sums + lines @ rows.weights)

    @property
    def undecided(self) -> float:
        """The share of the auctions whose result at our price is not known."""
        return float(self.sums[UNDECIDED] / max(self.sums[AUCTIONS], 1))

    def money(self, market: Market, lines: slice) -> tuple[float, float]:
        """The range of the `lines` `LOGGED`, `OURS` or `GAIN`, in the money of this `market`."""
        least, most = self.sums[lines] / market.price_per
        exact = (most - least) * market.price_per <= _EXACT * market.tick * self.sums[AUCTIONS]
        return float(least), float(least if exact else most)
