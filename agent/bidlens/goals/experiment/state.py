"""The running comparison with the baseline, and the rule that splits the auctions for it."""

from dataclasses import dataclass, field, replace

import numpy as np

from bidlens.estimators.config import RunConfig
from bidlens.estimators.uplift import Gain, gain
from bidlens.evidence import holdout as line
from bidlens.evidence.earnings import Earnings, contradictions, is_paid
from bidlens.evidence.holdout import Holdout
from bidlens.evidence.rows import Rows
from bidlens.goals.experiment.centres import Centres
from bidlens.goals.experiment.groups import MOST_GROUPS, Group, admitted, memberships
from bidlens.goals.experiment.shadow import Shadow
from bidlens.policy.rule import PriceRule
from bidlens.policy.split import Split, baseline_tick, baseline_ticks

_AT_ONCE = 16_384  # Rows, each of which needs a number for every martingale
_DAY = 86_400
_OUTRUN = 0.9  # The share of its budget that the baseline must be on course to spend, for the budget to bind


def comparison_terms(config: RunConfig) -> tuple[object, ...]:
    """What a comparison under this `config` rests on. Where any of it changes, a new comparison starts."""
    goal = config.goal
    return goal.value, baseline_tick(config.market, goal), goal.control, goal.shadow


@dataclass(frozen=True)
class Experiment:
    """One comparison with one baseline. It never changes: more rows give another.

    Attributes:
        stage: The first whose auctions count.
        cap: The most that a unit counts as fetching, where a trade brings us money.
        holdout: The sums over those that had a chance of either arm.
        centres: The guesses that narrow the range.
        groups: Those with a gain of their own.
        shadow: The comparison that is left where every auction keeps its baseline.
        offered: The auctions so far.
        own_baselines: Those of them that brought a baseline.
        contradicted: Those whose outcome our price rules out.
        times: The first and the last auction's.
        fallen_back: Whether the range has shown a loss, so that every auction keeps its baseline.
    """

    stage: int
    cap: float
    holdout: Holdout
    centres: Centres = field(default_factory=Centres)
    groups: tuple[Group, ...] = ()
    shadow: Shadow = field(default_factory=Shadow)
    offered: int = 0
    own_baselines: int = 0
    contradicted: int = 0
    times: tuple[float, float] = (np.inf, -np.inf)
    fallen_back: bool = False

    @classmethod
    def start(cls, config: RunConfig, stage: int) -> "Experiment":
        """The comparison that the `config` asks for, over the auctions from this `stage` on."""
        return cls(stage, config.limits.max_payment or config.market.max_price, Holdout.empty(config.market))

    def updated(self, config: RunConfig, rows: Rows | None, stage: int) -> "Experiment":
        """The state from which this `stage` is priced under the `config`, given the `rows` since this one."""
        if rows and rows.stage.min() < self.stage:
            rows = rows[rows.stage >= self.stage]
        if not rows:
            return self
        state = replace(
            self,
            offered=self.offered + int(rows.weights.sum()),
            own_baselines=self.own_baselines + int(rows.weights @ (rows.baselines >= 0)),
            contradicted=self.contradicted + int(rows.weights @ contradictions(rows, config.market)),
            times=(min(self.times[0], float(rows.times.min())), max(self.times[1], float(rows.times.max()))),
        )
        if config.goal.shadow:
            return replace(state, shadow=self.shadow.plus(config, rows))
        drawn = rows.propensities < 1
        if not drawn.any():
            return state
        rows = rows if drawn.all() else rows[drawn]
        for start in range(0, len(rows), _AT_ONCE):
            state = state._plus(config, rows[start : start + _AT_ONCE])
        groups = admitted(self.groups, config, rows, stage)
        return replace(
            state,
            holdout=state.holdout.with_groups(1 + len(groups)),
            centres=state.centres.renewed(stage),
            groups=groups,
            fallen_back=self.fallen_back or (state.gain(config).amount_range[1] < 0 and not state.outspent(config)),
        )

    def around(self, rule: PriceRule, config: RunConfig) -> PriceRule:
        """The goal's `rule`, for the auctions that do not keep their baseline under this `config`."""
        goal = config.goal
        share = 1.0 if goal.shadow or self.fallen_back else goal.control
        if not share:
            return rule
        usual, provided = baseline_tick(config.market, goal), self.own_baselines > 0
        return Split(rule, config.market, config.seed, share, usual, provided, config.limits.max_payment)

    def gain(self, config: RunConfig, group: int = 0) -> Gain:
        """The gain in all the auctions, or in the `group` of this number, at the `config`'s confidence."""
        delta = config.target.delta / (MOST_GROUPS if group else 1)
        return gain(self.holdout, delta, is_paid(config.market), group)

    def outspent(self, config: RunConfig) -> bool:
        """Whether the baseline is ahead only by spending a budget early, which the agent spreads under this `config`.

        The baseline will then run out, so a loss so far says nothing of the whole.
        """
        treated, control, scaled = self.holdout.sums[0]
        offered, limits = treated[line.AUCTIONS] + control[line.AUCTIONS], config.limits
        spend = (scaled[line.SPEND] + control[line.SPEND]) / config.market.price_per  # As if it had every auction
        periods = [(limits.max_spend, offered / config.goal.horizon)] if config.goal.horizon else []
        periods.append((limits.max_spend_per_day, (self.times[1] - self.times[0]) / _DAY))
        binds = any(limit and spend > _OUTRUN * limit * elapsed for limit, elapsed in periods)
        return binds and bool(scaled[line.SPEND] > treated[line.SPEND] / _OUTRUN)

    def lacks_baselines(self, config: RunConfig) -> bool:
        """Whether the `config` asks for a comparison, and the auctions have brought nothing to compare with."""
        goal = config.goal
        wanted = bool(goal.control or goal.shadow) and baseline_tick(config.market, goal) < 0
        return wanted and self.offered > 0 and not self.own_baselines

    def _plus(self, config: RunConfig, rows: Rows) -> "Experiment":
        market = config.market
        baselines = baseline_ticks(market, baseline_tick(market, config.goal), rows.baselines, rows.floors)
        earnings = Earnings.of(rows, market, baselines, self.cap)
        holdout = self.holdout.plus(rows, earnings, self.centres.of(rows, earnings), memberships(self.groups, rows))
        return replace(self, holdout=holdout, centres=self.centres.plus(rows, earnings))
