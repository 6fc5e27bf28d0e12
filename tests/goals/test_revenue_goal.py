"""The seller's goal from end to end."""

import json

import numpy as np
import pytest

from bidlens import Agent, Auctions, Fate, Goal, InputError, Market, Outcomes, Result, Target
from conftest import bidlens, sets
from support.selling import HELPED, UNHELPED, Buyers, lognormal, prices_up_to, segmented, sell, shares_of_best, uniform

TWO = Buyers(uniform(2), prices_up_to(10))


@pytest.mark.parametrize(
    "name",
    ["Two peaks, the far one best", "Procurement, two firms", "First price, buyers react", "An unsold item is worth 4"],
)
def test_it_earns_nearly_the_best(name):
    buyers = HELPED[name]()
    assert shares_of_best(buyers, sell(buyers, 200_000, 0, control=0))[0] > 0.97


def test_it_does_no_harm_where_no_reserve_helps():
    buyers = UNHELPED["Bids nearly equal (correlation 0.98)"]()
    assert shares_of_best(buyers, sell(buyers, 200_000, 0, control=0))[1] > 0.99


def test_large_batches_are_answered_whole_and_cost_little():
    run = sell(TWO, 200_000, 0, 20_000, control=0)
    assert not np.isnan(run.reserves).any() and shares_of_best(TWO, run)[0] > 0.97


def test_thin_segments_borrow_and_say_so():
    buyers = segmented(300, lognormal(3, 0.5), sale="reacting")
    run = sell(buyers, 15_000, 0, control=0)
    reserves = [part.data["reserve"] for part in run.agent.result().segments.values()]
    assert shares_of_best(buyers, run)[1] > 1.5
    assert sum(each["borrowed"] for each in reserves) > 250
    assert not any(each["settled"] or each["range"] for each in reserves if each["borrowed"])


def test_the_control_share_keeps_the_baseline_and_gives_the_uplift():
    run = sell(TWO, 60_000, 0, baseline=0.37, control=0.1)
    data = run.agent.result().data
    assert (run.reserves == 0.37).mean() == pytest.approx(0.1, abs=0.01)
    assert 0.15 < data["uplift"]["range"][0] < 0.235 < data["uplift"]["range"][1] < 0.32
    assert data["earned"] == pytest.approx(TWO.earnings(run.best, run.second, run.reserves).sum())


def test_it_follows_a_change_and_withdraws_the_bands():
    def rising(random, count):
        return lognormal(2, 0.3)(random, count) * np.where(np.arange(count) < count / 2, 1, 2)

    run = sell(Buyers(rising, prices_up_to(10)), 60_000, 0, control=0)
    result = run.agent.result()
    assert np.median(run.reserves[-5000:]) > 1.5 * np.median(run.reserves[25_000:30_000])
    assert result.guarantee == "none" and "market changed" in result.warnings[0]


def test_an_items_own_floor_and_value_hold_and_withdraw_the_bands():
    agent = Agent(prices_up_to(10), goal=Goal(kind="revenue", control=0), reveals=["revenue"])
    bids = agent.ask(Auctions(400, floors=np.tile([3.0, 0], 200), values=np.tile([0, 6.0], 200)))
    assert (bids.prices >= np.tile([3, 6], 200)).all()
    agent.tell(Outcomes(bids.ids, np.full(400, Fate.LOST), revenue=bids.prices))
    assert agent.result().guarantee == "none" and agent.result().data["shortfall"] == 1


def test_a_market_in_which_nothing_sells_or_nothing_happened_has_a_result():
    run = sell(Buyers(uniform(1, -2, -1), prices_up_to(10)), 2000, 0)
    assert run.agent.result().data["uplift"]["estimate"] is None
    data = sell(TWO, 0, 0, baseline=2).agent.result().data
    assert data["reserve"]["price"] == 2 and not data["settled"] and json.dumps(data, allow_nan=False)


@pytest.mark.parametrize(
    ("market", "keys", "named"),
    [
        ({"payment": "first-price"}, {}, "market.payment"),
        ({"winner": "lowest"}, {}, "goal.value"),
        ({}, {"goal": Goal(kind="revenue", baseline=0.123)}, "goal.baseline.*0.12"),
        ({}, {"goal": Goal(kind="revenue", horizon=5)}, "goal.horizon"),
        ({}, {"target": Target(window=1000)}, "target.window"),
        ({}, {"reveals": ["winner"]}, "reveals"),
    ],
)
def test_what_it_cannot_do_is_refused(market, keys, named):
    rules = Market(**{"min_price": 0, "max_price": 1, "tick": 0.01, "payment": "none"} | market)
    with pytest.raises(InputError, match=named):
        Agent(rules, **{"goal": Goal(kind="revenue"), "reveals": ["revenue"]} | keys).ask(1)


def test_a_run_replays_exactly_and_goes_on_with_a_new_baseline(tmp_path):
    run, again = tmp_path / "run", tmp_path / "again"
    bidlens("run", "seller", "--out", run, *sets({"limits.max_auctions": 3000}), expect=3)
    bidlens("run", "seller", "--out", run, *sets({"limits.max_auctions": 5000, "goal.baseline": 0.77}), expect=3)
    bidlens("replay", run, "--out", again, expect=3)
    assert (run / "result.json").read_bytes() == (again / "result.json").read_bytes()
    uplift = Result.load(run).data["uplift"]
    assert uplift["baseline"] == 0.77 and uplift["auctions"] + uplift["control_auctions"] == 2000


@pytest.mark.parametrize("value", [9.0, 50.0])
def test_values_beyond_the_price_range_keep_the_uplift(value):
    agent = Agent(prices_up_to(10), goal=Goal(kind="revenue", control=0.2), reveals=["revenue"], seed=0)
    bids = agent.ask(Auctions(500, values=np.full(500, value)))
    agent.tell(Outcomes(bids.ids, np.where(bids.prices > 5, Fate.WON, Fate.LOST), revenue=bids.prices))
    found = agent.result().data["uplift"]
    assert 0 < found["gain_range"][0] <= value * found["auctions"] <= found["gain_range"][1] * (1 + 1e-9)


@pytest.mark.parametrize(("winner", "value", "reserve"), [("highest", 6.1, 7), ("lowest", 6.9, 6)])
def test_a_reserve_is_never_short_of_the_items_own_value(winner, value, reserve):
    market = Market(min_price=2, max_price=12, tick=1, winner=winner, payment="none")
    goal = Goal(kind="revenue", control=0, value=12 if winner == "lowest" else None)
    prices = Agent(market, goal=goal, reveals=["revenue"]).ask(Auctions(50, values=np.full(50, value))).prices
    assert (market.direction * (prices - reserve) >= 0).all()
