"""The price to use now, and how sure that is. All of it rests on the fitted model."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from bidlens.basics.arrays import Floats
from bidlens.estimators.landscape.tracker import Tracker
from bidlens.evidence.rows import Items
from bidlens.evidence.strengths import strengths
from bidlens.policy.pacing import expected_payments

_CAUTION = 1.3  # The posterior's spread is widened, since its normal form has thinner tails than point masses do
_AT_ONCE = 500_000  # Win chances held in memory


@dataclass(frozen=True)
class Prospects:
    """The bids that earn the most on average over the posterior. Arrays have an entry an item.

    Attributes:
        prices: NaN for a pass.
        chances: Of winning.
        surpluses: Expected for one auction, in price units.
        earned: (draw, item): what each bid earns of the shaded value, if that draw from the posterior is the truth.
        possible: (draw, item): what the best bid would.
    """

    prices: Floats
    chances: Floats
    surpluses: Floats
    earned: Floats
    possible: Floats

    def shortfalls(self, confidence: float, together: bool = False) -> Floats:
        """The share of the best surplus that each bid, or all `together`, forgoes at most, with this `confidence`."""
        earned, possible = (
            each.sum(axis=1, keepdims=True) if together else each for each in (self.earned, self.possible)
        )
        shares: Floats = np.quantile((possible - earned) / np.maximum(possible, 1e-300), confidence, axis=0)
        return shares


def prospects(tracker: Tracker, items: Items, shading: float, random: np.random.Generator, draws: int) -> Prospects:
    """The best bids for these `items`, with values times `shading`, over `draws` from the `tracker` by `random`."""
    errors = tracker.landscape.errors(random, draws // 2)
    noise = random.standard_normal(draws // 2)
    # Draws come in mirrored pairs, which steadies their mean.
    shared, own, noise = (np.concatenate([each, -each]) for each in (*errors, noise))
    shared, own = shared * _CAUTION * tracker.overlap**0.5, own * _CAUTION
    step = max(_AT_ONCE // shared[:, 0].size, 1)
    parts = [
        _prospects(tracker, items[start : start + step], shading, shared, own, noise)
        for start in range(0, max(len(items), 1), step)
    ]
    return Prospects(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


def _prospects(
    tracker: Tracker, items: Items, shading: float, shared: Floats, own: Floats, noise: Floats
) -> tuple[Floats, ...]:
    market, cells, rows = tracker.market, tracker.landscape.cells, np.arange(len(items))
    log_values, most = (
        strengths(market, items.values),
        np.minimum(market.affordable_ticks(items.values * shading), market.top),
    )
    ticks, probits = tracker.curves(items.segments, log_values)
    deviations = np.sqrt(tracker.segments.variances.take(items.segments, mode="clip") + tracker.level.variance)
    probits = probits + shared[:, cells.bins.of(log_values)] + own[:, cells.groups(items.segments)]
    bids = np.maximum(ticks, items.floors[:, None]).clip(max=market.top)
    # Floors and the ends of the range move a knot's bid, and its chance must be that of the price that is bid.
    probits = tracker.rising(probits + np.outer(noise, deviations)[:, :, None])
    chances = ndtr(probits[:, rows[:, None], tracker.knots(bids, log_values[:, None])])
    allowed = (bids <= most[:, None]) & (items.floors <= most)[:, None]
    second = market.payment == "second-price"
    payments = expected_payments(market, ticks, chances, items.floors) if second else chances * market.prices(bids)
    gains = market.direction * (chances * (items.values * shading)[:, None] - payments) * allowed
    best = (np.where(allowed, np.arange(ticks.shape[1]) if second else gains.mean(axis=0), -1)).argmax(axis=1)
    bidding, chance = allowed[rows, best], chances[:, rows, best].mean(axis=0)
    prices = np.where(bidding, market.prices(most if second else bids[rows, best]), np.nan)
    surpluses = market.direction * (chance * items.values - payments[:, rows, best].mean(axis=0))
    earned = gains[:, rows, best]
    return prices, chance * bidding, surpluses * bidding, earned, earned if second else gains.max(axis=2)
