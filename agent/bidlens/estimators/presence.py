"""How often a rival joins, with a range (docs/proofs/resampled.md)."""

import numpy as np

from bidlens.estimators.certified.sequences import rate_limits
from bidlens.estimators.findings import Assumption, Section

SAME_BIDS = Assumption("A rival bids the same way whoever else attends. Each curve is over the auctions it joined.")

# A limit on a share p fails with chance p times what it is given, and the shares sum to the mean number of bidders.
_MOST_AT_ONCE = 2000


class Presence(Section, frozen=True):
    """The share of auctions that a rival joins.

    Attributes:
        presence: As observed.
        presence_range: Holds the true share for all rivals at once, whenever one looks, with chance 1 - delta.
        too_rare: Whether it joins too few for the target to be asked of it.
    """

    presence: float
    presence_range: tuple[float, float]
    too_rare: bool


def presence(share: float, auctions: int, delta: float, too_rare: bool) -> Presence:
    """The presence of the rival who joined this `share` of the `auctions`; `delta` and `too_rare` are as above."""
    joined = np.array([round(share * auctions)])
    low, high = rate_limits(joined, auctions - joined, np.zeros(1, np.int64), np.array(delta / _MOST_AT_ONCE))
    return Presence(float(share), (float(np.floor(low[0] * 1e6) / 1e6), float(np.ceil(high[0] * 1e6) / 1e6)), too_rare)
