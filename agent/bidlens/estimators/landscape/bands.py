"""Certified bands for the average win curve of a run whose prices follow values. See docs/proofs/surplus.md."""

import numpy as np

from bidlens.basics.arrays import Floats, Ints

_TUNED_AT = 100.0  # The mixture's variance term: the margin is near its best from hundreds to millions of auctions


def proven_shares(counts: Ints) -> tuple[Floats, Floats]:
    """The shares of auctions that each tick surely would have won, and may have won.

    Args:
        counts: (..., side, place), as in `Bounds`.

    Returns:
        Two arrays of (..., tick); 0 and 1 where there were no auctions.
    """
    running = counts.cumsum(axis=-1)
    auctions = running[..., 0, -1:]
    shares = running[..., :-1] / np.maximum(auctions, 1)[..., None]
    return shares[..., 0, :], np.where(auctions > 0, shares[..., 1, :], 1)


def margin(auctions: Ints, delta: Floats | float) -> Floats:
    """How far a share of so many `auctions` can lie from the mean of their chances, at any time, but for `delta`.

    It is Robbins's normal mixture for steps that lie in an interval of length one.
    """
    variance = auctions / 4 + _TUNED_AT
    margins: Floats = np.sqrt(variance * np.log(variance / _TUNED_AT / delta**2)) / np.maximum(auctions, 1)
    return margins
