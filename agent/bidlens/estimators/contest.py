"""A buyer's two models side by side. The one that has lately predicted live outcomes better sets the bids.

The landscape sees only the value and the segment, and never an old log. So features that say nothing, and a log that
misleads, cost little.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import xlogy

from bidlens.auction.market import Market
from bidlens.basics.arrays import Bools, Floats
from bidlens.estimators.config import RunConfig
from bidlens.estimators.landscape.belief import Belief
from bidlens.estimators.learner import WinLearner
from bidlens.estimators.request.model import Predictor, RequestModel
from bidlens.evidence.counts import WON
from bidlens.evidence.rows import Rows

FORECAST_BINS = 10
_SCORED = 2048  # Bids that the models are compared on at a time, and that a resting landscape learns from
_HEAD_START, _FAR, _FURTHEST = 3.0, 25.0, 40.0  # Nats: the landscape's at first; at which it rests; the most that count
_RESTS = 8  # A landscape that is far behind learns at one step in so many
_MEMORY = 20_000  # Scored bids over which the record of forecasts fades


@dataclass(frozen=True)
class Contest:
    """What a buyer believes about the chance of winning.

    Attributes:
        landscape: The model of prices, values and segments.
        requests: The model of the whole request; None until features, differing floors or a log come.
        lead: Nats by which that one has predicted better of late.
        bids: How many live outcomes have been learned from.
        steps: In how many steps.
        forecasts: (3, bin of the leader's forecast): the fading count of bids, of forecast wins and of real wins.
    """

    landscape: Belief
    requests: RequestModel | None = None
    lead: float = -_HEAD_START
    bids: int = 0
    steps: int = 0
    forecasts: Floats = field(default_factory=lambda: np.zeros((3, FORECAST_BINS)))

    @classmethod
    def start(cls, market: Market) -> "Contest":
        """The belief about this `market` before any auction."""
        return cls(Belief.start(market))

    @property
    def in_use(self) -> RequestModel | None:
        """The request model, if it leads."""
        return self.requests if self.lead > 0 else None

    @property
    def leader(self) -> WinLearner:
        """The model to bid by."""
        return self.in_use.predictor if self.in_use else self.landscape

    @property
    def age(self) -> float:
        """About how many live bids the leader has seen since the market last changed."""
        return (self.in_use or self.landscape.leader).age

    def update(self, config: RunConfig, rows: Rows, random: np.random.Generator) -> "Contest":
        """The belief after these live `rows` of a run with this `config`; `random` is the models'."""
        contest = self.informed(config, rows[rows.control], random) if rows.control.any() else self
        rows = _decided(rows, ~rows.control)
        if not len(rows):
            return contest
        landscape, requests = contest.landscape, contest.requests
        some = rows[:: len(rows) // (_SCORED + 1) + 1]
        if requests:
            contest = contest._scored(requests.predictor, some)
        elif rows.request.shape[1] or np.ptp(rows.floors):
            requests = RequestModel.start(config.market, rows.values)
        if contest.lead < _FAR:
            landscape = landscape.update(rows, random)
        elif not contest.steps % _RESTS:
            landscape = landscape.update(some, random)
        requests = requests and requests.update(rows, config.features, False, random)
        return replace(
            contest, landscape=landscape, requests=requests, bids=self.bids + len(rows), steps=self.steps + 1
        )

    def informed(self, config: RunConfig, rows: Rows, random: np.random.Generator) -> "Contest":
        """As `update`, for `rows` that another bidder priced, who may have known more than the `config`'s features."""
        rows = _decided(rows, rows.weights != 0)
        if not len(rows):
            return self
        requests = self.requests or RequestModel.start(config.market, rows.values)
        lead = self.lead if self.bids else _HEAD_START
        return replace(self, requests=requests.update(rows, config.features, True, random), lead=lead)

    def _scored(self, predictor: Predictor, rows: Rows) -> "Contest":
        won, items = rows.outcomes == WON, rows.items
        chances = np.array([each.chances(items, rows.ticks) for each in (self.landscape, predictor)]).clip(
            1e-3, 1 - 1e-3
        )
        plain, whole = (xlogy(won, chances) + xlogy(~won, 1 - chances)) @ rows.weights
        forecast = chances[int(self.lead > 0)]
        bins = (forecast * FORECAST_BINS).astype(np.int64)
        fresh = [np.bincount(bins, rows.weights * each, FORECAST_BINS) for each in (1, forecast, won)]
        lead = float(np.clip(self.lead + whole - plain, -_FURTHEST, _FURTHEST))
        return replace(self, lead=lead, forecasts=self.forecasts * np.exp(-len(rows) / _MEMORY) + fresh)


def _decided(rows: Rows, among: Bools) -> Rows:
    """Passes and unknown outcomes teach nothing."""
    known = among & (rows.outcomes >= WON)
    return rows if known.all() else rows[known]
