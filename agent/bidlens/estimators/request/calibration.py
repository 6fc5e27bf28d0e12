"""Fitting the link to recent bids, by what the effects said of each auction before they had seen its outcome.

A bid depends on the request only through its summary, and the fit allows for every part of that. So the curve's slope
comes from bids that differ for no reason, and is not confounded by our bidding more where rivals do.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import nnls
from scipy.special import ndtr

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints, Singles
from bidlens.estimators.landscape.axes import round_ticks
from bidlens.estimators.request.link import GAIN, KNOTS, LOG_NOISE, TERMS, Link, ramps
from bidlens.estimators.request.probes import Probes
from bidlens.evidence.strengths import strengths

MOST_JUMPS = 24
_TERM_DOUBTS = np.array([3.0, 0.15, 0.5, 0.4, 0.4, 0.8])  # Standard deviations about the first guess
_MIDDLES = (KNOTS[1:] + KNOTS[:-1]) / 2
_RISE_DOUBTS = np.interp(np.abs(_MIDDLES), [0, 1, 3], [0.2, 0.3, 0.7])
_RISE_PRECISION = np.linalg.inv(
    np.outer(_RISE_DOUBTS, _RISE_DOUBTS) * np.exp(-np.abs(_MIDDLES - _MIDDLES[:, None]) / 2)
)
_SMOOTH = TERMS + len(_MIDDLES)  # Parameters other than jumps
_LOG_DOUBTS = np.array([2.0, 0.5, 0.5, 0.5, 0.5])  # Of what sets an old log's probits apart: see `_Problem`
_JUMP_DOUBT = 0.4  # In probits
_ROUND_ODDS, _OTHER_JUMPS = 0.1, 0.5  # The prior odds of a jump at a round price, and the jumps expected elsewhere
_NEW_JUMPS = 3  # At one fit
_LONGEST_STEP = 1.0  # In the root mean square of the probits


@dataclass(frozen=True)
class Recent:
    """The latest bids with known outcomes, oldest first.

    Attributes:
        summaries: As in `Link`.
        ticks: The bids.
        weights: Negative for a retraction.
        wins: 1 for a win, else 0.
        logged: How many of them, at the start, come from an old log.
    """

    summaries: Singles = field(default_factory=lambda: np.zeros((0, 6), np.float32))
    ticks: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    weights: Singles = field(default_factory=lambda: np.zeros(0, np.float32))
    wins: Singles = field(default_factory=lambda: np.zeros(0, np.float32))
    logged: int = 0

    def __len__(self) -> int:
        return len(self.ticks)

    def plus(self, summaries: Floats, probes: Probes, logged: bool, most: int) -> "Recent":
        """With the `probes` of auctions with these `summaries`, which may be `logged`; `most` bids are kept."""
        auction, probe = np.nonzero(probes.weights)
        fresh = summaries[auction], *(each[auction, probe] for each in (probes.ticks, probes.weights, probes.wins))
        place, dropped = self.logged if logged else len(self), max(len(self) + len(auction) - most, 0)
        columns = (
            np.concatenate([old[:place], new.astype(old.dtype), old[place:]])[dropped:]
            for old, new in zip((self.summaries, self.ticks, self.weights, self.wins), fresh, strict=True)
        )
        return Recent(*columns, max(self.logged + logged * len(auction) - dropped, 0))  # type: ignore[call-arg,arg-type]


@dataclass(frozen=True)
class Calibration:
    """A fitted link.

    Attributes:
        link: The most probable one.
        covariance: Of its terms, its rises and the heights of its jumps.
        apart: What sets an old log's probits apart.
    """

    link: Link
    covariance: Floats = field(default_factory=lambda: np.linalg.inv(_precision(0)[:_SMOOTH, :_SMOOTH]))
    apart: Floats = field(default_factory=lambda: np.zeros(len(_LOG_DOUBTS)))

    def refitted(self, market: Market, guess: Link, recent: Recent, rounds: int) -> "Calibration":
        """The fit to `recent` bids in a `market`, by so many `rounds` of Gauss-Newton under a prior about a `guess`."""
        problem, link, apart = _Problem(market, guess, recent), self.link, self.apart
        for turn in range(rounds):
            link, apart, covariance = problem.step(link, apart, search=turn == rounds - 1)
        return Calibration(link, covariance, apart)

    def draw(self, random: np.random.Generator, caution: float) -> Link:
        """A link from the posterior, drawn by `random` with its spread multiplied by `caution`."""
        link = self.link
        errors = caution * np.linalg.cholesky(self.covariance) @ random.standard_normal(len(self.covariance))
        heights = np.maximum(np.diff(link.lifts) + errors[_SMOOTH:], 0)
        middle = int(np.abs(link.lifts).argmin())
        lifts = np.append(0, heights.cumsum())
        rises = np.maximum(link.rises + errors[TERMS:_SMOOTH], 0)
        return Link.of(link.terms + errors[:TERMS], rises, link.jumps, lifts - lifts[middle] + link.lifts[middle])


class _Problem:
    """The likelihood of recent bids.

    An old log's bidder may have known more than we are told, and prices may have moved since. Its probits therefore
    have a level and slopes of their own, and it lends the live ones little but their shape and their jumps.
    """

    def __init__(self, market: Market, guess: Link, recent: Recent) -> None:
        self.market, self.guess, self.recent = market, guess, recent
        self.summaries = np.asfortranarray(recent.summaries, float)
        self.strengths = strengths(market, market.prices(recent.ticks))
        self.ticks, self.places = np.unique(recent.ticks, return_inverse=True)
        self.below = np.append(0, np.bincount(self.places).cumsum()) / len(recent)  # The share of bids under each tick

    def step(self, link: Link, apart: Floats, search: bool) -> tuple[Link, Floats, Floats]:
        design, probits = self._design(link, apart)
        chances = ndtr(probits := probits.clip(-3, 3))
        density = np.exp(-(probits**2) / 2) / np.sqrt(2 * np.pi)
        ratio = self.recent.weights * density / (chances * (1 - chances))
        scores, curvatures = ratio * (self.recent.wins - chances), ratio * density
        weighted = design * curvatures
        # A step at a tick is a sum over the bids from that tick on, so totals by tick serve for every possible jump.
        by_tick = np.array([np.bincount(self.places, each) for each in (*weighted, scores, curvatures)])
        from_tick = np.append(by_tick[:, ::-1].cumsum(axis=1)[:, ::-1], np.zeros((len(by_tick), 1)), axis=1)
        crossed = from_tick - from_tick[:, :1] * (1 - self.below)  # Steps are centred on the bids.
        system = _System(weighted @ design.T, design @ scores, crossed[:-2], crossed[-2], from_tick[-1], 1 - self.below)

        jumps, heights = link.jumps, np.diff(link.lifts)
        smooth = np.concatenate([link.terms, link.rises, apart])
        usual = np.concatenate([self.guess.terms, self.guess.rises, np.zeros(len(apart))])
        if search:
            jumps, heights, system = self._searched(system, jumps, heights, usual - smooth)
        now, places = np.append(smooth, heights), self.ticks.searchsorted(jumps)
        curvature, slope = system.posterior(places, np.append(usual - smooth, -heights))
        bounded = np.r_[TERMS:_SMOOTH, len(smooth) : len(now)]
        move = _solved(curvature, slope, now, bounded) - now
        reach = np.sqrt(max(move @ curvature @ move, 0) / max(curvatures.sum(), 1))
        best = now + move / max(reach / _LONGEST_STEP, 2 * abs(move[LOG_NOISE]), 4 * abs(move[GAIN]), 1)
        best[GAIN], best[LOG_NOISE] = np.clip(best[GAIN], 0.3, 3), np.clip(best[LOG_NOISE], -7, 1)

        kept = np.flatnonzero(best[len(smooth) :] > 1e-3)
        heights, known = best[len(smooth) + kept], np.r_[:_SMOOTH, len(smooth) + kept]
        lifts = np.append(0, heights.cumsum()) - heights @ (1 - self.below[places[kept]])
        fitted = Link.of(best[:TERMS], best[TERMS:_SMOOTH], jumps[kept], lifts)
        return fitted, best[_SMOOTH : len(smooth)], np.linalg.inv(curvature)[np.ix_(known, known)]

    def _design(self, link: Link, apart: Floats) -> tuple[Floats, Floats]:
        """(parameter other than a jump, bid): the slopes of the probits; and the probits."""
        summaries, logged, gain = self.summaries, self.recent.logged, link.terms[GAIN]
        centres, widths = link.positions(summaries)
        gaps = (self.strengths - centres) / widths
        pulls = -np.concatenate([[0], link.rises, [0]])[KNOTS.searchsorted(gaps)] / widths
        unexplained = 1 - gain**2 * summaries[:, 1] / widths**2
        design = np.zeros((_SMOOTH + len(apart) * (logged > 0), len(gaps)))
        design[0], design[2:LOG_NOISE] = pulls, pulls * summaries[:, 3:].T
        design[GAIN] = pulls * (summaries[:, 0] + gaps * gain * summaries[:, 1] / widths)
        design[LOG_NOISE], design[TERMS:_SMOOTH] = pulls * widths * gaps * unexplained, ramps(gaps).T
        heights, above = np.diff(link.lifts), 1 - self.below[self.ticks.searchsorted(link.jumps)]
        probits = link.probits(gaps, self.recent.ticks) - link.lifts[0] - heights @ above
        if logged:
            own = np.ones(logged), gaps[:logged].clip(-3, 3), *(summaries[:logged, [0, 3, 5]].T / widths[:logged])
            design[_SMOOTH:, :logged] = own
            probits[:logged] += apart @ design[_SMOOTH:, :logged]
        return design, probits

    def _searched(
        self, system: "_System", jumps: Ints, heights: Floats, pull: Floats
    ) -> tuple[Ints, Floats, "_System"]:
        """The jumps that the bids call for, with the heights that the system is linearised about."""
        ticks = self.ticks
        rounds = round_ticks(self.market)
        roundest = np.append(-1, rounds)[rounds.searchsorted(ticks, "right")]
        is_round = roundest > np.append(ticks[0], ticks[:-1])  # A round price lies between this bid and the last.
        odds = np.log(np.where(is_round, _ROUND_ODDS, 0) + _OTHER_JUMPS / min(len(ticks), 200))
        odds[0] = -np.inf

        def gains(places: Ints, heights: Floats) -> Floats:
            return system.evidence(places, np.append(pull, -heights))[:-1] + odds

        places = ticks.searchsorted(jumps)
        order = np.argsort(heights)
        for place, height in zip(places[order].tolist(), heights[order].tolist(), strict=True):
            # Each jump is taken out, and stays only if it would be put back; it may go back elsewhere.
            rest = np.flatnonzero((places != place) | (heights != height))
            system, places, heights, jumps = system.without(place, height), places[rest], heights[rest], jumps[rest]
            if (found := gains(places, heights))[best := int(found.argmax())] > -1:
                system = system.without(best, -height)
                places, heights = np.append(places, best), np.append(heights, height)
                jumps = np.append(jumps, roundest[best] if is_round[best] else ticks[best])
        for _ in range(min(_NEW_JUMPS, MOST_JUMPS - len(jumps))):
            if (found := gains(places, heights))[best := int(found.argmax())] <= 0:
                break
            places, heights = np.append(places, best), np.append(heights, 0)
            jumps = np.append(jumps, roundest[best] if is_round[best] else ticks[best])
        order = np.argsort(jumps)
        return jumps[order], heights[order], system


@dataclass(frozen=True)
class _System:
    """The log likelihood to second order, in the smooth parameters and a step at each distinct tick."""

    curvature: Floats
    slope: Floats
    crossed: Floats  # (smooth parameter, step)
    step_slopes: Floats
    totals: Floats  # The curvature of the bids from each step on
    shares: Floats  # The share of the bids from each step on

    def between(self, some: Ints, others: Ints) -> Floats:
        totals, first, second = self.totals, self.shares[some, None], self.shares[others]
        shared = totals[np.maximum(some[:, None], others)]
        return np.asarray(shared - first * totals[others] - totals[some, None] * second + first * second * totals[0])

    def without(self, place: int, height: float) -> "_System":
        """Linearised about a jump at this `place` that is lower by this `height`."""
        steps = self.between(np.array([place]), np.arange(len(self.totals)))[0]
        slope = self.slope + height * self.crossed[:, place]
        return replace(self, slope=slope, step_slopes=self.step_slopes + height * steps)

    def posterior(self, places: Ints, pull: Floats) -> tuple[Floats, Floats]:
        """The curvature and the slope with jumps at these `places`, and a prior whose mean lies `pull` away."""
        prior, smooth, own = _precision(len(places)), len(self.slope), len(pull) - len(places)
        curvature, slope = prior.copy(), prior @ pull
        curvature[:smooth, :smooth] += self.curvature
        curvature[:smooth, own:] += self.crossed[:, places]
        curvature[own:, :smooth] += self.crossed[:, places].T
        curvature[own:, own:] += self.between(places, places)
        slope[:smooth] += self.slope
        slope[own:] += self.step_slopes[places]
        return curvature, slope

    def evidence(self, places: Ints, pull: Floats) -> Floats:
        """The log Bayes factor for one more upward jump, at each step."""
        curvature, slope = self.posterior(places, pull)
        every, crossed = np.arange(len(self.totals)), np.zeros((len(slope), len(self.totals)))
        crossed[: len(self.slope)], crossed[len(slope) - len(places) :] = self.crossed, self.between(places, every)
        inverse = np.linalg.inv(curvature)
        own = self.totals * (1 - 2 * self.shares) + self.shares**2 * self.totals[0]
        information = np.maximum(own - (crossed * (inverse @ crossed)).sum(axis=0), 0) + _JUMP_DOUBT**-2
        scores = self.step_slopes - slope @ inverse @ crossed
        factors = np.where(scores > 0, scores**2 / information / 2, -np.inf) - np.log(information * _JUMP_DOUBT**2) / 2
        factors[places] = -np.inf
        return np.asarray(factors + np.log(2))


def _precision(jumps: int) -> Floats:
    doubts = np.concatenate([_TERM_DOUBTS, np.ones(len(_MIDDLES)), _LOG_DOUBTS, np.full(jumps, _JUMP_DOUBT)])
    precision = np.diag(doubts**-2.0)
    precision[TERMS:_SMOOTH, TERMS:_SMOOTH] = _RISE_PRECISION
    return precision


def _solved(curvature: Floats, slope: Floats, now: Floats, bounded: Ints) -> Floats:
    """The top of a quadratic with this `curvature` and `slope` at `now`, with the `bounded` entries not negative."""
    best: Floats = now + cho_solve(cho_factor(curvature), slope)
    if best[bounded].min() >= 0:
        return best
    covariance = np.linalg.inv(curvature)[:, bounded]
    root = np.linalg.cholesky(covariance[bounded])
    pushes = nnls(root.T, -solve_triangular(root, best[bounded], lower=True), maxiter=2000)[0]
    best = best + covariance @ pushes
    best[bounded] = best[bounded].clip(0)
    return best
