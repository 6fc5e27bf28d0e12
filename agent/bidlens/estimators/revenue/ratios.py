"""Reserves from the whole request: an auction's level, times the best ratio for its kind.

Auctions of one *kind* have about the same demand, and the same unsold value for their level. With prices measured
against the level they are alike, so the learner of a segment's reserve finds their ratio.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints, padded
from bidlens.estimators.config import RunConfig
from bidlens.estimators.revenue.choice import ChosenReserves
from bidlens.estimators.revenue.learner import ReserveLearner
from bidlens.estimators.revenue.levels import Appraisal, Levels
from bidlens.evidence.reserves import Reserves
from bidlens.evidence.rows import Rows
from bidlens.evidence.sales import Sales

DEMAND_EDGES = np.array([-0.65, -0.38, -0.13, 0.13, 0.38, 0.65])
VALUE_EDGES = 0.2 * 1.3 ** np.arange(11)  # As ratios to the level
_KINDS = ("",) * ((len(DEMAND_EDGES) + 1) * (len(VALUE_EDGES) + 1))
_LARGEST_RATIO = 30
_RECENT = 2048
_FIRST_REACH, _REACH_GROWTH = 0.3, 200_000  # How far a trial's log may lie from the advised one; auctions that add 1
_EASY = 0.5  # Trials may reach as far past this ratio, even where an easier one is advised.
FEW = 0.02  # A smaller share of auctions with a floor or a value of their own is not worth a model.
_FEWEST, _LEAST_SPREAD = 500, 0.15  # Auctions, and the deviation of their levels or demands that chance does not give
_USUAL = 20_000  # Auctions of a segment over which its usual one is taken
_MEMORY = 400_000  # Auctions. Levels sharpen and drift, so old ratios slowly lose their meaning.


def kinds_of(market: Market, levels: Floats, demands: Floats, values: Floats) -> Ints:
    """The kind of each auction in this `market` with these `levels`, `demands` and unsold `values`."""
    worth = VALUE_EDGES.searchsorted(values / np.exp(market.direction * levels))
    return np.asarray(worth * (len(DEMAND_EDGES) + 1) + DEMAND_EDGES.searchsorted(demands))


@dataclass(frozen=True)
class RequestLearner:
    """What a seller has learned of requests.

    Attributes:
        levels: The effects of the features.
        ratios: The learner of each kind's ratio, in a market whose prices are ratios.
        appraisal: That of the `levels`; None before any auction.
        recent: The latest auctions.
        sums: (line, segment): a fading count of the auctions, and the sums of their levels, demands and values.
    """

    levels: Levels
    ratios: ReserveLearner
    appraisal: Appraisal | None = None
    recent: Rows | None = None
    sums: Floats = field(default_factory=lambda: np.zeros((4, 1)))

    @classmethod
    def start(cls, market: Market, rows: Rows) -> "RequestLearner":
        """The learner for this `market`, before it takes in these `rows`, of which some sold."""
        ratios = Market(min_price=0, max_price=_LARGEST_RATIO, tick=1e-4, winner=market.winner, payment="none")
        return cls(Levels.start(market, rows), ReserveLearner(Reserves.spanning(ratios), stepwise=True))

    def informed(self, config: RunConfig, rows: Rows, stage: int) -> "RequestLearner":
        """With `rows` that someone else priced, before this `stage` of a run with this `config`."""
        learner = self._appraising(config, rows, True, stage)
        measured = learner._measured(config.market, rows, stage)
        return replace(learner, ratios=self.ratios.informed(self._config(config), measured))

    def update(self, config: RunConfig, rows: Rows | None, stage: int) -> "RequestLearner":
        """The learner for this `stage` of a run with this `config`, after these `rows`, which all sold or did not."""
        learner, ratios, measured = self, self.ratios, None
        if rows:
            learner = self._appraising(config, rows, False, stage)
            # Outcomes are judged by the levels that were known before them.
            measured = (self if self.appraisal else learner)._measured(config.market, rows, stage)
            ratios = replace(ratios, sales=Sales(ratios.sales.keys, ratios.sales.table * np.exp(-len(rows) / _MEMORY)))
        return replace(learner, ratios=ratios.update(self._config(config), measured, 0, stage))

    @property
    def tells_apart(self) -> bool:
        """Whether recent auctions differ in more than their segments. If not, one reserve a segment does better."""
        if not self.appraisal or not self.recent:
            return False
        recent = self.recent
        if max(np.mean(each != np.median(each)) for each in (recent.floors, recent.values)) > FEW:
            return True
        unlabelled = replace(recent, segments=np.zeros(len(recent), np.int64))
        return self.levels.seen >= _FEWEST and float(max(map(np.std, self.appraisal.of(unlabelled)))) > _LEAST_SPREAD

    @property
    def table(self) -> Floats:
        """(kind, trial): the ratios to try, and last the advised one.

        The level already says roughly where prices lie, so a young run does not search far from it.
        """
        chosen, reserves = self.ratios.choices, self.ratios.reserves
        sign, reach = reserves.market.direction, np.exp(min(_FIRST_REACH + self.levels.live / _REACH_GROWTH, 20))
        advised, trials = (reserves.prices[each].clip(1e-9) ** sign for each in (chosen.advised, chosen.trials))
        trials = trials.T.clip(advised / reach, np.maximum(advised, _EASY) * reach).T
        return np.asarray(np.column_stack([trials, advised]) ** sign)

    def usual(self, reserves: Reserves, segments: int) -> ChosenReserves:
        """Among these `reserves`, that for a usual auction of each of so many `segments`, and last for one of any."""
        market, chosen, ratios = reserves.market, self.ratios.choices, self.ratios.reserves
        own, whole = padded(self.sums, segments + 1), self.sums.sum(axis=1, keepdims=True)
        counts, *sums = np.where(own[0] > 0, own, whole)
        levels, demands, values = sums / counts
        kinds, scales = kinds_of(market, levels, demands, values), np.exp(market.direction * levels)
        advised = reserves.nearest(ratios.prices[chosen.advised[kinds]] * scales)
        sells = chosen.sells[kinds[:, None], ratios.nearest(reserves.prices / scales[:, None])]
        return ChosenReserves(
            advised, advised[:, None], chosen.earnings[kinds] * scales, sells, own[0], {}, advised[:0]
        )

    def _appraising(self, config: RunConfig, rows: Rows, logged: bool, stage: int) -> "RequestLearner":
        levels = self.levels.update(config.market, rows, config.features, logged, config.random(2 + logged, stage))
        appraisal, count = levels.appraisal, max(self.sums.shape[1], int(rows.segments.max()) + 1)
        sums = [np.bincount(rows.segments, each, count) for each in (None, *appraisal.of(rows), rows.values)]
        recent = Rows.joined([self.recent, rows[-_RECENT:]] if self.recent else [rows])
        recent = recent[np.arange(len(recent))[-_RECENT:]]  # A copy, so that the rest can be freed
        kept = padded(self.sums, count) * np.exp(-sums[0] / _USUAL)
        return RequestLearner(levels, self.ratios, appraisal, recent, kept + sums)

    def _config(self, config: RunConfig) -> RunConfig:
        goal = config.goal.model_copy(update={"value": None, "stop": "never"})
        return replace(config, market=self.ratios.reserves.market, segments=_KINDS, goal=goal)

    def _measured(self, market: Market, rows: Rows, stage: int) -> Rows:
        """The `rows` with their kinds as segments, and with prices as ratios to their levels."""
        assert self.appraisal, "there have been auctions"
        (levels, demands), reserves, asked = self.appraisal.of(rows), self.ratios.reserves, market.prices(rows.ticks)
        scales = np.exp(market.direction * levels)
        nearest = reserves.nearest(asked / scales)
        # A sale at the reserve stays one, which is the mark of a second price.
        at_reserve = np.abs(rows.revenue - asked) < market.tick / 1000
        revenue = np.where(at_reserve, reserves.prices[nearest], rows.revenue / scales)
        return replace(
            rows,
            stage=np.full(len(rows), stage),
            ticks=reserves.ticks[nearest],
            segments=kinds_of(market, levels, demands, rows.values),
            values=rows.values / scales,
            revenue=revenue,
        )
