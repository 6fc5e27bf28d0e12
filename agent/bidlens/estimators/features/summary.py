"""What earlier auctions said about the weights, so that a long run need not keep them."""

from dataclasses import dataclass

import numpy as np

from bidlens.basics.arrays import Floats
from bidlens.estimators.features.scaling import Scaling


@dataclass(frozen=True)
class Prior:
    """A normal log density, up to a constant: `pull . theta - theta . precision . theta / 2`."""

    precision: Floats
    pull: Floats

    def log_density(self, theta: Floats) -> float:
        """Its value at `theta`."""
        return float(self.pull @ theta - theta @ self.precision @ theta / 2)

    def gradient(self, theta: Floats) -> Floats:
        """Its slope at `theta`."""
        return self.pull - self.precision @ theta


@dataclass(frozen=True)
class FoldedFit:
    """A fit to earlier auctions, in the normal approximation.

    Attributes:
        scaling: Of those auctions' features.
        estimate: (rival, parameter). The scaled weights; then, if there are more, an intercept and any others.
        precision: Of the flattened estimate.
    """

    scaling: Scaling
    estimate: Floats
    precision: Floats

    def prior(self, scaling: Scaling, rivals: int = 1) -> Prior:
        """The same knowledge for parameters under another `scaling`, and for this many `rivals`."""
        old, new = self.scaling.basis.shape[1], scaling.basis.shape[1]
        others = self.estimate.shape[1] - old
        change = np.zeros((old + others, new + others))  # From the new parameters to the old
        change[:old, :new], change[old:, new:] = self.scaling.loadings.T @ scaling.basis, np.eye(others)
        change[old : old + 1, :new] = (self.scaling.centre - scaling.centre) @ scaling.basis
        change = np.kron(np.eye(len(self.estimate), rivals), change)
        return Prior(change.T @ self.precision @ change, change.T @ self.precision @ self.estimate.ravel())
