"""The comparison of the agent's reserves with the baseline, which a random share of auctions keeps.

docs/proofs/uplift.md defines the sums, and `estimators.uplift` turns them into a range.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Bools, Floats
from bidlens.evidence import counts
from bidlens.evidence.rows import Rows

RATES = 12  # Each is half the one before, and serves a run four times as long.
_MARGIN = 0.9  # The largest rate's share of the one at which a single auction could bring the martingale to zero


@dataclass(frozen=True)
class Group:
    """Sums over the auctions of one group. Earnings are in price units, and clipped to the holdout's bounds.

    Attributes:
        auctions: All that were not void.
        centres: Their expected earnings, as guessed before each was assigned.
        least: The least that they can have earned, given what is not known.
        most: The most.
        stated: Those whose earnings are known.
        surprise: What those earned, less their centres.
        excess: What the clipping took from those.
        outsized: Those whose value could take their earnings out of the bounds.
    """

    auctions: float = 0.0
    centres: float = 0.0
    least: float = 0.0
    most: float = 0.0
    stated: float = 0.0
    surprise: float = 0.0
    excess: float = 0.0
    outsized: float = 0.0

    def plus(self, lines: Floats, weights: Floats) -> "Group":
        """With more auctions: `lines` is (attribute, auction), and each auction counts as its entry of `weights`."""
        return Group(*(np.array(list(vars(self).values())) + (lines * weights).sum(axis=1)).tolist())


@dataclass(frozen=True)
class Holdout:
    """What the uplift rests on.

    Attributes:
        share: The chance that an auction keeps the baseline.
        bounds: The least and the most that one auction counts as earning.
        treated: The auctions at the agent's reserves.
        control: Those at the baseline.
        logs: (side, rate): the control auctions' log factors, for the upper and the lower limit.
    """

    share: float
    bounds: tuple[float, float]
    treated: Group = Group()
    control: Group = Group()
    logs: Floats = field(default_factory=lambda: np.zeros((2, RATES)))

    @classmethod
    def empty(cls, market: Market, value: float, share: float) -> "Holdout":
        """No auctions yet, in this `market`, of items worth `value` unsold, with this `share` in the control group."""
        most = max(market.max_price, value)
        if market.winner == "highest":
            return cls(share, (0.0, most))
        return cls(share, (min(value - market.max_price, 0.0), most - market.min_price))

    @property
    def clips_values(self) -> bool:
        """Whether the bounds cut into some auction's value. That part differs by reserve, so no uplift follows."""
        return self.treated.outsized + self.control.outsized > 0

    @property
    def rates(self) -> Floats:
        """The martingales' rates, per price unit."""
        largest = _MARGIN * -np.log1p(-self.share) / (self.bounds[1] - self.bounds[0])
        return np.asarray(largest / 2.0 ** np.arange(RATES))

    def plus(self, rows: Rows, market: Market, in_control: Bools, centres: Floats) -> "Holdout":
        """With more auctions.

        Args:
            rows: None of them void.
            market: The rules.
            in_control: Which of them kept the baseline.
            centres: A guess at each one's earnings, made before it was assigned. A good guess narrows the range.
        """
        low, high = self.bounds
        sold, stated = rows.outcomes >= counts.UNNAMED, rows.outcomes == counts.WON
        stated = stated | (sold & ~np.isnan(rows.revenue))
        price = np.where(sold & stated, rows.revenue, market.prices(rows.ticks))
        if market.winner == "highest":
            earned, outsized = np.where(sold, price, rows.values), rows.values > high
        else:
            earned = np.where(sold, rows.values - price, 0)
            outsized = (rows.values - market.min_price > high) | (rows.values - market.max_price < low)
        clipped, centres = earned.clip(low, high), centres.clip(low, high)
        least, most = np.where(stated | sold, clipped, low), np.where(stated, clipped, high)
        surprise, excess = stated * (clipped - centres), stated * (earned - clipped)
        lines = np.array([np.ones(len(rows)), centres, least, most, stated, surprise, excess, outsized])
        weights = rows.weights.astype(float)
        worst = np.stack([most - centres, centres - least])[:, None, in_control]
        factors = np.log1p(-(1 - self.share) / self.share * np.expm1(self.rates[:, None] * worst))
        return replace(
            self,
            treated=self.treated.plus(lines, weights * ~in_control),
            control=self.control.plus(lines, weights * in_control),
            logs=self.logs + (factors * weights[in_control]).sum(axis=2),
        )
