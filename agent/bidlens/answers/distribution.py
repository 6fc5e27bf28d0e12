"""One curve of a result, in SciPy's manner."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bidlens.answers.schema import CurveEntry
from bidlens.answers.sections import section_in
from bidlens.auction.market import Market
from bidlens.basics.arrays import Bools, Floats
from bidlens.errors import DataWarning, InputError
from bidlens.estimators.findings import Kind

_NEGLIGIBLE = 0.01  # A share of bids that is not worth a warning
_FEWEST_BINS, _MOST_BINS = 4, 40  # For the density; between these, the cube root of the auctions


def within(ends: Sequence[float] | None, prices: ArrayLike) -> Bools:
    """Which `prices` lie between the two `ends`, both included. None stands for an empty range."""
    low, high = ends or (1, 0)
    return (np.asarray(prices) >= low) & (np.asarray(prices) <= high)


def shared_range(curves: "Sequence[Distribution]") -> tuple[float, float] | None:
    """The prices at which all of these `curves` are learned."""
    lows, highs = zip(*(curve.learned_range or (np.inf, -np.inf) for curve in curves), strict=True)
    return (max(lows), min(highs)) if max(lows) <= min(highs) else None


@dataclass(frozen=True, repr=False)
class Distribution:
    """One bidder's bids, or the best rival bid, as found in `Result.bidders` and `Result.market`.

    Prices are in the market's units. Methods take a number or an array, and return the same shape.

    Example:
        >>> import bidlens
        >>> log = {"bid": [1, 1, 2, 2, 3, 3], "winner": ["acme", None] * 3, "count": [750, 250, 500, 500, 250, 750]}
        >>> curve = bidlens.fit(log).market
        >>> lower, upper = curve.band(2)
        >>> bool(lower < 0.5 < upper), round(float(curve.best_guess(2)), 1)
        (True, 0.5)
    """

    _rules: Market
    _prices: Floats
    _keys: Mapping[str, Any]
    _auctions: int = 0

    @cached_property
    def entry(self) -> CurveEntry:
        """The curve as `result.json` lists it: its lines at the result's `prices`, its `guarantee`, `wins` and more."""
        if found := self.section(CurveEntry):
            return found
        raise InputError("a curve of the result has no cdf; fit or replay it again")

    def section(self, kind: type[Kind]) -> Kind | None:
        """Further keys of the curve, by their type.

        Args:
            kind: As for `Result.section`.
        """
        return section_in(self._keys, kind)

    @property
    def learned_range(self) -> tuple[float, float] | None:
        """The prices at which the band is within epsilon; None if there are none."""
        return self.entry.learned_range

    def cdf(self, price: ArrayLike) -> Floats:
        """The estimate of P(bid <= price) that is within epsilon of the truth in the learned range.

        Args:
            price: One between ticks reads as the tick below.

        Returns:
            The chance; NaN outside the price range.
        """
        return self._estimate(self.entry.cdf, price)

    def sf(self, price: ArrayLike) -> Floats:
        """P(bid > price), which is exactly `1 - cdf(price)`.

        Args:
            price: As for `cdf`. One outside the learned range brings a `DataWarning`.

        Returns:
            The chance; NaN outside the price range.
        """
        self._warn_of_prices("sf", price)
        return 1 - self.cdf(price)

    def best_guess(self, price: ArrayLike) -> Floats:
        """`cdf` before it was moved to within epsilon of both edges: usually nearer the truth, with no such promise.

        Args:
            price: As for `cdf`.

        Returns:
            The chance; NaN outside the price range.
        """
        return self._estimate(self.entry.best, price)

    def pdf(self, price: ArrayLike) -> Floats:
        """The slope of `best_guess`, smoothed. It has no band, and a point mass shows as a peak.

        Args:
            price: One outside the learned range brings a `DataWarning`.

        Returns:
            The density per unit of price; NaN outside the price range.
        """
        from scipy.interpolate import PchipInterpolator

        self._warn_of_prices("pdf", price)
        prices, guess = self._prices, self.entry.best
        bins = int(np.clip(self._auctions ** (1 / 3), _FEWEST_BINS, _MOST_BINS))
        # Bins of equal chance follow a long tail; the first and last rise keep the density off empty prices.
        reached = np.searchsorted(guess, np.linspace(guess[0], guess[-1], bins + 1))
        knots = np.unique([0, np.searchsorted(guess, guess[0], "right") - 1, *reached, len(prices) - 1])
        slope = PchipInterpolator(prices[knots], guess[knots], extrapolate=False).derivative()
        return np.asarray(slope(np.asarray(price, float)).clip(0))[()]

    def band(self, price: ArrayLike) -> tuple[Floats, Floats]:
        """Bounds on P(bid <= price).

        Args:
            price: Any price, in the range or not.

        Returns:
            The lower and the upper bound.
        """
        price = np.asarray(price, float)
        lower = np.where(price < self._rules.min_price, 0, self._step(self.entry.lower, price, -1))
        return lower[()], np.where(price > self._rules.max_price, 1, self._step(self.entry.upper, price, 1))[()]

    def ppf(self, chance: ArrayLike) -> Floats:
        """The inverse of `cdf`.

        Args:
            chance: From 0 to 1.

        Returns:
            The lowest tick at which `cdf` reaches it; infinity if none does.
        """
        return self._inverse(self.entry.cdf, chance)

    def best_guess_ppf(self, chance: ArrayLike) -> Floats:
        """The inverse of `best_guess`.

        Args:
            chance: From 0 to 1.

        Returns:
            The lowest tick at which `best_guess` reaches it; infinity if none does.
        """
        return self._inverse(self.entry.best, chance)

    def ppf_band(self, chance: ArrayLike) -> tuple[Floats, Floats]:
        """Bounds on the tick at which the true curve reaches a chance.

        Args:
            chance: From 0 to 1.

        Returns:
            The lower bound, which is `min_price` where the bids may lie anywhere below, and the upper.
        """
        low, high = self._inverse(self.entry.upper, chance), self._inverse(self.entry.lower, chance)
        return np.minimum(low, self._rules.max_price), high

    def mean(self) -> float:
        """The mean bid by `best_guess`, with bids beyond the price range counted at its edge.

        Returns:
            A price. If bids lie outside the learned range, a `DataWarning` gives their share and the mean's range.
        """
        prices, gaps = self._prices, np.diff(self._prices)
        guess, lower, upper = self.entry.best, self.entry.lower, self.entry.upper
        least, most = prices[-1] - gaps @ upper[1:], prices[-1] - gaps @ lower[:-1]
        self._warn_of_bids("mean", f" On that count, the band allows a mean from {least:.4g} to {most:.4g}.")
        between = guess[:-1] if self._rules.rivals_on_ticks else (guess[:-1] + guess[1:]) / 2
        return float(prices[-1] - gaps @ between)

    def rvs(
        self,
        size: int | tuple[int, ...] | None = None,
        random_state: int | np.random.Generator | np.random.RandomState | None = None,
    ) -> Floats:
        """Draw bids from `best_guess`, with those beyond the price range put at its edge.

        Args:
            size: How many, or the shape; None for one number.
            random_state: A seed or a NumPy generator.

        Returns:
            Prices on ticks. If bids lie outside the learned range, a `DataWarning` gives their share.
        """
        self._warn_of_bids("rvs")
        random = (
            random_state if isinstance(random_state, np.random.RandomState) else np.random.default_rng(random_state)
        )
        return np.minimum(self.best_guess_ppf(1 - np.asarray(random.random(size))), self._rules.max_price)

    def _estimate(self, line: Floats, price: ArrayLike) -> Floats:
        inside = within((self._rules.min_price, self._rules.max_price), price)
        return np.where(inside, self._step(line, price, -1), np.nan)[()]

    def _step(self, line: Floats, price: ArrayLike, rounding: int) -> Floats:
        # Listed prices are ticks, so nudging by just under a tick rounds up, and by a hair, down.
        nudge = self._rules.tick * (1e-6 if rounding < 0 else 1 - 1e-6)
        index = np.searchsorted(self._prices, np.asarray(price, float) + nudge, "right") - 1
        found: Floats = line[index.clip(0)]
        return found

    def _inverse(self, line: Floats, chance: ArrayLike) -> Floats:
        chance = np.asarray(chance, float)
        found = np.append(self._prices, np.inf)[np.searchsorted(line, chance)]
        return np.where(within((0, 1), chance), found, np.nan)[()]

    @property
    def _learned_words(self) -> str:
        return "the learned range ({})".format("{:g} to {:g}".format(*ends) if (ends := self.learned_range) else "none")

    def _warn_of_prices(self, method: str, price: ArrayLike) -> None:
        if not within(self.learned_range, price).all():
            message = f"{method}: outside {self._learned_words} this is a guess, and outside the price range NaN."
            warnings.warn(message, DataWarning, stacklevel=3)

    def _warn_of_bids(self, method: str, more: str = "") -> None:
        ends = self.learned_range
        unlearned = 1 - float(np.ptp(self.best_guess(ends))) if ends else 1
        if unlearned > _NEGLIGIBLE:
            message = (
                f"{method}: about {unlearned:.0%} of the bids lie outside {self._learned_words}, so their prices "
                f"are a guess. Those beyond the price range count at its edge.{more}"
            )
            warnings.warn(message, DataWarning, stacklevel=3)

    def __repr__(self) -> str:
        return f"Distribution(learned_range={self.learned_range})"
