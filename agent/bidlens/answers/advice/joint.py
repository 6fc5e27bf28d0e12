"""The best and second-best bid, from each rival's curve and what is assumed of their dependence.

Tables give the chance of *failing* each threshold, in the rows of `thresholds`. docs/proofs/advice.md has the bounds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import nnls

from bidlens.answers.advice.thresholds import ESTIMATE, STRONG, WEAK
from bidlens.basics.arrays import Bools, Floats, following, preceding, suffix_sum
from bidlens.estimators.dependence.copulas import CopulaModel, central

_TINY = 1e-100  # Stands for zero where a product is divided by one of its factors.
_ROUNDING = 5e-7  # Results keep six decimals.
_CLEAR = 1e-3  # A gap between two bands that no rounding or mixture explains
_FRAILTIES = 60  # Of each of two spacings; the fit keeps a few dozen.


INDEPENDENT = central(0)


@lru_cache(maxsize=64)
def frailties(copula: CopulaModel) -> tuple[Floats, Floats]:
    """Write a copula as a mixture of independent bids (Marshall and Olkin).

    Args:
        copula: Given a hidden factor w, a bid with the curve F has the curve exp(-w g(F)), g being its generator.

    Returns:
        Values of the factor and their chances. The inverse of g is their Laplace transform, to about 1e-4.
    """
    if copula == INDEPENDENT:
        return np.ones(1), np.ones(1)
    chances = np.sin(np.linspace(0.005, np.pi / 2 - 0.005, 3 * _FRAILTIES)) ** 2
    sums = copula.generator(chances)
    rates = np.union1d(1 / sums[::3], np.geomspace(0.1 / sums[0], 10 / sums[-1], _FRAILTIES))
    weights = nnls(np.exp(-np.outer(np.append(sums, 0), rates)), np.append(chances, 1), maxiter=100 * len(rates))[0]
    return rates[weights > 0], weights[weights > 0] / weights.sum()


@dataclass(frozen=True)
class Field:
    """The rivals together.

    Attributes:
        rivals: Each named rival's table, over the auctions that it joins; shape (3, rivals, columns).
        presence: The share of auctions that each joins, in the same three rows; shape (3, rivals, 1).
        market: The best bid's table, shape (3, columns).
        complete: Whether every rival is named. Otherwise some may never have won.
        copulas: The ways in which bids may go together, the estimate's first; empty if nothing is assumed.
        staying: Which rivals bid; the market's table is for all of them.
    """

    rivals: Floats
    presence: Floats
    market: Floats
    complete: bool
    copulas: Sequence[CopulaModel]
    staying: Bools

    def without(self, rival: int) -> "Field":
        """The field after the rival in row `rival` has left."""
        return replace(self, staying=np.arange(len(self.staying)) != rival)

    @cached_property
    def ranked(self) -> Floats:
        """The tables of the best and of the second-best bid, shape (2, 3, columns)."""
        ranked = self._implied.copy()
        if not self.copulas:
            ranked[:, [WEAK, STRONG]] = self._ranked_anyhow()
        if self.staying.all():
            ranked[0, WEAK] = np.minimum(ranked[0, WEAK], self.market[WEAK])
            if list(self.copulas) != [INDEPENDENT]:  # The market's own estimate assumes nothing.
                ranked[0, ESTIMATE] = self.market[ESTIMATE]
        ranked[0, STRONG] = np.maximum(ranked[0, STRONG], self.market[STRONG])
        ranked[1] = np.maximum(ranked[1], ranked[0])
        return _ordered(ranked)

    @cached_property
    def shares(self) -> Floats:
        """Each staying rival's chance of making the best bid: its estimate, least and most; shape (rivals, 3)."""
        shares = self._combined(_shares)
        if not self.copulas:
            shares[:, [WEAK, STRONG]] = self._shares_anyhow()
        return _ordered(shares)[:, [ESTIMATE, STRONG, WEAK], 0]

    @cached_property
    def leading(self) -> Floats:
        """Estimates that each rival is the best and meets each threshold, and that the second bid meets it too."""
        return self._average(_leading, self.copulas[0] if self.copulas else INDEPENDENT)

    @property
    def estimated_best(self) -> Floats:
        """The estimate of the best bid's table that the rivals' own imply, shape (columns,)."""
        return np.asarray(self._implied[0, ESTIMATE])

    @cached_property
    def _implied(self) -> Floats:
        return self._combined(_ranked)

    @property
    def contradicted(self) -> bool:
        """Whether the best bid's own band rules out what the rivals' bands and the copulas imply."""
        best = self._implied[0]
        return bool(
            (best[WEAK] < self.market[STRONG] - _CLEAR).any() or (best[STRONG] > self.market[WEAK] + _CLEAR).any()
        )

    @property
    def outbid(self) -> bool:
        """Whether the best bid is surely stronger than the named rivals' bands can explain."""
        if self.complete or not self.copulas:
            return False
        named = [each.inverse(each.generator(self.rivals[STRONG]).sum(axis=0)) for each in self.copulas]
        return bool((self.market[WEAK] < np.min(named, axis=0) - _CLEAR).any())

    def _combined(self, measure: Callable[["_Given"], Floats]) -> Floats:
        """The first copula's estimate, and the outermost bounds of all. Rows are the last axis but one."""
        found = np.array([self._average(measure, copula) for copula in self.copulas or [INDEPENDENT]])
        rows = found[0, ..., ESTIMATE, :], found[..., WEAK, :].max(axis=0), found[..., STRONG, :].min(axis=0)
        return np.stack(rows, axis=-2)

    def _average(self, measure: Callable[["_Given"], Floats], copula: CopulaModel) -> Floats:
        rivals = np.where(self.rivals > 0, copula.generator(self.rivals), np.inf)
        market = copula.generator(self.market[STRONG])
        possible = self.market[STRONG] > _ROUNDING  # Zero over zero must bound nothing.
        total = np.zeros(())
        for frailty, weight in zip(*frailties(copula), strict=True):
            tables = (1 - self.presence + self.presence * np.exp(-frailty * rivals)).clip(_TINY, 1)
            staying, least = tables[:, self.staying], None
            if not self.complete:
                least = np.exp(-frailty * market) * possible / tables[WEAK, ~self.staying].prod(axis=0)
                least = np.minimum(least, staying[WEAK].prod(axis=0))
            total = total + weight * measure(_Given(staying, least))
        return total

    @cached_property
    def _meeting(self) -> Floats:
        return self.presence * (1 - self.rivals)

    def _ranked_anyhow(self) -> Floats:
        """Bounds that hold under any dependence, from the expected number of bids that meet a threshold."""
        least, most = self._meeting[WEAK, self.staying], self._meeting[STRONG, self.staying].sum(axis=0)
        gone = self._meeting[STRONG, ~self.staying].sum(axis=0)
        best_least = np.maximum(least.max(axis=0), 1 - self.market[WEAK] - gone)
        best_most = np.minimum(1 - self.market[STRONG], most if self.complete else 1)
        second_least = (least.sum(axis=0) - best_most).clip(0) / max(len(least) - 1, 1)
        second_most = np.minimum(best_most, most - best_least if self.complete else 1)
        return np.asarray(1 - np.array([[best_least, best_most], [second_least, second_most]]))

    def _shares_anyhow(self) -> Floats:
        """A rival wins whenever it meets a threshold that no other does."""
        least, most = self._meeting[WEAK, self.staying], self._meeting[STRONG, self.staying]
        fewest = (least - (most.sum(axis=0) - most)).max(axis=1).clip(0) * self.complete
        beaten = (1 - self.ranked[0, WEAK] - most).max(axis=1).clip(0)
        return np.stack([np.minimum(1 - beaten, self.presence[STRONG, self.staying, 0]), fewest], axis=1)[..., None]


@dataclass(frozen=True)
class _Given:
    """Independent rivals' tables. Where others may bid unseen, `least` bounds the chance that all of them fail."""

    tables: Floats
    least: Floats | None


def _ranked(given: _Given) -> Floats:
    none = given.tables.prod(axis=1)
    odds = 1 / given.tables - 1
    at_most_one = none * (1 + odds.sum(axis=1))
    if given.least is not None:
        # Unseen rivals set the most second prices if they are many and each is rare.
        surplus = (odds[WEAK] + np.log(given.tables[WEAK])).sum(axis=0)
        none[STRONG], at_most_one[STRONG] = given.least, given.least * (1 - np.log(given.least.clip(_TINY)) + surplus)
    return np.array([none, at_most_one]).clip(0, 1)


def _shares(given: _Given) -> Floats:
    """Shape (rivals, 3, 1). Row `WEAK` is for weak opponents, and so holds the greatest share."""
    weak, strong = given.tables[WEAK], given.tables[STRONG]
    others_least = _others(strong) if given.least is None else (given.least / weak).clip(max=1)
    fewest = ((following(weak, 1) - weak) * others_least).sum(axis=1)
    most = ((np.diff(strong, prepend=0) * _others(weak)).sum(axis=1)) + 1 - strong[:, -1]
    return np.stack([_leading(given)[0, :, 0], most, fewest], axis=1)[..., None]


def _leading(given: _Given) -> Floats:
    """Bids between the same two thresholds count as tied, and go by the order of names or its reverse."""
    failing = given.tables[ESTIMATE]
    within = following(failing, 1)
    beats = (_before(failing) * _after(within) + _before(within) * _after(failing)) / 2
    best = suffix_sum((within - failing) * beats)
    return np.array([best, best - (1 - failing) * _others(failing)])


def _before(tables: Floats) -> Floats:
    return np.asarray(preceding(np.cumprod(tables, axis=0).T, 1).T)


def _after(tables: Floats) -> Floats:
    return _before(tables[::-1])[::-1]


def _others(tables: Floats) -> Floats:
    return _before(tables) * _after(tables)


def _ordered(tables: Floats) -> Floats:
    """Bounds in order, with the estimate between them, and no float noise where a chance is 0 or 1."""
    estimate, weak, strong = np.moveaxis(tables.round(12).clip(0, 1), -2, 0)
    weak, strong = np.maximum(weak, strong), np.minimum(weak, strong)
    return np.stack([estimate.clip(strong, weak), weak, strong], axis=-2)
