"""The smooth model's bands, and whether they can be trusted to meet a target (docs/method/smooth.md)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.estimators.band import Band
from bidlens.estimators.smooth.layout import between
from bidlens.estimators.smooth.likelihood import SHARES, TINY, WINS
from bidlens.estimators.smooth.model import SmoothFit

_CALIBRATION = 0.86  # Hunter's bound and the priors both overstate the error; `benchmarks/smooth.py` checks this
_PILED_MARGIN = 0.15  # By which errors are larger than the model's own in a market where bids surely pile up
_SKEW = 1.5  # A rival who rarely wins may well bid higher than its estimate, and can hardly bid lower
_PRICES_APART = 20  # About how many independent errors a curve has, for a band that stands alone
_ROOM_BELOW, _MASS_BELOW = 0.1, 0.4  # Of a CDF under the target's prices: in any market, and more where bids pile up
_LARGER = 1.25  # Until a mass is located, the smooth curve takes a part of it, and it looks this much too small
_TIE_TICKS = 2  # A band is read up to this far from its own tick
_MOST_TICKS = 2001
_HARMFUL = 0.28  # Of epsilon: small steps with this standard deviation would fill the band by themselves
_HARMFUL_MASS = 1.3  # Half-widths: a smooth curve through a jump misses it by half, and noise does the rest
_HIDDEN = 0.05  # The expected number of such masses that may go unfound
_SUSPECT, _SURE = 0.03, 0.99  # Chances of harmful steps: to keep sampling, and to give up the smooth model
_PATIENCE = 0.6  # Of epsilon: the sampling error at which to give up, if sure
_LAST_PATIENCE = 10  # Usual runs after which to give up in any case, if there are steps
_USUAL, _USUAL_AT_LEAST = 25_000, 5000  # Auctions on a smooth market at epsilon 0.05 and gamma 0.1, and at any target
_UNLIKELY_TIE_RULE = 6  # Standard deviations in the error that the least even rule for rivals' ties would make


def usual_cost(epsilon: float, gamma: float) -> float:
    """About how many auctions a smooth market takes, for a target with this `epsilon` and `gamma`."""
    return float(_USUAL * (0.05 / epsilon) ** 2.5 * (0.1 / gamma) ** 1.5 + _USUAL_AT_LEAST)


@dataclass(frozen=True)
class SmoothBands:
    """Approximate simultaneous bands around a fit.

    Attributes:
        fit: The fitted model.
        delta: The chance that some band may miss.
        epsilon: The half-width that the target asks for.
        gamma: The lowest win rate that the target covers.
    """

    fit: SmoothFit
    delta: float
    epsilon: float
    gamma: float

    @cached_property
    def covered(self) -> Bools:
        """The layout's ticks that the target may cover."""
        win = self.fit.state.cdf[0]
        return np.asarray(win >= min(self.gamma / (1 + 4 * self.epsilon), win[-1]))

    @cached_property
    def _reach(self) -> Floats:
        return self.fit.state.cdf_slopes @ self.fit.covariance

    @cached_property
    def _standard_errors(self) -> Floats:
        return np.asarray(np.sqrt((self._reach * self.fit.state.cdf_slopes).sum(axis=2).clip(TINY**2)))

    @property
    def _margin(self) -> float:
        """Room for masses that are just too small to find.

        In a smooth market a hidden mass is a rare event, so the band need cover only the larger of it and sampling
        error. Where bids pile up such masses are the rule, and the two errors add. Both shrink at the same pace.
        """
        return 1 + _PILED_MARGIN * self.fit.unfound.piled**2

    def _calibrated(self, errors: Floats) -> Floats:
        cdf = self.fit.state.cdf
        skew = errors / (-cdf * np.log(cdf.clip(TINY))).clip(TINY)
        return np.asarray(_CALIBRATION * self._margin * errors * (1 + _SKEW * skew.clip(max=1)))

    @cached_property
    def _errors(self) -> Floats:
        """(subject, tick): standard deviations from sampling, small steps, and ties between rivals at a mass."""
        ties = np.zeros(self.fit.state.cdf.shape)
        for mass in self.fit.masses:
            ties += np.outer(mass.hazards * (mass.hazards[0] - mass.hazards).clip(0), 1 - mass.beaten)
        ties *= self.fit.state.cdf / _UNLIKELY_TIE_RULE
        return np.asarray(np.sqrt(self._calibrated(self._standard_errors) ** 2 + self.fit.step_variances + ties**2))

    @cached_property
    def _shape(self) -> Floats:
        """The best bid's band narrows at low prices, since the floor of the learned range is read from it."""
        shape = np.ones(self.fit.state.cdf.shape)
        shape[0] = (4 * self.fit.state.cdf[0]).clip(TINY, 1)
        return shape

    def _width(self, errors: Floats) -> float:
        """The one half-width at which Hunter's bound on the chance that some curve leaves its band is delta."""
        spread, covered = self._standard_errors, self.covered
        neighbours = (self._reach[:, 1:] * self.fit.state.cdf_slopes[:, :-1]).sum(axis=2) / (
            spread[:, 1:] * spread[:, :-1]
        )
        turns = np.pad(np.arccos(neighbours.clip(-1, 1)) / np.pi, ((0, 0), (1, 0)))[:, covered]
        scale = (self._shape / errors)[:, covered]

        def excess(width: float) -> float:
            z = width * scale
            return float(2 * ndtr(-z.min(axis=1)).sum() + (turns * np.exp(-(z**2) / 2)).sum()) - self.delta

        return float(brentq(excess, 0, 1e3, xtol=1e-5)) if excess(1e3) < 0 else 1.0

    @cached_property
    def width(self) -> float:
        """The half-width that all curves share where the target applies, before masses that are not located."""
        return self._width(self._errors)

    @cached_property
    def sampling_width(self) -> float:
        """What `width` would be if there were no small steps."""
        fit, trials = self.fit, self.fit.samples.trials
        covariance = np.linalg.inv(fit.precision + fit.state.information(trials * (1 - fit.discount(trials))))
        variances = ((fit.state.cdf_slopes @ covariance) * fit.state.cdf_slopes).sum(axis=2)
        return self._width(self._calibrated(np.sqrt(variances.clip(TINY**2))))

    @cached_property
    def needed(self) -> Floats:
        """(subject, tick): the half-width that each price needs. Prices that are known well need less than `width`."""
        alone = -ndtri(self.delta / (_PRICES_APART * len(self._errors))) * self._errors
        return np.asarray(np.minimum(alone, np.where(self.covered, self.width * self._shape, np.inf)))

    @cached_property
    def _ticks(self) -> Ints:
        fit = self.fit
        first, last = fit.layout.ticks[[0, -1]]
        even = np.linspace(first, last, min(last - first + 1, _MOST_TICKS)).round().astype(np.int64)
        ends = np.array([(mass.first - 1, mass.last) for mass in fit.masses], np.int64).clip(first, last)
        return np.unique(np.concatenate([even, fit.layout.ticks, ends.ravel()]))

    @cached_property
    def _margins(self) -> tuple[Floats, Floats]:
        """`needed` below and above the fit. A mass may lie on either side of each tick in its range."""
        fit, ticks = self.fit, self._ticks
        below = self._between(ticks, self.needed)
        above = below.copy()
        for mass in fit.masses:
            beaten, open_ = np.interp(ticks, fit.layout.ticks, mass.beaten), (mass.first <= ticks) & (ticks < mass.last)
            below += np.outer(_LARGER * mass.rises, open_ * beaten)
            above += np.outer(_LARGER * mass.rises, open_ * (1 - beaten))
        return below, above

    def widest(self, rows: Bools, first: int, last: int) -> float:
        """The largest half-width that these `rows` need from the tick `first` to `last`, point masses aside."""
        return float(self._between(self.fit.layout.ticks.clip(first, last), self.needed)[rows].max())

    @cached_property
    def band(self) -> Band:
        """Each subject's band, from the first of the layout's ticks to the last."""
        fit, ticks, (below, above) = self.fit, self._ticks, self._margins
        # The normal approximation is poor where bands are narrow, so prices that are known well get no narrower band.
        least = np.full((len(below), 1), min(np.hypot(self.width, self.hidden_width), 0.999 * self.epsilon))
        least[self.asked] = least[self.asked].clip(self.hidden_width)
        spare = (2 * self._between(ticks, least * self._shape) - below - above).clip(0) / 2
        spare += self._between(ticks, self._missing_outcomes())
        middle = fit.cdf(ticks)
        lower, upper = middle - below - spare, middle + above + spare
        floor = ticks[upper[0] < self.gamma].max(initial=0) - _TIE_TICKS
        # Few auctions are held under the prices that the target covers, so a mass could hide there.
        at_floor = fit.cdf(np.array([floor]))
        unseen = at_floor * np.log(at_floor[0] / middle[0]).clip(0, _ROOM_BELOW)
        unseen += middle * _MASS_BELOW * fit.unfound.piled * (ticks < floor)
        # The best bid's band makes room for hidden masses last, so that they do not move the floor.
        shortfall = self.hidden_width * self._between(ticks, self._shape[:1])[0] - (upper - lower)[0] / 2
        unseen[0] += shortfall.clip(0) * (ticks > floor + _TIE_TICKS)
        return Band.monotone(ticks, lower - unseen, upper + unseen)

    @property
    def asked(self) -> slice:
        """The subjects that the target is asked of: the rivals, or the best bid if none is named."""
        return slice(min(self.fit.counts.rivals, 1), None)

    def _between(self, ticks: Ints, values: Floats) -> Floats:
        return between(ticks, self.fit.layout.ticks, values)

    def _missing_outcomes(self) -> Floats:
        """(subject, tick): how far outcomes that never arrived, or named no winner, could move each curve."""
        fit, counts, state = self.fit, self.fit.counts, self.fit.state
        shifts = np.zeros(state.cdf.shape)
        if not (counts.unknown.any() or counts.masked.any()):
            return shifts
        scores = state.rate_slopes * (fit.discount(fit.samples.trials) / state.noise)[..., None]
        for subject, (win, share) in enumerate(state.rates.mT):
            by_win, by_share = (self._reach[subject] @ scores[subject, :, sample].T for sample in (WINS, SHARES))
            by_share *= subject > 0
            pulls = [by_win * (1 - win), by_share * (1 - share) - by_win * win, -by_share * share - by_win * win]
            shifts[subject] = np.abs(pulls).max(axis=0) @ counts.unknown + np.abs(by_share) @ counts.masked[subject]
        return shifts

    @cached_property
    def harm(self) -> float:
        """The chance that small steps alone are too large for the target."""
        exposure = self.fit.exposure.cdf[self.asked, self.covered].max(axis=(0, 1))
        return self.fit.roughness.chance_above(_HARMFUL * self.epsilon / np.sqrt(exposure.clip(TINY)))

    def hidden(self, half_width: float) -> Floats:
        """The chance that each cell holds a point mass, not found yet, too large for a band of this `half_width`."""
        fit, state = self.fit, self.fit.state
        rises = state.cdf[fit.searched]  # For a unit of hazard that is the subject's alone
        if fit.counts.rivals:
            rises[0] = (state.cdf * state.shares)[1:].max(axis=0)
        harmful = _HARMFUL_MASS * half_width / self._margin / rises.clip(TINY)
        odds = np.exp(fit.unfound.odds(harmful).clip(max=50)).sum(axis=(0, 1))
        return np.asarray(odds / (1 + odds))[:-1]

    @cached_property
    def hidden_width(self) -> float:
        """The least half-width that has room for the point masses that may remain hidden."""

        def excess(half_width: float) -> float:
            return float(self.hidden(half_width) @ self.covered[1:]) - _HIDDEN

        return 0.0 if excess(0) < 0 else 1.0 if excess(1) > 0 else float(brentq(excess, 0, 1, xtol=1e-2 * self.epsilon))

    @property
    def suspect(self) -> bool:
        """Whether harmful small steps are still to be ruled out."""
        return self.harm > _SUSPECT

    @cached_property
    def misfit(self) -> bool:
        """Whether steps, and no longer the number of auctions, keep the bands from the target."""
        if max(self.width, self.hidden_width) <= self.epsilon and not self.suspect:
            return False
        if self.fit.counts.known.sum() > _LAST_PATIENCE * usual_cost(self.epsilon, self.gamma):
            return self.harm > 1 / 2 or bool(self.fit.masses)
        return self.harm > _SURE and self.sampling_width <= _PATIENCE * self.epsilon
