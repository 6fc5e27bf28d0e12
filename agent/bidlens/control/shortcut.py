"""One ordinary auction, priced with plain numbers, since NumPy spends most of its time on calls for arrays of one.

Whatever is not ordinary takes the general path in `pricing`, and a test holds the two to the same records.
"""

from collections.abc import Callable, Mapping
from math import ceil, isnan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidlens.auction.batches import Auctions
from bidlens.auction.budget import Budget
from bidlens.control.pricing import LONGEST_BILLING_WINDOW
from bidlens.control.records import Placed
from bidlens.control.request import NewLevels, RequestFeatures, Vocabulary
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
    names: tuple[Mapping[str, int], Vocabulary],
    choose: Callable[[Items], Prices],
    standing: tuple[int, tuple[Budget, ...]],
    now: float,
    live: bool,
) -> Placed | None:
    """The record of a buyer's answer to one auction, or None if anything about it is unusual.

    It may bring a value, a floor, a known segment, features and a billing window.

    Args:
        auction: The one on offer.
        config: The run's.
        names: The numbers of the labels met so far, and the features.
        choose: The strategy's choice for some items.
        standing: `first` and `budgets`, as in `Items`.
        now: Seconds since 1970.
        live: As in `Configured`.
    """
    market, (segments, vocabulary) = config.market, names
    unusual = auction.multipliers, auction.times, auction.baselines, auction.fixed
    if any(each is not None for each in unusual) or "participants" in config.reveals or market.selling:
        return None
    value: Any = config.goal.value if auction.values is None else _only(auction.values)
    if type(value) not in _NUMBERS or not 0 <= value <= market.largest_charge:
        return None
    segment = floor = windows = request = None
    if auction.segments is not None:
        label = _only(auction.segments)
        if not isinstance(label, str) or label not in segments:
            return None
        segment = np.array([segments[label]])
    if auction.floors is not None:
        if type(least := _only(auction.floors)) not in _NUMBERS or abs(least) > market.largest_charge:
            return None
        floor = 0 if isnan(least) else min(max(ceil(market.position(least)), 0), market.top + 1)
    zero_barred = live and market.min_price == 0
    if zero_barred and market.winner == "highest":
        floor = floor or 1
    if auction.billing_windows is not None:
        if type(window := _only(auction.billing_windows)) not in _NUMBERS:
            return None
        windows = np.array([min(window, LONGEST_BILLING_WINDOW) if window >= 0 else np.nan], float)
    new: NewLevels = {}
    if auction.features is not None and (request := vocabulary.plain(auction.features)) is None:
        read = RequestFeatures(auction.features, 1, vocabulary, lenient=live)
        if read.bad.item():
            return None
        request, new = read.table, read.new

    values, floors = np.array([value], float), None if floor is None else np.array([floor])
    columns = values, _ZERO if segment is None else segment, _ZERO if floors is None else floors, _ONE
    table = _NO_REQUEST if request is None else request
    chosen = choose(Items(_NO_FEATURES, _NO_RIVALS, *columns, *standing, table, _NO_BASELINE, np.array([now])))
    tick = chosen.ticks.item()
    if chosen.passed.item() or not 0 <= tick <= market.top or market.direction * (value - market.price(tick)) < 0:
        return None
    if zero_barred and not market.price(tick):
        return None
    under = tick < (floor or 0)
    return Placed(
        now,
        chosen.ticks,
        np.array([under]),
        values=values,
        segments=segment,
        floors=floors,
        billing_windows=windows,
        passes={"floor": 1} if under else {},
        request=table if table.size else None,
        vocabulary=new,
    )


def _only(column: Any) -> Any:
    return (
        column[0] if isinstance(column, _SEQUENCES) and getattr(column, "ndim", 1) == 1 and len(column) == 1 else None
    )
