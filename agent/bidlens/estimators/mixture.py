"""The curves of a mix of traffic, from those of its parts (docs/proofs/segments.md)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bidlens.basics.arrays import Floats
from bidlens.estimators.band import Band
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import GUARANTEES, Curve, Section
from bidlens.estimators.view import Wins
from bidlens.evidence.rows import MARKET

_MOST_TICKS = 2000
_SURE_TO_LOSE = Band(np.zeros(1, np.int64), np.ones((1, 1)), np.ones((1, 1)))


class Attendance(Section, frozen=True, omit_defaults=True):
    """The share of the auctions that a rival joined, and whether that is under `model.min_presence`."""

    presence: float
    too_rare: bool = False


class Traffic(Section, frozen=True):
    """A segment's own keys in the result.

    Attributes:
        share: Its part of all the auctions that were offered.
        offered: Its auctions, whether or not we bid.
        wins: How many we won.
        thin: Whether it has too few for the run to wait for it.
        widest: The largest half-width that the target covers.
    """

    share: float
    offered: int
    wins: int
    thin: bool
    widest: float


def mixed_curves(config: RunConfig, parts: Sequence[Mapping[int, Curve]], sizes: Sequence[int]) -> dict[int, Curve]:
    """Each subject's curve over all the auctions. Its band holds whenever the parts' bands do.

    Args:
        config: The settings.
        parts: Each part's curves, by rival and `MARKET`.
        sizes: How many auctions were offered in each part; not all zero.
    """
    shares = np.array(sizes) / sum(sizes)
    markets = [part[MARKET] for part in parts]
    first = _mixed([each.band for each in markets], shares).first_needed(config.target.gamma)
    curves = {MARKET: _mixed_curve(markets, shares, first)}
    for rival in sorted({key for part in parts for key in part} - {MARKET}):
        own = [part.get(rival) or _never_won(part[MARKET]) for part in parts]
        if not config.subsets:
            curves[rival] = _mixed_curve(own, shares, first)
        elif (joined := shares * [_key(each, "presence") for each in own]).any():
            curves[rival] = _mixed_curve(own, joined / joined.sum(), first, Attendance(float(joined.sum())))
    return curves


def _mixed_curve(curves: Sequence[Curve], shares: Floats, first: int, *sections: Section) -> Curve:
    estimate = _mixed([each.estimate for each in curves], shares)
    weakest = min((each.guarantee for each in curves if each.guarantee), key=GUARANTEES.index, default=None)
    return Curve(
        _mixed([each.band for each in curves], shares),
        Band(estimate.ticks, estimate.lower, estimate.lower),
        first,
        (Wins(sum(_key(each, "wins") for each in curves)), *sections),
        weakest,
    )


def _mixed(bands: Sequence[Band], shares: Floats) -> Band:
    ticks = np.unique(np.concatenate([band.ticks for band in bands]))
    if len(ticks) > _MOST_TICKS:
        ticks = ticks[np.linspace(0, len(ticks) - 1, _MOST_TICKS).round().astype(np.int64)]
    lower = sum(share * band.lower_at(ticks) for band, share in zip(bands, shares, strict=True))
    upper = sum(share * band.upper_at(ticks) for band, share in zip(bands, shares, strict=True))
    return Band(ticks, np.clip(lower, 0, 1), np.clip(upper, 0, 1))


def _never_won(market: Curve) -> Curve:
    """A rival that a part has not met: we beat it at least as often as we win."""
    band = market.band
    return Curve(Band(band.ticks, band.lower, np.ones_like(band.upper)), _SURE_TO_LOSE, 0, (), market.guarantee)


def _key(curve: Curve, name: str) -> Any:
    return next((getattr(each, name) for each in curve.sections if hasattr(each, name)), 0)
