"""Archimedean copulas by Kendall's tau. They join the strengths of bids: the ticks, whichever way the auction goes.

With generator g, the chance H that a price beats everyone satisfies g(H) = sum of g(F) over the rivals' curves F.
"""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from scipy.optimize import brentq
from scipy.special import spence

from bidlens.basics.arrays import Floats

Family = Literal["independence", "frank", "gumbel", "clayton"]
FAMILIES: tuple[Family, ...] = ("frank", "gumbel", "clayton")  # No tail dependence; among strong bids; among weak ones
_LEAST_TAU = 1e-4  # Below this every family is independence, to six decimals of a curve
_LEAST_CHANCE = 1e-7  # Keeps the steepest generator finite


@dataclass(frozen=True)
class CopulaModel:
    """One `family`'s member with this Kendall's `tau`."""

    family: Family
    tau: float

    def generator(self, chances: Floats) -> Floats:
        """g at these `chances`: it falls from a large value near 0 to 0 at 1, and is convex."""
        u, theta = np.clip(chances, _LEAST_CHANCE, 1), self._theta
        match self.family:
            case "frank":
                g = -np.log1p((np.exp(-theta * u) - np.exp(-theta)) / np.expm1(-theta))
            case "gumbel":
                g = np.abs(np.log(u)) ** theta
            case "clayton":
                g = np.expm1(-theta * np.log(u))
            case _:
                g = -np.log(u)
        return np.asarray(g)

    def inverse(self, values: Floats) -> Floats:
        """The chances at which the generator takes these `values`; 1 for a negative one."""
        z, theta = np.maximum(values, 0), self._theta
        match self.family:
            case "frank":
                u = -np.log(np.exp(-z - theta) - np.expm1(-z)) / theta
            case "gumbel":
                u = np.exp(-(z ** (1 / theta)))
            case "clayton":
                u = np.exp(-np.log1p(z) / theta)
            case _:
                u = np.exp(-z)
        return np.asarray(np.clip(u, 0, 1))

    @property
    def _theta(self) -> float:
        if self.family == "frank":
            return _frank_theta(self.tau)
        return (2 * self.tau if self.family == "clayton" else 1) / (1 - self.tau)


def central(tau: float) -> CopulaModel:
    """The Archimedean copula nearest the Gaussian one at this `tau`: Frank's, which has no tail dependence."""
    return CopulaModel("frank", tau) if tau > _LEAST_TAU else CopulaModel("independence", 0.0)


def copulas(low_tau: float, high_tau: float) -> list[CopulaModel]:
    """The copulas that a band for the range `low_tau` to `high_tau` covers, the central one first.

    Within a family a curve moves one way as tau rises, so the ends of the range stand for all of it.
    """
    ends = [
        CopulaModel(family, tau) if tau > _LEAST_TAU else central(0)
        for tau in (low_tau, high_tau)
        for family in FAMILIES
    ]
    return list(dict.fromkeys([central((low_tau + high_tau) / 2), *ends]))


@cache
def _frank_theta(tau: float) -> float:
    def tau_of(theta: float) -> float:
        debye = float(spence(np.exp(-theta))) / theta  # The dilogarithm gives the integral of t / (e^t - 1).
        return 1 - 4 * (1 - debye) / theta

    return float(brentq(lambda theta: tau_of(theta) - tau, 4 * tau, 10 / (1 - tau)))
