"""How much the tangent to log(win rate) can overstate it, summed over prices (docs/proofs/format-1.md).

One likelihood-ratio martingale covers the win rates at all prices together. They cannot all sit
at the edge of their own intervals at once, which makes this sum several times smaller than each alone would.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidlens.basics.arrays import Floats, Ints, suffix_sum
from bidlens.estimators.certified.sequences import ConfidenceSequences
from bidlens.evidence.counts import Counts

_PIECES = 24
_EDGE = 1e-9
_MULTIPLIERS = np.geomspace(1e-6, 1e-1, 41)


@dataclass(frozen=True)
class StageForecast:
    """The `win` rates that were forecast for some prices before a stage, and the `counts` that followed there."""

    win: Floats
    counts: Counts


def tangent_gap(ratio: Floats) -> Floats:
    """How far the tangent to the log at 1 lies above it, at each `ratio`."""
    return ratio - 1 - np.log(ratio)


def largest_gaps(sequences: ConfidenceSequences, guess: Floats) -> Floats:
    """The largest gap that the `sequences` allow at each price on its own, for tangents at this `guess`."""
    gaps = np.maximum(tangent_gap(sequences.win_low.clip(1e-300) / guess), tangent_gap(sequences.win_high / guess))
    return np.where(sequences.win_low > 0, gaps, np.inf)


def summed_gaps(
    sequences: ConfidenceSequences, forecasts: Sequence[StageForecast], delta: float, ticks: Ints, guess: Floats
) -> Floats:
    """For each k, a bound on the sum over j >= k of the gaps at `ticks[j]`, expanded at `guess[j]`.

    It holds wherever the `sequences` do, unless the `forecasts`' martingale fails, which has chance `delta`.
    """
    alone = largest_gaps(sequences.at(ticks), guess)
    low, high = sequences.win_low.clip(_EDGE, 1 - _EDGE), sequences.win_high.clip(_EDGE, 1 - _EDGE)
    knots = np.linspace(low, high, _PIECES + 1, axis=1)
    ends = np.stack([knots[:, :-1], knots[:, 1:]], axis=2)
    evidence = _least_evidence(sequences.ticks, ends, forecasts)
    least = evidence.min(axis=(1, 2))
    room = max(-np.log(delta) - least.sum(), 0)
    index = np.searchsorted(sequences.ticks, ticks)
    excess = (evidence - least[:, None, None])[index]
    gaps = tangent_gap(ends[index] / guess[:, None, None])
    each = (gaps - _MULTIPLIERS[:, None, None, None] * excess).max(axis=(2, 3))
    dual = suffix_sum(np.where(np.isfinite(alone), each, np.inf)) + _MULTIPLIERS[:, None] * room
    return np.asarray(np.minimum(dual.min(axis=0), suffix_sum(alone)))


def _least_evidence(ticks: Ints, ends: Floats, forecasts: Sequence[StageForecast]) -> Floats:
    """A line under the log likelihood ratio on each piece of each price's interval, at the piece's ends."""
    wins, losses, forecast_fit = np.zeros((3, len(ticks)))
    missing = np.zeros(ends.shape[:2])
    for forecast in forecasts:
        counts, rate = forecast.counts, forecast.win
        index = np.searchsorted(ticks, counts.ticks)
        wins[index] += counts.wins
        losses[index] += counts.losses
        forecast_fit[index] += counts.wins * np.log(rate) + counts.losses * np.log1p(-rate)
        if counts.unknown.any():
            as_win = np.log(rate[:, None] / ends[index, :, 1])
            as_loss = np.log((1 - rate[:, None]) / (1 - ends[index, :, 0]))
            missing[index] += counts.unknown[:, None] * np.minimum(as_win, as_loss).clip(max=0)
    middle = ends.mean(axis=2)
    value = forecast_fit[:, None] - wins[:, None] * np.log(middle) - losses[:, None] * np.log1p(-middle)
    slope = losses[:, None] / (1 - middle) - wins[:, None] / middle
    return np.asarray((value + missing)[..., None] + slope[..., None] * (ends - middle[..., None]))
