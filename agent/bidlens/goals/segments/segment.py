"""One segment of a run: a strategy of its own, which sees only this segment's auctions, rivals and stages."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bidlens.auction.states import Phase
from bidlens.basics.arrays import Bools, padded
from bidlens.estimators.config import RunConfig
from bidlens.evidence.counts import FIRST_RIVAL, VOID, WON
from bidlens.evidence.rows import Items, Rows
from bidlens.goals.base import Analysis, Plan, Strategy, Verdict
from bidlens.policy.rule import Prices

_TYPICAL_SEGMENTS = 4  # The first this many share half of delta
_SEED_STRIDE = 100_003  # More than there can be segments, so that no two have the same randomness
_MOST_TURNS = 2000  # Outcomes that come more stages late than this are no longer used
_RESTING = -1


def delta_share(rank: int) -> float:
    """The share of delta for the segment that was the `rank`-th to appear, from 0. The shares sum to 1."""
    return _TYPICAL_SEGMENTS / ((rank + _TYPICAL_SEGMENTS) * (rank + _TYPICAL_SEGMENTS + 1))


def own_study(config: RunConfig, rank: int, pooled: bool, rivals: tuple[int, ...] = ()) -> RunConfig:
    """The run's `config` as the segment of this `rank` sees it, which has met these `rivals`.

    A segment that is `pooled` from many mixes their levels, which makes even independent rivals' bids go together.
    """
    share = delta_share(rank)
    target = config.target.under_any_dependence() if pooled and "winner" in config.reveals else config.target
    return replace(
        config,
        target=target.model_copy(update={"delta": target.delta * share}),
        seed=config.seed * _SEED_STRIDE + rank + 1,
        names=tuple(config.names[rival] for rival in rivals),
        segments=("",),
        share=config.share * share,
    )


@dataclass(frozen=True)
class Segment:
    """Every method leaves the segment and its strategy as they were, since another thread may be reading them.

    Attributes:
        rank: How many segments appeared before it.
        pooled: Whether it holds all the labels past the limit.
        rivals: The run's number for each of the strategy's rivals.
        turns: The strategy's own stage, by the run's stage in which it began; `_RESTING` where we only pass.
        offered: Its auctions so far, of which `released` have reached the strategy.
        auctions: Those that we bid in, of which we won `wins`.
        stage_start: How many had been offered when the strategy's stage began.
        stage_length: How many that stage lasts.
        phase: From the strategy's last analysis, as are `widest` and `verdict`.
    """

    strategy: Strategy[Any]
    rank: int
    pooled: bool = False
    rivals: tuple[int, ...] = ()
    turns: dict[int, int] = field(default_factory=dict)
    offered: int = 0
    released: int = 0
    auctions: int = 0
    wins: int = 0
    stage_start: int = 0
    stage_length: int = 0
    phase: Phase = Phase.SEARCHING
    widest: float = 0.5
    verdict: Verdict | None = None

    @property
    def resting(self) -> bool:
        """Whether it has finished, so that we pass on its auctions."""
        return next(reversed(self.turns.values())) == _RESTING

    @property
    def due(self) -> bool:
        """Whether its strategy should look at the evidence. One that is watched after finishing always should."""
        stage_is_over = self.released >= self.stage_start + self.stage_length
        return not self.stage_length or (not self.resting and (stage_is_over or self.verdict is not None))

    def with_strategy(self, **attributes: object) -> Self:
        """With a copy of the strategy, in which these `attributes` are set."""
        strategy = copy.copy(self.strategy)
        vars(strategy).update(attributes)
        return replace(self, strategy=strategy)

    def choose(self, items: Items, earlier: int) -> Prices:
        """Ticks and passes for its `items`, which follow `earlier` ones of the same batch."""
        if self.resting:
            return Prices(np.zeros(len(items), np.int64), np.ones(len(items), bool))
        own = replace(items, present=_own_columns(items.present, self.rivals))
        return self.strategy.choose(own, self.offered + earlier - self.stage_start)

    def offering(self, items: Items) -> Self:
        """After its `items` were taken."""
        strategy = copy.copy(self.strategy)
        strategy.note_offered(items)
        return replace(self, strategy=strategy, offered=self.offered + len(items))

    def observing(self, rows: Rows, config: RunConfig) -> Self:
        """With its `rows` added. The run's `config` names the rivals."""
        counted = replace(
            self,
            released=self.released + int(rows.weights.sum()),
            auctions=self.auctions + int(rows.weights @ (rows.outcomes != VOID)),
            wins=self.wins + int(rows.weights @ (rows.outcomes == WON)),
        )
        stages = np.array([_RESTING, *self.turns.values()])[np.searchsorted(list(self.turns), rows.stage, "right")]
        if not len(rows := replace(rows, stage=stages)[stages != _RESTING]):
            return counted
        winners = rows.outcomes[rows.outcomes >= FIRST_RIVAL] - FIRST_RIVAL
        met = np.union1d(winners, np.flatnonzero(rows.present.any(axis=0)))
        rivals = (*self.rivals, *np.setdiff1d(met, self.rivals).tolist())
        columns = np.arange(FIRST_RIVAL + max(rivals, default=0) + 1)
        columns[FIRST_RIVAL + np.array(rivals, np.int64)] = FIRST_RIVAL + np.arange(len(rivals))
        strategy = copy.copy(self.strategy)
        if rivals != self.rivals:
            strategy.config = own_study(config, self.rank, self.pooled, rivals)
        strategy.observe(replace(rows, outcomes=columns[rows.outcomes], present=_own_columns(rows.present, rivals)))
        return replace(counted, strategy=strategy, rivals=rivals)

    def adopting(self, analysis: Analysis, plan: Plan, stage: int, resting: bool) -> Self:
        """From the run's `stage` on, under the `plan` that followed from its `analysis`, or else `resting`."""
        strategy = copy.copy(self.strategy)
        strategy.adopt(analysis, plan, strategy.stage + 1)
        turns = [*self.turns.items(), (stage, _RESTING if resting else strategy.stage)][-_MOST_TURNS:]
        return replace(
            self,
            strategy=strategy,
            turns=dict(turns),
            stage_start=self.offered,
            stage_length=plan.length,
            phase=analysis.phase,
            widest=analysis.widest,
            verdict=analysis.verdict,
        )

    def retargeted(self, config: RunConfig) -> Self:
        """Under the run's new `config`, and due for an analysis."""
        strategy = copy.copy(self.strategy)
        strategy.retarget(own_study(config, self.rank, self.pooled, self.rivals))
        return replace(self, strategy=strategy, stage_length=0, verdict=None)


def _own_columns(present: Bools, rivals: tuple[int, ...]) -> Bools:
    return padded(present, max(rivals, default=-1) + 1)[:, list(rivals)] if present.shape[1] else present
