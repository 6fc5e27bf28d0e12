"""Whether the chances that `advise tender` gives come true, when each tender is priced from the earlier ones alone."""

import numpy as np

from bidlens.basics.arrays import Floats
from bidlens.estimators.backtest import StatedChance, TenderCalibration
from bidlens.estimators.tenders import TenderModel
from bidlens.estimators.values.sample import FEWEST_BIDS, BidSample

_CHANCES = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_FIRST, _MOST_JUDGED, _GROWTH = 40, 2000, 1.03  # Tenders; a fit serves until there are this many times as many.


def calibration(
    sample: BidSample, direction: int, costs: Floats, estimates: Floats, without_us: bool
) -> TenderCalibration | None:
    """Price each tender for the rivals that it had. None if there are too few.

    Args:
        sample: The rivals' bids, relative to the estimate, in order of time.
        direction: +1 if the highest bid wins, else -1.
        costs: Ours in each tender, relative to its estimate.
        estimates: Each tender's, in money.
        without_us: Whether our own bids were left out of the sample. If not, we take one bidder's place.
    """
    sample = sample.keeping(direction * sample.strengths > 0)
    starts, firms = np.searchsorted(sample.auctions, np.arange(sample.size + 1)), int(sample.bidders.max(initial=0)) + 1
    random, nameless, fitted, field = np.random.default_rng(0), sample.nameless, 0, None
    levels, advised = [], []
    for tender in range(_FIRST, sample.size, max(sample.size // _MOST_JUDGED, 1)):
        bids = random.permutation(np.arange(starts[tender], starts[tender + 1]))
        if not len(rivals := bids if without_us else bids[1:]) or starts[tender] < FEWEST_BIDS:
            continue
        if field is None or tender >= _GROWTH * fitted:
            field, fitted = TenderModel.fit(sample.keeping(sample.auctions < tender), direction, firms), tender
        named = sample.bidders[rivals[: 0 if nameless else None]]
        chances = field.chances(field.prices, named, len(rivals) - len(named), len(bids))
        wins = direction * field.prices > sample.strengths[rivals].max()
        places = np.searchsorted(chances, _CHANCES).clip(max=len(chances) - 1)
        levels.append([chances[places], wins[places]])
        if (best := field.best(chances, costs[tender])) is not None:
            margin = direction * (costs[tender] - field.prices[best]) * estimates[tender]
            advised.append([chances[best], wins[best], margin * chances[best], margin * wins[best]])
    if len(levels) < _FIRST or not advised:
        return None
    (stated, won), (chance, share, _, _) = np.mean(levels, axis=0).tolist(), np.mean(advised, axis=0).tolist()
    expected, earned = np.sum(advised, axis=0)[2:].tolist()
    forecasts = [StatedChance(*each) for each in zip(stated, won, strict=True)]
    return TenderCalibration(len(levels), forecasts, StatedChance(chance, share), expected, earned)
