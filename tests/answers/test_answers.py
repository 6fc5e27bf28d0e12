import json

import numpy as np
import pytest

from bidlens import InputError, Result
from conftest import bidlens
from support.runs import scenario_of, score, simulate


def exact(result, winner):
    """Two uniform rivals, known without error."""
    prices = np.linspace(0, 1, 1001).round(3)

    def entry(cdf):
        return dict.fromkeys(("cdf", "lower", "upper"), cdf.tolist()) | {"learned_range": [0, 1]}

    best = prices**2 if winner == "highest" else 1 - (1 - prices) ** 2
    rules = {"min_price": 0, "max_price": 1, "tick": 0.001, "winner": winner}
    return Result(
        result.data
        | {
            "prices": prices.tolist(),
            "rules": rules,
            "market": entry(best),
            "bidders": {name: entry(prices) for name in "ab"},
        }
    )


@pytest.mark.parametrize("winner", ["highest", "lowest"])
def test_advice_matches_closed_forms(result, winner):
    known, mirrored = exact(result, winner), (lambda x: x) if winner == "highest" else (lambda x: 1 - x)
    bid, reserve, without = known.best_bid(mirrored(0.9)), known.best_reserve(), known.without("a")
    assert (bid["bid"], bid["surplus"], bid["settled"]) == pytest.approx((mirrored(0.6), 0.108, True), abs=2e-3)
    assert known.cheapest_bid(0.25)["bid"] == pytest.approx(mirrored(0.5), abs=2e-3)
    assert (reserve["reserve"], reserve["revenue"], reserve["revenue_without_reserve"]) == pytest.approx(
        (0.5, 5 / 12, 1 / 3), abs=2e-3
    )
    assert reserve["bidders"]["a"]["reserve"] == pytest.approx(0.5, abs=2e-3)
    assert (without["before"]["first_price_revenue"], without["after"]["first_price_revenue"]) == pytest.approx(
        (2 / 3, 0.5), abs=2e-3
    )
    assert (without["before"]["shares"]["b"]["share"], without["after"]["shares"]["b"]["share"]) == pytest.approx(
        (0.5, 1), abs=2e-3
    )
    assert known.best_bid(mirrored(-1))["bid"] is None


def test_advice_from_a_run_brackets_the_truth_and_owns_its_limits(finished, result):
    truth = np.array(json.loads((finished / "truth.json").read_text())["market"])
    advice = json.loads(bidlens("advise", finished, "bid", "--value", 6, "--json").stdout)
    earned = (6 - result.prices) * truth
    low, high = advice["surplus_range"]
    assert (
        low <= earned[result.prices == advice["bid"]][0] <= high
        and earned[result.prices == advice["bid"]][0] > 0.98 * earned.max()
    )
    cheap = result.best_bid(2)
    assert not cheap["settled"] and cheap["gamma"] < 0.1
    assert "reads each bid as the bidder's value" in bidlens("advise", finished, "reserve").stdout
    assert "Share of globex" in bidlens("advise", finished, "without", "acme").stdout
    with pytest.raises(InputError, match="did you mean 'acme'"):
        result.without("acne")


def test_a_result_reads_in_scipys_manner(result):
    curve = result.bidders["acme"]
    assert curve.cdf(curve.ppf([0.7, 0.9])) == pytest.approx([0.7, 0.9], abs=0.06)
    assert curve.ppf_band(0.7)[0] <= curve.ppf(0.7) <= curve.ppf_band(0.7)[1]
    assert curve.band(-1)[0] == 0 and curve.band(99)[1] == 1
    assert result._repr_html_().startswith("<iframe srcdoc=")


def test_the_best_guess_stays_in_the_band_and_beats_the_moved_estimate():
    result, exchange = simulate(scenario_of("bimodal3", {"target.epsilon": 0.1}), 0)
    for curve in result.bidders.values():
        guess, (lower, upper) = curve.best_guess(result.prices), curve.band(result.prices)
        assert (lower <= guess).all() and (guess <= upper).all() and (np.diff(guess) >= 0).all()
    scored = score(result, exchange)
    assert scored.guess_error < scored.error / 2 and scored.error <= 0.1
