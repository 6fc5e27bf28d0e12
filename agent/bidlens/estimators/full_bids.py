"""Curves from tables that show everyone's bids. Nothing is hidden, so no independence is needed."""

from dataclasses import dataclass

import numpy as np

from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.band import Band, TieOffsets
from bidlens.estimators.censored import counts_up_to, dkw_margin, step_ticks
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Assumption, Curve, Findings, Section
from bidlens.estimators.presence import SAME_BIDS, presence
from bidlens.evidence.counts import Counts
from bidlens.evidence.rows import MARKET

POOLED = "all bidders"  # The one rival of a table that names none
_MARKET_SHARE = 0.2  # Of delta
_ASSUMPTIONS = [
    Assumption(
        "The auctions are independent draws from one market, and the table has all the bids in each. "
        "Auctions that it does not list, such as those that drew no bid, are not described."
    ),
    SAME_BIDS,
]
_AT_RANDOM = Assumption(
    "The bids have no names, so their one curve is that of a bid drawn at random from a random auction."
)


@dataclass(frozen=True)
class FullBids:
    """How often each subject bid at each price. Arrays run in parallel.

    Attributes:
        subjects: A rival's number, or `MARKET` for an auction's best bid.
        halves: The bid in half ticks: even on a tick, odd between two. It is -1 under the range, or for no bid.
        weights: How many bids were alike. Pooled ones count as one over the size of their auction.
        wins: By rival, how many auctions it had the best bid in.
        pooled: How many bids there are, if they have no names and are all filed under one rival; otherwise 0.
    """

    subjects: Ints
    halves: Ints
    weights: Floats
    wins: Ints
    pooled: int = 0


class BidCounts(Section, frozen=True):
    """How many `bids` a subject made, and how many of them were an auction's best (`wins`)."""

    bids: int
    wins: int


def full_bid_findings(config: RunConfig, seen: FullBids) -> Findings:
    """Each rival's own curve and the best bid's, from the bids `seen` in a `config` (docs/proofs/tables.md)."""
    market, delta, rivals = config.market, config.target.delta, len(seen.wins)
    # These levels give P(bid <= price) whatever the tie rule is, since a bid on a tick is seen to be there.
    levels = (seen.halves + 1) // 2 if market.winner == "highest" else seen.halves // 2 + 1
    ticks = step_ticks(levels, seen.weights, market.top)
    sizes = np.bincount(seen.subjects + 1, seen.weights, rivals + 1)
    cdfs = counts_up_to(ticks, levels, seen.weights, seen.subjects + 1, rivals + 1) / sizes[:, None]
    shares: Floats = np.append(_MARKET_SHARE, (1 - _MARKET_SHARE) * sizes[1:] / max(sizes[1:].sum(), 1))
    margins, auctions = dkw_margin(sizes, delta * shares), int(sizes[0])
    if seen.pooled:  # The price of averaging over an auction's bids, which may go together
        margins[1:] += 1 / (4 * sizes[1:] * margins[1:])
        sizes = sizes.round()

    def curve(row: int, *sections: Section) -> Curve:
        cdf = cdfs[[row]]
        estimate = Band(
            ticks + market.tie_shift, cdf, cdf
        )  # Estimates are read as win rates, which the tie rule moves.
        return Curve(Band.monotone(ticks, cdf - margins[row], cdf + margins[row]), estimate, 0, sections)

    contested = int(seen.wins.sum())
    curves, rare = {MARKET: curve(0, BidCounts(contested, contested))}, sizes[1:] < config.model.min_presence * auctions
    for rival in range(rivals):
        attendance = presence(sizes[rival + 1] / auctions, auctions, delta, bool(rare[rival]))
        curves[rival] = curve(
            rival + 1, BidCounts(seen.pooled or int(sizes[rival + 1]), int(seen.wins[rival])), attendance
        )
    warnings = [f"{rare.sum():,} of {rivals:,} rivals join too few auctions to learn; they are marked too_rare."]
    assumptions = [_ASSUMPTIONS[0], _AT_RANDOM] if seen.pooled else [*_ASSUMPTIONS]
    return Findings(
        curves,
        guarantee="certified",
        ties=TieOffsets(market.top),
        probes=Counts.empty(),
        assumptions=assumptions,
        warnings=warnings * bool(rare.any()),
    )
