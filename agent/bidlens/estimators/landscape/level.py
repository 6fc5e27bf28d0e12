"""The market's level over time, which adds to the probit of winning."""

from dataclasses import dataclass, field

import numpy as np

from bidlens.basics.arrays import Floats
from bidlens.estimators.landscape.probit import shares, slopes

_STEPS = np.array([0.0, 0.03, 0.1, 0.3, 1.0])  # Standard deviations of the market's move between two analyses
_USUAL_STEPS = np.array([0.95, 0.02, 0.015, 0.01, 0.005])
_STEP_MEMORY, _PRIOR_LOOKS = 0.97, 5.0  # The chance of each step is learned from about the last 30 analyses
_NEWTON_STEPS = 2


@dataclass(frozen=True)
class MarketLevel:
    """A random walk whose steps are mostly nothing and sometimes large. How often each comes is learned.

    Attributes:
        mean: The level, in probits.
        variance: Its uncertainty.
        steps: How often each size of step has been seen of late.
        volatility: The mean square of recent steps.
    """

    mean: float = 0.0
    variance: float = 0.0
    steps: Floats = field(default_factory=lambda: np.zeros(len(_STEPS)))
    volatility: float = 0.05**2

    def updated(self, probits: Floats, scales: Floats, counts: Floats, wins: Floats, error: float) -> "MarketLevel":
        """The level after more bids.

        Args:
            probits: What was predicted for each bid, at the level so far.
            scales: How much a change of level moves that prediction.
            counts: Its weight.
            wins: That weight if it won, else 0.
            error: The variance of the predictions' common error, which is no sign of a step.
        """
        seen, precision = 0.0, 0.0
        for _ in range(_NEWTON_STEPS):
            slope, curvature = slopes(probits + seen * scales, counts, wins)
            precision = max(float(curvature @ scales**2), 0) + 1
            seen += (float(slope @ scales) - seen) / precision
        priors, noise = self.variance + _STEPS**2, 1 / precision + error
        odds = np.log(self.steps + _PRIOR_LOOKS * _USUAL_STEPS)
        chances = shares(odds - (np.log(priors + noise) + seen**2 / (priors + noise)) / 2)
        gains = priors / (priors + noise)
        step = float(chances @ gains) * seen
        variance = float(chances @ (gains * noise + (gains * seen - step) ** 2))
        volatility = _STEP_MEMORY * self.volatility + (1 - _STEP_MEMORY) * step**2
        return MarketLevel(self.mean + step, variance, _STEP_MEMORY * self.steps + chances, volatility)
