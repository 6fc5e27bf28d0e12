"""What a result assumes about how rivals' bids go together."""

import numpy as np

from bidlens.answers.estimates import Estimates
from bidlens.basics.arrays import Floats
from bidlens.estimators.dependence.copulas import copulas

_STEP = 1e-3  # Of the logarithm of a chance, for differences


def tau_range(result: Estimates) -> tuple[float, float] | None:
    """The `target.dependence` of `result`, or None if it was not set."""
    return result.target.dependence if result.target.copula else None


def dependence_unknown(result: Estimates) -> str | None:
    """Why the rivals of `result` may depend on one another in any way; None if the result says how they do."""
    if not result.target.independence:
        return "target.independence is false"
    if result.segments:
        return "rivals rise and fall together from segment to segment"
    if result.earns:
        return "a run that earns lets rivals rise and fall together with the item and the hour"
    if (result.windows or result.span) and not tau_range(result):
        return "rivals rise and fall together as the market moves"
    return None


def hazard_factors(taus: tuple[float, float], win: Floats) -> Floats:
    """How much closer the competition is than independence implies, for a bidder who knows its own bid.

    Args:
        taus: The range of Kendall's tau.
        win: The chance that a price beats every rival, at each price.

    Returns:
        The estimate, least and greatest of -H g''(H) / g'(H), g being the generator; shape (3, prices).
    """
    chances, factors = win.clip(0.001, 0.99), []
    for copula in copulas(*taus):
        below, at, above = (copula.generator(chances * np.exp(step)) for step in (-_STEP, 0, _STEP))
        factors.append(1 - 2 * (above - 2 * at + below) / (_STEP * (above - below)))
    found = np.array(factors).clip(_STEP)
    return np.array([found[0], found.min(axis=0), found.max(axis=0)])
