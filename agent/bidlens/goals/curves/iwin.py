"""The `IWin` schedule: how many more auctions each price needs for every band to close.

It plans the whole rest of the run as if the guess were right. Each round aims the e-values at the bounds that they
would then reach, and moves auctions to the prices that narrow the slowest bands. A stage takes a slice of that plan.
"""

from dataclasses import dataclass

import numpy as np

from bidlens.auction.scenario import Target
from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.estimators.band import Band, TieOffsets
from bidlens.estimators.certified.aiming import Aiming
from bidlens.estimators.certified.allocation import Scores
from bidlens.estimators.certified.tangents import LOWER, UPPER, Tangents
from bidlens.estimators.focus import Focus

_TOP = 1.6  # Above 1, since high prices bear on every rival's band below them
_ROUNDS = 10
_SETTLING_ROUNDS = 2  # In which only the aims move
_STEP, _SOFTNESS = 0.16, 0.15  # In log auctions: of a move, and of the maximum over bands. A larger ratio oscillates.
_DAMPING = 0.7  # Of the change in all auctions that the slowest band asks for
_LEAST_SHARE = 0.2  # Of its reference share: what any price gets, so that a wrong guess there can show
_WORST_LAG, _BEST_LEAD = 0.8, 4.0  # In log auctions: beyond these a band's lag is too uncertain to rank
_MOST_SAMPLES = 5  # Into which the bulk of a run's auctions is split


@dataclass(frozen=True)
class RemainingPlan:
    """One stratum's plan for the rest of the run.

    Attributes:
        auctions: (price): how many more it needs.
        aims: (side, subject, anchor): the bounds on Y that those would give.
    """

    auctions: Floats
    aims: Floats


def reference_shares(win: Floats, with_rivals: bool) -> Floats:
    """Shares of auctions that suit a usual market, at prices where we `win` so often.

    `with_rivals`, they give the win rate about the same relative error everywhere; else the same absolute error.
    """
    shares = (_TOP - win) / win if with_rivals else (1.05 - win) * (win + 0.05)
    return np.asarray(shares / shares.sum())


@dataclass(frozen=True)
class Planner:
    """Plans the rest of a run for one stratum.

    Attributes:
        tangents: The bounds that the e-values will weigh.
        totals: What the samples so far have scored, at the same prices.
        band: What is certified already, for the same subjects.
        ties: How the band is read.
        target: What it must reach.
        required: (subject): those that the target is asked of.
        costs: (price): of one auction.
        focus: The prices that the target is asked of.
    """

    tangents: Tangents
    totals: Scores
    band: Band
    ties: TieOffsets
    target: Target
    required: Bools
    costs: Floats
    focus: Focus

    def outlook(self, start: Floats, reference: Floats, stage: Floats, most: float) -> RemainingPlan:
        """The plan.

        Args:
            start: (price): auctions from which the search sets out.
            reference: (price): shares of which every price keeps some.
            stage: (price): the most that one stage could hold.
            most: The longest plan to consider.
        """
        aiming = Aiming.begin(self.tangents, self.totals, stage, self.target.epsilon)
        auctions, margins = start, aiming.first_margins
        for done in range(_ROUNDS):
            samples = min(1 + 2 * auctions.sum() / stage.sum(), _MOST_SAMPLES)
            projection = aiming.project(auctions, margins, samples)
            margins = projection.margins
            if done >= _SETTLING_ROUNDS:
                auctions = self._moved(auctions, projection.curves, projection.gains)
                total = min(auctions.sum(), most)
                auctions = np.maximum(auctions / auctions.sum(), _LEAST_SHARE * reference) * total
        return RemainingPlan(auctions, aiming.best - margins)

    def _moved(self, auctions: Floats, curves: Floats, gains: Floats) -> Floats:
        """Better auctions, given what these are projected to yield."""
        ticks, (lower_of, upper_of, ends) = self.tangents.guess.ticks, self._stretches()
        lower = np.pad(np.maximum(curves[LOWER], self.band.lower_at(ticks)), ((0, 0), (1, 0)))
        upper = np.pad(np.minimum(curves[UPPER], self.band.upper_at(ticks)), ((0, 0), (0, 1)), constant_values=1)
        below, above = np.pad(gains[LOWER], ((0, 0), (1, 0), (0, 0))), np.pad(gains[UPPER], ((0, 0), (0, 1), (0, 0)))
        # Each stretch of each required band must be narrow, from some price up that is shown to be under gamma.
        narrowing = (below[:, lower_of] + above[:, upper_of])[self.required]
        lags = _lags((upper[:, upper_of] - lower[:, lower_of])[self.required] - 2 * self.target.epsilon, narrowing)
        proof_lags = _lags(upper[0, :-1] - self.target.gamma, gains[UPPER, 0])
        floor = self._floor(lags.max(axis=0), proof_lags, ends)
        needed = ends > ticks[floor] if floor is not None else np.ones(len(ends), bool)
        lags, narrowing = lags[:, needed].ravel(), narrowing[:, needed].reshape(-1, len(ticks))
        if floor is not None:
            lags, narrowing = np.append(lags, proof_lags[floor]), np.vstack([narrowing, gains[UPPER, 0, floor]])
        return self.stepped(auctions, lags, narrowing)

    def stepped(self, auctions: Floats, lags: Floats, narrowing: Floats) -> Floats:
        """The `auctions`, moved toward the bands with the largest `lags`; `narrowing` is (band, price), as gains."""
        urgency = np.exp((lags - lags.max()) / _SOFTNESS) / narrowing.sum(axis=1).clip(1e-300)
        worth = urgency @ narrowing + 1e-300
        spent = auctions * self.costs
        moved: Floats = auctions * ((worth / worth.sum()) / (spent / spent.sum())).clip(0.1, 10) ** _STEP
        return np.asarray(
            moved * (auctions.sum() / moved.sum()) * float(np.exp(_DAMPING * np.clip(lags.max(), -_WORST_LAG, None)))
        )

    def _stretches(self) -> tuple[Ints, Ints, Ints]:
        """For each run of ticks with one band: its lower anchor plus 1, its upper anchor, and its last tick."""
        ticks, ties = self.tangents.guess.ticks, self.ties
        starts = ties.starts(Band(ticks, np.zeros((0, len(ticks))), np.zeros((0, len(ticks)))))
        ends = ties.ends(starts)
        asked = self.focus.meets(starts, ends)
        starts, ends = starts[asked], ends[asked]
        return (
            np.searchsorted(ticks, starts - ties.below, "right"),
            np.searchsorted(ticks, ends + ties.above),
            ends,
        )

    def _floor(self, lags: Floats, proof_lags: Floats, ends: Ints) -> int | None:
        """The price that is quickest to show to be under gamma, counting the stretches above it; None for no price."""
        guess = self.tangents.guess
        candidates = np.flatnonzero((guess.win < self.target.gamma) & (guess.ticks >= self.focus.first))
        if not len(candidates):
            return None
        above = np.where(ends > guess.ticks[candidates, None], lags, -_BEST_LEAD)
        costs = np.logaddexp(np.logaddexp.reduce(above / _SOFTNESS, axis=1), proof_lags[candidates] / _SOFTNESS)
        if np.logaddexp.reduce(lags / _SOFTNESS) < costs.min():
            return None
        return int(candidates[costs.argmin()])


def _lags(excess: Floats, gains: Floats) -> Floats:
    """The growth in log auctions that would remove each `excess`, given its `gains` from each price's log count."""
    speeds = gains.sum(axis=-1)
    lags: Floats = (excess / speeds.clip(1e-300)).clip(-_BEST_LEAD, None)
    # A soft cap, so that bands which lag far behind keep their order.
    return np.where(lags > 0, _WORST_LAG * lags.clip(0, 1e6) / (_WORST_LAG + lags.clip(0, 1e6)), lags)
