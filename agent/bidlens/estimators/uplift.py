"""What the agent's prices earned over the baseline, with a range that holds whenever one looks.

The proof is in docs/proofs/uplift.md.
"""

from dataclasses import dataclass
from math import inf, log, nan

import numpy as np

from bidlens.evidence import holdout as line
from bidlens.evidence.holdout import Holdout


@dataclass(frozen=True)
class Gain:
    """The treated auctions, against what the same auctions would have earned at the baseline.

    Attributes:
        share: The relative gain; NaN until the baseline has earned something.
        share_range: Its limits, infinite while the baseline may have earned nothing.
        amount: The gain in price units; NaN until both arms have had an auction.
        amount_range: Its limits.
    """

    share: float
    share_range: tuple[float, float]
    amount: float
    amount_range: tuple[float, float]


def gain(holdout: Holdout, delta: float, capped: bool, group: int = 0) -> Gain:
    """The gain so far.

    Args:
        holdout: The evidence.
        delta: The chance that the ranges ever miss the gain in clipped earnings.
        capped: Whether a trade at an unstated price may lie any distance beyond its interval.
        group: Which auctions.
    """
    treated, control, scaled = holdout.sums[group].tolist()
    allowance = log(2 * len(holdout.rates) / delta) / holdout.rates
    above, below = (allowance + holdout.offsets[group]).min(axis=1).tolist()
    centres, bounds = treated[line.CENTRES], (treated[line.LOW], treated[line.HIGH])
    otherwise = np.clip([centres - below, centres + above], *bounds)
    scale = treated[line.AUCTIONS] / scaled[line.AUCTIONS] if control[line.AUCTIONS] >= 1 else 0.0

    # The proof covers earnings without their excess. The range is widened to two more readings: that the baseline
    # would have had our excess, and that it would have had the excess which the control arm suggests.
    ours, theirs = treated[line.EXCESS], scale * scaled[line.EXCESS]
    earned = np.add.outer([0, ours, ours], [treated[line.LEAST], treated[line.MOST]])[:, :, None]
    bases = np.add.outer([0, ours, theirs], otherwise)[:, None, :]
    amounts = float((earned - bases).min()), float((earned - bases).max())
    low, high = -inf, inf
    if bases.min() > 0:
        low, high = float((earned / bases).min() - 1), float((earned / bases).max() - 1)
    elif bases.min() == 0 and earned.min() >= 0 and bases[..., 1].min() > 0:
        low = float((earned[:, 0, 0] / bases[:, 0, 1]).min() - 1)
    if capped and treated[line.UNPRICED] + control[line.UNPRICED] >= 1:  # Beside a large excess, any gain is small.
        low, high = min(low, 0.0), max(high, 0.0)
    if not scale:
        return Gain(nan, (low, high), nan, amounts)
    base = centres + scale * (scaled[line.COUNTED] - scaled[line.CENTRES]) + theirs
    amount = min(max(treated[line.COUNTED] + ours - base, amounts[0]), amounts[1])
    share = min(max(amount / base, low), high) if base > 0 < control[line.COUNTED] else nan
    return Gain(share, (low, high), amount, amounts)
