"""A buyer's models side by side. The one that has lately predicted live outcomes better sets the bids.

The landscape sees only the value and the segment, so features that say nothing cost little. Neither it nor one of two
request models sees an old log, so the same goes for a log that misleads.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Bools, Floats
from bidlens.estimators.config import RunConfig
from bidlens.estimators.landscape.belief import Belief
from bidlens.estimators.learner import WinLearner
from bidlens.estimators.request.model import RequestModel
from bidlens.evidence.counts import WON
from bidlens.evidence.rows import Rows

FORECAST_BINS = 10
_SCORED = 2048  # Bids that the models are compared on at a time, and that a resting landscape learns from
_HEAD_START, _FAR, _FURTHEST = 3.0, 25.0, 40.0  # Nats: to begin with; at which it rests; the most that count
_HANDICAP = 0.002  # Nats a bid. Where they predict alike, the landscape is the better at finding point masses.
_RESTS = 32  # A landscape that is far behind learns at one step in so many
_MOSTLY = 0.9  # The share of control auctions from which they are learned from, as in a shadow run
_PATIENCE = 100_000  # Bids for which a spare is kept, and for which the landscape never rests if there are no features
_MEMORY = 20_000  # Scored bids over which the record of forecasts fades


@dataclass(frozen=True)
class Contest:
    """What a buyer believes about the chance of winning.

    Attributes:
        landscape: The model of prices, values and segments.
        requests: The model of the whole request; None until features, differing floors or a log come.
        spare: After an old log there are two of those, of which one never saw it. This is the one that is behind.
        lead: Nats by which the request model has predicted better than the landscape of late.
        spare_lead: Likewise, the spare than the request model.
        bids: How many live outcomes have been learned from.
        steps: In how many steps.
        forecasts: (3, bin of the leader's forecast): the fading count of bids, of forecast wins and of real wins.
    """

    landscape: Belief
    requests: RequestModel | None = None
    spare: RequestModel | None = None
    lead: float = -_HEAD_START
    spare_lead: float = -_HEAD_START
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
        if np.count_nonzero(rows.control) > _MOSTLY * len(
            rows
        ):  # The user's own bidder priced them. A few such would add little but doubt.
            return self.informed(config, rows[rows.control], random).update(config, rows[~rows.control], random)
        if not len(rows := _decided(rows, ~rows.control)):
            return self
        contest = replace(self, requests=None) if self.requests and _misleads(config, self.requests) else self
        contest = contest._scored(rows) if contest.requests else contest
        landscape, requests, spare, lead = self.landscape, contest.requests, contest.spare, contest.lead
        featured = bool(rows.request.shape[1])
        if lead < _FAR or (not featured and self.bids < _PATIENCE):
            landscape = landscape.update(rows, random)
        elif not self.steps % _RESTS:
            landscape = landscape.update(rows[-_SCORED:], random)
        if not requests and (featured or np.ptp(rows.floors)):
            requests = RequestModel.start(config.market, rows.values)
            lead = _HEAD_START if featured and not self.bids else lead
        elif requests and not requests.live and not spare:  # It has seen only a log.
            spare = RequestModel.start(config.market, rows.values)
        elif requests and spare and min(requests.live, spare.live) > _PATIENCE:
            spare = None
        requests, spare = (each and each.update(rows, config.features, False, random) for each in (requests, spare))
        learned = Contest(landscape, requests, spare, lead, contest.spare_lead, forecasts=contest.forecasts)
        learned = replace(learned, bids=self.bids + len(rows), steps=self.steps + 1)
        return learned._swapped() if spare and learned.spare_lead > 0 else learned

    def informed(self, config: RunConfig, rows: Rows, random: np.random.Generator) -> "Contest":
        """As `update`, for `rows` that another bidder priced, who may have known more than the `config`'s features."""
        if not len(rows := _decided(rows, rows.weights != 0)):
            return self
        if self.bids and self.requests:  # What live bids have taught stays in charge, until the log proves a help.
            informed = self.spare if self.spare and self.spare.seen > self.spare.live else self.requests
            return replace(self, spare=informed.update(rows, config.features, True, random), spare_lead=-_HEAD_START)
        requests = (self.requests or RequestModel.start(config.market, rows.values)).update(
            rows, config.features, True, random
        )
        return replace(
            self, requests=requests, lead=-_HEAD_START if _misleads(config, requests) or self.bids else _HEAD_START
        )

    def _swapped(self) -> "Contest":
        return replace(self, requests=self.spare, spare=self.requests, spare_lead=-self.spare_lead)

    def _scored(self, rows: Rows) -> "Contest":
        """With the leads after these `rows`, which no model has learned from."""
        assert self.requests, "there is a contest"
        rows = rows[:: len(rows) // ((_SCORED if self.lead < _FAR or self.spare else _SCORED // 4) + 1) + 1]
        won, items = rows.outcomes == WON, rows.items
        models = [self.landscape, *(each.predictor for each in (self.requests, self.spare) if each)]
        chances = np.array([each.chances(items, rows.ticks) for each in models]).clip(1e-3, 1 - 1e-3)
        scores = np.log(np.where(won, chances, 1 - chances)) @ rows.weights
        ahead = [self.lead + scores[1] - scores[0] - _HANDICAP * len(rows), self.spare_lead + scores[-1] - scores[1]]
        lead, spare_lead = np.clip(ahead, -_FURTHEST, _FURTHEST).tolist()
        forecast = chances[int(self.lead > 0)]
        bins = (forecast * FORECAST_BINS).astype(np.int64)
        fresh = [np.bincount(bins, rows.weights * each, FORECAST_BINS) for each in (1, forecast, won)]
        forecasts = self.forecasts * np.exp(-len(rows) / _MEMORY) + fresh
        return replace(self, lead=lead, spare_lead=spare_lead, forecasts=forecasts)


def _misleads(config: RunConfig, model: RequestModel) -> bool:
    """Without features a flat log does little harm, and a bid that is a fixed share of the value can look like one."""
    return model.calibration.flat and bool(config.features)


def _decided(rows: Rows, among: Bools) -> Rows:
    """Passes and unknown outcomes teach nothing."""
    known = among & (rows.outcomes >= WON)
    return rows if known.all() else rows[known]
