"""The feature models' estimators alone."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from bidlens import fit
from bidlens.estimators.features.bidder_bands import best_average, rival_average
from bidlens.estimators.features.index import fit_index
from bidlens.estimators.features.probit import UNNAMED, WE_WON, Contests, calibration, fit_probit, log_loss
from bidlens.estimators.features.scaling import Scaling
from bidlens.estimators.features.summary import FoldedFit
from bidlens.estimators.features.vectors import Choices, centre, linear_program

TRUTH = np.array([[0.1, 0.4, np.log(0.1)], [-0.05, 0.45, np.log(0.15)]])  # A weight, an intercept, and log noise


def contests(count, parameters=TRUTH, seed=0, noise=stats.norm):
    random = np.random.default_rng(seed)
    x, prices = np.column_stack([random.normal(size=count), np.ones(count)]), random.random(count)
    bids = x @ parameters[:, :2].T + np.exp(parameters[:, 2]) * noise.rvs(
        size=(count, len(parameters)), random_state=random
    )
    winners = np.where(prices > bids.max(axis=1), WE_WON, bids.argmax(axis=1))
    return Contests(x, prices, winners, np.ones(bids.shape, bool), np.ones(count, np.int64))


def test_scaled_features_are_white_and_predict_as_the_originals():
    features = np.random.default_rng(0).random((500, 3)) @ [[1e6, 5, 0], [0, 1, 0], [0, 0, 1e-3]]
    scaling, weights = Scaling.of(features, centred=True), np.array([1e-6, 2, 300])
    assert np.cov(scaling(features).T, bias=True) == pytest.approx(np.eye(3), abs=1e-9)
    assert scaling(features) @ (weights @ scaling.loadings) == pytest.approx(
        (features - features.mean(axis=0)) @ weights
    )


def test_a_summary_and_the_later_rows_give_the_regression_on_all():
    random = np.random.default_rng(0)
    features = np.vstack([random.random((40, 2)), 3 + 9 * random.random((60, 2))])
    outcome = random.normal(size=100)
    old, new = Scaling.of(features[:40], True), Scaling.of(features[40:], True)
    first, second = (
        np.column_stack([old(features[:40]), np.ones(40)]),
        np.column_stack([new(features[40:]), np.ones(60)]),
    )
    prior = FoldedFit(old, np.linalg.lstsq(first, outcome[:40])[0][None], first.T @ first).prior(new)
    joined = np.linalg.solve(second.T @ second + prior.precision, second.T @ outcome[40:] + prior.pull)
    assert new.basis @ joined[:2] == pytest.approx(np.linalg.lstsq(np.c_[features, np.ones(100)], outcome)[0][:2])


@pytest.mark.parametrize("winner", [WE_WON, UNNAMED, 0, 1])
def test_the_likelihood_matches_numerical_integration(winner):
    one = Contests(
        np.array([[0.5, 1]]), np.array([0.5]), np.array([winner]), np.ones((1, 2), bool), np.ones(1, np.int64)
    )
    first, second = stats.norm(0.45, 0.1), stats.norm(0.425, 0.15)
    chance = {
        WE_WON: first.cdf(0.5) * second.cdf(0.5),
        UNNAMED: 1 - first.cdf(0.5) * second.cdf(0.5),
        0: integrate.quad(lambda bid: first.pdf(bid) * second.cdf(bid), 0.5, 2)[0],
        1: integrate.quad(lambda bid: second.pdf(bid) * first.cdf(bid), 0.5, 2)[0],
    }[winner]
    assert log_loss(one, TRUTH) == pytest.approx(-np.log(chance), abs=2e-4)


def test_one_rival_is_a_probit_regression_with_its_standard_errors():
    seen = contests(8000, TRUTH[:1])
    signs = np.where(seen.winners == WE_WON, 1, -1)

    def loss(theta):
        return -stats.norm.logcdf(signs * (seen.prices - seen.x @ theta[:2]) / np.exp(theta[2])).sum()

    best = optimize.minimize(loss, TRUTH[0], method="Nelder-Mead", options={"xatol": 1e-6}).x
    steps = 1e-4 * np.eye(3)
    curvature = [
        [loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.array(curvature) / 4e-8)))
    fitted = fit_probit(seen, np.array([[0, 0.3, np.log(0.25)]]))
    assert (np.abs(fitted.parameters[0] - best) < 0.4 * errors).all()
    assert np.sqrt(np.diag(np.linalg.inv(fitted.precision))) == pytest.approx(errors, rel=0.1)


def test_the_check_of_fit_passes_normal_noise_and_rejects_skewed():
    for noise, passes in ((stats.norm, True), (stats.expon(-1), False)):
        seen = contests(10_000, noise=noise)
        assert (calibration(seen, fit_probit(seen, TRUTH).parameters) > 1e-3) == passes


def test_average_curves_and_their_errors_match_the_delta_method_by_differences():
    seen, prices, covariance = contests(300), np.array([0.3, 0.5, 0.7]), np.diag(np.linspace(1e-4, 6e-4, 6))

    def chances(flat):
        parameters = flat.reshape(2, 3)
        each = stats.norm.cdf(prices[:, None, None], seen.x @ parameters[:, :2].T, np.exp(parameters[:, 2]))
        return np.stack([each.prod(axis=2), each[..., 1]])

    exact = chances(TRUTH.ravel())
    slopes = np.array([(chances(TRUTH.ravel() + step) - exact).mean(axis=2) / 1e-6 for step in 1e-6 * np.eye(6)])
    errors = np.sqrt(np.einsum("psk,p->sk", slopes**2, np.diag(covariance)) + exact.var(axis=2) / 300)
    averages = best_average(seen, TRUTH, covariance, prices), rival_average(seen, TRUTH, covariance, 1, prices)
    assert np.array([each.cdf for each in averages]) == pytest.approx(exact.mean(axis=2))
    assert np.array([each.errors for each in averages]) == pytest.approx(errors, rel=1e-3)


def test_the_index_errors_match_the_scatter_over_samples():
    scores = []
    for seed in range(40):
        random = np.random.default_rng(seed)
        x, weights = random.normal(size=(2000, 2)), np.array([0.05, -0.02])
        prices = x @ weights + random.uniform(0.1, 0.5, 2000)
        won = prices > x @ weights + 0.6 * random.beta(3, 3, 2000)
        fitted = fit_index(x, prices, won, np.ones(2000, np.int64))
        scores += list((fitted.weights - weights) / np.sqrt(np.diag(fitted.covariance)))
    assert abs(np.mean(scores)) < 0.35 and 0.8 < np.std(scores) < 1.2
    assert fit_index(x, prices, random.random(2000) < 0.5, np.ones(2000, np.int64)) is None


@pytest.mark.parametrize(("beaten_at", "consistent"), [(0.6, True), (0.3, False)])
def test_one_weight_lies_midway_between_a_loss_and_a_win(beaten_at, consistent):
    prices, allowed = np.array([0.4, beaten_at]), np.ones((2, 2), bool)
    choices = Choices(np.ones((2, 1)), prices, np.array([1, 0]), allowed, np.ones(2, np.int64))
    weights, solved = linear_program(choices, np.zeros((1, 1)))
    assert solved == consistent and (not consistent or weights[0, 0] == pytest.approx(0.5))
    middle = centre(choices, np.zeros((1, 1)), 0.2)
    assert middle.settled == consistent and middle.weights[0, 0] == pytest.approx(prices.mean(), abs=0.04)


def logged(seen):
    names = np.array(["a", "b", "c", ""])[seen.winners]
    return fit({"bid": seen.prices.round(3), "winner": names, "x": seen.x[:, 0]}, {"model.kind": "per-bidder"})


def test_a_rare_winner_gets_no_band_and_no_ranges():
    result = logged(contests(4000, np.vstack([TRUTH, [0, 0.1, np.log(0.1)]]), seed=1))
    a, c = result.data["bidders"]["a"], result.data["bidders"]["c"]
    assert result.guarantee == "approximate" and a["weight_ranges"][0][0] < 0.1 < a["weight_ranges"][0][1]
    assert a["noise_sd_range"][0] < 0.1 < a["noise_sd_range"][1] and a["learned_range"]
    assert (c["weight_ranges"], c["noise_sd_range"], c["learned_range"], max(c["lower"])) == ([None], None, None, 0)
    assert "1 of 3 rivals have won too rarely" in str(result.warnings)


def test_a_rejected_model_claims_nothing():
    result = logged(contests(10_000, noise=stats.expon(-1)))
    assert result.guarantee == "none" and result.data["bidders"]["a"]["weight_ranges"] == [None]
    assert max(result.data["market"]["lower"]) == 0 and "no bands or ranges" in str(result.warnings)
