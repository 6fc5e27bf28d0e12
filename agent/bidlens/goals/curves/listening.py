"""A stage for exchanges that reveal the winning bid: bid as weakly as possible, and hear every rival."""

import numpy as np

from bidlens.estimators.config import RunConfig
from bidlens.estimators.floors import listening_tick
from bidlens.evidence.stratum import Stratum
from bidlens.goals.curves.plans import CurvePlan

_FIRST_AUCTIONS = 8  # At a price, to see whether it competes
_FLOOR_LADDER = np.append(0.002, np.geomspace(0.02, 1, 14))  # Of the price range: where to look for a floor
_GROWTH, _SHORTEST = 0.15, 500
# Where some winning bids stay hidden, a few auctions at other prices show whether that depends on the bid.
_ALL_REVEALED, _CHECK_SHARE, _CHECK_PRICES = 0.98, 0.2, 8


def listening_stage(config: RunConfig, stratum: Stratum, so_far: float) -> CurvePlan:
    """The next stage of a `config`, at the weakest price that floors let through, after `so_far` auctions.

    The `stratum`'s void bids, floors and share of revealed bids decide it, never who won or at what price.
    """
    counts, top = stratum.counts, config.market.top
    competing = counts.ticks[counts.auctions > counts.void]
    if stratum.floors.vary:
        competing = np.array([listening_tick(config, stratum.floors)])
    if not len(counts.ticks):
        return CurvePlan.holding("listen", np.zeros(1, np.int64), np.array([_FIRST_AUCTIONS]))
    if not len(competing):
        ticks = np.unique(np.ceil(top * _FLOOR_LADDER).astype(np.int64))
        each = max(_FIRST_AUCTIONS, int(counts.void.sum()) // len(ticks))
        return CurvePlan.holding("listen", ticks, np.full(len(ticks), each))
    length, weakest = max(_GROWTH * so_far, _SHORTEST), int(competing[0])
    if not 0 < stratum.revealed.share < _ALL_REVEALED or weakest == top:
        return CurvePlan.holding("listen", competing[:1], np.array([length]))
    ticks = np.unique(np.linspace(weakest, top, _CHECK_PRICES + 2)[:-1].round().astype(np.int64))
    auctions = np.full(len(ticks), _CHECK_SHARE * length / max(len(ticks) - 1, 1))
    auctions[0] = (1 - _CHECK_SHARE) * length
    return CurvePlan.holding("listen", ticks, auctions)
