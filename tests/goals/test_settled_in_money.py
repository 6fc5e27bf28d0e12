""" "Settled" is a claim about money, so it allows for units and unstated revenue, and says what it assumes of voids."""

import numpy as np
import pytest

from bidlens import Agent, Auctions, Fate, Goal, Market, Outcomes
from bidlens.answers.prebid import prebid_floors

BATCH = 2000


def run(selling, cheaper=1.0, units=200, share=0.02, labelled=False, stated=True, void=0.0, control=0.0):
    """The result with two bidders, uniform on 0 to 10. A `share` of auctions have many `units`, at `cheaper` prices."""
    market = Market(min_price=0, max_price=10, tick=0.1, payment="none" if selling else "first-price")
    goal = Goal(kind="surplus", value=10, tolerance=0.15)
    if selling:
        goal = Goal(kind="revenue", tolerance=0.15, baseline=0.1, control=control)
    agent, random = Agent(market, goal=goal, reveals=["revenue"] * selling, seed=1), np.random.default_rng(1)
    for _ in range(8):
        large = random.random(BATCH) < share
        sizes, labels = np.where(large, units, 1), np.where(large, "large", "small") if labelled else None
        second, best = np.sort(random.uniform(0, 10, (2, BATCH)), axis=0) * np.where(large, cheaper, 1)
        bids = agent.ask(Auctions(BATCH, multipliers=sizes, segments=labels))
        won = bids.prices > best
        fates = np.where(
            (won == selling) & (random.random(BATCH) < void), Fate.VOID, np.where(won, Fate.WON, Fate.LOST)
        )
        revenue = np.maximum(second, bids.prices) * sizes if selling and stated else None
        agent.tell(Outcomes(bids.ids, fates, revenue=revenue))
    return agent.result()


def advice(result):
    return result.data.get("bid_now") or result.data


@pytest.mark.parametrize(("selling", "missed"), [(True, 0.55), (False, 0.3)])
def test_large_auctions_at_other_prices_are_allowed_for(selling, missed):
    result = run(selling, cheaper=0.4)
    assert not advice(result)["settled"] and advice(result)["shortfall"] > missed
    assert any("a segment of their own" in each for each in result.warnings)


@pytest.mark.parametrize("selling", [True, False])
def test_units_that_have_nothing_to_do_with_prices_still_settle(selling):
    result = run(selling, units=5, share=0.5)
    assert advice(result)["settled"] and not result.warnings


def test_a_sellers_segments_count_by_their_money():
    result = run(True, cheaper=0.4, labelled=True)
    large, small = (result.data["segments"][label]["reserve"]["shortfall"] for label in ("large", "small"))
    assert result.data["shortfall"] > (large + small) / 2 > small and not result.warnings


def test_a_reserve_is_not_settled_by_sales_that_do_not_state_their_revenue():
    assert run(True, share=0).data["settled"] and not run(True, share=0, stated=False).data["settled"]


@pytest.mark.parametrize("selling", [True, False])
def test_many_voids_bring_the_assumption_that_they_may_break(selling):
    result = run(selling, share=0, void=0.3)
    assert f"{8 * BATCH - result.auctions:,} auctions were void" in result.warnings[0]


def test_a_seller_that_has_fallen_back_does_not_advise_the_reserve_that_lost():
    result = run(True, cheaper=0.4, share=0.2, units=20, control=0.3)
    assert "Keep the baseline" in result.summary() and "Use " not in result.summary()
    assert "earned less than the baseline" in prebid_floors(result, ["size"], "USD", 1000).notes[-1]
