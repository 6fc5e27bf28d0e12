"""The sums that compare the agent's prices with the baseline, which a random share of the auctions keeps.

docs/proofs/uplift.md defines them, and `estimators.uplift` turns them into a range.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints, padded
from bidlens.evidence import counts
from bidlens.evidence.earnings import Earnings
from bidlens.evidence.rows import Rows

# Each rate is half the one before. It serves a run four times as long, or auctions twice as large.
_RATES = 2.0 ** np.arange(6, -26, -1)  # For each `max_price` of earnings
_MARGIN = 0.9  # The largest step's share of the one with which a single auction could bring a martingale to zero

# `SCALED` is the control arm again, with each auction counted for the treated ones that it stands for.
TREATED, CONTROL, SCALED = range(3)
(
    AUCTIONS,  # All that were offered
    VOID,  # Those that were void or passed
    SILENT,
    UNPRICED,
    CENTRES,  # Earnings at the baseline, as guessed before the arm was drawn
    LOW,  # This line and the rest are as in `Earnings`.
    HIGH,
    COUNTED,
    LEAST,
    MOST,
    EXCESS,
    SPEND,
) = range(_LINES := 12)


@dataclass(frozen=True)
class Holdout:
    """What the uplift rests on, for each of some groups of auctions. Group 0 has them all.

    Attributes:
        rates: The martingales' rates, per price unit.
        sums: (group, arm, line).
        offsets: (group, side, rate): what each martingale adds to the upper limit on the baseline's earnings, or
            takes from the lower one, besides its allowance for chance.
    """

    rates: Floats
    sums: Floats
    offsets: Floats

    @classmethod
    def empty(cls, market: Market) -> "Holdout":
        """No auctions yet in this `market`."""
        return cls(_RATES / market.max_price, np.zeros((1, 3, _LINES)), np.zeros((1, 2, len(_RATES))))

    def with_groups(self, count: int) -> "Holdout":
        """With room for this `count` of groups."""
        return Holdout(self.rates, padded(self.sums, count, 0), padded(self.offsets, count, 0))

    def plus(self, rows: Rows, earnings: Earnings, centres: Floats, groups: Ints) -> "Holdout":
        """With more auctions.

        Args:
            rows: Each had a chance of either arm.
            earnings: Theirs.
            centres: A guess at each one's earnings at the baseline, made before its arm was drawn.
            groups: (grouping, auction): the groups that each belongs to, or -1.
        """
        centres, control, member = centres.clip(earnings.low, earnings.high), rows.control, groups.T >= 0
        shares = np.where(control, rows.propensities, 1 - rows.propensities)
        odds, steps = (1 - shares) / shares, -_MARGIN * np.log1p(-shares)
        starts = np.append(0, member.sum(axis=1).cumsum())
        weights = np.repeat(rows.weights, np.diff(starts)).astype(float)
        members = csr_array((weights, groups.T[member], starts), (len(rows), len(self.sums)))
        treated, kept = members[~control].T, members[control].T

        flags = np.ones(len(rows)), rows.outcomes == counts.VOID, rows.outcomes == counts.UNKNOWN, earnings.unpriced
        money = earnings.counted, earnings.least, earnings.most, earnings.excess, earnings.spend
        lines = np.column_stack([*flags, centres, earnings.low, earnings.high, *money])
        sums = [treated @ lines[~control], kept @ lines[control], kept @ (lines[control] * odds[control, None])]

        offsets = self.offsets.copy()
        surprises = (earnings.most - centres, centres - earnings.least)
        for side, room in enumerate((earnings.high - centres, centres - earnings.low)):
            bets = np.minimum(surprises[side][control, None] * self.rates, steps[control, None])
            offsets[:, side] -= kept @ np.log1p(-odds[control, None] * np.expm1(bets)) / self.rates
            # What lies beyond a martingale's step is not bet on, and so must be granted in full.
            bold = np.flatnonzero(self.rates * (room / steps).max(initial=0) > 1)
            beyond = np.maximum(room[~control, None] - steps[~control, None] / self.rates[bold], 0)
            offsets[:, side, bold] += treated @ beyond
        return Holdout(self.rates, self.sums + np.stack(sums, axis=1), offsets)
