"""Proofs that more auctions cannot bring a band within the target (docs/proofs.md, part 8)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bidlens.arrays import Array, following, suffix_sum
from bidlens.estimate.band import Band, Reading
from bidlens.estimate.box import Box

Cause = Literal["never-win", "above-range", "shared-mass", "tie-rule", "dependence"]


@dataclass(frozen=True)
class Obstacle:
    cause: Cause
    tick: int
    subject: int = 0
    half_width: float = 0.0  # The band there can never be narrower than this


def find_obstacle(
    box: Box, band: Band, reading: Reading, required: Array, epsilon: float, gamma: float, independent: bool
) -> Obstacle | None:
    if not len(box.ticks):
        return None
    if band.upper_at(np.array([reading.top]))[0, 0] < gamma:
        return Obstacle("never-win", reading.top)
    needed = (band.lower_at(box.ticks)[0] >= gamma) & required[:, None]
    blurred = band.lower_at(box.ticks + reading.above) - band.upper_at(box.ticks - reading.below)
    # Beyond our range the band is open, whatever is learned.
    blurred = np.where(box.ticks + reading.above > reading.top, 1 - band.upper_at(box.ticks), blurred)
    blurred = np.where(box.ticks - reading.below < 0, band.lower_at(box.ticks), blurred)
    ties = _tie_ratios(box, reading.top)
    if independent:
        gaps = _least_product(box, band, reading.top) * (1 - np.exp(suffix_sum(np.log(ties))))
    else:
        gaps = np.vstack([np.zeros(len(box.ticks)), box.low[0] - box.high[1:]])
    gaps = gaps * (band.lower_at(box.ticks + min(reading.below, 0))[0] >= gamma)  # The tick that reports it
    for is_blur, widths in ((True, blurred), (False, gaps)):
        widths = np.where(needed, widths, 0)
        if widths.max() > 2 * epsilon:
            subject, at = np.unravel_index(widths.argmax(), widths.shape)
            cause: Cause = "tie-rule" if is_blur else "dependence"
            tick = box.ticks[at]
            if independent and not is_blur:
                cell = at + ties[subject, at:].argmin()
                cause = "above-range" if box.ticks[cell] == reading.top else "shared-mass"
                tick = min(box.ticks[cell] + 1, reading.top)
            return Obstacle(cause, int(tick), int(subject), float(widths.max() / 2))
    return None


def _indivisible(box: Box, top: int) -> Array:
    return following(box.ticks, top + 1) - box.ticks == 1


def _tie_ratios(box: Box, top: int) -> Array:
    """At most this is the ratio of the bracket's two sides, in each cell that cannot be split."""
    own = (box.low - following(box.high, 0)).clip(0)
    most_own = box.high - following(box.low, 0)
    # The others' mass is the whole cell less the subject's, and at least the sum of theirs.
    others = np.maximum(own[0] - most_own, own[1:].sum(axis=0) - own).clip(0)
    others[0] = 0
    ratios = 1 / (1 + own * others / np.maximum(box.win_high * following(box.win_high, 1), 1e-300))
    return np.where(_indivisible(box, top), ratios.clip(1e-300), 1)


def _least_product(box: Box, band: Band, top: int) -> Array:
    """A lower bound on the bracket's upper side."""
    hazard = (box.high - following(box.low, 0)) / following(box.win_low, 1).clip(1e-300)
    lower = band.lower_at(box.ticks)
    return np.maximum(lower, _indivisible(box, top) * following(lower, 1) * (1 - hazard))
