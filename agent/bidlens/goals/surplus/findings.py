"""What a buyer's result says: the price to use now, and bands that hold although prices followed values."""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from scipy.special import ndtr

from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.band import Band, TieOffsets
from bidlens.estimators.certified.allocation import delta_share
from bidlens.estimators.config import RunConfig
from bidlens.estimators.contest import Contest
from bidlens.estimators.explanation import explanation
from bidlens.estimators.findings import Assumption, Curve, Findings, Part, Section
from bidlens.estimators.landscape.bands import margin, proven_shares
from bidlens.estimators.landscape.tracker import Tracker
from bidlens.estimators.view import Wins
from bidlens.evidence.bounds import Bounds
from bidlens.evidence.counts import FIRST_RIVAL, UNNAMED, WON, Counts
from bidlens.evidence.demand import Demand, rounded, spread
from bidlens.evidence.rows import MARKET, Items
from bidlens.evidence.silence import Silence
from bidlens.evidence.strengths import strengths
from bidlens.evidence.units import Units
from bidlens.goals.surplus.advice import Prospects, prospects
from bidlens.goals.surplus.request_advice import request_prospects, stand_ins
from bidlens.policy.pacing import is_paced

RESTS_ON_MODEL = (
    "This rests on the fitted model of the win rate, a smooth curve with point masses, and on the market staying as it "
    "is. It is not certified."
)
RESTS_ON_REQUESTS = (
    f"{RESTS_ON_MODEL} The agent prices each auction by its own features, and the shortfall is for those prices. The "
    "one price given for a value is the best for recent auctions together, if it is raised to each one's floor."
)
RESTS_ON_RULES = "In a second-price auction, bidding the value is best whatever rivals do."
_ASSUMPTIONS = [
    Assumption(
        "Bands are for the average curve over the auctions that were offered, passes included. They allow for prices "
        "that follow values, for rivals who bid together, and for a market that changes."
    ),
    Assumption(
        "The exchange reports outcomes truly, and a stronger price would also have won every auction that we won."
    ),
]
_DRAWS, _SEGMENT_DRAWS = 200, 40
_ITEMS = 48  # Recent auctions that stand for all
_REQUESTS, _REQUEST_DRAWS = 512, 40  # As many, and draws, for the request model
_ALIKE, _ALIKE_IN_SEGMENT, _ALIKE_IN_ALL = 512, 32, 8000  # Recent requests that stand for those of one value
_VALUES, _SEGMENT_VALUES = 41, 7  # In a schedule of bids
_SCHEDULED_SEGMENTS = 100  # Only so many of the largest segments get a schedule, which keeps the result small
# A point mass between the prices tried escapes the posterior. On markets built to have such masses, the share
# of surplus lost to them stayed under about this over the square root of the bids since the market last changed.
_UNSEEN = 4.0


class BidNow(Struct, frozen=True):
    """The bid for a typical value. docs/format.md describes the fields."""

    value: float
    price: float
    win_chance: float
    surplus: float
    shortfall: float
    settled: bool


class Schedule(Struct, frozen=True):
    """The bid for each of a range of values; the arrays run in parallel."""

    values: Floats
    prices: Floats
    win_chances: Floats
    surpluses: Floats


class Pacing(Struct, frozen=True):
    """Any horizon, and what values are multiplied by so that the budget lasts for it, or for each day."""

    horizon: int | None
    shading: float


class Bidding(Section, frozen=True):
    """The advice for the market or one segment."""

    bid_now: BidNow | None
    bid_schedule: Schedule | None


class Basis(Section, frozen=True):
    """What the advice allows for and rests on."""

    pacing: Pacing | None
    rests_on: str


@dataclass(frozen=True)
class SurplusAnalysis:
    """All that a result is drawn from.

    Attributes:
        config: The settings and names.
        belief: The models that bids are made by.
        demand: Recent auctions.
        bounds: What outcomes prove.
        silence: What the missing outcomes leave in doubt.
        units: What the auctions' sizes do.
        shading: What values are multiplied by at present.
    """

    config: RunConfig
    belief: Contest
    demand: Demand
    bounds: Bounds
    silence: Silence
    units: Units
    shading: float

    @property
    def tracker(self) -> Tracker:
        """The model of prices, values and segments."""
        return self.belief.landscape.leader

    @property
    def rests_on(self) -> str:
        """What the advised price rests on, in a sentence or two."""
        if self.config.market.payment == "second-price" and self.shading == 1:
            return RESTS_ON_RULES
        return RESTS_ON_REQUESTS if self.belief.in_use else RESTS_ON_MODEL

    @property
    def unseen(self) -> float:
        """The part of the whole shortfall that allows for what the model may have missed."""
        return float(self._unseen())

    def regret(self, rough: bool = False) -> float:
        """The share of the best surplus that the advised prices forgo at most over recent auctions, by the model.

        A `rough` figure, which only shows progress, takes fewer auctions and draws.
        """
        items, found = self.demand.items, []
        if not self.belief.in_use:
            found.append(self._prospects(spread(items, _ITEMS, by_units=True), _DRAWS))
        if model := self.belief.requests:  # Even while it is behind, features may be worth more than it has found.
            some = spread(items, _ITEMS if rough else _REQUESTS, by_units=True)
            draws = _REQUEST_DRAWS // (4 if rough else 1)
            found.append(request_prospects(model, some, 1, self.shading, self.config.random(0), draws))
        return max(float(each.shortfalls(1 - self.config.target.delta, together=True)[0]) for each in found)

    def band(self) -> Band:
        """The band for the best rival bid."""
        return self._bands(self.bounds.ticks, self.bounds.market[None], np.array([self.config.target.delta / 2]))

    def findings(self) -> Findings:
        """The result."""
        config, bounds, items = self.config, self.bounds, self.demand.items
        items = items[items.floors <= config.market.top]
        guess, bidding = np.full(len(bounds.ticks), 0.5), Bidding(None, None)
        if len(items):
            guess = self._chances(spread(items, _REQUESTS if self.belief.in_use else _ITEMS), bounds.ticks).mean(axis=0)
            bidding = self._bidding(items)
        guess = np.maximum.accumulate(guess.clip(*proven_shares(bounds.market)))
        table = np.zeros((len(bounds.ticks), FIRST_RIVAL), np.int64)
        table[:, WON], table[:, UNNAMED] = bounds.probes[1, :-1], (bounds.probes[0] - bounds.probes[1])[:-1]
        pacing = Pacing(config.goal.horizon, round(self.shading, 6)) if is_paced(config) else None
        return Findings(
            {MARKET: self._curve(self.band(), guess), **self._rivals(guess)},
            guarantee="certified",
            ties=TieOffsets.of(config.market),
            probes=Counts(bounds.ticks, table),
            assumptions=_ASSUMPTIONS,
            sections=(bidding, Basis(pacing, self.rests_on), *explanation(config, self.belief, items)),
            segments=self._segments(),
            warnings=[] if self.rests_on == RESTS_ON_RULES else self.units.warnings,
        )

    def _unseen(self, segments: Ints | None = None) -> Floats:
        """The model takes silence as a loss. Any such bid may have won, and another price then be the best."""
        doubt = self.silence.doubt(segments) + self.units.doubt(segments)
        if self.config.market.payment == "second-price":
            return np.asarray(doubt * (self.shading != 1))
        bids = self.belief.age * (1 if self.belief.in_use else self.tracker.overlap**0.5)
        return np.asarray(_UNSEEN / (1 + bids) ** 0.5 + doubt)

    def _prospects(self, items: Items, draws: int, by_segment: bool = False, shortfalls: bool = False) -> Prospects:
        """For `items` that have no features. The request model's `shortfalls` are found only if they are wanted."""
        if not (model := self.belief.in_use):
            return prospects(self.tracker, items, self.shading, self.config.random(0), draws)
        each = _alike(items) if by_segment else _ALIKE
        copies = stand_ins(self.demand.items, items, each, by_segment)
        return request_prospects(model, copies, each, self.shading, self.config.random(0), shortfalls * draws // 4)

    def _bidding(self, items: Items) -> Bidding:
        """The advice for a segment of average level, which is also that for a segment not yet seen."""
        market, unseen = self.config.market, len(self.tracker.segments.counts) - 1
        typical = _items(np.array([unseen]), rounded(market, np.median(items.values, keepdims=True)))
        shortfall = np.array([min(self.regret() + self.unseen, 1)])
        now = self._bids_now(typical, self._prospects(typical, _DRAWS), shortfall)[0]
        return Bidding(now, self._schedule(unseen, items.values, _VALUES, _DRAWS))

    def _bids_now(self, items: Items, found: Prospects, shortfalls: Floats) -> list[BidNow]:
        columns = items.values, found.prices, found.chances.round(4), _money(found.surpluses), shortfalls.round(4)
        rows = np.column_stack(columns).tolist()
        return [
            BidNow(value, price, chance, gain, short, short <= self.config.goal.tolerance)
            for value, price, chance, gain, short in rows
        ]

    def _schedule(self, segment: int, values: Floats, count: int, draws: int, by_segment: bool = False) -> Schedule:
        values = np.unique(rounded(self.config.market, np.quantile(values, np.linspace(0, 1, count))))
        found = self._prospects(_items(np.full(len(values), segment), values), draws, by_segment)
        return Schedule(values, found.prices, found.chances.round(4), _money(found.surpluses))

    def _chances(self, items: Items, ticks: Ints, by_segment: bool = False) -> Floats:
        """(item, tick): the model's chance of winning. If they stand for segments, the `items` have no features."""
        if model := self.belief.in_use:
            each = _alike(items) if by_segment else 1
            copies = stand_ins(self.demand.items, items, each, True) if by_segment else items
            curves = model.predictor.chances(copies, np.broadcast_to(ticks, (len(copies), len(ticks))))
            return np.asarray(curves.reshape(len(items), each, -1).mean(axis=1))
        tracker, log_values = self.tracker, strengths(self.config.market, items.values)
        probits = tracker.rising(tracker.curves(items.segments, log_values)[1])
        knots = tracker.knots(ticks[None], log_values[:, None])
        scales = 1 / np.sqrt(1 + tracker.segments.variances.take(items.segments, mode="clip"))
        chances: Floats = ndtr(probits[np.arange(len(items))[:, None], knots] * scales[:, None])
        return chances

    def _bands(self, ticks: Ints, counts: Ints, deltas: Floats) -> Band:
        least, most = proven_shares(counts)
        margins = margin(counts[:, 0].sum(axis=1), deltas / len(ticks))[:, None]
        return Band.monotone(ticks, least - margins, most + margins)

    def _curve(self, band: Band, guess: Floats, *sections: Section) -> Curve:
        first = band.first_needed(self.config.target.gamma)
        return Curve(band, Band(band.ticks, guess[None], guess[None]), first, sections)

    def _rivals(self, market: Floats) -> dict[int, Curve]:
        """A price beats a rival in each auction that it would have won, and not where the rival won with more."""
        bounds, count = self.bounds, len(self.bounds.rivals)
        counts = np.stack([np.broadcast_to(bounds.market[0], bounds.rivals.shape), bounds.rivals], axis=1)
        counts[:, 1, 0] += bounds.offered - bounds.rivals.sum(axis=1) + 1  # The win that names a rival proves nothing.
        deltas = np.full(count, self.config.target.delta / 4 / (bounds.offered + 1) ** 2)
        bands = self._bands(bounds.ticks, counts, deltas)
        # If rivals are independent and differ only in strength, each one's curve is a power of the market's.
        wins = bounds.rivals.sum(axis=1)
        shares = wins / max(wins.sum(), 1)
        return {key: self._curve(bands.row(key), market ** shares[key], Wins(int(wins[key]))) for key in range(count)}

    def _segments(self) -> dict[str, Part]:
        config, bounds, recent = self.config, self.bounds, self.demand.items
        items = _items(*self.demand.typical(config.market))
        items = items[items.segments < len(bounds.bids)]  # Later ones have come only in history.
        if len(config.segments) < 2 or not len(items):
            return {}
        ticks, counts = bounds.ticks[bounds.coarse], bounds.of_segments()
        deltas = config.target.delta / 4 * delta_share(items.segments.astype(float))
        bands = self._bands(ticks, counts[items.segments], deltas)
        guesses = np.maximum.accumulate(
            self._chances(items, ticks, by_segment=True).clip(*proven_shares(counts[items.segments])), axis=1
        )
        found = self._prospects(items, _SEGMENT_DRAWS, by_segment=True, shortfalls=True)
        bids = self._bids_now(
            items, found, np.minimum(found.shortfalls(1 - config.target.delta) + self._unseen(items.segments), 1)
        )
        sizes = np.bincount(recent.segments, minlength=len(counts))
        largest = {int(each) for each in np.argsort(-sizes)[:_SCHEDULED_SEGMENTS] if sizes[each] >= _SEGMENT_VALUES}
        parts = {}
        for row, segment in enumerate(items.segments.tolist()):
            schedule = None
            if segment in largest:
                values = recent.values[recent.segments == segment]
                schedule = self._schedule(segment, values, _SEGMENT_VALUES, _SEGMENT_DRAWS, by_segment=True)
            curves = {MARKET: self._curve(bands.row(row), guesses[row])}
            parts[config.segments[segment]] = Part(curves, int(bounds.bids[segment]), (Bidding(bids[row], schedule),))
        return parts


def _items(segments: Ints, values: Floats, floors: Ints | None = None) -> Items:
    none = np.zeros((len(values), 0))
    return Items(none, none > 0, values, segments, np.zeros_like(segments) if floors is None else floors)


def _alike(segments: Items) -> int:
    return min(_ALIKE_IN_SEGMENT, _ALIKE_IN_ALL // len(segments) + 1)


def _money(amounts: Floats) -> Floats:
    return np.array([float(f"{amount:.5g}") for amount in amounts])
