"""Rivals' curves under a Gaussian copula, in which one common factor moves every bid.

It has no generator, so the curves are solved for: given the factor, rivals are independent, and their steps are
rescaled until each rival is the best in each cell as often as it was seen to be.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri

from bidlens.basics.arrays import Floats, following

_FACTORS = np.linspace(-4.5, 4.5, 31)  # Steps of 0.3 resolve a rival's own spread up to tau 0.8
_FACTOR_WEIGHTS = np.exp(-(_FACTORS**2) / 2) / np.exp(-(_FACTORS**2) / 2).sum()
_MOST_ROUNDS, _SETTLED = 12, 1e-4  # For one cell; it stops sooner once no step moves by this much
_LARGEST_STEP, _DAMPING = 4.0, 0.8  # The most that one round would rescale a step, and the power of that which it takes
_EDGE = 1e-9


def gaussian_curves(win: Floats, masses: Floats, start: Floats, tau: float) -> Floats:
    """(rival, edge): the curves that explain what was seen, under the Gaussian copula with this `tau`.

    Args:
        win: Our chance of winning at each edge, ascending.
        masses: (rival, cell): the chance that the rival is the best, with a bid from that edge up to the next.
        start: A first guess at the curves.
        tau: Kendall's, between any two rivals.
    """
    correlation, curves = np.sin(np.pi * tau / 2), np.ones((len(masses), len(win) + 1))
    steps, stretch = (following(start, 1) - start).clip(0), np.ones(len(masses))

    def given_factor(chances: Floats) -> Floats:
        """(factor, rival): the logs of these `chances` of beating each rival."""
        scores = ndtri(chances.clip(_EDGE, 1 - _EDGE)) - np.sqrt(correlation) * _FACTORS[:, None]
        return np.asarray(log_ndtr(scores / np.sqrt(1 - correlation)))

    # A cell's step depends on all the curves above it, so solving every cell at once would overshoot and oscillate.
    for cell in reversed(range(len(win))):
        top = curves[:, cell + 1]
        above, room = given_factor(top), (top - win[cell]).clip(0)  # A price that wins beats every rival.
        step = np.minimum(steps[:, cell] * stretch, room)
        for _ in range(_MOST_ROUNDS):
            below = given_factor(top - step)
            hazards, best = (above - below).clip(0), np.exp(above.sum(axis=1)) - np.exp(below.sum(axis=1))
            implied = (_FACTOR_WEIGHTS * best / np.maximum(hazards.sum(axis=1), 1e-300)) @ hazards
            ratio = (masses[:, cell] / np.maximum(implied, 1e-300)).clip(1 / _LARGEST_STEP, _LARGEST_STEP)
            earlier, step = step, np.minimum(step * ratio**_DAMPING, room)
            if np.abs(step - earlier).max() < _SETTLED:
                break
        curves[:, cell] = top - step
        stretch = np.divide(step, steps[:, cell], out=stretch, where=step * steps[:, cell] > _EDGE)
    return curves[:, :-1]
