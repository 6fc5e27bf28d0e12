"""What follows from floors that vary with the traffic."""

import numpy as np

from bidlens.estimators.band import Band
from bidlens.estimators.certified.sequences import ConfidenceSequences
from bidlens.estimators.config import RunConfig
from bidlens.estimators.drift import FALSE_ALARM, Block, find_change
from bidlens.evidence.counts import OTHER, Counts
from bidlens.evidence.floors import Floors
from bidlens.evidence.stratum import Stratum

_REMEDY = "Make each floor, or each kind of traffic, a segment."


def listening_tick(config: RunConfig, floors: Floors) -> int:
    """The weakest price at which these `floors` hide too few auctions to matter to the `config`'s target."""
    return min(floors.clearing(config.target.epsilon * config.target.gamma / 2), config.market.top)


def hidden_by_floors(config: RunConfig, floors: Floors, tick: int) -> str | None:
    """Why the `config`'s band is wide at this `tick`, if these `floors` hide enough auctions there to matter."""
    target, share = config.target, floors.share_above(tick)
    if share <= target.epsilon * target.gamma / 10:
        return None
    return (
        f"Floors vary, and in about {share:.1%} of auctions they keep out prices that the rest allow. Those auctions "
        f"may differ from the rest, so the bands allow for either result in each. {_REMEDY}"
    )


def bids_follow_floors(config: RunConfig, stratum: Stratum) -> str | None:
    """Why rivals' bids are not independent, if the same prices fare differently under the `stratum`'s floors.

    Bids that all rise with the floor rise together. The error that this causes grows as the square of the difference,
    so one under the `config`'s epsilon is let pass.
    """
    target, floors = config.target, stratum.floors
    if not floors.vary or not target.independent:
        return None
    everyone = sum(floors.classes.values(), Counts.empty())
    if not everyone.rivals or np.count_nonzero(everyone.table[:, OTHER:].any(axis=0)) < 2:
        return None
    blocks = [Block(floor, floors.classes[floor]) for floor in sorted(floors.classes)]
    change = find_change(blocks, max(stratum.stages, default=0) + 1, FALSE_ALARM * config.share)
    if change is None or change.size < target.epsilon or 0 not in (*change.rose, *change.fell):
        return None
    return (
        "Rivals' bids move with the floor, so they are not independent of one another: at the same prices, outcomes "
        f"differ by {change.size:.2f} between low floors and high. Their bands do without independence. {_REMEDY}"
    )


def without_independence(band: Band, sequences: ConfidenceSequences) -> Band:
    """The `band`, with each rival's row replaced by what the best bid's row and the `sequences` alone allow."""
    market = band.row(0)
    rivals = Band(market.ticks, np.repeat(market.lower, band.subjects, axis=0), np.ones_like(band.upper))
    return market & rivals & sequences.band_without_independence()
