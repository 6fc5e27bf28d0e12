"""Runs under the smooth model."""

import pytest

from support.runs import generated, scenario_of, score, simulate

SMOOTH = {"target.guarantee": "smooth"}


@pytest.mark.slow
def test_real_ad_prices_meet_the_target(shared):
    result, exchange = simulate(scenario_of("ipinyou5", SMOOTH), 1)
    assert (result.status, result.guarantee) == ("target_met", "smooth") and result.auctions < 150_000
    assert score(result, exchange).held
    assert any(pile["prices"][0] <= 70 <= pile["prices"][1] for pile in result.data["point_masses"])


@pytest.mark.parametrize("winner", ["highest", "lowest"])
def test_a_point_mass_off_round_prices_is_located_to_the_tick(winner):
    piled = {"mixture": [{"weight": 0.3, "prices": [0.537]}, {"weight": 0.7, "dist": "uniform"}]}
    bidders, market = [{"bids": piled}, {"bids": {"dist": "uniform"}}], {"winner": winner, "rivals_on_ticks": True}
    result, exchange = simulate(generated(bidders, market, target={"guarantee": "smooth", "epsilon": 0.1}), 0)
    assert result.status == "target_met" and score(result, exchange).held
    assert [pile["prices"] for pile in result.data["point_masses"]] == [[0.537, 0.537]]


def test_a_staircase_is_refused_with_certified_bands():
    result, exchange = simulate(scenario_of("staircase", SMOOTH), 0)
    assert (result.status, result.guarantee) == ("assumptions_violated", "certified") and score(result, exchange).held
    assert "Bids pile up" in result.reason and "point_masses" not in result.data
