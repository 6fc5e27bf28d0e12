"""The smooth model alone, on tables of counts from markets whose curves are known."""

import numpy as np
import pytest
from scipy import integrate, stats

from bidlens import Market, Target
from bidlens.estimators.point import point_estimate
from bidlens.estimators.smooth.bands import SmoothBands
from bidlens.estimators.smooth.layout import between, thinned
from bidlens.estimators.smooth.likelihood import LikelihoodTerms, implied, with_slopes
from bidlens.estimators.smooth.model import fit_smooth
from bidlens.estimators.smooth.series import log_evidence, precisions
from bidlens.estimators.smooth.view import SmoothView
from bidlens.evidence.counts import FIRST_RIVAL, UNKNOWN, WON, Counts

X = np.arange(1001) / 1000
TICKS = np.arange(300, 1001, 10)
TARGET = Target(guarantee="smooth")


def counts_of(cdf, auctions, ticks=TICKS, seed=0):
    """Rivals with these CDFs at X. Ties are rare enough to split evenly between each pair."""
    middle = (cdf[:, 1:] + cdf[:, :-1]).clip(1e-12) / 2
    cells = np.diff(cdf) * middle.prod(axis=0) / middle
    rates = np.vstack([cdf.prod(axis=0), np.pad(cells[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))])[:, ticks]
    drawn = np.random.default_rng(seed).multinomial(auctions, (rates / rates.sum(axis=0)).T)
    table = np.zeros((len(ticks), FIRST_RIVAL + len(cdf)), np.int64)
    table[:, WON], table[:, FIRST_RIVAL:] = drawn[:, 0], drawn[:, 1:]
    return Counts(ticks, table)


def holds(band, cdf):
    truth, ticks = np.vstack([cdf.prod(axis=0), cdf]), np.arange(1001)
    return ((band.lower_at(ticks) <= truth + 1e-9) & (truth <= band.upper_at(ticks) + 1e-9)).all()


SMOOTH = np.array([X, X, X])
PILED = np.array([0.8 * X + 0.2 * (X >= 0.705), X, X])
STAIRS = np.array([np.floor(X * 12 + phase) / 12 for phase in (0, 1 / 3, 2 / 3)])


def test_the_chances_are_the_integrals_of_the_hazards():
    hazards, shares = np.array([0.9, 0.4, 0.2]), np.array([0.2, 0.7, 0.5])
    terms = LikelihoodTerms(np.ones(3), np.eye(3), np.eye(3), np.zeros((3, 0)), np.zeros((2, 0)))
    curves = implied(terms, np.tile(np.log([*hazards, *(shares / (1 - shares))]), (2, 1)))

    def win(price):
        return np.exp(-hazards @ (np.arange(1, 4) - price).clip(0, 1))

    for cell in range(3):
        hit = sum(integrate.quad(win, j, j + 1)[0] * hazards[j] * shares[j] for j in range(cell, 3))
        assert curves.rates[1, cell] == pytest.approx([win(cell), hit / (1 - win(cell))])
        assert curves.cdf[1, cell] == pytest.approx(np.exp(-(hazards * shares)[cell:].sum()))


def test_the_slopes_match_finite_differences():
    random = np.random.default_rng(0)
    piles = np.array([[0], [0.3], [0.7], [0], [0]])
    terms = LikelihoodTerms(
        np.full(5, 0.2), random.normal(size=(5, 2)), random.normal(size=(5, 2)), piles, np.full((2, 1), 0.4)
    )
    theta = np.tile([0.2, -0.3, 0.5, 0.1, 0.3, 0.05], (2, 1))
    state = with_slopes(terms, implied(terms, theta))
    for place, step in enumerate(1e-6 * np.eye(6)):
        moved = implied(terms, theta + step)
        assert state.rate_slopes[1, ..., place] == pytest.approx((moved.rates - state.rates)[1] / 1e-6, abs=1e-4)
        assert state.cdf_slopes[..., place] == pytest.approx((moved.cdf - state.cdf) / 1e-6, abs=1e-4)


def test_the_evidence_is_that_of_a_multivariate_normal():
    random = np.random.default_rng(0)
    values, smooth, variances = random.normal(size=(1, 7)), random.normal(size=(1, 7, 3)), random.random((1, 7)) + 0.1
    covariance = smooth[0] @ smooth[0].T + np.diag(variances[0])
    expected = stats.multivariate_normal(cov=covariance).logpdf(values[0]) + 3.5 * np.log(2 * np.pi)
    assert log_evidence(values, smooth, variances)[0] == pytest.approx(expected)
    assert precisions(smooth, variances)[0] == pytest.approx(np.linalg.inv(covariance))


def test_a_smooth_market_has_no_breaks_and_meets_the_target():
    bands = SmoothView(counts_of(SMOOTH, 3000), TARGET, 0.05).bands
    assert not bands.fit.masses and not len(bands.fit.edges) and not bands.suspect
    assert max(bands.width, bands.hidden_width) < 0.05 and holds(bands.band, SMOOTH)


@pytest.mark.parametrize(
    ("winner", "ties", "prices"), [("highest", "us", (0.701, 0.71)), ("lowest", "rival", (0.291, 0.3))]
)
def test_a_point_mass_is_found_with_its_owner_and_size(winner, ties, prices):
    view = SmoothView(counts_of(PILED, 5000), TARGET, 0.05)
    (mass,) = view.fit.masses
    assert mass.rises[1:] == pytest.approx([0.2, 0, 0], abs=0.04)
    (pile,) = view.shape(Market(min_price=0, max_price=1, tick=0.001, winner=winner, ties=ties)).point_masses
    assert pile.prices == prices and pile.size == pytest.approx(0.2 * 0.705**2, abs=0.02)


def test_the_band_is_wide_until_a_mass_is_located():
    for ticks, wide in ((TICKS, True), (np.union1d(TICKS, [704, 705]), False)):
        band = SmoothView(counts_of(PILED, 5000, ticks), TARGET, 0.05).band
        assert holds(band, PILED)
        assert ((band.upper_at(np.array([705])) - band.lower_at(np.array([705])))[1, 0] > 0.2) == wide


@pytest.mark.parametrize("ends", [(0.7, 1, 1), (0.8, 0.8, 0.8)])
def test_the_edge_of_a_uniform_distribution_is_no_point_mass(ends):
    cdf = (X / np.array(ends)[:, None]).clip(max=1)
    view = SmoothView(counts_of(cdf, 20_000), TARGET, 0.05)
    assert not any(mass.sure for mass in view.fit.masses) and not view.misfit and holds(view.band, cdf)
    assert ends[1] < 1 or view.fit.edges == pytest.approx([700], abs=15)


def test_a_staircase_is_measured_as_roughness_and_ends_the_model():
    view = SmoothView(counts_of(STAIRS, 2500, TICKS[::2] - 7), TARGET, 0.05)
    assert np.sqrt(view.fit.roughness.variances[1]) == pytest.approx(1 / 12 / np.sqrt(12), rel=0.5)
    assert holds(view.bands.band, STAIRS) and view.misfit and view.band is None
    assert "Bids pile up near" in view.misfit_reason(Market(min_price=0, max_price=1, tick=0.001))


def test_missing_outcomes_widen_the_band():
    counts = counts_of(SMOOTH, 3000)
    table = counts.table.copy()
    table[:, UNKNOWN], table[:, WON] = table[:, WON] // 5, table[:, WON] - table[:, WON] // 5
    fit = fit_smooth(Counts(TICKS, table), 0.1)
    assert np.abs(fit.cdf(TICKS)[0] - X[TICKS] ** 3).max() > 0.05
    assert holds(SmoothBands(fit, 0.05, 0.05, 0.1).band.row(0), SMOOTH.prod(axis=0)[None])


def test_thinning_keeps_every_auction_and_a_mass_inside_its_range():
    counts = counts_of(PILED, 500, np.arange(1001))
    assert len(thinned(counts).ticks) <= 180 and (thinned(counts).table.sum(axis=0) == counts.table.sum(axis=0)).all()
    assert any(mass.first <= 705 <= mass.last for mass in fit_smooth(counts, 0.1).masses)


def test_too_few_prices_give_no_fit():
    assert fit_smooth(counts_of(SMOOTH, 1000, TICKS[:2]), 0.1) is None


def test_interpolation_matches_numpy():
    known, values, ticks = np.array([2, 5, 11]), np.array([[0.1, 0.7, 0.8], [1, 0, 3]]), np.arange(14)
    assert between(ticks, known, values) == pytest.approx(np.array([np.interp(ticks, known, row) for row in values]))


def test_weak_rivals_share_one_shape_in_the_point_estimate():
    cdf = X ** np.append(1, np.linspace(0.01, 0.1, 30))[:, None]
    ticks, estimate = point_estimate(SmoothView(counts_of(cdf, 20_000), Target(), 0.05))
    assert np.abs(estimate[1:] - cdf[:, ticks])[:, ticks > 450].max() < 0.02


def test_no_mass_at_high_prices_does_not_clear_a_market_whose_bids_are_mostly_low():
    long_tailed = np.tile(stats.lognorm.cdf(X, 0.9, scale=0.15), (3, 1))
    ticks = np.arange(100, 1001, 10)
    seldom_low = np.where(long_tailed.prod(axis=0)[ticks] > 0.6, 1000, 30)
    fit = fit_smooth(counts_of(long_tailed, seldom_low, ticks), 0.1)
    assert not fit.masses and fit.unfound.piled > 0.22  # 0.16 if masses were as likely at any price
