"""A seller that prices from the whole request, and starts from a log."""

import numpy as np
import pytest

from bidlens import Agent, Auctions, Fate, Goal, Market, Outcomes
from support.slots import MARKETS, Traffic, played, seller, shares


@pytest.mark.parametrize("name", ["One buyer", "First price, buyers react", "Unsold items have values"])
@pytest.mark.slow
def test_each_slot_gets_nearly_its_best_floor(name):
    without, whole, late = shares(name, 60_000, 0, slots=300)
    assert without < 0.6 and whole > 0.93 and late > 0.96


def test_a_slots_own_floor_counts_as_a_feature_and_is_never_undercut():
    agent, random = seller(0), np.random.default_rng(0)
    for _ in range(20):
        floors = random.choice([0.2, 0.8, 2.0], 1000)
        bids = agent.ask(Auctions(1000, floors=floors))
        sold = 3 * floors * random.lognormal(0, 0.2, 1000) > bids.prices
        agent.tell(Outcomes(bids.ids, np.where(sold, Fate.LOST, Fate.WON), revenue=bids.prices))
        assert (bids.prices >= floors).all()
    assert agent.quote(Auctions(3, floors=[0.2, 0.8, 2.0])) == pytest.approx([0.46, 1.85, 4.6], rel=0.15)


def test_a_procurer_pays_less_for_the_jobs_that_cost_less():
    market, random = (
        Market(min_price=0, max_price=20, tick=0.01, payment="none", winner="lowest"),
        np.random.default_rng(0),
    )
    agent = Agent(market, goal=Goal(kind="revenue", value=20, control=0), reveals=["revenue"])
    for _ in range(20):
        sizes = random.choice([2.0, 8.0], 1000)
        bids = agent.ask(Auctions(1000, {"size": sizes}))
        bought = sizes * random.uniform(0.8, 1.2, 1000) < bids.prices
        agent.tell(Outcomes(bids.ids, np.where(bought, Fate.LOST, Fate.WON), revenue=bids.prices))
    assert agent.quote(Auctions(2, {"size": [2.0, 8.0]})) == pytest.approx([2.5, 9.8], rel=0.12)


def test_the_result_names_what_moves_the_price_and_a_saved_agent_goes_on_alike(tmp_path):
    traffic = Traffic(MARKETS["Two buyers"], 0, 12_000, 300)
    market = Market(min_price=0, max_price=50, tick=0.01, payment="none")
    agent = Agent(market, goal=Goal(kind="revenue", baseline=0.1), reveals=["revenue"])
    for rows in np.split(np.arange(12_000), 12):
        bids = agent.ask(traffic.auctions(rows, segments=[f"size{each}" for each in traffic.codes["size"][rows]]))
        found = traffic.outcomes(rows, bids.ids, bids.prices)
        agent.tell(Outcomes(bids.ids[50:], found.fates[50:], revenue=found.revenue[50:]))
        agent.write_off()
        agent.ask(0)
        agent.tell(found)  # Some come late.
    result = agent.result()
    spreads = {each["features"][0]: each["spread"] for each in result.data["request_model"]["influences"][::-1]}
    assert spreads["site"] > 0.2 > 0.05 > spreads["device"]
    assert result.guarantee == "none" and "Each auction gets its own" in result.summary() and "uplift" in result.data
    assert sum(part.auctions for part in result.segments.values()) == 12_000
    assert len({part.data["reserve"]["price"] for part in result.segments.values()}) > 3
    agent.save(tmp_path)
    strange = Auctions(3, {"site": ["site1", None, "new"], "colour": ["a", "b", "c"]})
    assert np.array_equal(Agent.load(tmp_path).ask(strange).prices, agent.ask(strange).prices)


def observed(traffic, count, reserves, scale=1.0):
    """A seller that has seen the first auctions at these reserves, with all prices times the `scale`."""
    agent, rows = seller(0), slice(count)
    found = traffic.outcomes(rows, np.arange(count), reserves[rows])
    agent.observe(
        traffic.auctions(rows), scale * reserves[rows], Outcomes(found.ids, found.fates, revenue=scale * found.revenue)
    )
    return agent


@pytest.mark.slow
def test_a_log_gives_a_head_start_and_a_misleading_one_is_outgrown():
    traffic = Traffic(MARKETS["First price, buyers react"], 0, 70_000, 300)
    old, best = (0.5 * np.exp(traffic.level)).round(2), traffic.earnings(traffic.best_floors())[30_000:]
    cold, warm, misled = (
        traffic.earnings(played(traffic, agent, 30_000), slice(30_000, None))
        for agent in (seller(0), observed(traffic, 30_000, old), observed(traffic, 30_000, old, 0.5))
    )
    assert (warm - cold)[:4000].sum() > 0.5 * (best - cold)[:4000].sum()
    assert misled.sum() / best.sum() > cold.sum() / best.sum() - 0.01


def test_hard_reserves_on_dear_items_are_not_taken_to_suit_all_items():
    random, agent = np.random.default_rng(0), seller(0)
    levels = random.lognormal(0, 0.8, 20_000)
    second, best = np.sort(levels * random.lognormal(0, 0.4, (2, 20_000)), axis=0)
    old = (0.8 * levels).round(2).clip(max=50)
    fates = np.where(best > old, Fate.LOST, Fate.WON)
    agent.observe(Auctions(20_000), old, Outcomes(np.arange(20_000), fates, revenue=np.maximum(second, old)))
    result = agent.result()
    assert agent.quote(Auctions(1))[0] < 2 and result.data["reserve"]["range"] is None
    assert result.guarantee == "certified" and result.market.band(1.0) == (0, 1)


def test_features_that_say_nothing_leave_one_reserve_and_its_band():
    random, agent = np.random.default_rng(0), seller(0)
    for _ in range(10):
        bids = agent.ask(Auctions(1000, {"colour": random.choice(list("abcdef"), 1000), "share": random.random(1000)}))
        sold = random.choice([1.2, 2.0, 7.0], 1000, p=[0.3, 0.6, 0.1]) > bids.prices
        agent.tell(Outcomes(bids.ids, np.where(sold, Fate.LOST, Fate.WON), revenue=bids.prices))
    result = agent.result()
    assert result.guarantee == "certified" and 1.8 < result.data["reserve"]["price"] < 2
