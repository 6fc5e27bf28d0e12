"""The price axis cut into cells, with how often the best bid falls in each and whose it is.

Both kinds of evidence come to this form, together with noisy copies of it from which standard errors are read.
"""

from dataclasses import dataclass

import numpy as np

from bidlens.basics.arrays import Floats, Ints, following, suffix_min, suffix_sum
from bidlens.evidence.counts import UNNAMED, Counts
from bidlens.evidence.revealed import Revealed

COPIES = 48  # The band's quantile allows for the error of a standard error read from so few
_MOST_PROBED_CELLS, _MOST_REVEALED_CELLS = 64, 128
_FEWEST_AUCTIONS = 100  # In one cell: with fewer, errors are far from normal
_FEWEST_WINS = 12  # At a cell's lower edge, for the same reason
_PSEUDO_COUNT = 2  # Added to counts in variances, so that an outcome never seen still has one


@dataclass(frozen=True)
class StrengthCells:
    """Cell k reaches from edge k up to the next edge, and the last one takes all stronger bids.

    The first axis of `win` and `rates` holds the estimate, then `COPIES` noisy copies of it.

    Attributes:
        first: The lowest tick that each edge stands for ...
        last: ... and the highest. They differ where an edge pools several of our prices.
        win: (copy, edge): our chance of winning there.
        rates: (copy, rival, edge): each rival's chance of winning there.
        unknown: (edge): the share of auctions whose result is not known, which are left out of `win` and `rates`.
        unnamed: (edge): the share lost to a rival who was not named, which `rates` shares out evenly.
        grain: (edge): how much one auction weighs in a rate there.
    """

    first: Ints
    last: Ints
    win: Floats
    rates: Floats
    unknown: Floats
    unnamed: Floats
    grain: Floats


def probed_cells(counts: Counts) -> StrengthCells | None:
    """The cells between our own prices in these `counts`, or None if they are too few to say anything."""
    counts, first, last = _pooled(counts.at(counts.ticks[counts.known > 0]))
    solid = np.flatnonzero(suffix_min(counts.wins) >= _FEWEST_WINS)
    if not len(solid):
        return None
    counts, first, last = counts.at(counts.ticks[solid]), first[solid], last[solid]
    size, named = counts.known, counts.losses - counts.table[:, UNNAMED]
    noise = _noise(counts.rivals, len(size))
    win = counts.wins / size + _error(counts.wins, size) * noise[:, 0]
    shares = counts.hits[1:] / np.maximum(named, 1) + _error(counts.hits[1:], named) * noise[:, 1:]
    unknown, unnamed = counts.unknown / counts.auctions, (counts.losses - named) / size
    return StrengthCells(first, last, win, (1 - win)[:, None] * shares, unknown, unnamed, 1 / size)


def revealed_cells(revealed: Revealed, top: int) -> StrengthCells | None:
    """The cells between quantiles of the `revealed` winning bids, up to the tick `top`; None if they are too few."""
    seen, bids = revealed.seen.at(revealed.seen.ticks, revealed.bids.rivals), revealed.bids
    passed = np.cumsum(seen.losses)
    if not len(passed) or passed[-1] < _FEWEST_AUCTIONS:
        return None
    count = int(np.clip(passed[-1] // _FEWEST_WINS, 1, _MOST_REVEALED_CELLS))
    levels = seen.ticks[np.searchsorted(passed, np.linspace(0, passed[-1], count + 1))]
    edges = np.unique(np.concatenate([levels - 1, levels]).clip(0, top))
    # As in Kaplan-Meier: going down, an auction is at risk until we pass its best bid, ours included.
    at_risk = revealed.share * bids.wins_up_to(seen.ticks - 1) + passed
    hazards = seen.hits / np.maximum(at_risk, 1)
    beaten = np.append(np.cumprod((1 - hazards[0])[::-1])[::-1], 1)
    above = np.searchsorted(seen.ticks, edges, "right")
    win = beaten[above]
    survivors = revealed.share * bids.wins_up_to(edges) + np.append(0, passed)[above]
    if not (solid := (survivors >= _FEWEST_WINS) & (win > 0)).any():
        return None
    edges, above, win = edges[solid], above[solid], win[solid]

    def in_cells(by_level: Floats) -> Floats:
        from_each = np.concatenate([suffix_sum(by_level), np.zeros((*by_level.shape[:-1], 1))], axis=-1)[..., above]
        within: Floats = from_each - following(from_each, 0)
        return within

    events, unnamed = in_cells(seen.losses.astype(float)), in_cells(seen.table[:, UNNAMED].astype(float))
    masses, hazard = in_cells(hazards * beaten[1:]), 1 - win / following(win, 1)
    size = np.where(events > 0, events / np.maximum(hazard, 1e-12), passed[-1])  # The cell's own number at risk
    noise = _noise(seen.rivals, len(edges))
    # Pseudo-counts in every cell would add up, so the cells share them.
    survival = (1 - hazard - _error(events, size, 1 / len(edges)) * noise[:, 0]).clip(1e-9)
    copies = np.cumprod(survival[:, ::-1], axis=1)[:, ::-1]
    named = np.maximum(events - unnamed, 1)
    shares = masses[1:] / np.maximum(masses[0] * named / np.maximum(events, 1), 1e-300)
    shares = shares + _error(shares * named, named, 1 / len(edges)) * noise[:, 1:]
    rates = suffix_sum((following(copies, 1) - copies)[:, None] * shares)
    unknown = np.full(len(edges), bids.unknown.sum() / bids.auctions.sum())
    masked = suffix_sum(masses[0] * unnamed / np.maximum(events, 1))
    return StrengthCells(edges, edges, copies, rates, unknown, masked, win / survivors[solid])


def _pooled(counts: Counts) -> tuple[Counts, Ints, Ints]:
    """Neighbouring prices joined into groups of enough auctions, with each group's lowest and highest tick."""
    sizes, total = counts.known, int(counts.known.sum())
    groups = min(total // _FEWEST_AUCTIONS, _MOST_PROBED_CELLS)
    if not groups:
        return Counts.empty(), np.zeros(0, np.int64), np.zeros(0, np.int64)
    # A price that holds a fair share of the auctions stands alone, and stray ones between such prices are left out.
    alone = sizes >= max(_FEWEST_AUCTIONS, total / (30 * _MOST_PROBED_CELLS))
    if sizes[alone].sum() > 0.8 * total and alone.sum() <= 4 * _MOST_PROBED_CELLS:
        return counts.at(counts.ticks[alone]), counts.ticks[alone], counts.ticks[alone]
    _, starts, group = np.unique((np.cumsum(sizes) - sizes) * groups // total, return_index=True, return_inverse=True)
    pooled = counts.pooled(counts.ticks[starts], group)
    enough = pooled.known >= _FEWEST_AUCTIONS / 2
    return (
        pooled.at(pooled.ticks[enough]),
        pooled.ticks[enough],
        counts.ticks[np.append(starts[1:], len(sizes)) - 1][enough],
    )


def _noise(rivals: int, edges: int) -> Floats:
    """(copy, subject, edge): standard normal, and zero for the estimate itself. The same evidence gets the same."""
    noise = np.random.default_rng(0).standard_normal((COPIES + 1, rivals + 1, edges))
    noise[0] = 0
    return noise


def _error(hits: Floats | Ints, size: Floats | Ints, pseudo_share: float = 1) -> Floats:
    """The standard error of the share `hits` of `size`."""
    extra = _PSEUDO_COUNT * pseudo_share
    share = ((hits + extra) / (size + 2 * extra)).clip(0, 1)
    return np.asarray(np.sqrt(share * (1 - share) / np.maximum(size, 1)))
