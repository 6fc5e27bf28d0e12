"""Segments sharing strength: one curve for all, which each segment takes at its own level of prices.

A few sales show a segment's level long before they show the shape of its curve. Levels and curve are found by turns,
with each level drawn from its posterior, so that segments with few auctions do not sharpen the curve falsely.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.revenue.curve import Borrowed, Measured
from bidlens.estimators.revenue.trials import TRIALS, advised_and_trials
from bidlens.evidence.reserves import Reserves
from bidlens.evidence.sales import KNOWN, LINES, PREMIUM, PREMIUM_SQUARED, PRICED, SOLD, Sales

_LEVELS = np.arange(-120, 121, 3)  # In places on the reserves' scale: nearly half of it either way
_PRIOR_SPREAD = 20  # Places: the spread of levels that is expected before any is known
_LEAST_DISPERSION = 0.01  # Of sale prices, as a squared share of their mean
_TURNS = 2  # At each analysis, going on from the last one's levels


@dataclass(frozen=True)
class Pooled:
    """What all segments together suggest of each. The last row of each table is for a segment not seen yet.

    Attributes:
        levels: Each segment's level as last drawn, to go on from.
        sells: (segment, reserve): the share that sells.
        may_sell: (segment, reserve): a hopeful bound on that share.
        gains: (segment, reserve): the gain from an auction, in price units.
        errors: (segment, reserve): its standard error, given the level.
        trials: (segment, trial): the common curve's trials at each segment's level, as places.
    """

    levels: Ints
    sells: Floats
    may_sell: Floats
    gains: Floats
    errors: Floats
    trials: Ints

    def outlook(self, segment: int) -> Borrowed:
        """What is suggested of this `segment`."""
        return Borrowed(self.sells[segment], self.may_sell[segment], self.gains[segment])


def pooled(
    sales: Sales, reserves: Reserves, values: Floats, levels: Ints, length: int, random: np.random.Generator
) -> Pooled:
    """Fit the common curve and the segments' levels.

    Args:
        sales: The evidence; some auction must have an outcome.
        reserves: The candidates.
        values: What an unsold item is worth in each segment, and last in one not seen yet.
        levels: Those of the last fit; segments that it lacked start in the middle.
        length: How many auctions the trials are for.
        random: For the draws.
    """
    count, direction = len(values), reserves.market.direction
    levels = np.pad(levels, (0, count - len(levels)))
    at, seen = reserves.met_by(sales.ticks), sales.by_segment(KNOWN, count) > 0
    known, sold, priced, premium = sales.table[[KNOWN, SOLD, PRICED, PREMIUM]]
    paid = priced * reserves.prices[at] + direction * premium
    lines = [
        csr_array((each, (sales.segments, at)), (count, len(reserves))) for each in (sold, known - sold, priced, paid)
    ]
    places = reserves.places[:, None] - _LEVELS - _first_place(reserves)  # (reserve, level) on the common curve
    factors = reserves.factors(_LEVELS)
    for _ in range(_TURNS):
        common = _common(sales, reserves, values, levels)
        sells, price = common.sells[places], _sale_prices(common)[places] * factors
        dispersion = _dispersion(common)
        terms = (np.log(sells), np.log1p(-sells), -np.log(price) / dispersion, -1 / (price * dispersion))
        spread = (np.square(levels[seen]).sum() + _PRIOR_SPREAD**2) / (seen.sum() + 1)
        fits = sum(line @ term for line, term in zip(lines, terms, strict=True))  # Bernoulli sales, gamma prices
        chances = softmax(fits - _LEVELS**2 / (2 * spread), axis=1)
        levels = _LEVELS[(chances.cumsum(axis=1)[:, :-1] < random.random((count, 1))).sum(axis=1)]
    curve = common.posterior(random, TRIALS)
    _, trials = advised_and_trials(common, curve, curve.draws[:0], 0, length, random)
    sells_by_segment = chances @ sells.T
    takings = factors * (curve.mean[places] + direction * common.value * sells)
    gains = chances @ takings.T - direction * values[:, None] * sells_by_segment
    may_sell, errors = chances @ common.may_sell[places].T, chances @ (factors * curve.error[places]).T
    return Pooled(levels, sells_by_segment, may_sell, gains, errors, trials + _first_place(reserves) + levels[:, None])


def _first_place(reserves: Reserves) -> int:
    return int(reserves.places[0] - _LEVELS[-1])


def _common(sales: Sales, reserves: Reserves, values: Floats, levels: Ints) -> Measured:
    """All segments' auctions, each brought to the common level."""
    direction, first = reserves.market.direction, _first_place(reserves)
    prices = reserves.prices_at(np.arange(first, reserves.places[-1] - _LEVELS[0] + 1))
    at, level = reserves.met_by(sales.ticks), levels[sales.segments]
    places, factors = reserves.places[at] - level - first, reserves.factors(level)
    known, sold, priced, premium, square = sales.table[[KNOWN, SOLD, PRICED, PREMIUM, PREMIUM_SQUARED]]
    off = direction * (reserves.prices[at] / factors - prices[places])  # A reserve lies only near its place.
    premium, square = premium / factors, square / factors**2
    sums = {KNOWN: known, SOLD: sold, PRICED: priced, PREMIUM: premium + off * priced}
    sums[PREMIUM_SQUARED] = square + 2 * off * premium + off**2 * priced
    table = np.zeros((LINES, len(prices)))
    for line, each in sums.items():
        table[line] = np.bincount(places, each, len(prices))
    return Measured(table, prices, direction, float(np.average(values[sales.segments] / factors, weights=known)))


def _sale_prices(common: Measured) -> Floats:
    """The mean price of a sale at each reserve. Far from any sale the premium is a guess, so it is kept above zero."""
    return np.asarray(np.maximum(common.prices + common.direction * common.premium_moments[0], common.prices / 100))


def _dispersion(common: Measured) -> float:
    mean, square = common.premium_moments
    shares = (square - mean**2) / _sale_prices(common) ** 2
    return max(float(shares @ common.table[PRICED] / max(common.table[PRICED].sum(), 1)), _LEAST_DISPERSION)
