"""`target.rivals` and `target.prices`: the target is asked of less, and every band still holds."""

import json

import numpy as np
import pytest

from bidlens import Agent, Context, InputError, Market, Result, Target, fit, load_scenario
from bidlens.auction.adapter import make_adapter
from bidlens.daemon.rehearsal import rehearse
from bidlens.daemon.run import replayed
from conftest import bidlens

PRICES = np.arange(1001) / 1000
NARROW = {"target.epsilon": 0.1, "target.rivals": ["a"], "target.prices": [0.7, 0.85]}
MIRRORED = {"market.winner": "lowest", "target.prices": [0.15, 0.3]}


def run(keys):
    exchange = make_adapter(Context(load_scenario("uniform3", keys), 1))
    return rehearse(exchange).result(), exchange.truth(PRICES)


def assert_learned(result, name, low, high):
    first, last = result.bidders[name].learned_range
    assert result.status == "target_met" and first <= low and high <= last


@pytest.mark.parametrize(
    "more",
    [
        {},
        MIRRORED,
        {"market.ties": "rival"},
        {"target.guarantee": "smooth"},
        {"exchange.reveals": ["winner", "participants"]},
        {"exchange.reveals": ["winner", "price"]},
        {"target.prices": [0.75, 0.75]},
    ],
    ids=str,
)
def test_what_was_asked_for_is_learned_and_every_band_holds(more):
    result, truth = run(NARROW | more)
    assert_learned(result, "a", *(NARROW | more)["target.prices"])
    assert result.auctions < 45_000  # The whole target takes about 150,000.
    for name, curve in {None: result.market, **result.bidders}.items():
        lower, upper = curve.band(PRICES)
        assert ((lower <= truth[name] + 1e-9) & (truth[name] <= upper + 1e-9)).all()
    assert "'a'" in result.reason and "each named rival's curve" in result.summary().lower()


def test_prices_that_seldom_win_are_covered_from_gamma_up():
    result, _ = run(NARROW | {"target.prices": [0.1, 0.75], "target.gamma": 0.3})
    assert_learned(result, "a", 0.67, 0.75)


def test_prices_that_hardly_ever_win_are_no_success():
    result, _ = run(NARROW | {"target.prices": [0.1, 0.2]})
    assert result.status == "unresolvable" and "Move target.prices" in result.reason and result.auctions < 20_000


@pytest.mark.parametrize("reveals", [["winner"], ["winner", "participants"], ["winner", "price"]], ids=str)
def test_a_name_that_is_never_seen_ends_the_run_with_the_nearest_one(reveals):
    result, _ = run(NARROW | {"target.rivals": ["a", "B"], "exchange.reveals": reveals})
    assert result.status == "unresolvable" and result.auctions < 20_000
    assert "by 'B'; did you mean 'b'?" in result.reason


def test_only_auctions_that_a_named_rival_joins_are_bid_in():
    scenario = load_scenario("uniform3", NARROW | {"exchange.reveals": ["winner", "participants"]})
    scenario.exchange["bidders"][0]["presence"] = 0.2
    result = rehearse(make_adapter(Context(scenario, 1))).result()
    assert result.status == "target_met" and result.auctions < result.data["offered"] / 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"target.prices": [0.5, 1.5]}, r"target.prices must .* \(0 to 1\)"),
        ({"target.prices": [0.9, 0.6]}, "target.prices must run upward"),
        ({"target.prices": [0.5001, 0.5002]}, "holds no price"),
        ({"target.prices": 0.5}, "the lowest and the highest price"),
        ({"target.rivals": [""]}, r"target.rivals\[1\]"),
    ],
)
def test_bad_values_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario("uniform3", keys)


def test_they_are_refused_where_nothing_could_follow_from_them():
    with pytest.raises(InputError, match=r'target.rivals: does not apply without exchange.reveals = "winner"'):
        Agent(Market(min_price=0, max_price=1, tick=0.01), Target(rivals=["a"]), reveals=[])
    with pytest.raises(InputError, match=r"target\.prices: .* does not apply to a table"):
        fit({"bid": [1, 2, 3], "winner": ["a", "a", ""]}, {"target.prices": [1, 2]})


def test_a_run_goes_on_to_a_wider_target_and_replays(tmp_path):
    command = ["run", "uniform3", "--out", tmp_path, "--set", "target.epsilon=0.15"]
    bidlens(*command, "--set", "target.rivals=a", "--set", "target.prices=[0.8, 0.9]")
    narrow = Result.load(tmp_path)
    bidlens(*command)
    whole = Result.load(tmp_path)
    assert 2 * narrow.auctions < whole.auctions < 100_000
    assert_learned(whole, "b", 0.47, 1)
    assert replayed(tmp_path) == whole.data


@pytest.mark.slow
def test_plan_says_what_each_narrowing_saves():
    keys = ["--set", "target.epsilon=0.15", "--set", "target.rivals=b"]
    plan = json.loads(bidlens("plan", "uniform3", *keys, "--json").stdout)
    whole, rivals, prices, both = plan["narrowings"]
    assert rivals["rivals"] == both["rivals"] == ["b"] and rivals["auctions"] == plan["certified"]["auctions"]
    assert prices["prices"] == pytest.approx([0.67, 0.89], abs=0.04)
    assert whole["auctions_saved"] == 0 and both["auctions_saved"] > whole["auctions"] / 2 and both["spend_saved"] > 0
