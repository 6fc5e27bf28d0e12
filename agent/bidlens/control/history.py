"""Auctions that we did not price, on their way to an `Observed` record and from it to the strategy's rows."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bidlens.auction.batches import Bids, Fate, Outcomes
from bidlens.auction.market import Market
from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.control.columns import amounts, column
from bidlens.control.intake import fates_of
from bidlens.control.pricing import OfferedBatch, items_of
from bidlens.control.records import Observed
from bidlens.errors import InputError
from bidlens.evidence.counts import UNKNOWN, UNNAMED, WON
from bidlens.evidence.rows import Rows

NOT_PRICED = -1  # The stage of an auction that we did not price


def observed_of(
    offer: OfferedBatch,
    ids: Any,
    prices: ArrayLike | Bids,
    outcomes: Outcomes,
    market: Market,
    now: float,
    source: str | None,
    propensities: ArrayLike | None,
) -> Observed:
    """The record of some auctions that someone else priced. Passes, void bids and unusable auctions are left out.

    Args:
        offer: The auctions, as they were read. Its `barred` then says which were left out as unusable.
        ids: Those of `Auctions`.
        prices: What was asked; NaN is a pass. `Bids` may also say which auctions were in a control group.
        outcomes: For any of the auctions, in any order.
        market: For converting prices.
        now: Seconds since 1970.
        source: As in `Observed`.
        propensities: The chance that each auction had of its arm.
    """
    count, control = offer.count, None
    if isinstance(prices, Bids):
        control, prices = prices.control, prices.prices
    asked = column(prices, count, "prices", np.float64)
    fates = fates_of(outcomes.fates, len(outcomes))
    report = _reports(ids, count, outcomes, fates)
    fate = np.append(fates, Fate.UNKNOWN)[report]
    won, lost = fate == Fate.WON, fate == Fate.LOST

    def amount(name: str) -> Floats:
        given = amounts(getattr(outcomes, name), len(outcomes), name)
        return np.full(count, np.nan) if given is None else np.append(given, np.nan)[report]

    best = amount("to_win")
    best = np.where(np.isnan(best) & lost, amount("prices"), best)
    to_win = np.where(np.isnan(best), -1, market.levels(np.nan_to_num(best)))
    bid = ~np.isnan(asked) & (fate != Fate.VOID)
    positions = np.rint(market.positions(np.where(bid, asked, market.min_price).clip(-1e15, 1e15)))
    ticks = positions.clip(0, market.top).astype(np.int64)
    outside, floors = bid & (positions != ticks), np.zeros(count, np.int64) if offer.floors is None else offer.floors
    under = ticks < floors  # The floor decided such an auction, so its outcome is not that of the price.
    ticks = np.maximum(ticks, np.minimum(floors, market.top))
    if market.selling:
        under &= floors > market.top
    else:  # A loss past the strongest price is a loss at it too, and a revealed bid settles all.
        settled = (outside | under) & (to_win >= 0) & (floors <= market.top)
        won, lost = np.where(settled, to_win <= ticks, won), np.where(settled, to_win > ticks, lost)
        under &= ~settled
        outside &= ~settled & ~under & np.where(positions > ticks, ~lost, ~won)
    barred = {why: each & bid for why, each in (offer.barred | {"bad-price": outside, "floor": under}).items()}
    offer.barred = barred
    kept = np.flatnonzero(bid & ~np.any([*barred.values()], axis=0))
    units = np.ones(count) if offer.multipliers is None else np.where(offer.multipliers > 0, offer.multipliers, np.nan)

    def unit_prices(name: str, applies: Bools) -> Floats | None:
        money = amount(name) / units
        return some(np.where(applies & (money >= 0), money, np.nan)) if getattr(outcomes, name) is not None else None

    def some(entries: Any) -> Any:
        return None if entries is None or not entries.size else entries[kept]

    return Observed(
        time=now,
        count=count,
        source=source,
        ticks=ticks[kept],
        outcomes=np.where(won, WON, np.where(lost, UNNAMED, UNKNOWN))[kept],
        to_win=some(to_win) if to_win.max(initial=-1) >= 0 else None,
        paid=unit_prices("paid", won),
        revenue=unit_prices("revenue", lost),
        values=some(offer.values),
        segments=some(offer.segments),
        floors=some(offer.floors),
        multipliers=some(offer.multipliers),
        labels=tuple(offer.labels.new),
        request=some(offer.request),
        vocabulary=offer.vocabulary,
        baselines=some(offer.baselines),
        times=some(offer.times),
        control=None if control is None else some(column(control, count, "control", np.int64) != 0),
        propensities=some(_propensities(propensities, count)),
        skipped={why: total for why, each in barred.items() if (total := int(np.count_nonzero(each)))},
    )


def rows_of(record: Observed) -> Rows:
    """The `record`'s auctions as a strategy sees them. They have no serial numbers."""
    count = len(record.ticks)
    items = items_of(record, count, 0, record.time)
    to_win = np.full(count, -1) if record.to_win is None else record.to_win
    stated = {name: getattr(record, name) for name in ("paid", "revenue", "control", "propensities")}
    return Rows(
        stage=np.full(count, NOT_PRICED),
        ticks=record.ticks,
        outcomes=record.outcomes,
        winning_bid_ticks=np.where(record.outcomes == UNNAMED, to_win, -1),
        weights=np.ones(count, np.int64),
        features=items.features,
        present=items.present,
        values=items.values,
        segments=items.segments,
        floors=items.floors,
        multipliers=items.multipliers,
        to_win=to_win,
        request=items.request,
        baselines=items.baselines,
        times=items.times,
        **{name: entries for name, entries in stated.items() if entries is not None},
    )


def _reports(ids: Any, count: int, outcomes: Outcomes, fates: Ints) -> Ints:
    """For each auction, the place of the outcome that stands, or -1. Of several, the greatest fate does."""
    told = np.asarray(outcomes.ids)
    if not isinstance(ids, int | np.integer):
        places = {id_: place for place, id_ in enumerate(ids)}
        if len(places) < count:
            raise InputError("observe needs a different id for each auction")
        auctions = np.array([places.get(id_, -1) for id_ in outcomes.ids], np.int64)
    elif told.ndim != 1 or (len(told) and told.dtype.kind not in "iu"):
        raise InputError(f"these auctions have no ids of their own, so the outcomes' must be from 0 to {count - 1}")
    else:
        auctions = told.astype(np.int64)
    for place in np.flatnonzero((auctions < 0) | (auctions >= count))[:1]:
        raise InputError(f"outcome {place + 1} is for {told[place].item()!r:.60}, which is none of these auctions")
    order, report = np.argsort(fates, kind="stable"), np.full(count, -1)
    report[auctions[order]] = order
    return report


def _propensities(given: ArrayLike | None, count: int) -> Floats | None:
    chances = amounts(given, count, "propensities")
    if chances is not None and not ((chances > 0) & (chances <= 1)).all():
        raise InputError("propensities must be above 0 and at most 1")
    return chances
