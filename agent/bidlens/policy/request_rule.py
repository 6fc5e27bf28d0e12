"""One stage's bids by the request model: for each auction, the price with the greatest expected surplus."""

from dataclasses import dataclass

import numpy as np

from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.request.compiled import kernels
from bidlens.estimators.request.model import Predictor, RequestModel
from bidlens.evidence.rows import Items
from bidlens.policy.rule import PriceRule, Prices

_SCATTERED, _MOVED = 0.08, 0.5  # Shares of auctions for which a trial is drawn from the floor upward, and near the best
_REACH = 1.2  # How near, in widths of the rivals' price
# By the bids since the market last changed: the share of a usual auction's surplus that one trial may cost
_BEARABLE = np.log([300, 3000, 30_000, 300_000]), (0.03, 0.011, 0.004, 0.002)
_NOT_EXPLORING = (0.0, 0.0, 0.0, 0.0)

Exploring = tuple[float, float, float, float]


@dataclass(frozen=True)
class RequestRule(PriceRule):
    """Bids the best price, but for a few bids that are moved at random: without them the curve's slope is unknown.

    Attributes:
        predictor: Gives each price's chance.
        stream: With an auction's serial number, decides whether and how it explores.
        exploring: The shares of the two kinds of trial, their reach, and the expected loss, in price units, at which
            half of them are given up. So most exploring is done where little is at stake.
    """

    predictor: Predictor
    stream: int = 0
    exploring: Exploring = _NOT_EXPLORING

    @classmethod
    def draw(cls, model: RequestModel, random: np.random.Generator) -> "RequestRule":
        """The rule for this `model`, with its stream drawn by `random`."""
        bearable = model.stake * float(np.interp(np.log1p(model.age), *_BEARABLE))
        return cls(model.predictor, int(random.integers(2**62)), (_SCATTERED, _MOVED, _REACH, bearable))

    def prices(self, items: Items, drawn: int, shading: Floats | float = 1.0) -> Prices:
        """The best bids, with some moved."""
        ticks = self._bids(items, shading, self.exploring)
        return Prices(ticks, ticks < 0)

    def best(self, items: Items, shading: Floats | float = 1.0) -> Ints:
        """The best bids."""
        return self._bids(items, shading, _NOT_EXPLORING)

    def _bids(self, items: Items, shading: Floats | float, exploring: Exploring) -> Ints:
        predictor, values, ticks = self.predictor, items.values * shading, np.empty(len(items), np.int64)
        if predictor.market.payment == "second-price":  # The value itself is the best bid, whatever rivals do.
            return np.minimum(predictor.market.affordable_ticks(values), predictor.market.top)
        link = predictor.link.arguments(predictor.layout.scale)
        kernels().bid(
            *link, predictor.summaries(items), values, items.floors, self.stream, items.first, exploring, ticks
        )
        return ticks
