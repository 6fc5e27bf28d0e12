"""The control share: which auctions keep today's reserve, and the running comparison with the rest."""

from dataclasses import dataclass, replace

import numpy as np

from bidlens.auction.market import Market
from bidlens.auction.scenario import Goal
from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.errors import InputError
from bidlens.estimators.config import RunConfig
from bidlens.evidence.holdout import Holdout
from bidlens.evidence.rows import Rows
from bidlens.policy.split import in_control

_FIRST_CENTRES, _CENTRES_GROWTH = 50, 4  # Centres are kept for good, so they are renewed only as the auctions multiply.
_MOST_CENTRES = 10


def baseline_tick(market: Market, goal: Goal) -> int:
    """The tick of the `goal`'s baseline, or else the `market`'s easiest reserve.

    Raises:
        InputError: If the baseline is not one of the market's prices.
    """
    if goal.baseline is None:
        return 0
    position = float(market.positions(np.array(goal.baseline)))
    if not position.is_integer() or not 0 <= position <= market.top:
        nearest = market.show(min(max(round(position), 0), market.top))
        raise InputError(
            f"goal.baseline: {goal.baseline:,.10g} is not a tick from min_price to max_price; the nearest is {nearest}"
        )
    return int(position)


@dataclass(frozen=True)
class Control:
    """One comparison with one baseline.

    Attributes:
        seed: Decides which auctions are in the control share.
        baseline: Their reserve, as a tick.
        holdout: The sums so far; None without a control share.
        centres: Each stage from which new guesses apply, and those guesses at what each segment's auctions earn.
    """

    seed: int
    baseline: int
    holdout: Holdout | None
    centres: tuple[tuple[int, Floats], ...]

    @classmethod
    def starting(cls, config: RunConfig, stage: int) -> "Control":
        """The comparison that the `config` asks for, over the auctions from this `stage` on."""
        market, goal = config.market, config.goal
        holdout = Holdout.empty(market, goal.value or 0, goal.control) if goal.control else None
        return cls(config.seed, baseline_tick(market, goal), holdout, ((stage, np.zeros(1)),))

    def holds(self, serials: Ints) -> Bools:
        """Whether each of the auctions with these `serials` keeps the baseline."""
        return in_control(self.seed, serials, self.holdout.share if self.holdout else 0)

    def plus(self, rows: Rows, market: Market) -> "Control":
        """With these `rows` of this `market`, none of them void."""
        if not self.holdout or not len(rows):
            return self
        if rows.stage.min() < self.centres[0][0]:
            rows = rows[rows.stage >= self.centres[0][0]]
        centres = np.zeros(len(rows))
        for stage, guesses in self.centres:
            centres = np.where(rows.stage >= stage, guesses[np.minimum(rows.segments, len(guesses) - 1)], centres)
        return replace(self, holdout=self.holdout.plus(rows, market, self.holds(rows.serials), centres))

    def centred(self, stage: int, earnings: Floats) -> "Control":
        """With the segments' expected `earnings` as the guesses from this `stage` on, if new ones are due."""
        due = _FIRST_CENTRES * _CENTRES_GROWTH ** (len(self.centres) - 1)
        if not self.holdout or self.holdout.treated.auctions < due or len(self.centres) > _MOST_CENTRES:
            return self
        return replace(self, centres=(*self.centres, (stage, np.nan_to_num(earnings))))
