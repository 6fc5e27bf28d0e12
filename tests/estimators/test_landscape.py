"""The parts of the bid landscape's model, each against numbers computed another way."""

import numpy as np
import pytest
from scipy import integrate, stats

from bidlens import Market
from bidlens.estimators.landscape.axes import Axis, tick_between
from bidlens.estimators.landscape.bands import margin
from bidlens.estimators.landscape.departures import Departures
from bidlens.estimators.landscape.level import MarketLevel
from bidlens.estimators.landscape.probit import slopes
from bidlens.estimators.landscape.tracker import TickTrials, Tracker
from bidlens.evidence.strengths import strengths

MARKET = Market(min_price=0, max_price=100, tick=1)


def fitted(ticks, won, values, segments):
    """A tracker that has taken these bids in ten steps."""
    log_values, random = strengths(MARKET, values), np.random.default_rng(0)
    tracker = Tracker.start(MARKET, log_values)
    for rows in np.array_split(np.arange(len(ticks)), 10):
        sample = TickTrials(segments[rows], log_values[rows], ticks[rows], np.ones(len(rows)), won[rows] * 1.0)
        tracker = tracker.learn(sample, sample.thinned(0), len(rows), random)
    return tracker


def test_slopes_are_the_derivatives_of_the_log_likelihood():
    probits, step = np.linspace(-4, 4, 9), 1e-4
    below, at, above = (
        3 * stats.norm.logcdf(x) + 7 * stats.norm.logsf(x) for x in (probits - step, probits, probits + step)
    )
    slope, curvature = slopes(probits, np.full(9, 10.0), np.full(9, 3.0))
    assert slope == pytest.approx((above - below) / (2 * step), rel=1e-5)
    assert curvature == pytest.approx((2 * at - above - below) / step**2, rel=1e-4)


def test_departures_match_a_dense_gaussian_process():
    random = np.random.default_rng(0)
    rises, weights = random.uniform(0.05, 0.5, 11), random.uniform(0, 200, (30, 12))
    distance = np.append(0, rises.cumsum())
    prior = 0.25**2 * np.exp(-np.abs(distance[:, None] - distance) / 2)
    seen = random.multivariate_normal(np.zeros(12), prior, 30) + random.normal(0, weights**-0.5)
    found = Departures.fit(rises, weights, weights * seen)
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.diag(weights[4]))
    assert found.means[4] == pytest.approx(covariance @ (weights * seen)[4])
    assert found.errors(random, 2000)[:, 4].var(axis=0) == pytest.approx(np.diag(covariance), rel=0.12)
    assert not Departures.fit(rises, weights, np.sqrt(weights) * random.standard_normal((30, 12))).means.any()


def test_a_point_mass_is_told_from_the_effect_of_the_value():
    random = np.random.default_rng(1)
    values = 60 * random.lognormal(0, 0.3, 40_000)
    ticks = np.rint(values * random.uniform(0.3, 0.8, 40_000)).astype(int).clip(1, 100)

    def truth(ticks, values):
        return stats.norm.cdf(np.log(ticks / 30) - 0.6 * np.log(values / 60) + 0.6 * (ticks >= 33))

    tracker = fitted(ticks, random.random(40_000) < truth(ticks, values), values, np.zeros(40_000, int))
    ticks, values = np.tile([25, 32, 33, 40], 2), np.repeat([52.0, 75.0], 4)
    chances = tracker.chances(np.zeros(8, int), strengths(MARKET, values), ticks)
    assert chances == pytest.approx(truth(ticks, values), abs=0.04)


def test_thin_segments_are_shrunk_by_their_true_spread():
    random = np.random.default_rng(2)
    levels, segments, ticks = (
        random.normal(0, 0.7, 1000),
        random.integers(1000, size=8000),
        random.integers(10, 90, 8000),
    )
    won = random.random(8000) < stats.norm.cdf(2 * np.log(ticks / 40) + levels[segments])
    found = fitted(ticks, won, np.full(8000, 95.0), segments).segments
    assert found.spread**0.5 == pytest.approx(0.7, abs=0.08)
    assert found.line[1] == pytest.approx(2, abs=0.15)
    assert ((found.means[:1000] - levels) ** 2 / found.variances[:1000]).mean() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(("wins", "level"), [(505, 0), (760, stats.norm.ppf(0.76))])
def test_the_level_ignores_noise_and_follows_a_jump(wins, level):
    found = MarketLevel().updated(np.zeros(1), np.ones(1), np.array([1000.0]), np.array([wins], float), 0)
    assert found.mean == pytest.approx(level, abs=0.012)


def test_the_margin_is_where_the_normal_mixture_reaches_its_threshold():
    count, delta = 5000, 0.01
    excess = float(margin(np.array(count), delta)) * count
    mixture, _ = integrate.quad(lambda x: np.exp(x * excess - x**2 * count / 8) * stats.norm.pdf(x, 0, 0.1), -0.5, 0.5)
    assert mixture == pytest.approx(1 / delta)


@pytest.mark.parametrize("winner", ["highest", "lowest"])
def test_ten_million_ticks_need_few_knots_and_round_prices_are_among_them(winner):
    market = Market(min_price=0, max_price=100, tick=1e-5, winner=winner, ties="rival")
    axis = Axis.of_prices(market, tuple(np.sort(strengths(market, np.array([0.003, 90])))), np.zeros(0, int))
    assert len(axis) < 150
    assert market.levels([0.05])[0] in axis.ticks
    assert tick_between(market, *np.sort(market.levels([0.041, 0.058]))) == market.levels([0.05])[0]
