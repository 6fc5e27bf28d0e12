"""Auctions that the agent did not price."""

import numpy as np
import pytest

from bidlens import Agent, Auctions, Fate, Goal, InputError, Limits, Market, Outcomes

MARKET = Market(min_price=0, max_price=10, tick=0.1)


def buyer(**keys):
    return Agent(MARKET, goal=Goal(kind="surplus", value=8), reveals=[], **keys)


def logged(count=2000, rival=5.0):
    prices = np.random.default_rng(1).uniform(0, 8, count).round(1)
    return Auctions(count), prices, Outcomes(np.arange(count), np.where(prices >= rival, Fate.WON, Fate.LOST))


@pytest.mark.parametrize("live", [False, True])
def test_history_sets_prices_and_enters_no_total_or_band(live, tmp_path):
    agent = buyer(limits=Limits(max_spend=20))
    agent.observe(*logged(), live=live)
    assert 5 <= agent.quote(Auctions(1))[0] <= 5.3
    result, blank = agent.result().data, buyer().result().data
    assert (result["auctions"], result["spend"], result["earned"]) == (0, 0, 0)
    assert (result["market"]["lower"], result["market"]["upper"]) == (
        blank["market"]["lower"],
        blank["market"]["upper"],
    )
    agent.save(tmp_path)
    assert np.array_equal(Agent.load(tmp_path).ask(Auctions(2)).prices, agent.ask(Auctions(2)).prices)


def test_outcomes_are_matched_by_the_auctions_own_ids_in_any_order():
    auctions, prices, outcomes = logged(500)
    ids, plain, named = [f"a{each}" for each in range(500)], buyer(), buyer()
    plain.observe(auctions, prices, outcomes)
    named.observe(Auctions(ids), prices, Outcomes(ids[::-1] * 2, [*outcomes.fates[::-1]] * 2))
    assert np.array_equal(plain.ask(Auctions(50)).prices, named.ask(Auctions(50)).prices)


def test_a_seller_observes_too():
    agent = Agent(MARKET.model_copy(update={"payment": "none"}), goal=Goal(kind="revenue"), reveals=["revenue"])
    auctions, prices, outcomes = logged(rival=5.05)
    agent.observe(auctions, prices, Outcomes(outcomes.ids, outcomes.fates, revenue=prices))
    assert 4 <= agent.quote(Auctions(1))[0] <= 5
    assert agent.result().auctions == 0


@pytest.mark.parametrize(
    ("agent", "prices", "ids", "message"),
    [
        (Agent(MARKET), [1, 2], [0, 1], "only goal.kind"),
        (Agent(MARKET, goal=Goal(kind="surplus")), [1, 2], [0, 1], "needs each auction's value"),
        (buyer(), [1], [0, 1], "prices has 1 entries"),
        (buyer(), [1, 2], [0, 2], "none of these auctions"),
        (buyer(), [1, 2], ["a", "b"], "from 0 to 1"),
    ],
)
def test_bad_history_is_refused(agent, prices, ids, message):
    with pytest.raises(InputError, match=message):
        agent.observe(Auctions(2), prices, Outcomes(ids, [Fate.WON, Fate.LOST]))


def test_a_win_past_the_range_is_left_out_and_counted():
    with pytest.warns(UserWarning, match="left out 1 auction because"):
        buyer().observe(Auctions(3), [50, 50, np.nan], Outcomes([0, 1], [Fate.WON, Fate.LOST]))


def test_a_bid_under_its_floor_teaches_only_what_was_revealed():
    count, agent, informed = 3000, buyer(), buyer()
    floors = np.random.default_rng(2).uniform(3, 6, count).round(1)
    _, prices, _ = logged(count)
    auctions, fates = Auctions(count, floors=floors), np.where(prices >= floors, Fate.WON, Fate.LOST)  # No rival bids.
    with pytest.warns(UserWarning, match=f"left out {(prices < floors).sum():,} auctions because our price was under"):
        agent.observe(auctions, prices, Outcomes(np.arange(count), fates))
    informed.observe(auctions, prices, Outcomes(np.arange(count), fates, to_win=np.ones(count)))
    for each in (agent, informed):
        assert each.quote(Auctions(2, floors=[4, 5])) == pytest.approx([4, 5])


def test_outcomes_that_contradict_their_prices_are_counted():
    with pytest.warns(UserWarning, match="2 outcomes contradict their prices"):
        buyer().observe(Auctions(3), [2, 2, 2], Outcomes([0, 1, 2], [Fate.WON, Fate.LOST, Fate.WON], to_win=[5, 1, 1]))
