"""Exchanges that report trades, and few or none of the auctions that brought no trade."""

import numpy as np
import pytest
from scipy.stats import lognorm

from bidlens import Agent, Auctions, DataWarning, Fate, Goal, Limits, Market, Outcomes

RIVAL, PRICES = lognorm(0.5, scale=4), np.arange(101) / 10


def buy(told, batches=30, **options):
    """The buyer's result and the share of the best surplus that its quote earns. `told` picks the reported auctions."""
    goal = Goal(kind="surplus", value=8, tolerance=0.06)
    agent = Agent(Market(min_price=0, max_price=10, tick=0.1), goal=goal, reveals=[], seed=1, **options)
    random = np.random.default_rng(1)
    for _ in range(batches):
        bids = agent.ask(Auctions(1000))
        won = bids.prices >= RIVAL.rvs(1000, random_state=random)
        rows = told(won, random.random(1000))
        agent.tell(Outcomes(bids.ids[rows], np.where(won, Fate.WON, Fate.LOST)[rows]))
        agent.write_off()
    price = agent.quote(Auctions(1))[0]
    return agent.result().data, (8 - price) * RIVAL.cdf(price) / ((8 - PRICES) * RIVAL.cdf(PRICES)).max()


def sell(told, **options):
    """The same for a seller with two buyers, uniform on 0 to 10."""
    goal = Goal(kind="revenue", value=1)
    agent = Agent(
        Market(min_price=0, max_price=10, tick=0.1, payment="none"), goal=goal, reveals=["revenue"], **options
    )
    random, earned = np.random.default_rng(1), 0
    for _ in range(15):
        bids = agent.ask(Auctions(2000))
        second, best = np.sort(random.uniform(0, 10, (2, 2000)), axis=0)
        sold, revenue = best > bids.prices, np.maximum(second, bids.prices)
        rows, earned = told(sold, random.random(2000)), earned + np.where(sold, revenue, 1).sum()
        agent.tell(Outcomes(bids.ids[rows], np.where(sold, Fate.LOST, Fate.WON)[rows], revenue=revenue[rows]))
        agent.write_off()
    reserves = np.append(PRICES, agent.quote(Auctions(1))) / 10
    revenues = 10 * (1 / 3 + reserves**2 - 4 * reserves**3 / 3) + reserves**2
    return agent.result().data, revenues[-1] / revenues.max(), earned


@pytest.mark.parametrize("told", [lambda won, lot: won | (lot < 0.2), lambda won, lot: ~won | (lot < 0.7)])
def test_a_buyer_that_misses_notices_bids_well_and_does_not_say_settled(told):
    data, share = buy(told)
    assert share > 0.97 and not data["bid_now"]["settled"] and data["bid_now"]["shortfall"] > 0.25


def test_a_buyer_told_that_silence_is_a_loss_does_as_with_every_notice():
    limits = Limits(max_spend=75_000)  # Silent bids that kept their money would use this up.
    silent, share = buy(lambda won, lot: won, silence_is_loss=True, limits=limits)
    whole, expected = buy(lambda won, lot: lot < 1, limits=limits)
    assert (silent["earned"], silent["bid_now"], share) == (whole["earned"], whole["bid_now"], expected)
    assert silent["bid_now"]["settled"]


def test_a_seller_that_misses_unsold_notices_prices_well_and_does_not_say_settled():
    data, share, _ = sell(lambda sold, lot: sold | (lot < 0.3))
    assert share > 0.97 and not data["settled"] and not data["reserve"]["settled"]


def test_a_seller_told_what_silence_means_does_as_with_every_notice():
    (silent, _, earned), (whole, _, _) = (
        sell(lambda sold, lot: sold, silence_is_loss=True),
        sell(lambda _, lot: lot < 1),
    )
    assert silent["reserve"] == whole["reserve"] and silent["shortfall"] == whole["shortfall"] < 0.1
    assert silent["earned"] == whole["earned"] == pytest.approx(earned)


def test_a_caller_that_never_writes_off_is_told_why_nothing_is_learned():
    agent = Agent(Market(min_price=0, max_price=10, tick=0.1), goal=Goal(kind="surplus", value=8), reveals=[])
    bids = agent.ask(Auctions(11_000))
    with pytest.warns(DataWarning, match=r"call write_off\(\)"):
        agent.tell(Outcomes(bids.ids[1:], np.full(10_999, Fate.LOST)))


def test_missing_outcomes_of_auctions_priced_elsewhere_keep_a_buyer_unsettled():
    goal, random = Goal(kind="surplus", value=8, tolerance=0.15), np.random.default_rng(1)
    for share, settled in ((1, True), (0.5, False)):
        agent = Agent(Market(min_price=0, max_price=10, tick=0.1), goal=goal, reveals=[])
        prices = random.uniform(2, 7, 6000).round(1)
        fates = np.where(prices >= RIVAL.rvs(6000, random_state=random), Fate.WON, Fate.LOST)
        told = np.flatnonzero((fates == Fate.LOST) | (prices < 4) | (random.random(6000) < share))
        agent.observe(Auctions(6000), prices, Outcomes(told, fates[told]), live=True)
        assert agent.result().data["bid_now"]["settled"] == settled
        assert "No advice" not in (said := agent.result().summary()) and "6,000 auctions priced elsewhere" in said


def test_a_few_late_wins_do_not_look_like_a_new_market():
    agent = Agent(Market(min_price=0, max_price=10, tick=0.05), goal=Goal(kind="surplus", value=8), reveals=[])
    random, late = np.random.default_rng(0), []
    for batch in range(20):
        bids = agent.ask(Auctions(1000, segments=["a", "b"] * 500))
        fates, told = np.where(bids.prices >= RIVAL.rvs(1000, random_state=random), Fate.WON, Fate.LOST), 1000
        if batch < 3:
            late.append(Outcomes(bids.ids[(told := 990) :], fates[told:]))
        agent.tell(Outcomes(bids.ids[:told], fates[:told]))
        agent.write_off()
    agent.result()
    for outcomes in late:
        agent.tell(outcomes)
    for segment in agent.result().data["segments"].values():
        now = segment["bid_now"]
        assert now["win_chance"] == pytest.approx(RIVAL.cdf(now["price"]), abs=0.05) and now["shortfall"] < 0.15


@pytest.mark.parametrize("selling", [False, True])
@pytest.mark.parametrize("only_trades", [False, True])
def test_outcomes_that_keep_coming_after_they_were_written_off_are_waited_for(selling, only_trades):
    goal = Goal(kind="revenue", control=0) if selling else Goal(kind="surplus", value=10)
    market = Market(min_price=0, max_price=10, tick=0.1, payment="none" if selling else "first-price")
    agent = Agent(market, goal=goal, reveals=["revenue"] * selling, silence_is_loss=only_trades)
    random, late = np.random.default_rng(3), []
    for _ in range(24):
        bids = agent.ask(Auctions(500))
        second, best = np.sort(random.uniform(0, 10, (2, 500)), axis=0)
        won, revenue = bids.prices > best, np.maximum(second, bids.prices)
        slow = won != selling if only_trades else random.random(500) < 0.5
        fates = np.where(won, Fate.WON, Fate.LOST)
        told = [Outcomes(bids.ids[k], fates[k], revenue=revenue[k] if selling else None) for k in (~slow, slow)]
        agent.tell(told[0])
        agent.write_off()
        late.append(told[1])
        if len(late) > 2:
            agent.tell(late.pop(0))
    now = agent.result().data["reserve" if selling else "bid_now"]
    shares = np.append(PRICES, now["price"]) / 10
    earnings = 1 / 3 + shares**2 - 4 * shares**3 / 3 if selling else (1 - shares) * shares**2
    assert earnings[-1] / earnings.max() > max(0.95, 1 - now["shortfall"])
    assert now["revenue" if selling else "surplus"] == pytest.approx(10 * earnings[-1], rel=0.15)
