"""Adapters' batches, checked and converted to ticks, quanta and rivals' numbers."""

from typing import Any

import numpy as np

from bidlens.auction.batches import Fate, Outcomes
from bidlens.auction.market import Market
from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.control.columns import amounts, column
from bidlens.control.names import PendingNames
from bidlens.control.records import Settled
from bidlens.control.totals import LOST, VOID, WON
from bidlens.errors import InputError

MOST_FEATURES = 500
_LARGEST_FEATURE = 1e15
_FINE_IN_FLOAT32 = 1e4  # Features below this lose nothing that matters in half the bytes


def features_of(given: Any, count: int, expected: int | None, kind: str) -> Floats:
    """The `given` features of `count` auctions, for a model of this `kind`; earlier auctions had `expected` each."""
    if given is None:
        raise InputError(f'model.kind = "{kind}" needs features, but these auctions have none')
    try:
        features = np.asarray(given, float).reshape(count, -1)
    except (TypeError, ValueError):
        raise InputError("features must be numbers, the same count for every auction") from None
    if not 0 < features.shape[1] <= MOST_FEATURES or expected not in (None, features.shape[1]):
        wanted = f"{expected}, as earlier" if expected else f"1 to {MOST_FEATURES}"
        raise InputError(f"auctions have {features.shape[1]} features; expected {wanted}")
    usable = np.abs(features) <= _LARGEST_FEATURE
    if not usable.all():
        row, place = np.argwhere(~usable)[0]
        raise InputError(
            f"feature {place + 1} of auction {row + 1} in this batch is {features[row, place]}, not a finite number"
        )
    narrow: Any = np.float32 if np.abs(features).max() < _FINE_IN_FLOAT32 else np.float64
    return features.astype(narrow)


def attendance_of(participants: Any, count: int, pending: PendingNames) -> Bools:
    """(auction, rival) for the `participants` of `count` auctions, numbered by the `pending`."""
    if participants is None:
        raise InputError('reveals includes "participants", but these auctions do not list them')
    present = pending.attendance(participants)
    if len(present) != count:
        raise InputError(f"participants has {len(present)} entries for {count} auctions")
    return present


def settled_of(
    outcomes: Outcomes,
    serials: Ints,
    keep: Bools,
    market: Market,
    reveals: frozenset[str],
    pending: PendingNames,
    now: float,
) -> Settled:
    """The record of some outcomes.

    Args:
        outcomes: As the adapter gave them.
        serials: Their auctions' numbers.
        keep: Which of them to record.
        market: For converting prices.
        reveals: Anything else that the outcomes show is left out.
        pending: Numbers the winners.
        now: Seconds since 1970.
    """
    count = len(serials)
    fates = fates_of(outcomes.fates, count)
    lost = (fates == LOST) | (fates == 0)  # An outcome without a result can still name the winner.
    winners = levels = to_win = paid = revenue = None
    if outcomes.winners is not None and "winner" in reveals:
        winners = pending.winners(outcomes.winners, lost & keep)[keep]
    if "price" in reveals and (prices := amounts(outcomes.prices, count, "prices")) is not None:
        levels = _levels(market, prices, lost & np.isfinite(prices))[keep]
    if "to_win" in reveals and (best := amounts(outcomes.to_win, count, "to_win")) is not None:
        to_win = _levels(market, best, ~np.isnan(best))[keep]
        on_losses = np.where(lost[keep], to_win, -1)  # There, the best rival bid is the winning bid.
        levels = on_losses if levels is None else np.where(levels >= 0, levels, on_losses)
    if not market.selling and (bills := amounts(outcomes.paid, count, "paid")) is not None:
        paid = _quanta(market, bills, fates == WON)[keep]
    if "revenue" in reveals and (fetched := amounts(outcomes.revenue, count, "revenue")) is not None:
        revenue = _quanta(market, fetched, lost)[keep]
    final = fates > 0
    if outcomes.final is not True:
        final &= np.asarray(outcomes.final, bool) if np.ndim(outcomes.final) == 0 else _flags(outcomes.final, count)
    steps = serials[keep]
    steps[1:] -= steps[:-1].copy()
    return Settled(now, steps, fates[keep], final[keep], winners, levels, paid, tuple(pending.new), to_win, revenue)


def fates_of(given: Any, count: int) -> Ints:
    """The fates `given` for `count` bids, checked."""
    fates = np.asarray(given)
    if fates.dtype.kind == "b":
        raise InputError("fates must be members of Fate, not true or false; use np.where(won, Fate.WON, Fate.LOST)")
    fates = column(fates, count, "fates", np.int64)
    if np.count_nonzero(fates[(fates < VOID) | (fates > WON)]):
        raise InputError(f"fates must be members of Fate: {', '.join(each.name for each in Fate)}")
    return fates


def _flags(given: Any, count: int) -> Bools:
    flags: Bools = column(given, count, "final", np.int64) != 0
    return flags


def _levels(market: Market, bids: Floats, shown: Bools) -> Ints:
    return np.where(shown, market.levels(np.where(shown, bids, 0)), -1)


def _quanta(market: Market, money: Floats, applies: Bools) -> Ints:
    stated = applies & (money >= 0)
    return np.where(stated, market.quanta(np.minimum(np.where(stated, money, 0), market.largest_charge)), -1)
