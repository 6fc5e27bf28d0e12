"""Fitting the link to recent bids, by what the effects said of each auction before they had seen its outcome.

A bid depends on the request only through its summary, and the fit allows for every part of that. So the curve's slope
comes from bids that differ for no reason, and is not confounded by our bidding more where rivals do.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtr

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints, Singles
from bidlens.estimators.request.link import BASE, GAIN, KNOTS, LOG_NOISE, TERMS, Link, ramps
from bidlens.estimators.request.probes import Probes
from bidlens.estimators.request.stairs import FLIGHTS, Stairs
from bidlens.estimators.request.steps import Steps, bounded_top
from bidlens.evidence.strengths import strengths

_SHAPE = TERMS + len(KNOTS) - 1  # Parameters: the terms, the rises, the slopes of the stairs, and then the jumps
_SMOOTH = _SHAPE + FLIGHTS + 1
# Standard deviations about the first guess
_TERM_DOUBTS, _STAIR_DOUBT = np.array([3.0, 0.2, 0.5, 0.4, 0.4, 0.8]), 0.6
_MIDDLES = (KNOTS[1:] + KNOTS[:-1]) / 2
_RISE_DOUBTS = np.interp(np.abs(_MIDDLES), [0, 1, 3], [0.1, 0.16, 0.6])
_RISE_REACH = 4.0  # In widths: how far along the curve its slope is alike
_NARROWER, _RESCALED = 0.5, 0.3  # In logs: see `surprising`
_SEEN_STAIRS = 2.5  # The standard errors at which stairs count
_CERTAIN = 1e8  # The precision of a parameter that is held
_LONGEST_STEP = 1.0  # In the root mean square of the probits
_WIDEST_IN_A_LOG = 0.3  # How far the log of the noise may pass the first guess, on the word of an old log
_LOG_PENALTY = 3.0  # Nats of further evidence that a jump needs there, since an effect of the value can mimic one
_STRAINED = 2.5  # Standard deviations of the prior
_FLAT = 0.55  # The share of the slope, at that width, that a log must lack to be set aside


@dataclass(frozen=True)
class Recent:
    """The latest bids with known outcomes, oldest first.

    Attributes:
        summaries: As in `Link`.
        ticks: The bids.
        weights: Negative for a retraction.
        wins: 1 for a win, else 0.
    """

    summaries: Singles = field(default_factory=lambda: np.zeros((0, 6), np.float32))
    ticks: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    weights: Singles = field(default_factory=lambda: np.zeros(0, np.float32))
    wins: Singles = field(default_factory=lambda: np.zeros(0, np.float32))

    def __len__(self) -> int:
        return len(self.ticks)

    def plus(self, summaries: Floats, probes: Probes, most: int) -> "Recent":
        """With the `probes` of auctions with these `summaries`; the latest bids are kept, up to `most`."""
        known = np.nonzero(probes.weights)
        return Recent(
            np.concatenate([self.summaries, summaries[known[0]]], dtype=np.float32)[-most:],
            np.concatenate([self.ticks, probes.ticks[known]])[-most:],
            np.concatenate([self.weights, probes.weights[known]], dtype=np.float32)[-most:],
            np.concatenate([self.wins, probes.wins[known]], dtype=np.float32)[-most:],
        )


@dataclass(frozen=True)
class Calibration:
    """A fitted link.

    Attributes:
        market: The rules.
        guess: The middle of the prior.
        stairs: Sets of jumps that count together or not at all.
        link: The most probable link.
        plain: That without the stairs.
        climbs: What each flight of stairs is multiplied by.
        covariance: Of the plain link's terms, its rises and the heights of its jumps.
        flat: Whether an old log shows next to no gain from bidding more, as if its bidder knew more than we do.
    """

    market: Market
    guess: Link
    stairs: Stairs
    link: Link
    plain: Link
    climbs: Floats
    covariance: Floats
    flat: bool = False

    @classmethod
    def start(cls, market: Market, guess: Link, stairs: Stairs | None = None) -> "Calibration":
        """The prior in this `market`, about a `guess` that has no jumps. The last of any `stairs` counts at first."""
        stairs = stairs or Stairs.of(market, float(guess.terms[BASE]))
        covariance = np.asarray(np.linalg.inv(_precision()[:_SHAPE, :_SHAPE]), float)
        return cls(market, guess, stairs, stairs.added(guess, _usual_climbs()), guess, _usual_climbs(), covariance)

    def refitted(self, recent: Recent, rounds: int, confounded: bool) -> "Calibration":
        """The fit to `recent` bids, by so many `rounds` of Gauss-Newton.

        Bids that may be `confounded`, as another bidder's are, can make the curve look flat or bent. Its shape then
        stays as it is, and its width is limited.
        """
        problem, fit = _Problem(self.market, self.stairs, recent), self
        for turn in range(rounds):
            fit = problem.step(fit, confounded, search=turn == rounds - 1)
        return fit

    @property
    def surprising(self) -> bool:
        """Whether the rivals' prices are far narrower than was guessed, or the effects need much scaling."""
        terms = self.link.terms
        return bool(terms[LOG_NOISE] < self.guess.terms[LOG_NOISE] - _NARROWER or abs(np.log(terms[GAIN])) > _RESCALED)

    def as_prior(self) -> "Calibration":
        """A fresh start from a fit to an old log. Its jumps become one flight of stairs, which may prove to be gone."""
        guess = Link.of(self.link.terms, self.link.rises, self.guess.jumps, self.guess.lifts)
        return Calibration.start(self.market, guess, self.stairs.remembering(self.link))

    def at_unit_gain(self) -> "Calibration":
        """For effects that need no scaling."""
        terms = np.where(np.arange(TERMS) == GAIN, 1, self.link.terms)
        return replace(self, link=replace(self.link, terms=terms), plain=replace(self.plain, terms=terms))

    def draw(self, random: np.random.Generator, caution: float) -> Link:
        """A link from the posterior, drawn by `random` with its spread multiplied by `caution`."""
        link = self.plain
        errors = caution * np.linalg.cholesky(self.covariance) @ random.standard_normal(len(self.covariance))
        lifts = np.append(0, np.maximum(np.diff(link.lifts) + errors[_SHAPE:], 0).cumsum())
        middle, rises = int(np.abs(link.lifts).argmin()), np.maximum(link.rises + errors[TERMS:_SHAPE], 0)
        drawn = Link.of(link.terms + errors[:TERMS], rises, link.jumps, lifts - lifts[middle] + link.lifts[middle])
        return self.stairs.added(drawn, self.climbs)


class _Problem:
    """The likelihood of recent bids."""

    def __init__(self, market: Market, stairs: Stairs, recent: Recent) -> None:
        self.recent, self.summaries = recent, np.asfortranarray(recent.summaries, float)
        self.ticks, self.places = np.unique(recent.ticks, return_inverse=True)
        self.flights = stairs.at(self.ticks)[:, self.places]
        self.strengths = strengths(market, market.prices(self.ticks))[self.places]
        self.shares = 1 - np.append(0, np.bincount(self.places).cumsum()) / len(recent)  # Of bids from each tick on

    def step(self, fit: Calibration, confounded: bool, search: bool) -> Calibration:
        link, guess = fit.plain, fit.guess
        smooth = np.concatenate([link.terms, link.rises, fit.climbs])
        pull = np.concatenate([guess.terms, guess.rises, _usual_climbs()]) - smooth
        steps, jumps, heights = self._linearised(fit, pull), link.jumps, np.diff(link.lifts)
        widest = guess.terms[LOG_NOISE] + _WIDEST_IN_A_LOG if confounded else 1.0
        if confounded:
            steps = steps.holding(np.arange(TERMS, _SHAPE), _CERTAIN)
        widening = np.linalg.solve(steps.curvature, steps.slope)[LOG_NOISE] * (smooth[LOG_NOISE] >= widest)
        if widening > 0:
            steps = steps.holding(np.array([LOG_NOISE]), _CERTAIN)
        if search:  # Single jumps get the first claim on the evidence, before stairs that do not count yet.
            alone = steps.holding(_SHAPE + np.flatnonzero(fit.climbs == 0), _CERTAIN)
            jumps, heights, alone = alone.searched(fit.market, self.ticks, jumps, heights, _LOG_PENALTY * confounded)
            steps = replace(alone, curvature=steps.curvature)
        now, places = np.append(smooth, heights), self.ticks.searchsorted(jumps)
        curvature, slope = steps.posterior(places, heights)
        covariance = np.linalg.inv(curvature)

        rounded = np.arange(_SHAPE, _SHAPE + FLIGHTS)
        signs = (now + covariance @ slope)[rounded] / np.sqrt(covariance[rounded, rounded])
        unseen = rounded[signs < np.where(now[rounded] > 0, _SEEN_STAIRS / 2, _SEEN_STAIRS)]
        held = _CERTAIN * np.isin(np.arange(len(now)), unseen)
        move = bounded_top(curvature + np.diag(held), slope - held * now, now, np.arange(TERMS, len(now))) - now
        reach = np.sqrt(max(float(move @ curvature @ move), 0) / max(steps.totals[0], 1))
        damping: float = max(reach / _LONGEST_STEP, 2 * abs(move[LOG_NOISE]), 4 * abs(move[GAIN]), 1)
        best = (now + move / damping) * (held == 0)
        best[GAIN], best[LOG_NOISE] = np.clip(best[GAIN], 0.3, 3), np.clip(best[LOG_NOISE], -7, widest)

        kept = np.flatnonzero(best[_SMOOTH:] > 1e-3)
        heights, known, climbs = best[_SMOOTH + kept], np.r_[:_SHAPE, _SMOOTH + kept], best[_SHAPE:_SMOOTH]
        lifts = np.append(0, heights.cumsum()) - heights @ self.shares[places[kept]]
        link, covariance = (
            Link.of(best[:TERMS], best[TERMS:_SHAPE], jumps[kept], lifts),
            covariance[np.ix_(known, known)],
        )
        # A fit that may not flatten the curve any further gets the same by far-fetched terms.
        strain = np.abs((link.terms - guess.terms) / _TERM_DOUBTS)[GAIN:LOG_NOISE].max()
        flat = bool(
            confounded and (widening > _FLAT or (strain > _STRAINED and link.terms[LOG_NOISE] > guess.terms[LOG_NOISE]))
        )
        return Calibration(
            fit.market, guess, fit.stairs, fit.stairs.added(link, climbs), link, climbs, covariance, flat
        )

    def _linearised(self, fit: Calibration, pull: Floats) -> Steps:
        """The log posterior about a `fit`, from which the middle of the prior lies `pull` away."""
        design, probits = self._design(fit)
        chances = ndtr(probits := probits.clip(-3, 3))
        density = np.exp(-(probits**2) / 2) / np.sqrt(2 * np.pi)
        ratio = self.recent.weights * density / (chances * (1 - chances))
        scores, curvatures = ratio * (self.recent.wins - chances), np.maximum(ratio, 0) * density
        weighted = design * curvatures
        # A step at a tick is a sum over the bids from that tick on, so totals by tick serve for every possible jump.
        by_tick = np.array([np.bincount(self.places, each) for each in (*weighted, scores, curvatures)])
        from_tick = np.append(by_tick[:, ::-1].cumsum(axis=1)[:, ::-1], np.zeros((len(by_tick), 1)), axis=1)
        crossed = from_tick - from_tick[:, :1] * self.shares  # Steps are centred on the bids.
        curvature, slope = weighted @ design.T + _precision(), design @ scores + _precision() @ pull
        return Steps(curvature, slope, crossed[:-2], crossed[-2], from_tick[-1], self.shares)

    def _design(self, fit: Calibration) -> tuple[Floats, Floats]:
        """(parameter other than a jump, bid): the slopes of the probits; and the probits."""
        link, summaries = fit.plain, self.summaries
        gain, (centres, widths) = link.terms[GAIN], link.positions(summaries)
        gaps = (self.strengths - centres) / widths
        pulls = -np.concatenate([[0], link.rises, [0]])[KNOTS.searchsorted(gaps)] / widths
        unexplained = 1 - gain**2 * summaries[:, 1] / widths**2
        design = np.empty((_SMOOTH, len(gaps)))
        design[BASE], design[GAIN + 1 : LOG_NOISE] = pulls, pulls * summaries[:, 3:].T
        design[GAIN] = pulls * (summaries[:, 0] + gaps * gain * summaries[:, 1] / widths)
        design[LOG_NOISE] = pulls * widths * gaps * unexplained
        design[TERMS:_SHAPE], design[_SHAPE:] = ramps(gaps).T, self.flights
        heights, places = np.diff(link.lifts), self.ticks.searchsorted(link.jumps)
        lifts = np.bincount(places, heights, len(self.shares)).cumsum() - heights @ self.shares[places]
        return design, np.append(link.rises, fit.climbs) @ design[TERMS:] + lifts[self.places]


def _usual_climbs() -> Floats:
    return np.append(np.zeros(FLIGHTS), 1)


def _precision() -> Floats:
    """Of the prior for the parameters other than jumps."""
    precision = np.diag(np.append(_TERM_DOUBTS, np.full(_SMOOTH - TERMS, _STAIR_DOUBT)) ** -2.0)
    likeness = np.exp(-np.abs(_MIDDLES - _MIDDLES[:, None]) / _RISE_REACH)
    precision[TERMS:_SHAPE, TERMS:_SHAPE] = np.linalg.inv(np.outer(_RISE_DOUBTS, _RISE_DOUBTS) * likeness)
    return precision
