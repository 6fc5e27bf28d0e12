"""A model of the chance that a price wins, fitted to the log's own prices apart from the learner that is judged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import lsqr
from scipy.special import expit

from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.evidence.counterfactual import Shown

_KNOTS = 10
_PRIOR_SLOPE, _SLOPE_DEVIATION = 2.5, 3.0  # Logits for each unit of log price
_CURVE_DEVIATION, _LEVEL_DEVIATION = 1.0, 0.3  # Of a knot's height and of a level's effect, in logits
_PRICE_RIDGE = 0.3  # Auctions' worth of doubt that a level moves the log's own price
_NEAR, _FAR_WEIGHT = 0.15, 0.1  # In log price: auctions priced further from ours than this count for less.
_JUMPS, _JUMP_DEVIATION = 16, 0.3
_MOST_WEIGHT, _CORRECTION = 30, 4  # The second is how much more a correction's prior resists.
_STEPS = 150


def _hats(points: Floats, knots: Floats) -> sparse.csr_array:
    """The basis of the broken lines through the `knots`, at the `points`."""
    place = np.interp(points, knots, np.arange(len(knots)))
    left = np.minimum(place.astype(np.int32), len(knots) - 2)
    heights, columns = np.column_stack([left + 1 - place, place - left]), np.column_stack([left, left + 1])
    starts = 2 * np.arange(len(points) + 1, dtype=np.int32)
    return sparse.csr_array((heights.ravel(), columns.ravel(), starts), (len(points), len(knots)))


def _knots(points: Floats) -> Floats:
    knots = np.unique(np.quantile(points, np.linspace(0.002, 0.998, _KNOTS)).round(6))
    return knots if len(knots) > 1 else knots + np.arange(2)


def _levels(codes: Ints) -> sparse.csr_array:
    _, columns = np.unique(codes, return_inverse=True)
    return sparse.csr_array((np.ones(len(codes)), columns.astype(np.int32), np.arange(len(codes) + 1, dtype=np.int32)))


class Covariates:
    """All that is known of some auctions before their prices are set, as columns for a regression.

    Args:
        shown: The auctions.
        ours: The strength that we would have asked in each, or NaN.
        codes: For each feature, and for the period, each auction's level.

    Attributes:
        columns: Broken lines in the amounts, and then a column for each level.
        smooth: How many of them are the broken lines'.
        deviations: Those of the columns' priors.
        usual: The scaled price that the log would ask in such an auction.
        distance: From that to ours, in about the deviations of the log's prices.
        jitter: How far the log's own prices vary among auctions that look alike, as a deviation of their logarithm.
        favourites: The strengths that we ask most often, each less a hair.
    """

    def __init__(self, shown: Shown, ours: Floats, codes: Sequence[Ints]) -> None:
        self.shown, asked = shown, np.isfinite(shown.logged)
        sizes = np.abs(np.concatenate([shown.logged[asked], shown.values, [0.0]]))
        self._offset = max(0.05 * float(np.median(sizes)), shown.market.tick)
        value = self.scaled(shown.market.direction * shown.values)
        self.ours = np.where(np.isfinite(ours), self.scaled(ours), value)
        self.floor = self.scaled(np.where(np.isfinite(shown.floors), shown.floors, 0))
        curves = [_hats(each, _knots(each)) for each in (self.ours, value, self.floor, self.ours - value)]
        levels = [_levels(each) for each in codes]
        columns, logged = sparse.hstack([*curves, *levels], "csr"), self.scaled(shown.logged[asked])
        self.usual, self.jitter = value, 0.0
        if asked.any():
            # The log's usual price for such an auction stands for whatever its bidder knew of the features.
            scales = 1 / np.sqrt(columns[asked].power(2).sum(axis=0) + _PRICE_RIDGE)
            system = sparse.vstack([columns[asked] * scales, sparse.diags_array(np.sqrt(_PRICE_RIDGE) * scales)])
            found = lsqr(system.tocsr(), np.append(logged - logged.mean(), 0 * scales), iter_lim=_STEPS // 2)[0]
            self.usual = columns @ (scales * found) + logged.mean()
            self.jitter = 1.48 * float(np.median(np.abs(logged - self.usual[asked])))
        self.distance = (self.ours - self.usual) / np.hypot(self.jitter, _NEAR)
        curves += [_hats(each, _knots(each)) for each in (self.usual, self.distance)]
        # Rivals' bids pile up on round prices, and a learner finds those. A smooth curve would underrate them.
        prices, counts = np.unique(ours[np.isfinite(ours)], return_counts=True)
        tie = shown.market.tick * (-1e-6 if shown.market.ties == "us" else -0.999)
        self.favourites = np.sort(prices[np.argsort(-counts, kind="stable")[:_JUMPS]]) + tie
        self.columns = sparse.hstack([*curves, *levels], "csr")
        self.smooth = sum(each.shape[1] for each in curves)
        deviations = [_CURVE_DEVIATION] * len(curves) + [_LEVEL_DEVIATION] * len(levels)
        self.deviations = np.repeat(deviations, [each.shape[1] for each in (*curves, *levels)])

    def scaled(self, strengths: Floats) -> Floats:
        """The `strengths` on a scale of logarithms that allows for a price of zero."""
        return self.shown.market.direction * np.log(np.minimum(np.abs(strengths), 1e15) + self._offset)

    def gaps(self, strengths: Floats) -> list[Floats]:
        """How the `strengths` stand by themselves, and to our price and to the floor."""
        scaled = self.scaled(strengths)
        return [scaled, scaled - self.ours, np.minimum(scaled - self.floor, 1)]


@dataclass(frozen=True)
class Chances:
    """A logistic regression, whose link is then bent to fit.

    Attributes:
        covariates: The auctions.
        base: Each one's logit, apart from its price.
        slope: On the log of the price over the usual one.
        curves: For each of the covariates' gaps, the knots and heights of a broken line.
        jumps: What is added from each of the covariates' favourite prices on.
        link: The knots and heights of a broken line in the sum of these, which is added to it.
    """

    covariates: Covariates
    base: Floats
    slope: float
    curves: list[tuple[Floats, Floats]]
    jumps: Floats
    link: tuple[Floats, Floats] = (np.zeros(1), np.zeros(1))

    @classmethod
    def fit(cls, covariates: Covariates, events: Bools, known: Bools, stakes: Floats) -> "Chances":
        """Of the `events` at the `covariates`' logged prices, where those are `known`. Greater `stakes` count more."""
        logged, favourites = covariates.shown.logged, covariates.favourites
        if not known.any():
            return cls(covariates, np.zeros(len(known)), _PRIOR_SLOPE, [], 0 * favourites)
        gaps = [gap[known] for gap in covariates.gaps(logged)]
        knots, lead = [_knots(gap) for gap in gaps], gaps[0] - covariates.usual[known]
        blocks = [
            (sparse.csr_array(lead[:, None]), _SLOPE_DEVIATION),
            *((_hats(gap, each), _CURVE_DEVIATION) for gap, each in zip(gaps, knots, strict=True)),
            (sparse.csr_array(logged[known, None] >= favourites, dtype=float), _JUMP_DEVIATION),
        ]
        sizes = [block.shape[1] for block, _ in blocks]
        columns = sparse.hstack([*(block for block, _ in blocks), covariates.columns[known]], "csr")
        precisions = np.append(np.repeat([deviation for _, deviation in blocks], sizes), covariates.deviations) ** -2
        found = _logistic(columns, _PRIOR_SLOPE * lead, events := events[known], np.ones(len(lead)), precisions)
        # The curves are then corrected where it matters. The levels are not, since heavy weights would overfit them.
        # An auction in which the log seldom came near our price must speak for all those in which it did not.
        rarity = np.exp(np.minimum(covariates.distance[known] ** 2 / 2, np.log(_MOST_WEIGHT)))
        weights = (_FAR_WEIGHT + rarity * np.exp(-((gaps[1] / _NEAR) ** 2) / 2)) * stakes[known]
        weights, smooth = weights / weights.mean(), sum(sizes) + covariates.smooth
        logits = _PRIOR_SLOPE * lead + columns @ found
        found[:smooth] += _logistic(columns[:, :smooth], logits, events, weights, _CORRECTION * precisions[:smooth])
        logits = _PRIOR_SLOPE * lead + columns @ found
        bends = _knots(logits)
        link = (
            bends,
            _logistic(_hats(logits, bends), logits, events, weights, np.full(len(bends), _LEVEL_DEVIATION**-2)),
        )
        (slope,), *heights, jumps, rest = np.split(found, np.cumsum(sizes))
        curves = list(zip(knots, heights, strict=True))
        return cls(covariates, covariates.columns @ rest, _PRIOR_SLOPE + slope, curves, jumps, link)

    def __call__(self, strengths: Floats) -> Floats:
        """The chance of the event at each auction's entry of the `strengths`, which may be infinite."""
        gaps, passed = self.covariates.gaps(strengths), np.searchsorted(self.covariates.favourites, strengths, "right")
        logits = self.base + self.slope * (gaps[0] - self.covariates.usual) + np.append(0, self.jumps.cumsum())[passed]
        logits += sum(np.interp(gap, *curve) for gap, curve in zip(gaps, self.curves, strict=False))
        return np.where(np.isinf(strengths), strengths > 0, expit(logits + np.interp(logits, *self.link)))


def _logistic(columns: sparse.csr_array, offsets: Floats, events: Bools, weights: Floats, precisions: Floats) -> Floats:
    scales = 1 / np.sqrt(columns.power(2).T @ weights / 4 + precisions)  # So that rare levels converge as fast

    def loss(scaled: Floats) -> tuple[float, Floats]:
        found = scales * scaled
        logits = offsets + columns @ found
        value = weights @ (np.logaddexp(0, logits) - events * logits) + precisions @ found**2 / 2
        return value, scales * (columns.T @ (weights * (expit(logits) - events)) + precisions * found)

    options = {"maxiter": _STEPS, "ftol": 1e-7}
    return np.asarray(scales * minimize(loss, 0 * scales, jac=True, method="L-BFGS-B", options=options).x)
