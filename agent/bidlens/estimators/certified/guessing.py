"""From a quick fit to the guess at which the bracket is expanded."""

import numpy as np

from bidlens.auction.scenario import Target
from bidlens.basics.arrays import Bools, Floats, Ints, following, suffix_sum
from bidlens.estimators.certified.tangents import Guess
from bidlens.estimators.kaplan import iwin
from bidlens.estimators.pilot import Pilot

_WEAK = 0.5  # In epsilons: a rival whose curve rises less than this is left to the confidence sequences
_MISSING_COST = np.array([[0.5], [1.3]])  # What a share of missing outcomes takes from a bound; a rival's over H


def strong_rivals(pilot: Pilot, target: Target, most: int, among: Bools | bool = True) -> list[int]:
    """The rows of the rivals that are worth e-values for this `target`, by the `pilot`: at `most` so many.

    Only the rows marked in `among` are considered.
    """
    floor = min(int(np.searchsorted(pilot.win, target.gamma)), len(pilot.win) - 1)
    rise = (1 - pilot.cdf[:, max(floor - 1, 0)]) * among
    return [int(row) for row in np.argsort(-rise[1:])[:most] + 1 if rise[row] > _WEAK * target.epsilon]


def guess_from(pilot: Pilot, subjects: Ints, missing: Floats, errors: float = 1) -> Guess:
    """The guess at the prices of this `pilot`.

    Args:
        pilot: The fit.
        subjects: The rows to bound.
        missing: (price): the share of outcomes that are expected to be missing or masked.
        errors: The share of the fit's own errors to allow for.
    """
    allowances = _MISSING_COST * missing / np.stack([np.ones(len(missing)), pilot.win])
    allowances[1] += errors * suffix_sum(np.diag(pilot.covariance).clip(0, 1) / 2)
    hazards = iwin(pilot.win, pilot.rates[subjects[1:]]).clip(0, 1 - pilot.win / following(pilot.win, 1))
    return Guess(pilot.ticks, subjects, stored(pilot.win), stored(hazards), stored(allowances))


def stored(values: Floats) -> Floats:
    """The `values` rounded to single precision, which halves their room in the journal."""
    return values.astype(np.float32).astype(float)
