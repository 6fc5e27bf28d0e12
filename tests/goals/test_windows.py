"""Runs with target.window."""

import pickle
import re

import numpy as np
import pytest

from bidlens import Agent, Auctions, Fate, InputError, Market, Outcomes, Policy, Target
from bidlens.goals.windows.calendar import Calendar
from support.following import followed, ipinyou_scenario
from support.runs import generated, scenario_of, simulate

MARKET, PRICES = Market(min_price=0, max_price=100, tick=1), np.arange(101)


def play(agent, bids, batch=700, floors=None, **shown):
    """Offer all the `bids` in batches that straddle the windows' edges."""
    start = 0
    while start < len(bids):
        rows = slice(start, start + batch)
        ours = agent.ask(Auctions(len(bids[rows]), floors=None if floors is None else floors[rows]))
        placed = ours.placed
        best = bids[rows][placed]
        fates = np.where(ours.prices[placed] >= best, Fate.WON, Fate.LOST)
        agent.tell(Outcomes(ours.ids[placed], fates, **dict.fromkeys(shown, best)))
        start += np.count_nonzero(ours.ids >= 0)
    return agent.result().data


def holds(window, bids):
    truth = (bids[window["first"] - 1 : window["last"], None] <= PRICES).mean(axis=0)
    at = np.searchsorted(window["prices"], PRICES, "right") - 1
    lower, upper = (np.array(window["market"][edge])[at] for edge in ("lower", "upper"))
    return (lower <= truth + 1e-9).all() and (truth <= upper + 1e-9).all()


def test_ipinyou_in_order_is_followed_within_a_tenth(shared):
    windows = followed(ipinyou_scenario(), seed=0)
    assert len(windows) == 6 and all(each.held for each in windows)
    assert max(each.width for each in windows[2:]) <= 0.10
    assert windows[2].change["bids"] == "fell"


def test_jumps_are_the_only_changes_and_the_top_level_is_the_last_whole_window():
    result, _ = simulate(scenario_of("moving", {"limits.max_auctions": 260_000}), 0)
    windows = result.data["windows"]
    assert [(each["first"], each["last"]) for each in windows] == [
        (k * 25_000 + 1, (k + 1) * 25_000) for k in range(10)
    ]
    changes = {each["first"]: each["change"]["bids"] for each in windows if each["change"]}
    assert changes == {100_001: "rose", 200_001: "fell"}
    assert result.status == "limit_reached" and result.data["market"]["lower"] == windows[-1]["market"]["lower"]


def test_a_slow_trend_is_found_against_an_earlier_window():
    bids = np.random.default_rng(0).uniform(0, 60, 60_000) + np.linspace(0, 6, 60_000)
    windows = play(Agent(MARKET, Target(window=3000), reveals=["price"]), bids, prices=True)["windows"]
    changed = [each for each in windows if each["change"]]
    assert changed and all(each["change"]["bids"] == "rose" for each in changed)
    assert all(each["change"]["since"] < each["first"] - 1 for each in changed)


def test_floors_that_follow_the_bids_do_not_bias_a_window():
    random = np.random.default_rng(0)
    dear = random.random(16_000) < 0.5
    bids = random.uniform(0, 40, 16_000) + 50 * dear
    result = play(Agent(MARKET, Target(window=4000), reveals=[]), bids, floors=45.0 * dear)
    assert all(holds(each, bids) for each in result["windows"])
    assert any("passed, void or never answered" in line for line in result["warnings"])


@pytest.mark.parametrize(("reveals", "key"), [("price", "prices"), ("to_win", "to_win")])
def test_revealed_bids_give_a_narrow_band_for_almost_nothing(reveals, key):
    bids = np.random.default_rng(0).uniform(5, 60, 8000)
    result = play(Agent(MARKET, Target(window=4000), reveals=[reveals]), bids, floors=np.full(8000, 3.0), **{key: 1})
    assert all(holds(each, bids) and each["widest"] < 0.05 for each in result["windows"]) and result["spend"] == 0


def test_prices_are_probed_when_bids_are_not_revealed_after_all():
    bids = np.random.default_rng(0).uniform(5, 60, 16_000)
    windows = play(Agent(MARKET, Target(window=4000), reveals=["price"]), bids, batch=500)["windows"]
    assert all(holds(each, bids) for each in windows) and windows[0]["widest"] > 0.45 and windows[-1]["widest"] < 0.2


def test_late_and_overruled_outcomes_reach_their_own_window():
    bids = np.random.default_rng(0).uniform(0, 60, 6000)
    agent = Agent(MARKET, Target(window=500), reveals=[])
    first = agent.ask(375)
    agent.tell(Outcomes(first.ids[:200], np.full(200, Fate.WON), final=False))
    agent.write_off()
    before = play(agent, bids[375:])["windows"][0]
    agent.tell(Outcomes(first.ids, np.where(first.prices >= bids[:375], Fate.WON, Fate.LOST)))
    after = agent.result().data["windows"][0]
    assert after["widest"] < before["widest"] and after["wins"] != before["wins"] and holds(after, bids)


def test_before_a_window_is_whole_the_result_says_so():
    agent = Agent(MARKET, Target(window=5000), reveals=[])
    assert agent.result().data["windows"] == []
    bids = np.random.default_rng(0).uniform(0, 60, 3000)
    result = play(agent, bids)
    assert result["windows"] == [] and "first 3,000" in result["warnings"][0]
    assert holds({**result, "first": 1, "last": 3000}, bids)


def test_rivals_bands_hold_though_they_move_together_and_dependence_narrows_them():
    bidders = [{"bids": {"dist": "beta", "a": 2, "b": 4}}, {"bids": {"dist": "uniform", "scale": 0.6}}]
    exchange = {"reveals": ["winner", "price"], "copula": {"family": "frank", "tau": 0.4}}
    widths = {}
    for dependence in ([0, 0], [0.3, 0.5]):
        target = {"window": 10_000, "dependence": dependence}
        result, market = simulate(
            generated(bidders, target=target, limits={"max_auctions": 20_000}, exchange=exchange), 0
        )
        truth = market.truth(result.prices)
        lower, upper = result.bidders["r0"].band(result.prices)
        assert (lower <= truth["r0"] + 1e-9).all() and (truth["r0"] <= upper + 1e-9).all()
        assert result.data["market"]["guarantee"] == "certified"
        widths[result.guarantee] = (upper - lower)[truth[None] > 0.1].max()
    assert widths["copula"] < 0.6 * widths["certified"]


def test_the_state_stops_growing():
    agent, sizes = Agent(MARKET, Target(window=100), reveals=[]), []
    strategy = agent._controller.strategy
    strategy.calendar = Calendar(100, recent=16)
    for count in (4000, 12_000):
        result = play(agent, np.random.default_rng(count).uniform(0, 60, count), batch=100)
        sizes.append(len(pickle.dumps(strategy)))
    assert sizes[1] < 1.2 * sizes[0] and result["windows"][-1]["last"] == 16_000 and result["windows"][0]["first"] == 1
    assert "latest 16 windows are listed" in result["warnings"][-1]


def test_a_dropped_window_is_never_wanted_again():
    kept = set()
    for number in range(1, 3000):
        calendar = Calendar(100, recent=20, released=100 * number)
        wanted = (
            {stop for stop in range(100, 100 * number + 1, 100) if calendar.keeps(stop)} if number % 97 == 0 else kept
        )
        kept = {stop for stop in {*kept, 100 * number} if calendar.keeps(stop)}
        assert len(kept) <= 30 and (number % 97 or kept == wanted)


@pytest.mark.parametrize(
    ("target", "policy"), [({"guarantee": "smooth"}, {}), ({"lipschitz": 1}, {}), ({}, {"minimise": "spend"})]
)
def test_keys_that_windows_would_ignore_are_refused(target, policy):
    with pytest.raises(InputError, match=r"does not apply with target\.window"):
        Agent(MARKET, Target(window=1000, **target), policy=Policy(**policy))


def test_without_a_window_the_drift_message_gives_a_range_and_offers_one():
    bidders = [{"bids": {"dist": "uniform"}, "shift": {"after": 30_000, "by": 0.3}}]
    reason = simulate(generated(bidders, exchange={"reveals": []}), 0)[0].reason
    first, last = re.search(r"changed after about .* auctions ([\d,]+) and ([\d,]+)\)", reason).groups()
    assert int(first.replace(",", "")) <= 30_001 <= int(last.replace(",", ""))
    assert "set target.window" in reason
