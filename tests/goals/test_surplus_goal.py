"""The buyer's goal through the public API, on markets whose best bids are known."""

import numpy as np
import pytest

from bidlens import Agent, Auctions, Fate, Goal, InputError, Limits, Market, Outcomes, Policy, Target
from bidlens.answers.report import decisions
from bidlens.evidence.rows import Items
from bidlens.goals.surplus import goal as surplus_goal
from bidlens.policy.landscape_rule import best_knots
from bidlens.policy.pacing import expected_payments
from support import buying as markets
from support.buying import Bidlens, play
from support.runs import generated, scenario_of, simulate

TENTHS = Market(min_price=0, max_price=10, tick=0.1)


def buyer(market=TENTHS, reveals=(), limits=None, **goal):
    return Agent(market, goal=Goal(kind="surplus", **goal), reveals=reveals, limits=limits, saveable=False)


def bid(agent, rivals, direction=1, **columns):
    bids = agent.ask(Auctions(len(rivals), **columns))
    won = direction * (bids.prices - rivals) >= 0
    agent.tell(Outcomes(bids.ids[bids.placed], np.where(won, Fate.WON, Fate.LOST)[bids.placed]))
    return bids.prices


def test_the_hull_finds_the_knots_that_brute_force_does():
    random = np.random.default_rng(0)
    chances = np.sort(random.random((20, 30)).round(1), axis=1)  # With flat stretches
    prices, values = np.linspace(0, 1, 30), np.append(random.uniform(0, 3, 200), 900)
    thresholds, knots = best_knots(chances, prices)
    for number, curve in enumerate(chances):
        gains = (values[:, None] - prices) * curve
        found = knots[thresholds.searchsorted(values + 1004 * number) - 1]
        assert gains[np.arange(len(values)), found] == pytest.approx(gains.max(axis=1), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(
    ("make", "count", "batch", "least"),
    [
        (markets.odd_masses, 12_000, 400, 0.93),
        (markets.segments, 12_000, 500, 0.94),
        (markets.tenders, 4000, 100, 0.93),
        (markets.two_peaks, 6000, 200, 0.92),
    ],
)
def test_it_earns_most_of_the_best_surplus(make, count, batch, least):
    course = make(0, count)
    prices = play(course, Bidlens(course, 0), batch)
    assert course.share(prices) > least
    assert not (course.market.direction * (prices - course.values) > 0).any()


def test_one_large_batch_teaches_as_much_as_many_small_ones():
    course = markets.partly_following(0, 20_000)
    prices = play(course, Bidlens(course, 0), 10_000)
    prices[:10_000] = np.nan
    assert course.share(prices) * course.best.sum() > 0.98 * course.best[10_000:].sum()


def test_a_revealed_rival_bid_teaches_faster():
    course = markets.odd_masses(1, 2000)
    blind, told = (course.share(play(course, Bidlens(course, 0, reveals), 200)) for reveals in ([], ["to_win"]))
    assert told > blind + 0.01


def test_it_follows_a_point_mass_that_moves():
    agent = buyer(value=9)
    for price in (3.0, 5.0, 6.5):
        for _ in range(15):
            bid(agent, np.full(200, price))
        assert agent.result().data["bid_now"]["price"] == price


def test_a_budget_is_spread_over_the_horizon():
    course = markets.budget(0, 10_000)
    prices = play(course, Bidlens(course, 0), 100)
    spent = np.cumsum(np.nan_to_num(prices) * course.won(slice(None), prices)) / course.budget
    assert 0.97 <= spent[-1] <= 1
    assert 0.45 < spent[5000] < 0.55
    assert course.share(prices) > 0.95


@pytest.mark.parametrize("winner", ["highest", "lowest"])
def test_a_second_price_buyer_bids_its_value_and_needs_no_model(winner):
    agent = buyer(TENTHS.model_copy(update={"payment": "second-price", "winner": winner}), stop="settled")
    prices = bid(agent, np.full(20, 5.0), 1 if winner == "highest" else -1, values=np.tile([3.33, 7.0], 10))
    assert prices[:2].tolist() == [3.3 if winner == "highest" else 3.4, 7.0]
    assert agent.done
    assert "whatever rivals do" in agent.result().reason


def test_a_second_price_budget_is_paced_by_what_wins_pay():
    market, random = Market(min_price=0, max_price=10, tick=0.01, payment="second-price"), np.random.default_rng(0)
    agent = buyer(market, limits=Limits(max_spend=4000), value=8, horizon=5000)
    for _ in range(25):
        bids, rivals = agent.ask(Auctions(100)), random.uniform(0, 10, 100)
        agent.tell(Outcomes(bids.ids, np.where(bids.prices >= rivals, Fate.WON, Fate.LOST), paid=rivals))
    result = agent.result()
    assert result.spend == pytest.approx(2000, rel=0.1)
    assert result.data["pacing"]["shading"] == pytest.approx(0.5, abs=0.04)  # A bid of b spends b * b / 20.


def test_it_stops_when_settled_and_says_what_that_rests_on():
    agent, random = buyer(value=8, stop="settled", tolerance=0.12), np.random.default_rng(0)
    for _ in range(100):
        if not agent.done:
            bid(agent, random.uniform(0, 10, 1000))
    result = agent.result()
    assert result.status == "target_met"
    assert "not certified" in result.reason
    price = result.data["bid_now"]["price"]
    assert (8 - price) * price >= 0.88 * 16


def test_floors_are_met_or_passed_and_counted():
    agent = buyer(value=5)
    prices = bid(agent, np.ones(2), floors=[4.85, 5.5])
    assert prices[0] == 4.9
    assert np.isnan(prices[1])
    assert agent.result().data["passes"] == {"floor": 1}


@pytest.mark.parametrize("make", [markets.segments, markets.tenders])
def test_one_auction_gets_the_price_that_it_would_in_a_batch(make):
    course, random = make(0, 1000), np.random.default_rng(0)
    learner = Bidlens(course, 0)
    play(course, learner, 250)
    table, none = learner.agent._controller.strategy.rule, np.zeros((1000, 0))
    values, segments = course.values * random.choice([0, 1e-3, 1, 1, 1e6], 1000), random.integers(3000, size=1000)
    floors = random.integers(course.market.top + 2, size=1000) * (random.random(1000) < 0.3)
    for shading in (1.0, 0.7**course.market.direction):
        singly = [table.bid(*each, shading) for each in zip(range(1000), segments, values, floors, strict=True)]
        assert singly == table.prices(Items(none, none > 0, values, segments, floors), 0, shading).ticks.tolist()


def test_late_wins_take_back_presumed_losses():
    agent, random = buyer(value=8), np.random.default_rng(0)
    late = Outcomes(np.zeros(0, int), [])
    for _ in range(25):
        bids = agent.ask(Auctions(200))
        agent.tell(late)
        agent.tell(Outcomes(bids.ids, np.full(200, Fate.LOST), final=False))
        won = bids.prices >= random.uniform(2, 4, 200)
        prompt = won & (random.random(200) < 0.8)
        agent.tell(Outcomes(bids.ids[prompt], np.full(prompt.sum(), Fate.WON)))
        late = Outcomes(bids.ids[won], np.full(won.sum(), Fate.WON))
    agent.tell(late)
    result = agent.result()
    assert result.data["bid_now"]["price"] == pytest.approx(4, abs=0.25)
    assert sum(result.data["probes"]["wins"]) == result.data["wins"]


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::bidlens.DataWarning")
@pytest.mark.parametrize("winner", ["highest", "lowest"])
@pytest.mark.parametrize(("low", "high", "tick"), [(0, 1, 1), (100, 101, 0.5), (0, 1e4, 1e-3)])
@pytest.mark.parametrize("values", [[0.0], [np.nan], [1e-9, 0.5, 100.7, 1e6]])
def test_extreme_ranges_and_values_give_a_result(winner, low, high, tick, values):
    agent = buyer(
        Market(min_price=low, max_price=high, tick=tick, winner=winner), limits=Limits(max_spend=1e6), horizon=500
    )
    assert agent.result().data["bid_now"] is None
    direction, values = 1 if winner == "highest" else -1, np.resize(values, 60)
    for rival in (low - 1, high + 1, (low + high) / 2):
        prices = bid(agent, np.full(60, rival), direction, values=values, segments=["a", "b", "c"] * 20)
        assert not (direction * (prices - values) > 0).any()
    assert agent.result().data["offered"] == 180


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"market": TENTHS.model_copy(update={"payment": "none"})}, "market.payment"),
        ({"goal": Goal(kind="surplus", horizon=10)}, "goal.horizon"),
        ({"goal": Goal(kind="surplus", baseline=1.234, control=0.1)}, "goal.baseline"),
        ({"target": Target(window=1000)}, "target.window"),
        ({"policy": Policy(schedule="random")}, "policy.schedule"),
    ],
)
def test_keys_that_would_be_ignored_are_refused(settings, key):
    with pytest.raises(InputError, match=key):
        Agent(**({"market": TENTHS, "goal": Goal(kind="surplus")} | settings))


def test_progress_is_the_share_that_may_be_missed_and_the_report_starts_from_the_advised_bid():
    result, _ = simulate(scenario_of("buyer", {"limits.max_auctions": 9000}), 0)
    now = result.data["bid_now"]
    assert result.data["widest"] == pytest.approx(now["shortfall"], rel=0.25)
    assert decisions.bidding(result).advice["bid"] == now["price"]


def two_rivals(goal, limits, **market):
    rules = {"min_price": 2, "max_price": 12, "tick": 0.5} | market
    bidders = [{"bids": {"dist": "uniform", "loc": 2, "scale": 6}}] * 2
    return simulate(generated(bidders, rules, goal={"kind": "surplus"} | goal, limits=limits), 1)[0]


def test_a_paced_run_ends_once_its_horizon_is_past_and_its_money_is_gone():
    result = two_rivals({"value": 10, "horizon": 1000}, {"max_spend": 1001, "max_auctions": 50_000})
    assert "max_spend" in result.reason and 985 < result.spend <= 1001 and result.data["offered"] < 2000


def test_a_run_with_nothing_to_bid_on_ends(monkeypatch):
    monkeypatch.setattr(surplus_goal, "_MOST_PASSES", 500)
    result = two_rivals({"value": 1}, {})
    assert (result.status, result.auctions) == ("unresolvable", 0)


def test_a_second_price_runs_bid_is_not_passed_off_as_first_price_advice():
    advice = two_rivals({"value": 10}, {"max_auctions": 2000}, payment="second-price").best_bid(10)
    assert advice["bid"] < 10 and "itself bids" not in str(advice["notes"])


@pytest.mark.parametrize(("winner", "value"), [("highest", 7), ("lowest", 3)])
@pytest.mark.parametrize("ties", ["us", "rival"])
def test_the_expected_second_price_is_exact_for_bids_on_ticks(winner, value, ties):
    market = Market(min_price=0, max_price=10, tick=1, winner=winner, ties=ties, rivals_on_ticks=True)
    ticks = np.arange(11)[None]
    margins = market.direction * (market.prices(ticks) - 5)
    chances = (margins >= 0 if ties == "us" else margins > 0).astype(float)
    assert expected_payments(market, ticks, chances, np.zeros(1, int))[0, int(market.positions(value))] == 5
