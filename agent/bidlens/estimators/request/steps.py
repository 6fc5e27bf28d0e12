"""Finding point masses: the ticks at which the chance of winning jumps, whatever the features are."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.landscape.axes import round_ticks

MOST_JUMPS = 24
_JUMP_DOUBT = 0.3  # In probits
_ROUND_ODDS, _OTHER_JUMPS = 0.02, 0.15  # The prior odds of a jump at a round price, and the jumps expected elsewhere
_NEW_JUMPS = 3  # At one fit
_STAYING = -1.0  # The log odds at which a jump that was found before is kept


@dataclass(frozen=True)
class Steps:
    """A log posterior to second order, in some smooth parameters and in a step at each tick that was bid.

    A *place* is an index into those ticks, with one more for beyond the last. Each step is centred on the bids.

    Attributes:
        curvature: In the smooth parameters, as a positive matrix.
        slope: In them.
        crossed: (smooth parameter, place): the curvature in both.
        step_slopes: The slope in each step.
        totals: The curvature of the bids from each place on.
        shares: The share of the bids from each place on.
    """

    curvature: Floats
    slope: Floats
    crossed: Floats
    step_slopes: Floats
    totals: Floats
    shares: Floats

    def holding(self, parameters: Ints, precision: float) -> "Steps":
        """With these smooth `parameters` tied to where they are, by this `precision`."""
        return replace(
            self, curvature=self.curvature + np.diag(precision * np.isin(range(len(self.slope)), parameters))
        )

    def posterior(self, places: Ints, heights: Floats) -> tuple[Floats, Floats]:
        """The curvature and the slope in the smooth parameters and in jumps at these `places` and `heights`."""
        crossed, own = self.crossed[:, places], self._between(places, places) + np.eye(len(places)) / _JUMP_DOUBT**2
        curvature = np.vstack([np.hstack([self.curvature, crossed]), np.hstack([crossed.T, own])])
        return curvature, np.append(self.slope, self.step_slopes[places] - heights / _JUMP_DOUBT**2)

    def searched(
        self, market: Market, ticks: Ints, jumps: Ints, heights: Floats, penalty: float
    ) -> tuple[Ints, Floats, "Steps"]:
        """The jumps that the bids at these `ticks` of a `market` call for, given the `jumps` and `heights` so far.

        Each must overcome a `penalty` in nats. They come with the heights that the returned posterior is taken about.
        """
        rounds = round_ticks(market)
        roundest = np.append(-1, rounds)[rounds.searchsorted(ticks, "right")]
        is_round = roundest > np.append(ticks[0], ticks[:-1])  # A round price lies between this bid and the last.
        odds = np.log(np.where(is_round, _ROUND_ODDS, 0) + _OTHER_JUMPS / min(len(ticks), 200)) - penalty
        odds[0], candidates = -np.inf, np.where(is_round, roundest, ticks)
        steps, old, order = self, len(jumps), np.argsort(heights)
        jumps, heights = jumps[order], heights[order]
        # Each jump in turn is taken out, and stays only if it would be put back, perhaps elsewhere. Then come new ones.
        for turn in range(old + min(_NEW_JUMPS, MOST_JUMPS - old)):
            height = 0.0
            if turn < old:
                height, steps = heights[0], steps._lowered(int(ticks.searchsorted(jumps[0])), heights[0])
                jumps, heights = jumps[1:], heights[1:]
            found = steps._evidence(ticks.searchsorted(jumps), heights)[:-1] + odds
            if found[best := int(found.argmax())] > _STAYING * (turn < old):
                steps = steps._lowered(best, -height)
                jumps, heights = np.append(jumps, candidates[best]), np.append(heights, height)
            elif turn >= old:
                break
        order = np.argsort(jumps)
        return jumps[order], heights[order], steps

    def _between(self, some: Ints, others: Ints) -> Floats:
        totals, first, second = self.totals, self.shares[some, None], self.shares[others]
        shared = totals[np.maximum(some[:, None], others)]
        return np.asarray(shared - first * totals[others] - totals[some, None] * second + first * second * totals[0])

    def _lowered(self, place: int, height: float) -> "Steps":
        """Taken about a jump at this `place` that is lower by this `height`."""
        steps = self._between(np.array([place]), np.arange(len(self.totals)))[0]
        slope = self.slope + height * self.crossed[:, place]
        return replace(self, slope=slope, step_slopes=self.step_slopes + height * steps)

    def _evidence(self, places: Ints, heights: Floats) -> Floats:
        """The log Bayes factor for one more upward jump, at each place."""
        curvature, slope = self.posterior(places, heights)
        crossed = np.vstack([self.crossed, self._between(places, np.arange(len(self.totals)))])
        inverse = np.linalg.inv(curvature)
        own = self.totals * (1 - 2 * self.shares) + self.shares**2 * self.totals[0]
        information = np.maximum(own - (crossed * (inverse @ crossed)).sum(axis=0), 0) + _JUMP_DOUBT**-2
        scores = self.step_slopes - slope @ inverse @ crossed
        factors = np.where(scores > 0, scores**2 / information / 2, -np.inf) - np.log(information * _JUMP_DOUBT**2) / 2
        factors[places] = -np.inf
        return np.asarray(factors + np.log(2))


def bounded_top(curvature: Floats, slope: Floats, now: Floats, bounded: Ints) -> Floats:
    """The top of a quadratic with this `curvature` and `slope` at `now`, with the `bounded` entries not negative."""
    best: Floats = now + np.linalg.solve(curvature, slope)
    if best[bounded].min() >= 0:
        return best
    covariance = np.linalg.inv(curvature)[:, bounded]
    root = np.linalg.cholesky(covariance[bounded])
    pushes = nnls(root.T, -solve_triangular(root, best[bounded], lower=True), maxiter=2000)[0]
    best = best + covariance @ pushes
    best[bounded] = best[bounded].clip(0)
    return best
