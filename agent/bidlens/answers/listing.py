"""Curves on the inner scale of ticks, as the lists that `result.json` holds."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bidlens.answers.sections import keys_of
from bidlens.auction.market import Market
from bidlens.basics.arrays import Bools, stretches, suffix_min
from bidlens.estimators.band import TieOffsets
from bidlens.estimators.findings import Curve
from bidlens.estimators.focus import Focus

_DIGITS = 1e6  # Chances are written to six decimals.
_MOST_TRIED = 300  # With more prices, each has a neighbour so near that a lost tick hardly matters


class Listing:
    """The listed prices of some curves, each standing for the ticks up to the next.

    Args:
        market: The rules.
        ties: How the bands are read.
        curves: Every step of their bands is listed.
        even: And about this many evenly spaced prices, or every tick if there are no more.
        focus: A learned range is the one that holds most of its prices.
    """

    def __init__(self, market: Market, ties: TieOffsets, curves: Iterable[Curve], even: int, focus: Focus) -> None:
        self.market, self.ties, self.focus = market, ties, focus
        starts = [np.linspace(0, market.top, min(market.top, even) + 1).round().astype(np.int64)]
        if market.top > even:
            starts += [ties.starts(curve.band, curve.first_needed) for curve in curves]
        self.starts = np.unique(np.concatenate(starts))
        self.ends = self.ties.ends(self.starts)
        self.prices = market.prices(self.starts if market.winner == "highest" else self.ends[::-1])

    def entry(self, curve: Curve, epsilon: float, guaranteed: bool, targeted: bool) -> dict[str, Any]:
        """A `curve` as `result.json` has it. It has a learned range only if it is `guaranteed`.

        If it is `targeted`, `cdf` is moved to within `epsilon` of both edges of the band wherever it can be.
        """
        low, high = (edge[0] for edge in self.ties.edges(curve.band, self.starts))
        lower = np.floor(np.minimum(low, high) * _DIGITS) / _DIGITS
        upper = np.ceil(np.maximum(low, high) * _DIGITS) / _DIGITS
        reach = np.floor(epsilon * _DIGITS - 1 + 1e-3) / _DIGITS
        needed = self.ends >= curve.first_needed
        narrow = (upper - lower <= 2 * reach + 1e-12) & needed & targeted
        least = np.maximum.accumulate(np.where(narrow, np.maximum(lower, upper - reach), lower))
        most = suffix_min(np.where(narrow, np.minimum(upper, lower + reach), upper))
        point = curve.estimate.lower_at(self.starts + self.market.tie_shift)[0]
        cdf = np.maximum.accumulate(point.clip(least, most))
        guess = np.maximum.accumulate(point.clip(lower, suffix_min(upper)))
        learned = needed & guaranteed & (np.maximum(upper - cdf, cdf - lower) <= reach + 1e-9)
        if self.market.winner == "lowest":
            cdf, guess, lower, upper = (1 - each[::-1] for each in (cdf, guess, upper, lower))
        lines = {"cdf": cdf, "lower": lower, "upper": upper}
        if not np.allclose(guess, cdf, rtol=0, atol=1 / _DIGITS):
            lines["best_guess"] = guess
        return {
            "learned_range": self._longest(learned),
            **keys_of(curve.sections),
            **{key: (values.round(6) + 0.0).tolist() for key, values in lines.items()},
        }

    def win_chances(self, curve: Curve) -> dict[str, Any]:
        """The key `win_chances` for the best bid's `curve`, if its `cdf` would blur them; otherwise no key.

        Under some tie rules, the chance of winning at a price bounds the curve only at the next tick. Working back
        from the curve would lose another tick, and with it all that is known at the price itself.
        """
        market, band, (below, above) = self.market, curve.band, self.market.tie_offsets
        later, sooner = self.ties.below - below, self.ties.above - above
        ticks = np.unique(np.append(band.ticks + later, band.ticks - sooner).clip(0, market.top))
        if not market.tie_shift or min(later, sooner) < 0 or len(ticks) > _MOST_TRIED or band.crossed.any():
            return {}
        lower = np.floor(band.lower_at(ticks - later)[0] * _DIGITS) / _DIGITS
        upper = np.ceil(band.upper_at(ticks + sooner)[0] * _DIGITS) / _DIGITS
        estimate = np.maximum.accumulate(curve.estimate.lower_at(ticks)[0].clip(lower, upper)).round(6)
        lines = {"prices": market.prices(ticks), "estimate": estimate, "lower": lower, "upper": upper}
        return {"win_chances": {key: values[:: market.direction].tolist() for key, values in lines.items()}}

    def _longest(self, learned: Bools) -> list[float] | None:
        edges = stretches(learned)
        if not len(edges):
            return None
        spans = np.column_stack([self.starts[edges[:, 0]], self.ends[edges[:, 1] - 1]])
        asked = np.minimum(spans[:, 1], self.focus.last) - np.maximum(spans[:, 0], self.focus.first)
        best = np.lexsort([-np.ptp(spans, axis=1), -asked.clip(-1)])[0]
        return sorted(self.market.prices(spans[best]).tolist())
