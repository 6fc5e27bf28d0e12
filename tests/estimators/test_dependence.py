import numpy as np
import pytest
from scipy.integrate import quad

from bidlens.estimators.dependence.band import dependent_band
from bidlens.estimators.dependence.cells import probed_cells
from bidlens.estimators.dependence.copulas import FAMILIES, CopulaModel, central
from bidlens.estimators.dependence.shift import DependenceSpread, sensitivities, shifted
from bidlens.evidence.counts import FIRST_RIVAL, UNKNOWN, WON, Counts
from support.runs import generated, scenario_of, score, simulate

PRICES = np.linspace(0.002, 1, 500)


def clayton_pair(own):
    """Two rivals with the curve `own` and tau 0.5: the best bid's curve, and each one's if taken as independent."""
    best = (2 * own**-2.0 - 1) ** -0.5
    return np.array([best, np.sqrt(best), np.sqrt(best)])


@pytest.mark.parametrize("tau", [0.05, 0.4, 0.8])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_generator_has_its_tau_and_its_inverse(family, tau):
    copula = CopulaModel(family, tau)

    def ratio(u):
        low, middle, high = copula.generator(np.array([u - 1e-7, u, u + 1e-7]))
        return middle / (high - low) * 2e-7

    assert 1 + 4 * quad(ratio, 1e-4, 1 - 1e-4, epsabs=1e-6)[0] == pytest.approx(tau, abs=1e-3)
    assert copula.inverse(copula.generator(PRICES)) == pytest.approx(PRICES, abs=1e-6)


def test_the_true_copula_turns_the_independent_estimate_into_the_truth():
    estimate = clayton_pair(PRICES)
    assert shifted(estimate, CopulaModel("clayton", 0.5))[1] == pytest.approx(PRICES, abs=1e-9)
    assert shifted(estimate, central(0)) == pytest.approx(estimate, abs=1e-9)


def test_sensitivity_and_spread_grow_with_tau_and_its_range():
    estimate = clayton_pair(PRICES)
    moves = sensitivities(estimate, 0, 0.1)[0].sensitivity
    assert 0.05 < moves["0.3"] < moves["0.6"] < np.abs(estimate[1] - estimate[0]).max()
    narrow, wide = (DependenceSpread.of(estimate, np.arange(3) > 0, each, 0.1) for each in ((0.4, 0.5), (0.1, 0.7)))
    assert (narrow.half_widths <= wide.half_widths).all() and narrow.gamma_for(0.03) < wide.gamma_for(0.03)


@pytest.mark.parametrize("lost_wins", [0, 0.02])
def test_the_band_from_exact_counts_holds_the_truth_and_not_the_independent_estimate(lost_wins):
    ticks, size = np.arange(1, 51), 1_000_000
    best, independent, _ = clayton_pair(ticks / 50)
    table = np.zeros((50, FIRST_RIVAL + 2))
    table[:, WON], table[:, UNKNOWN] = best * (1 - lost_wins), best * lost_wins
    table[:, FIRST_RIVAL:] = (1 - best)[:, None] / 2
    band = dependent_band(
        probed_cells(Counts(ticks, np.rint(size * table).astype(np.int64))), (0.5, 0.5), 0.05, 2, False
    )
    lower, upper = band.lower_at(ticks)[1], band.upper_at(ticks)[1]
    assert (lower <= ticks / 50).all() and (ticks / 50 <= upper).all()
    assert (independent > upper)[8:15].all()


def test_a_range_too_wide_for_the_target_ends_early_and_says_what_can_be_had():
    copula = {"exchange.copula": {"family": "gaussian", "correlation": 0.6}, "target.dependence": [0.3, 0.5]}
    result, exchange = simulate(scenario_of("revealed-prices", copula), 0)
    found = score(result, exchange)
    assert result.status == "unresolvable" and "can be had" in result.reason and result.auctions < 30_000
    assert found.held and found.error <= 0.07
    assert (result.guarantee, result.data["market"]["guarantee"]) == ("copula", "certified")
    epsilon = float(result.reason.split("Epsilon ")[1].split()[0])
    assert simulate(scenario_of("revealed-prices", copula | {"target.epsilon": epsilon}), 0)[0].status == "target_met"


def test_a_result_with_named_rivals_shows_how_far_dependence_would_move_it(result):
    moves = [entry["sensitivity"] for entry in result.data["bidders"].values()]
    assert f"up to {max(each['0.3'] for each in moves):.2f} at Kendall's tau 0.3" in str(result.data["assumptions"])
    assert all(0 < each["0.3"] < each["0.6"] for each in moves)


def tenders(**target):
    """Eight firms of unequal strength, whose bids have a Gaussian copula with tau 0.6."""
    firms = [{"bids": {"dist": "norm", "loc": loc, "scale": 0.13}} for loc in np.linspace(1, 1.12, 8)]
    market = {"min_price": 0.6, "max_price": 1.6, "tick": 0.01, "winner": "lowest"}
    exchange = {"reveals": target.pop("reveals", ["winner"]), "copula": {"family": "gaussian", "correlation": 0.81}}
    limits = {"max_auctions": target.pop("most", 100_000)}
    return simulate(
        generated(firms, market, exchange=exchange, target={"dependence": [0.45, 0.75], **target}, limits=limits), 0
    )


def test_weak_rivals_are_estimated_well_under_strong_dependence():
    found = score(*tenders(reveals=["winner", "price"]))
    assert found.held and found.error < 0.07


def test_an_empty_answer_is_foretold_and_not_bought():
    early, _ = tenders(most=500)
    assert any("out of reach" in each and "reveal the losing bids" in each for each in early.warnings)
    result, exchange = tenders()
    assert result.status == "unresolvable" and "reveal the losing bids" in result.reason
    assert result.auctions < 40_000 and score(result, exchange).held


def test_prices_that_win_often_are_within_reach_of_the_same_range():
    result, exchange = tenders(reveals=["winner", "price"], rivals=["r0"], prices=[0.6, 0.85], epsilon=0.1)
    assert result.status == "target_met" and score(result, exchange).held
