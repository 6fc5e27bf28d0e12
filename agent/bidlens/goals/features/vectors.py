"""Private value vectors: learn the weights, then test them on fresh auctions (docs/method/models.md)."""

from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs
from scipy.special import ndtri

from bidlens.auction.states import Phase, Status
from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.estimators.config import RunConfig
from bidlens.estimators.features.base import span
from bidlens.estimators.features.vector_model import NOISY, VectorFit, predicted
from bidlens.estimators.findings import Findings
from bidlens.evidence.counts import FIRST_RIVAL, UNKNOWN, VOID, WON
from bidlens.evidence.rows import Items, Rows
from bidlens.goals.base import Plan, Verdict
from bidlens.goals.features.items import ItemAnalysis, ItemStrategy
from bidlens.policy.rule import Prices

_GROWTH, _SHORTEST = 0.12, 25
_SCATTER, _LEAN = 0.5, 0.3  # Of the plausible bids' spread: around their mean, and under it since only a loss names
_TEST_AT = 0.6  # Of epsilon: the expected error at which a test is worth starting
_HOPED = 0.25  # Of the least failure rate of wrong weights: the alternative in the likelihood ratio
_ABANDON = -2.0  # The log likelihood ratio at which a test is given up
_NOISY_AFTER, _STUCK_AFTER = 200, 50  # Auctions a weight; the second is also divided by epsilon
_KEPT_A_WEIGHT = 10  # Auctions, over epsilon: several times what the weights need
_WEIGHTS_UNSEEN = 10  # Assumed while no rival has won


class VectorPlan(Plan, frozen=True):
    """A stage of prices that are "random", "low", where plausible weights "disagree", or a "test".

    Attributes:
        centre: The last fit's centre, from which the next one starts.
        temperature: At which that fit ended.
        others: (draw, rival, feature). The plausible weights.
        weights: Those under test.
        test: That test's number, counted from 1.
    """

    centre: Floats | None = None
    temperature: float = 0.0
    others: Floats | None = None
    weights: Floats | None = None
    test: int = 0


@dataclass(frozen=True)
class WeightTest:
    """A test of some `weights` that began at the stage `first`, with how many auctions `passed` and `failed`."""

    weights: Floats
    first: int
    passed: int = 0
    failed: int = 0

    def ticks(self, config: RunConfig, features: Floats, present: Bools) -> tuple[Ints, Ints, Ints]:
        """For items of a `config` with these `features` and `present`: the winner, a tick to lose, and one to win.

        Either tick may lie outside the range.
        """
        winner, position = predicted(config, features, present, self.weights)
        reach = config.target.epsilon * config.market.top
        return winner, np.ceil(position - reach).astype(np.int64), np.floor(position + reach).astype(np.int64)

    def plus(self, config: RunConfig, rows: Rows) -> "WeightTest":
        """With those of a `config`'s `rows` that belong to this test. A missing outcome is a failure."""
        rows = rows[(rows.stage >= self.first) & (rows.outcomes != VOID)]
        if not len(rows):
            return self
        winner, low, high = self.ticks(config, rows.features, rows.present)
        won, right = rows.outcomes == WON, rows.outcomes == FIRST_RIVAL + winner
        failed = np.where(rows.ticks == low.clip(0), ~right & ~(won & (low <= 0)), ~won & (high < config.market.top))
        failures = int(rows.weights @ (failed | (rows.outcomes == UNKNOWN)))
        return replace(self, passed=self.passed + int(rows.weights.sum()) - failures, failed=self.failed + failures)

    def log_ratio(self, epsilon: float) -> float:
        """The log e-value against the weights being wrong on `epsilon` of items, each of which fails half the time."""
        rate = epsilon / 2
        return float(self.failed * np.log(_HOPED) + self.passed * np.log((1 - _HOPED * rate) / (1 - rate)))


class VectorStrategy(ItemStrategy[ItemAnalysis[VectorFit]]):
    """Learns exact weights."""

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self.tests = 0
        self.test: WeightTest | None = None

    @property
    def kept(self) -> int:
        """Enough auctions to pin every weight down."""
        weights = len(self.evidence.wins) * self.evidence.parts[-1].features.shape[1]
        return max(super().kept, int(_KEPT_A_WEIGHT * weights / self.config.target.epsilon))

    def choose(self, items: Items, drawn: int) -> Prices:
        """A tick for each of the `items`, after `drawn` others in this stage; none is passed."""
        plan: VectorPlan = self.plans[self.stage]
        config, chance = self.config, self.draws(drawn, len(items))
        if plan.weights is not None:
            _, low, high = WeightTest(plan.weights, self.stage).ticks(config, items.features, items.present)
            ticks = np.where(chance < 0.5, low, high)
        elif plan.others is not None:
            bids = np.column_stack([predicted(config, items.features, items.present, each)[1] for each in plan.others])
            spread = bids.std(axis=1) + 0.5  # Half a tick keeps the prices varied once the weights agree.
            ticks = np.rint(bids.mean(axis=1) + spread * (_SCATTER * ndtri(chance.clip(1e-6)) - _LEAN))
        else:
            ticks = chance * (config.market.top + 1) * (plan.kind == "random")
        return Prices(ticks.clip(0, config.market.top).astype(np.int64), np.zeros(len(items), bool))

    def observe(self, rows: Rows) -> None:
        """Keep the `rows`, and count them toward the test under way."""
        super().observe(rows)
        self.test = self.test and self.test.plus(self.config, rows)

    @property
    def _passed(self) -> bool:
        """The k-th test gets delta / (k (k + 1)), and these shares sum to delta."""
        target, test = self.config.target, self.test
        return bool(test and test.log_ratio(target.epsilon) >= np.log(self.tests * (self.tests + 1) / target.delta))

    def analyse(self) -> ItemAnalysis[VectorFit]:
        """Fit the weights, and stop if they have passed their test or never will."""
        last: VectorPlan = self.plans.get(self.stage, VectorPlan("random", 0))
        fit, epsilon = VectorFit(self.config, self.evidence, last.centre, last.temperature), self.config.target.epsilon
        if dropped := self.surplus:
            fit = fit.on(slice(dropped, None))
        widest = epsilon if self._passed else max(min(fit.disagreement, 0.5), epsilon) if fit.usable else 0.5
        return ItemAnalysis(Phase.SAMPLING if self.test else Phase.SEARCHING, widest, self._verdict(fit), fit, dropped)

    def _verdict(self, fit: VectorFit) -> Verdict | None:
        epsilon = self.config.target.epsilon
        if self._passed:
            return Verdict(
                Status.TARGET_MET,
                f"Tested on fresh auctions: on at least {1 - epsilon:.0%} of items the weights name the winner, "
                f"and its bid within {epsilon * abs(span(self.config.market)):g}.",
            )
        weights = fit.centre.weights.size if fit.usable else _WEIGHTS_UNSEEN
        if fit.usable and self.evidence.size > _NOISY_AFTER * weights and fit.noisy:
            return Verdict(Status.ASSUMPTIONS_VIOLATED, NOISY)
        if self.evidence.tried <= _STUCK_AFTER * weights / epsilon:
            return None
        why = "no named rival has won, or every feature is 0"
        if fit.usable:
            why = "too many outcomes were missing, void or unnamed, or the tick is too coarse"
        return Verdict(Status.UNRESOLVABLE, f"The weights could not be confirmed: {why}.")

    def plan(self, analysis: ItemAnalysis[VectorFit]) -> VectorPlan:
        """Go on with a test that is doing well, start one if the `analysis`'s weights deserve it, or else learn."""
        config, fit, epsilon = self.config, analysis.fit, self.config.target.epsilon
        length = self.stage_length(max(_GROWTH * self.evidence.tried, _SHORTEST))
        kind = "random" if config.policy.schedule == "random" else "low" if "price" in config.reveals else "disagree"
        if not fit.usable:
            return VectorPlan("low" if kind == "low" else "random", length)
        plan = VectorPlan(kind, length, fit.centre.weights @ fit.scaling.basis.T, float(fit.centre.temperature))
        testing = structs.replace(plan, kind="test", length=int(2 / epsilon))
        if self.test and self.test.log_ratio(epsilon) > _ABANDON:
            return structs.replace(testing, weights=self.test.weights, test=self.tests)
        if not self.test and fit.disagreement < _TEST_AT * epsilon and epsilon * config.market.top >= 1:
            return structs.replace(testing, weights=fit.weights, test=self.tests + 1)
        return structs.replace(plan, others=fit.others) if kind == "disagree" else plan

    def adopt(self, analysis: ItemAnalysis[VectorFit], plan: Plan, stage: int) -> None:
        """Begin the `stage` that followed from the `analysis`; its `plan` may start a test or end one."""
        assert isinstance(plan, VectorPlan)
        super().adopt(analysis, plan, stage)
        if plan.weights is None:
            self.test = None
        elif plan.test > self.tests:
            self.tests, self.test = plan.test, WeightTest(plan.weights, stage)

    def retarget(self, config: RunConfig) -> None:
        """Go on under another `config`. The test under way was of the old target, so it ends."""
        self.test = None
        super().retarget(config)

    def findings(self, analysis: ItemAnalysis[VectorFit]) -> Findings:
        """The weights that passed the test, or else the `analysis`'s estimate."""
        return analysis.fit.findings(self.test.weights if self.test and self._passed else None)
