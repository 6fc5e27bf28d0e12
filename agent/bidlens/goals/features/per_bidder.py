"""The strategy for per-bidder weights with noise: bid near the best expected bid until the errors are small."""

from dataclasses import replace

import numpy as np

from bidlens.auction.states import Phase, Status
from bidlens.estimators.config import RunConfig
from bidlens.estimators.features.base import attending, dot, positions
from bidlens.estimators.features.bidder_model import BidderFit, FittedBidders
from bidlens.estimators.features.summary import FoldedFit
from bidlens.estimators.findings import Findings
from bidlens.evidence.rows import Items
from bidlens.goals.base import Plan, Verdict
from bidlens.goals.features.items import ItemAnalysis, ItemStrategy
from bidlens.policy.rule import Prices

_FIRST_STAGE, _LEAST_GROWTH = 500, 0.1
_MOST_AUCTIONS, _MOST_UNUSABLE = 1000, 5000  # Before giving up; the first is divided by epsilon squared
_ITEMS_TO_AVERAGE = 10  # Over epsilon squared: the items then add at most half of epsilon to a band
_ANYWHERE = 0.2  # Of bids, which go to a random price
_NEAR = 1.5  # Standard deviations of the favourite's noise, either side of its expected bid


class BidderPlan(Plan, frozen=True):
    """A stage of prices that are "random", or "near" the best bid that the fitted `bidders` expect."""

    bidders: FittedBidders | None = None


class BidderStrategy(ItemStrategy[ItemAnalysis[BidderFit]]):
    """Learns each rival's weights and noise."""

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self.earlier: FoldedFit | None = None

    @property
    def kept(self) -> int:
        """Enough items to average the curves over."""
        return max(super().kept, int(_ITEMS_TO_AVERAGE / self.config.target.epsilon**2))

    def choose(self, items: Items, drawn: int) -> Prices:
        """A tick for each of the `items`, after `drawn` others in this stage; none is passed."""
        plan: BidderPlan = self.plans[self.stage]
        chance, top = self.draws(drawn, len(items)), self.config.market.top
        ticks = chance * (top + 1)
        if plan.kind == "near" and (bidders := plan.bidders):
            expected = dot(items.features, bidders.weights) + bidders.means
            expected = np.where(attending(self.config, items.present, len(bidders.means)), expected, -np.inf)
            away = (2 * _NEAR * (chance - _ANYWHERE) / (1 - _ANYWHERE) - _NEAR) * bidders.noise[expected.argmax(axis=1)]
            near = np.rint(positions(self.config.market, expected.max(axis=1) + away))
            ticks = np.where(chance < _ANYWHERE, ticks / _ANYWHERE, near)
        return Prices(ticks.clip(0, top).astype(np.int64), np.zeros(len(items), bool))

    def analyse(self) -> ItemAnalysis[BidderFit]:
        """Fit the model, and stop if its errors are within the target or are not going to be."""
        last: BidderPlan | None = self.plans.get(self.stage)
        fit = BidderFit(self.config, self.evidence, last.bidders if last else None, self.earlier)
        if dropped := self.surplus:
            fit = replace(fit.on(slice(dropped, None)), earlier=fit.on(slice(dropped)).summary)
        return ItemAnalysis(Phase.SAMPLING, fit.widest, self._verdict(fit), fit, dropped)

    def _verdict(self, fit: BidderFit) -> Verdict | None:
        epsilon = self.config.target.epsilon
        if fit.usable and fit.widest <= epsilon:
            return Verdict(
                Status.TARGET_MET,
                f"By the model's own standard errors, each regular winner's bids are known within {epsilon:g}. "
                "This is not a guarantee.",
            )
        if self.evidence.tried > (_MOST_AUCTIONS / epsilon**2 if fit.usable else _MOST_UNUSABLE):
            return Verdict(
                Status.UNRESOLVABLE,
                "The weights have not settled: rivals rarely win within the price range, or do not follow this model.",
            )
        return None

    def plan(self, analysis: ItemAnalysis[BidderFit]) -> BidderPlan:
        """About as many auctions as the `analysis` says are still needed, and at most as many again."""
        growth = np.clip((analysis.widest / self.config.target.epsilon) ** 2 - 1, _LEAST_GROWTH, 1)
        length = self.stage_length(max(self.evidence.tried * growth, _FIRST_STAGE))
        if not analysis.fit.usable:
            return BidderPlan("random", length)
        return BidderPlan("random" if self.config.policy.schedule == "random" else "near", length, analysis.fit.bidders)

    def adopt(self, analysis: ItemAnalysis[BidderFit], plan: Plan, stage: int) -> None:
        """Begin the `stage` under the `plan`, with the `analysis`'s summary of the rows that it let go."""
        super().adopt(analysis, plan, stage)
        self.earlier = analysis.fit.earlier

    def findings(self, analysis: ItemAnalysis[BidderFit]) -> Findings:
        """Those of the `analysis`'s fit."""
        return analysis.fit.findings()
