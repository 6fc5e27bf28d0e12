"""Who won at which prices, pooled into a table small enough to store with each curve.

Values need the slope of a curve and its error, which a band cannot give, so they are fitted to these counts.
"""

import numpy as np
from msgspec import Struct

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.findings import Section
from bidlens.evidence.counts import OTHER, Counts

FEWEST_WINS = 30  # A rival with fewer hardly affects the others, and is taken to face the whole market.
_MOST_ROWS = 60  # Several times as many as the fitted curves have free parameters


class RivalContest(Struct, frozen=True):
    """One rival against all the others, from the weakest price to the strongest.

    Attributes:
        revealed: False if a row holds the auctions in which we bid about that price. True if it holds the
            winning bids between the row before and this price, and `auctions` counts those known to end no stronger.
        prices: In the user's units.
        auctions: With a known outcome.
        own: Won by this rival. It is zero for the market's curve.
        others: Won by another rival.
    """

    revealed: bool
    prices: list[float]
    auctions: list[float]
    own: list[float]
    others: list[float]


class Contested(Section, frozen=True):
    """A curve's `contest` key."""

    contest: RivalContest


def probed_contests(market: Market, counts: Counts) -> list[tuple[Section, ...]]:
    """Tables from wins and losses alone.

    Args:
        market: Turns ticks into prices.
        counts: Auctions by our own price.

    Returns:
        For each subject of `counts`, the market first: its section, or none if it won too few auctions.
    """
    counts = counts.at(counts.ticks[counts.known > 0])
    groups = _groups(counts.ticks, counts.known)
    ticks = np.bincount(groups, counts.ticks * counts.known) / np.bincount(groups, counts.known)
    pooled = counts.pooled(np.arange(len(ticks)), groups)
    return _sections(market, False, ticks, pooled.known.astype(float), pooled)


def revealed_contests(market: Market, seen: Counts, bids: Counts | None = None) -> list[tuple[Section, ...]]:
    """Tables from revealed winning bids.

    Args:
        market: Turns ticks into prices.
        seen: Auctions by the level of their winning bid.
        bids: All auctions by our own price, or None if we only watched. A win of ours hides the best rival bid.

    Returns:
        As for `probed_contests`.
    """
    bids = bids or Counts.empty()
    share = seen.losses.sum() / max(bids.losses.sum(), seen.losses.sum(), 1)
    seen = seen.at(seen.ticks[(seen.ticks <= market.top) & (seen.losses > 0)], bids.rivals)
    # The weakest level has no known lower edge, so it stands alone and only counts as at risk.
    groups = np.append(0, 1 + _groups(seen.ticks[1:], seen.losses[1:]))[: len(seen.ticks)]
    edges = seen.ticks[np.diff(groups, append=-1) != 0]
    pooled = seen.pooled(edges, groups)
    # A win of ours inside a cell was at risk for about half of it.
    ours = bids.wins_up_to(edges)
    at_risk = np.cumsum(pooled.losses) + share * (ours + np.append(ours[:1], ours[:-1])) / 2
    return _sections(market, True, edges.astype(float), at_risk, pooled)


def _groups(ticks: Ints, sizes: Ints) -> Ints:
    """Neighbouring ticks joined into rows, none of which is very wide or holds very many auctions."""
    if len(ticks) <= _MOST_ROWS:
        return np.arange(len(ticks))
    before = (np.cumsum(sizes) - sizes) / sizes.sum()
    along = (ticks - ticks[0]) / (np.ptp(ticks) + 1)
    return np.unique(((2 * before + along) * _MOST_ROWS / 3).astype(int), return_inverse=True)[1]


def _sections(
    market: Market, revealed: bool, ticks: Floats, auctions: Floats, pooled: Counts
) -> list[tuple[Section, ...]]:
    steps = ticks if market.winner == "highest" else market.top - ticks
    prices = np.round(market.min_price + steps * market.tick, market.decimals + 2).tolist()
    # Losses that named no winner are shared out like the named ones.
    own = pooled.hits * (pooled.losses / np.maximum(pooled.table[:, OTHER:].sum(axis=1), 1))
    own[0] = 0

    def section(won: Floats) -> Contested:
        columns = (each.round(2).tolist() for each in (auctions, won, pooled.losses - won))
        return Contested(RivalContest(revealed, prices, *columns))

    return [
        (section(won),) if wins >= FEWEST_WINS else () for won, wins in zip(own, pooled.hits.sum(axis=1), strict=True)
    ]
