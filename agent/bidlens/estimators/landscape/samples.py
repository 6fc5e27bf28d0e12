"""From outcomes to the bids that the model learns from. A revealed rival bid settles bids that we never made."""

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import GOLDEN, Ints
from bidlens.estimators.landscape.tracker import TickTrials, Tracker
from bidlens.evidence.counts import WON
from bidlens.evidence.rows import Rows
from bidlens.evidence.strengths import strengths

_NEARLY_ALL = 0.95  # Where fewer reveal the rival's bid, those that do may not be typical, and none is used
_MOST_IMAGINED, _IMAGINED_IN_ALL = 24, 12_000  # For one auction and in one step; more would only cost time
_HOPELESS = -2.5  # The probit under which a price teaches little


def own_bids(market: Market, rows: Rows) -> TickTrials:
    """The bids in these `rows`, which all won or lost, in this `market`."""
    counts = rows.weights.astype(float)
    log_values = strengths(market, rows.values)
    return TickTrials(rows.segments, log_values, rows.ticks, counts, counts * (rows.outcomes == WON))


def implied_outcomes(own: TickTrials, rows: Rows, tracker: Tracker) -> TickTrials:
    """Bids at the `tracker`'s knots, other than our `own`, whose outcomes these `rows` settle.

    Which knots are taken never depends on the auction's own outcome: weaker ones if wins reveal the rival's bid, and
    stronger ones if losses do.
    """
    market, won = tracker.market, rows.outcomes == WON
    levels, weaker, stronger = revealing_sides(market, rows)
    if not (weaker or stronger):
        return own.thinned(0)
    axis, each = tracker.landscape.cells.axis, min(max(_IMAGINED_IN_ALL // len(rows), 2), _MOST_IMAGINED)
    curve = np.maximum.accumulate(tracker.landscape.surface.curve) + tracker.level.mean
    last = axis.knots(axis.place(own.log_values, own.log_values))
    hopeless = _HOPELESS - tracker.segments.means.take(rows.segments, mode="clip")
    first = np.minimum(curve.searchsorted(hopeless) - 1, last - _MOST_IMAGINED).clip(0)
    spots = (np.arange(each) / each + (rows.serials * GOLDEN)[:, None]) % 1
    knots = first[:, None] + (spots * (last + 1 - first)[:, None]).astype(np.int64)
    ticks = axis.ticks_at(market, knots, own.log_values[:, None])
    usable = np.where(ticks < rows.ticks[:, None], weaker, stronger & (ticks > rows.ticks[:, None]))
    usable &= (ticks >= rows.floors[:, None]) & ((levels >= 0) | np.where(won, not weaker, not stronger))[:, None]
    row = np.nonzero(usable)[0]
    ticks, counts = ticks[usable], own.counts[row]
    wins = counts * np.where(levels[row] >= 0, ticks >= levels[row], won[row])
    return TickTrials(own.segments[row], own.log_values[row], ticks, counts, wins)


def revealing_sides(market: Market, rows: Rows) -> tuple[Ints, bool, bool]:
    """The best rival bid's level in a `market`'s `rows`, or -1; and whether wins, and losses, reveal it."""
    levels, won = _levels(market, rows), rows.outcomes == WON
    on_wins, on_losses = (
        bool(np.count_nonzero(side & (levels >= 0)) >= _NEARLY_ALL * np.count_nonzero(side) > 0) for side in (won, ~won)
    )
    return levels, on_wins, on_losses


def _levels(market: Market, rows: Rows) -> Ints:
    """The best rival bid's level, or -1. In a second-price auction, what a win paid gives it down to the floor."""
    levels = rows.best_bid_ticks
    if market.payment != "second-price":
        return levels
    billed = (levels < 0) & (rows.outcomes == WON) & ~np.isnan(rows.paid)
    paid = np.minimum(market.levels(np.where(billed, rows.paid, 0)), rows.ticks)
    return np.where(billed, paid, levels)
