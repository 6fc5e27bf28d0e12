"""One ordinary auction, priced with plain numbers, since NumPy spends most of its time on calls for arrays of one.

Whatever is not ordinary takes the general path in `pricing`, and a test holds the two to the same records.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidlens.auction.batches import Auctions
from bidlens.auction.budget import Budget
from bidlens.control.records import Placed
from bidlens.estimators.config import RunConfig
from bidlens.evidence.rows import Items
from bidlens.policy.rule import Prices

_SEQUENCES = (list, tuple, np.ndarray)
_NUMBERS = (float, int, np.float64)


def _constant(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


_NO_FEATURES, _NO_RIVALS = _constant(np.zeros((1, 0))), _constant(np.zeros((1, 0), bool))
_ZERO, _ONE = _constant(np.zeros(1, np.int64)), _constant(np.ones(1))
_NO_REQUEST, _NO_BASELINE = _constant(np.zeros((1, 0), np.float32)), _constant(np.full(1, -1))


def single_bid(
    auction: Auctions,
    config: RunConfig,
    segments: Mapping[str, int],
    choose: Callable[[Items], Prices],
    standing: tuple[int, tuple[Budget, ...]],
    now: float,
) -> Placed | None:
    """The record of a buyer's bid in one auction that brings at most a value and a known segment, or else None.

    Args:
        auction: The one on offer.
        config: The run's.
        segments: The numbers of the labels met so far.
        choose: The strategy's choice for some items.
        standing: `first` and `budgets`, as in `Items`.
        now: Seconds since 1970.
    """
    market = config.market
    extras = auction.floors, auction.multipliers, auction.billing_windows, auction.features, auction.times
    if (
        any(each is not None for each in (*extras, auction.baselines, auction.fixed))
        or "participants" in config.reveals
    ):
        return None
    value: Any = config.goal.value if auction.values is None else _only(auction.values)
    if type(value) not in _NUMBERS or not 0 <= value <= market.largest_charge or market.payment == "none":
        return None
    segment = None
    if auction.segments is not None:
        label = _only(auction.segments)
        if not isinstance(label, str) or label not in segments:
            return None
        segment = np.array([segments[label]])
    values = np.array([value], float)
    columns = _NO_FEATURES, _NO_RIVALS, values, _ZERO if segment is None else segment, _ZERO, _ONE
    chosen = choose(Items(*columns, *standing, _NO_REQUEST, _NO_BASELINE, np.array([now])))
    tick = chosen.ticks.item()
    if not 0 <= tick <= market.top or market.direction * (value - market.price(tick)) < 0:
        return None
    return Placed(
        now,
        chosen.ticks,
        chosen.passed,
        values=values,
        segments=segment,
        control=chosen.control,
        propensities=chosen.propensities,
    )


def _only(column: Any) -> Any:
    return (
        column[0] if isinstance(column, _SEQUENCES) and getattr(column, "ndim", 1) == 1 and len(column) == 1 else None
    )
