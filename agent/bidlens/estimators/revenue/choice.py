"""Each segment's reserve: the one to use, the ones worth trying, and how much it may be giving up.

The second-price rule and the other segments only steer. Every statement of how sure a reserve is rests on the revenue
measured in its own segment.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from bidlens.basics.arrays import Bools, Floats, Ints, suffix_sum
from bidlens.estimators.config import RunConfig
from bidlens.estimators.revenue.curve import Borrowed, Measured, Posterior
from bidlens.estimators.revenue.pooling import pooled
from bidlens.estimators.revenue.second_price import SecondPrice
from bidlens.estimators.revenue.trials import STEP, TRIALS, advised_and_trials
from bidlens.evidence.reserves import Reserves
from bidlens.evidence.sales import KNOWN, PREMIUM, PRICED, SOLD, UNKNOWN, WORTH, Sales

_UNSTEERED = 4  # Trials that are the peaks of curves from measured revenue alone, so that a wrong steer shows
_DRAWS = 64  # Behind a statement of how sure a reserve is
_FEWEST_FOR_OWN = 300  # Auctions, before a segment's curve may take a shape of its own
_FEWEST_SHOWN = 10  # Auctions at a reserve, before the curve is stated there; elsewhere a cliff may be misplaced.
_MOST_OWN = 200  # Segments with such curves, the busiest first; each takes milliseconds at every analysis.
_FREEDOM = 0.5  # How far a segment's shape is expected to stray from the common one, against a curve with no guide
_BORROWED_TRIALS = 0.25  # The share of a thin segment's auctions that try reserves for the common curve
_LOOKS = 10  # A reserve is judged again and again, so each judgement takes this much less of delta.


@dataclass(frozen=True)
class OwnCurve:
    """A segment's own revenue curve. Money is what an auction earns, in price units.

    Attributes:
        mean: By reserve, from measured revenue.
        error: By reserve, the half-width of its range.
        tried: By reserve, whether it has had enough auctions for that range to be stated.
        peaks: The easiest and the hardest reserve that may be best, as indexes.
        shortfall: The share of the best revenue that the advised reserve may miss.
        second_price: Whether the second-price rule steered.
    """

    mean: Floats
    error: Floats
    tried: Bools
    peaks: tuple[int, int]
    shortfall: float
    second_price: bool


@dataclass(frozen=True)
class ChosenReserves:
    """Reserves as indexes, with a row a segment and a last row for a segment not seen yet.

    Attributes:
        advised: The reserve to use.
        trials: (segment, trial): those to try.
        earnings: What an auction is expected to earn at the advised reserve, in price units.
        sells: (segment, reserve): the share expected to sell. In half precision, since checkpoints hold it.
        auctions: How many there were.
        own: The curves of the segments that have their own.
        levels: As in `Pooled`.
        units: Those of an average auction.
    """

    advised: Ints
    trials: Ints
    earnings: Floats
    sells: NDArray[np.float16]
    auctions: Floats
    own: dict[int, OwnCurve]
    levels: Ints
    units: Floats | float = 1.0

    @property
    def shortfall(self) -> float:
        """The share of the best revenue that the advised reserves may miss; all of it, in a segment that borrows."""
        shares = np.ones(len(self.advised))
        shares[list(self.own)] = [curve.shortfall for curve in self.own.values()]
        weights = self.auctions * self.units * np.nan_to_num(self.earnings).clip(0)
        return float(np.average(shares, weights=weights)) if weights.any() else 1.0


def choices(
    config: RunConfig,
    sales: Sales,
    reserves: Reserves,
    baseline: int,
    levels: Ints,
    length: int,
    hardest: Ints,
    random: np.random.Generator,
) -> ChosenReserves:
    """Choose every segment's reserves.

    Args:
        config: The settings and the segments.
        sales: The evidence, with silence taken as unsold.
        reserves: The candidates.
        baseline: The tick to advise while nothing is known.
        levels: Those of the last choices.
        length: How many auctions the trials are for.
        hardest: For each segment, the index of the hardest reserve that may be advised. Trials go a step further.
        random: For the draws.
    """
    count, market = len(config.segments) + 1, config.market
    auctions, worth = sales.by_segment(KNOWN, count), sales.by_segment(WORTH, count)
    usual = worth.sum() / auctions.sum() if auctions.any() else config.goal.value or 0.0
    values = np.where(auctions > 0, worth / np.maximum(auctions, 1e-9), usual)
    # No reserve on the wrong side of the item's worth can be best.
    easiest = np.searchsorted(reserves.ticks, np.floor(market.positions(values))).clip(max=len(reserves) - 1)
    hardest = hardest.clip(easiest)
    furthest = np.minimum(hardest + STEP, len(reserves) - 1)
    advised = np.full(count, reserves.met_by(np.array(baseline)))
    trials = np.tile(np.linspace(easiest[-1], len(reserves) - 1, TRIALS).astype(np.int64), (count, 1))
    earnings, sells = np.full(count, np.nan), np.full((count, len(reserves)), 0.5, np.float16)
    kept = values * (market.winner == "highest")  # What an unsold item earns
    coming = auctions * length / max(auctions.sum(), 1)
    seen, own = np.flatnonzero(auctions > 0), dict[int, OwnCurve]()
    if not sales.table[SOLD].any():  # Spread the trials over the easier half, which a hard baseline must not hide.
        easier = easiest[-1] + (trials - easiest[-1]) // (2 if len(seen) else 1)
        return ChosenReserves(advised, easier, earnings, sells, auctions, own, levels)
    outlooks: dict[int, Borrowed | None] = {int(seen[0]): None}
    if len(seen) > 1:
        shared = pooled(sales, reserves, values, levels, length, random)
        allowed = (np.arange(len(reserves)) >= easiest[:, None]) & (np.arange(len(reserves)) <= hardest[:, None])
        advised, levels = np.where(allowed, shared.gains - shared.errors, -np.inf).argmax(axis=1), shared.levels
        trials = np.searchsorted(reserves.places, shared.trials).clip(easiest[:, None], furthest[:, None])
        trials = np.where(random.random(trials.shape) < _BORROWED_TRIALS, trials, advised[:, None])
        earnings, sells = kept + shared.gains[np.arange(count), advised], shared.sells.astype(np.float16)
        busiest = np.argsort(-auctions, kind="stable")[:_MOST_OWN].tolist()
        outlooks = {each: shared.outlook(each) for each in busiest if auctions[each] >= _FEWEST_FOR_OWN}
    for segment, outlook in outlooks.items():
        measured = Measured(sales.of(segment, reserves), reserves.prices, market.direction, values[segment], outlook)
        rows = segment if outlook else slice(None)  # The only segment speaks for those not seen yet.
        first, plain = int(easiest[segment]), measured.posterior(random, _DRAWS)
        steered, second_price = _steered(measured, plain, random)
        bold = plain.draws[: TRIALS if config.goal.stop == "settled" else _UNSTEERED]
        best, trials[rows] = advised_and_trials(
            measured, steered, bold, first, coming[segment], random, hardest[segment]
        )
        advised[rows] = best
        earnings[rows], sells[rows] = kept[segment] + plain.mean[best], measured.sells
        if auctions[segment] >= _FEWEST_FOR_OWN:
            earned = Posterior(kept[segment] + plain.mean, kept[segment] + plain.draws)
            doubt = _doubt(measured.table, reserves, values[segment]) + _unstated(measured)
            own[segment] = _judged(earned, measured.table[KNOWN], doubt, first, best, config.target.delta, second_price)
    return ChosenReserves(advised, trials, earnings, sells, auctions, own, levels)


def _steered(measured: Measured, plain: Posterior, random: np.random.Generator) -> tuple[Posterior, bool]:
    """The sharpest curve that the evidence does not contradict, and whether it uses the second-price rule."""
    rule, freedom = SecondPrice(measured), _FREEDOM if measured.outlook else 1.0
    if rule.fits:
        return rule.posterior(random, TRIALS, freedom), True
    return measured.posterior(random, TRIALS, freedom) if measured.outlook else plain, False


def _doubt(table: Floats, reserves: Reserves, value: float) -> Floats:
    """By reserve, what an auction would earn besides if every one without an outcome had been a usual sale."""
    silent = table[UNKNOWN].clip(0)
    usual = silent.sum() / max(table[KNOWN].sum(), 1)
    shares = (silent + _FEWEST_SHOWN * usual) / (table[KNOWN].clip(0) + _FEWEST_SHOWN)
    premium = table[PREMIUM].sum() / max(table[PRICED].sum(), 1)
    return np.asarray(shares * (reserves.market.direction * (reserves.prices - value) + premium).clip(0))


def _unstated(measured: Measured) -> Floats:
    """By reserve, what an auction would earn besides if every sale without a revenue had fetched the best bid."""
    sold, unstated = measured.table[SOLD].clip(0), (measured.table[SOLD] - measured.table[PRICED]).clip(0)
    shares = (unstated + _FEWEST_SHOWN * unstated.sum() / max(sold.sum(), 1)) / (sold + _FEWEST_SHOWN)
    most = suffix_sum(measured.sells * np.abs(np.diff(measured.prices, append=measured.prices[-1])))
    return np.asarray(shares * (most - measured.sells * measured.premium_moments[0]).clip(0))


def _judged(
    earned: Posterior, auctions: Floats, doubt: Floats, first: int, advised: int, delta: float, second_price: bool
) -> OwnCurve:
    sigmas = -float(ndtri(delta / _LOOKS / 2))
    hoped = (earned.draws + doubt)[:, first:]
    peaks, best = first + np.append(earned.draws[:, first:].argmax(axis=1), hoped.argmax(axis=1)), hoped.max(axis=1)
    missed = best - earned.draws[:, advised]
    most = max(missed.mean() + sigmas * missed.std(), missed.max())
    shortfall = most / (max(earned.mean[advised], 0) + most) if most > 0 else 0.0
    ends = min(int(peaks.min()), advised), max(int(peaks.max()), advised)
    return OwnCurve(
        earned.mean, sigmas * earned.error + doubt, auctions >= _FEWEST_SHOWN, ends, float(shortfall), second_price
    )
