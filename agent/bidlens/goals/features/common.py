"""The strategy for a common value: learn the shared weights, then the curves of the bids less each item's value."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from bidlens.auction.states import Phase, Status
from bidlens.basics.arrays import Floats
from bidlens.estimators.band import TieOffsets
from bidlens.estimators.config import RunConfig
from bidlens.estimators.features.base import dot
from bidlens.estimators.features.summary import FoldedFit
from bidlens.estimators.features.value_model import FeatureShift, ValueFit, private_study
from bidlens.estimators.findings import Findings
from bidlens.evidence.features import ItemEvidence
from bidlens.evidence.rows import MARKET, Items, Rows
from bidlens.goals.base import Analysis, Plan, Verdict
from bidlens.goals.curves.goal import CurveAnalysis, CurveStrategy
from bidlens.goals.curves.pace import usual_auctions
from bidlens.goals.curves.plans import CurvePlan
from bidlens.goals.features.items import ItemAnalysis, ItemStrategy
from bidlens.policy.rule import Prices

_FIRST_STAGE, _LEAST_GROWTH = 400, 0.1
_GIVE_UP = 20_000  # Auctions that do not show that higher prices win more
_ANYWHERE = 0.03  # Of bids, which go to a random price
_OFFSETS = 64
_RAREST = 0.05  # Rarer wins or losses are fitted too loosely to steer by


class ValuePlan(Plan, frozen=True):
    """A stage that learns the value.

    Attributes:
        anywhere: The share of bids that go to a random price. The others are an item's value plus an offset.
        weights: Of the value, in ticks.
        offsets: In ticks; each is equally likely.
    """

    anywhere: float = 1.0
    weights: Floats | None = None
    offsets: Floats | None = None


class ShiftPlan(Plan, frozen=True):
    """The turn to the private parts: the `shift` is fixed, and they are learned at ticks up to `top`."""

    shift: FeatureShift
    top: int


@dataclass(frozen=True)
class PrivateAnalysis(Analysis):
    """An analysis of the `private` parts."""

    private: CurveAnalysis


CommonAnalysis = ItemAnalysis[ValueFit] | PrivateAnalysis


class CommonStrategy(ItemStrategy[CommonAnalysis]):
    """Learns the value of a `config`'s items. From then on it wraps the curves strategy, whose plans it passes on."""

    overrun = CurveStrategy.overrun

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self.earlier: FoldedFit | None = None
        self.turn: ShiftPlan | None = None
        self.turned_at = 0  # The stage of `turn`
        self.private: CurveStrategy | None = None

    def _inner(self) -> CurveStrategy:
        """A copy of the curves strategy that knows this one's names and overruled outcomes."""
        assert self.private
        inner = copy.copy(self.private)
        inner.config = replace(inner.config, names=self.config.names, limits=self.config.limits)
        inner.overruled = self.overruled
        return inner

    def choose(self, items: Items, drawn: int) -> Prices:
        """A tick for each of the `items` and whether to pass, after `drawn` others in this stage."""
        if self.private and self.turn:
            private = self.private.choose(items, drawn)
            return Prices(private.ticks + self.turn.shift(items.features), private.passed)
        plan: ValuePlan = self.plans[self.stage]
        chance, top = self.draws(drawn, len(items)), self.config.market.top
        prices = chance / plan.anywhere * (top + 1)
        if plan.anywhere < 1 and plan.weights is not None and plan.offsets is not None:
            which = ((chance - plan.anywhere).clip(0) / (1 - plan.anywhere) * len(plan.offsets)).astype(np.int64)
            aimed = np.rint(plan.offsets[which] + dot(items.features, plan.weights[None])[:, 0])
            prices = np.where(chance < plan.anywhere, prices, aimed)
        return Prices(prices.clip(0, top).astype(np.int64), np.zeros(len(items), bool))

    def observe(self, rows: Rows) -> None:
        """Keep the `rows`; after the turn, hand on those bid since then, less their items' values."""
        if not self.turn:
            super().observe(rows)
        elif len(rows := rows[rows.stage > self.turned_at]):
            self.private = self._inner()
            self.private.observe(self.turn.shift.undone(rows))

    def analyse(self) -> CommonAnalysis:
        """Fit the value, or after the turn look at the private parts."""
        if self.private:
            analysis = self._inner().analyse()
            return PrivateAnalysis(analysis.phase, analysis.widest, self._over_all_prices(analysis), analysis)
        last: ValuePlan | None = self.plans.get(self.stage)
        fit, verdict = ValueFit(self.config, self.evidence, last.weights if last else None, self.earlier), None
        if dropped := self.surplus:
            fit = replace(fit.on(slice(dropped, None)), earlier=fit.on(slice(dropped)).summary)
        if fit.index is None and self.evidence.tried > _GIVE_UP:
            verdict = Verdict(
                Status.UNRESOLVABLE,
                "The common value cannot be learned: we nearly always win or nearly always lose. "
                "Check the price range.",
            )
        return ItemAnalysis(Phase.SEARCHING, 0.5, verdict, fit, dropped)

    def _over_all_prices(self, analysis: CurveAnalysis) -> Verdict | None:
        """The curves strategy knows only the ticks up to the turn's `top`, but the target covers them all."""
        market, target = self.config.market, self.config.target
        if not analysis.verdict or analysis.verdict.status is not Status.TARGET_MET:
            return analysis.verdict
        whole = TieOffsets.of(market)
        for view in analysis.views.values():
            asked = view.stratum.key != MARKET or len(analysis.views) == 1
            if asked and whole.widest(view.band, target.gamma)[0][view.stratum.required].max() > target.epsilon:
                return Verdict(
                    Status.UNRESOLVABLE,
                    "On most items, value plus the strongest private bids lies beyond the price range. Widen it.",
                )
        return analysis.verdict

    def plan(self, analysis: CommonAnalysis) -> Plan:
        """More auctions for the value, the turn once the `analysis` knows it well, and then the curves' plans."""
        if isinstance(analysis, PrivateAnalysis):
            return self._inner().plan(analysis.private)
        fit, index, top, size = analysis.fit, analysis.fit.index, self.config.market.top, self.evidence.size
        if index is None:
            return ValuePlan("value", self.stage_length(max(self.evidence.tried // 2, _FIRST_STAGE)))
        if fit.excess <= 1 or size > usual_auctions(self.config.target.model_copy(update={"guarantee": "certified"})):
            reach = int(np.clip(top - np.median(fit.shift(fit.typical.features)), 1, top))
            return ShiftPlan("shift", 0, fit.shift, reach)
        # An auction tells most about the value where the chance of winning is steepest.
        win = index.win.clip(_RAREST, 1 - _RAREST)
        worth = np.cumsum((np.gradient(win) ** 2 / (win * (1 - win))) ** 2 + 1e-30)
        offsets = np.interp((np.arange(_OFFSETS) + 0.5) / _OFFSETS * worth[-1], worth, index.offsets) * top
        length = self.stage_length(size * np.clip(fit.excess**2 - 1, _LEAST_GROWTH, 1))
        anywhere = 1.0 if self.config.policy.schedule == "random" else _ANYWHERE
        return ValuePlan("value", length, anywhere, fit.shift.weights, offsets - fit.scaling.centre @ fit.shift.weights)

    def adopt(self, analysis: CommonAnalysis, plan: Plan, stage: int) -> None:
        """Begin the `stage` under the `plan` that followed from the `analysis`."""
        super().adopt(analysis, plan, stage)
        if isinstance(analysis, PrivateAnalysis):
            assert isinstance(plan, CurvePlan)
            self.private = self._inner()
            self.private.adopt(analysis.private, plan, stage)
        elif isinstance(plan, ShiftPlan):
            self.turn, self.turned_at, self.evidence, self.earlier = plan, stage, ItemEvidence(), None
            self.private = CurveStrategy(private_study(self.config, plan.top))
        else:
            self.earlier = analysis.fit.earlier

    def retarget(self, config: RunConfig) -> None:
        """Go on under another `config`. A value that is fixed stays as it is."""
        super().retarget(config)
        if self.turn:
            self.private = self._inner()
            self.private.retarget(private_study(config, self.turn.top))

    def findings(self, analysis: CommonAnalysis) -> Findings:
        """The value, and the private parts' curves once the `analysis` has them."""
        if not isinstance(analysis, PrivateAnalysis):
            return analysis.fit.findings()
        assert self.turn
        return self.turn.shift.restored(self.config, self._inner().findings(analysis.private))
