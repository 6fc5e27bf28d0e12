"""Proofs that more auctions cannot bring a band within the target (docs/proofs.md, part 7)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bidlens.basics.arrays import Bools, Floats, following, suffix_sum
from bidlens.estimators.band import Band, TieOffsets
from bidlens.estimators.certified.sequences import ConfidenceSequences
from bidlens.estimators.focus import Focus

Cause = Literal["never-win", "above-range", "shared-mass", "tie-rule", "dependence"]


@dataclass(frozen=True)
class Obstacle:
    """For this `cause`, the `subject`'s band at this `tick` can never be narrower than `half_width`."""

    cause: Cause
    tick: int
    subject: int = 0
    half_width: float = 0.0


def find_obstacle(
    sequences: ConfidenceSequences,
    band: Band,
    ties: TieOffsets,
    required: Bools,
    epsilon: float,
    gamma: float,
    independent: bool,
    focus: Focus,
) -> Obstacle | None:
    """The worst obstacle to the target, if one is proved.

    Args:
        sequences: Limits on the rates.
        band: What is certified.
        ties: How that band is read.
        required: (subject): those that the target is asked of.
        epsilon: The half-width sought.
        gamma: The lowest win rate at which it is sought.
        independent: Whether rivals' bids are taken as independent.
        focus: The prices at which the half-width is sought.
    """
    if not len(sequences.ticks):
        return None
    last = min(focus.last, ties.top)
    if band.upper_at(np.array([last]))[0, 0] < gamma:
        return Obstacle("never-win", last)
    reported = sequences.ticks + min(ties.below, 0)  # The tick at which the curve shows a gap
    needed = (band.lower_at(sequences.ticks)[0] >= gamma) & required[:, None]
    blurred = band.lower_at(sequences.ticks + ties.above) - band.upper_at(sequences.ticks - ties.below)
    # Beyond our range the band is open, whatever is learned.
    blurred = np.where(sequences.ticks + ties.above > ties.top, 1 - band.upper_at(sequences.ticks), blurred)
    blurred = np.where(sequences.ticks - ties.below < 0, band.lower_at(sequences.ticks), blurred)
    ratios = _tie_ratios(sequences, ties.top)
    if independent:
        gaps = _least_product(sequences, band, ties.top) * (1 - np.exp(suffix_sum(np.log(ratios))))
    else:
        gaps = np.vstack([np.zeros(len(sequences.ticks)), sequences.low[0] - sequences.high[1:]])
    gaps = gaps * (band.lower_at(reported)[0] >= gamma) * focus.meets(reported, reported)
    blurred = blurred * focus.meets(sequences.ticks, sequences.ticks)
    for is_blur, widths in ((True, blurred), (False, gaps)):
        widths = np.where(needed, widths, 0)
        if widths.max() > 2 * epsilon:
            subject, at = np.unravel_index(widths.argmax(), widths.shape)
            cause: Cause = "tie-rule" if is_blur else "dependence"
            tick = sequences.ticks[at]
            if independent and not is_blur:
                cell = at + ratios[subject, at:].argmin()
                cause = "above-range" if sequences.ticks[cell] == ties.top else "shared-mass"
                tick = min(sequences.ticks[cell] + 1, ties.top)
            return Obstacle(cause, int(tick), int(subject), float(widths.max() / 2))
    return None


def _indivisible(sequences: ConfidenceSequences, top: int) -> Bools:
    return np.asarray(following(sequences.ticks, top + 1) - sequences.ticks == 1)


def _tie_ratios(sequences: ConfidenceSequences, top: int) -> Floats:
    """At most this is the ratio of the bracket's two sides, in each cell that cannot be split."""
    own = (sequences.low - following(sequences.high, 0)).clip(0)
    most_own = sequences.high - following(sequences.low, 0)
    # The others' mass is the whole cell less the subject's, and at least the sum of theirs.
    others = np.maximum(own[0] - most_own, own[1:].sum(axis=0) - own).clip(0)
    others[0] = 0
    ratios = 1 / (1 + own * others / np.maximum(sequences.win_high * following(sequences.win_high, 1), 1e-300))
    return np.where(_indivisible(sequences, top), ratios.clip(1e-300), 1)


def _least_product(sequences: ConfidenceSequences, band: Band, top: int) -> Floats:
    """A lower bound on the bracket's upper side."""
    hazard = (sequences.high - following(sequences.low, 0)) / following(sequences.win_low, 1).clip(1e-300)
    lower = band.lower_at(sequences.ticks)
    return np.asarray(np.maximum(lower, _indivisible(sequences, top) * following(lower, 1) * (1 - hazard)))
