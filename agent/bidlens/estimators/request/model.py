"""The request model: effects that say where the rivals' price lies, and a link from there to the chance of winning."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import final

import numpy as np
from scipy.special import ndtr

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints, Singles, step_end
from bidlens.estimators.config import Feature
from bidlens.estimators.learner import WinLearner
from bidlens.estimators.request.calibration import Calibration, Recent
from bidlens.estimators.request.compiled import FIRST_NAMED, GRID, WEAKEST_TRIED
from bidlens.estimators.request.effects import Effects, EffectTable
from bidlens.estimators.request.layout import CodeLayout, sampled
from bidlens.estimators.request.link import GAIN, Link
from bidlens.estimators.request.probes import Probes
from bidlens.evidence.rows import Items, Rows
from bidlens.evidence.strengths import prices_at, strengths

_FIRST_STEP, _STEP_GROWTH, _LONGEST_STEP = 100, 0.25, 20_000  # A large batch is taken in steps, as small ones would be
_RECENT_SHARE, _FEWEST_RECENT, _MOST_RECENT = 0.75, 1500, 30_000  # The bids that the link is fitted to
_YOUNG = 9000  # Until so many auctions, all are learned from again at each doubling, if the first guess was far out
_STALE = 0.2  # The share of them that must be new for another fit
_CHEAP_FIT = 5000  # Bids under which a fit takes a second round
_LEAST_CHANCE = 0.02  # What a loss counts as in the stake, so that a run that never wins still explores
_CALM = 0.6  # In squared widths of the noise: after a larger move, the market's age is counted almost afresh
_SINCE_THE_LOG = 0.05  # The share of their variance by which effects may have moved since an old log was made


@final
@dataclass(frozen=True)
class Predictor(WinLearner):
    """All that is needed to say what a bid would do.

    Attributes:
        market: The rules.
        layout: Turns a request into codes.
        table: Turns those into a summary.
        link: Turns that into chances.
    """

    market: Market
    layout: CodeLayout
    table: EffectTable
    link: Link

    def summaries(self, items: Items | Rows) -> Floats:
        """The summary of each of the `items`, as in `Link`."""
        return self.table.summaries(self.layout, *self.layout.encode(items))

    def chances(self, items: Items | Rows, ticks: Ints) -> Floats:
        """The chance that each of the `items` is won with `ticks`, which have an entry or a row for each."""
        centres, widths = self.link.positions(self.summaries(items))
        gaps = ((strengths(self.market, self.market.prices(ticks)).T - centres) / widths).T
        chances: Floats = ndtr(self.link.probits(gaps, ticks))
        return chances

    def win_curves(self, items: Items) -> tuple[Ints, Floats]:
        """For each of the `items`: its `knots`, and the chance of winning with each."""
        ticks = self.knots(*self.link.positions(self.summaries(items)))
        return ticks, self.chances(items, ticks)

    def knots(self, centres: Floats, widths: Floats) -> Ints:
        """(auction, knot): ascending ticks that cover rivals' prices of these `centres` and `widths`."""
        market, jumps = self.market, self.link.jumps
        ticks = np.rint(market.positions(prices_at(market, centres[:, None] + widths[:, None] * GRID[WEAKEST_TRIED:])))
        fixed = np.tile(np.concatenate([[0, market.top], jumps - 1, jumps]), (len(centres), 1))
        return np.sort(np.hstack([ticks, fixed]).clip(0, market.top).astype(np.int64))


@dataclass(frozen=True)
class RequestModel:
    """What is believed about the chance of winning, given the whole request.

    Attributes:
        market: The rules.
        layout: The columns of codes.
        calibration: The link.
        effects: What each code does.
        table: Those of them that count; None until the first outcomes.
        recent: The bids behind the link.
        sample: Some auctions' quantities, for making bins.
        seen: How many auctions have been learned from.
        live: How many of them did not come from an old log.
        logged: How many have come from one since the last live auction.
        age: About how many live auctions have passed since the market last changed.
        unfitted: Bids in `recent` that the link has not been fitted to.
        stake: The surplus of a usual auction of late, in price units.
        young: All the rows so far, while they are few and all live or all from a log.
    """

    market: Market
    layout: CodeLayout
    calibration: Calibration
    effects: Effects = field(default_factory=Effects)
    table: EffectTable | None = None
    recent: Recent = field(default_factory=Recent)
    sample: Singles = field(default_factory=lambda: np.zeros((0, 2), np.float32))
    seen: int = 0
    live: int = 0
    logged: int = 0
    age: float = 0.0
    unfitted: int = 0
    stake: float = 0.0
    young: tuple[Rows, ...] = ()

    @classmethod
    def start(cls, market: Market, values: Floats) -> "RequestModel":
        """The belief about this `market` before any outcome, for auctions of such `values`."""
        layout = CodeLayout.start(market, values)
        return cls(market, layout, Calibration.start(market, Link.guess(market, layout.scale)))

    @property
    def predictor(self) -> Predictor:
        """What bids are made by, once there have been outcomes."""
        assert self.table, "the model has learned"
        return Predictor(self.market, self.layout, self.table, self.calibration.link)

    def update(
        self, rows: Rows, features: Sequence[Feature], logged: bool, random: np.random.Generator
    ) -> "RequestModel":
        """The model after these `rows`, which all won or lost.

        Args:
            rows: At least one.
            features: The columns of their requests.
            logged: Whether they come from an old log.
            random: For sampling.
        """
        model, start = self._after_log() if self.logged and not logged else self, 0
        while start < len(rows):
            size = int(np.clip(_STEP_GROWTH * (model.seen if logged else model.age), _FIRST_STEP, _LONGEST_STEP))
            stop = step_end(start, size, len(rows))
            before, some, start = model, rows[start:stop], stop
            model = model._step(some, features, logged, random)
            young = (*before.young, some) if model.seen < _YOUNG and model.live in (0, model.seen) else ()
            model = replace(model, young=young)
            if young and model.seen.bit_length() > before.seen.bit_length() and model.calibration.surprising:
                model = model._relearned(random)
        return replace(model, table=model.effects.table())

    def _after_log(self) -> "RequestModel":
        """The model for live bids. What a log says of the features stands, with some doubt; the link starts afresh."""
        share = _SINCE_THE_LOG * self.logged / self.seen
        effects = self.effects.loosened(share, self.calibration.link.noise)
        if self.live:
            return replace(self, effects=effects, logged=0)
        return replace(self, effects=effects, calibration=self.calibration.as_prior(), recent=Recent(), logged=0)

    def _step(
        self, rows: Rows, features: Sequence[Feature], logged: bool, random: np.random.Generator
    ) -> "RequestModel":
        link, layout, count, rebinned = self.calibration.link, self.layout, len(rows), list[int]()
        sample = sampled(self.sample, rows, self.seen, random)
        if not self.unfitted or FIRST_NAMED + len(features) > layout.sources[-1] + 1:  # As seldom as the link is fitted
            layout, rebinned = layout.fitted(features, sample)
        codes, summaries = layout.encode(rows)
        effects = self.effects.arranged(layout, codes, rebinned, self.seen, link.noise)
        probes = replace(self, layout=layout, effects=effects)._probes(rows, random)
        effects = effects.updated(layout, link, codes, probes, summaries)

        margins = (self.market.direction * (rows.values - self.market.prices(rows.ticks))).clip(0)
        earned = float((margins * np.maximum(probes.wins[:, 0], _LEAST_CHANCE)).mean())
        stake = self.stake + (earned - self.stake) * count / (count + min(self.seen, _FEWEST_RECENT))
        model = replace(self, layout=layout, effects=effects, sample=sample, seen=self.seen + count, stake=stake)
        if logged:
            model = replace(model, logged=self.logged + count)
        else:
            age = self.age / (1 + (effects.moved / link.noise / _CALM) ** 2) + count
            model = replace(model, live=self.live + count, age=age)
        return model if logged and self.live else model._calibrated(summaries, probes)

    def _calibrated(self, summaries: Floats, probes: Probes) -> "RequestModel":
        """With more bids behind the link, which is fitted again if enough of them are new."""
        fresh = int(np.count_nonzero(probes.weights))
        span = _RECENT_SHARE * (self.age if self.live else self.seen) * fresh / len(summaries)
        recent = self.recent.plus(summaries, probes, int(np.clip(span, _FEWEST_RECENT, _MOST_RECENT)))
        calibration, unfitted = self.calibration, self.unfitted + fresh
        if unfitted >= _STALE * len(recent):
            rounds = 2 if len(recent) < _CHEAP_FIT or unfitted > len(recent) / 2 else 1
            # Bids that are imagined beside revealed prices are ours, whoever made the log.
            confounded = not self.live and probes.weights.shape[1] == 1
            calibration, unfitted = calibration.refitted(recent, rounds, confounded), 0
        return replace(self, calibration=calibration, recent=recent, unfitted=unfitted)

    def _relearned(self, random: np.random.Generator) -> "RequestModel":
        """The effects learned again from all the rows. Those of a young model were learned under a poor link."""
        rows, calibration = Rows.joined(list(self.young)), self.calibration.at_unit_gain()
        (codes, summaries), probes = self.layout.encode(rows), self._probes(rows, random)
        effects = self.effects.forgotten(float(self.calibration.link.terms[GAIN]))
        effects = replace(effects.updated(self.layout, calibration.link, codes, probes, summaries), drift=effects.drift)
        return replace(self, calibration=calibration, effects=effects, recent=Recent())._calibrated(summaries, probes)

    def _probes(self, rows: Rows, random: np.random.Generator) -> Probes:
        def positions() -> tuple[Floats, Floats]:
            summaries = self.effects.table().summaries(self.layout, *self.layout.encode(rows))
            return self.calibration.link.positions(summaries)

        return Probes.of(self.market, rows, positions, random)
