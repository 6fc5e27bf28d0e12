"""Plain runs in which floors vary with the traffic."""

import pytest

from support.runs import generated, score, simulate

BIDDERS = [{"bids": {"dist": "beta", "a": 2, "b": 4}}, {"bids": {"dist": "uniform", "scale": 0.6}}]


@pytest.mark.parametrize("reveals", [[], ["winner"], ["winner", "price"]])
def test_floors_that_follow_the_traffic_do_not_bias_a_band(reveals):
    """Counting only the auctions in which a bid competed gives bands that miss by 0.3."""
    exchange = {"shock": {"prices": [0.5, 1.5]}, "floors": {"prices": [0.25]}, "floors_follow": 2, "reveals": reveals}
    result, market = simulate(generated(BIDDERS, target={"epsilon": 0.1, "gamma": 0.2}, exchange=exchange), 1)
    assert score(result, market).held and result.status != "target_met"
    assert "floor" in result.reason.lower() and "segment" in result.reason


@pytest.mark.parametrize("floors", [{"prices": [0.1]}, {"dist": "uniform", "scale": 0.1}], ids=["constant", "low"])
@pytest.mark.parametrize("reveals", [[], ["winner", "price"]])
def test_floors_that_are_constant_or_low_leave_the_target_in_reach(floors, reveals):
    exchange = {"floors": floors, "reveals": reveals}
    result, market = simulate(generated(BIDDERS, target={"epsilon": 0.15, "gamma": 0.3}, exchange=exchange), 1)
    assert score(result, market).held and result.status == "target_met"
