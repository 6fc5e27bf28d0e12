"""From a revenue curve to the reserve to use, and to those worth trying in the next stage."""

import numpy as np
from scipy.ndimage import convolve1d

from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.revenue.curve import Measured, Posterior
from bidlens.evidence.sales import KNOWN, SOLD

TRIALS = 32  # Reserves that a segment tries in one stage, each the peak of one drawn curve (Thompson sampling)
STEP = 8  # Reserves
_BOLDNESS = 0.55  # Draws are rougher than revenue curves are, so most are pulled toward their mean.
_SCOUTS = np.array([0.0, 0.1, 0.3, 0.6])  # Trials along the reserves that may hide a far peak; easier ones tell more.
_SCOUT_AUCTIONS = 50  # The most that each of those takes of a stage, on average
_FAR, _RAREST = 1 / 3, 1 / 200  # A far peak sells at most this share as often; buyers rarer than this are not sought.
_NEARLY, _YOUNG = 0.85, 30_000  # For so many auctions, a far peak is sought if it may earn this share of the best.
_NEAR, _FIRST_TRIAL = 4, 20  # A stage may double the auctions within so many reserves of a trial, and add so many.
_PROVEN = 0.2  # The advised reserve needs this share of the stage's auctions behind it, within the same distance.
_ENOUGH_SALES = 15  # Within that distance, for the errors to be trusted without either limit


def advised_and_trials(
    measured: Measured,
    curve: Posterior,
    bold: Floats,
    first: int,
    coming: float,
    random: np.random.Generator,
    last: float = np.inf,
) -> tuple[int, Ints]:
    """The reserve to use and `TRIALS` to try, as indexes.

    Args:
        measured: The auctions so far.
        curve: What is believed of the gain, with at least `TRIALS` draws.
        bold: (draw, reserve): curves whose peaks are tried as they are, in place of as many of those draws.
        first: The easiest reserve allowed.
        coming: How many auctions the trials are for.
        random: For thinning them.
        last: The hardest reserve that may be advised. A trial may lie a `STEP` past it.
    """
    # One lucky sale can make a reserve that has hardly been tried look best, and a stage can be long.
    tried = _nearby(measured.table[KNOWN]) + _FIRST_TRIAL
    tried[_nearby(measured.table[SOLD]) >= _ENOUGH_SALES] = np.inf
    places = np.arange(len(tried))
    proven = (places <= last) & (tried >= min(_PROVEN * coming, tried[(places >= first) & (places <= last)].max()))
    advised = first + int(np.where(proven, curve.mean - curve.error, -np.inf)[first:].argmax())
    eased = curve.mean + _BOLDNESS * (curve.draws[len(bold) : TRIALS] - curve.mean)
    trials = first + np.vstack([bold, eased])[:, (places >= first) & (places <= last + STEP)].argmax(axis=1)
    if len(far := _far_peaks(measured, advised, float(curve.mean[advised]))):
        sent = _SCOUTS[random.random(len(_SCOUTS)) * coming < _SCOUT_AUCTIONS * TRIALS]
        trials[TRIALS - len(sent) :] = np.maximum(far[(sent * len(far)).astype(np.int64)], first)
    planned = _nearby(np.bincount(trials, minlength=len(tried)) * coming / TRIALS)
    return advised, np.where(random.random(TRIALS) * planned[trials] <= tried[trials], trials, advised)


def _nearby(auctions: Floats) -> Floats:
    return np.asarray(convolve1d(auctions, np.ones(2 * _NEAR + 1), mode="constant"))


def _far_peaks(measured: Measured, advised: int, gain: float) -> Ints:
    """The much harder reserves at which a rare buyer could still beat the `advised` one's `gain`.

    A normal approximation is too sure where next to nothing has sold, so its draws would not find them.
    """
    hoped = measured.may_sell * (measured.margins + measured.premium_moments[0])
    rare = (measured.sells < _FAR * measured.sells[advised]) & (measured.may_sell > _RAREST)
    return np.flatnonzero(rare & (hoped > gain * (_NEARLY if measured.table[KNOWN].sum() < _YOUNG else 1)))
