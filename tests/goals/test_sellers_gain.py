"""A seller's gain where units, rare sales, unstated revenue and voids would mislead. Two buyers bid from 0 to 10."""

import numpy as np
import pytest

from bidlens import Agent, Auctions, DataWarning, Fate, Goal, Market, Outcomes
from bidlens.answers.report.page import render_report

MARKET = Market(min_price=0, max_price=10, tick=0.01, payment="none")
COUNT, BASELINE = 100_000, 0.1
CAP = "capped at a price of 10"


def seller(**goal):
    return Agent(MARKET, goal=Goal(kind="revenue", baseline=BASELINE, **goal), reveals=["revenue"], saveable=False)


def sell(seed=0, levels=1.0, units=1.0, shy=False, unstated=False, void=0.0):
    """The result, and the true relative gain. A `shy` buyer pays 20,000 at the baseline and comes at no other."""
    random, agent = np.random.default_rng(seed), seller()
    second, best = np.sort(random.uniform(0, 10, (2, COUNT)), axis=0) * levels
    units, shy = np.broadcast_to(units, COUNT), np.broadcast_to(shy, COUNT)

    def revenue(reserves, part):
        usual = np.where(best[part] > reserves, np.maximum(second[part], reserves), 0)
        return units[part] * np.where(shy[part] & (reserves <= BASELINE), 20_000, usual)

    ours = theirs = 0.0
    for part in np.split(np.arange(COUNT), 40):
        bids = agent.ask(Auctions(len(part), multipliers=units[part]))
        earned = revenue(bids.prices, part)
        fates = np.where(earned > 0, Fate.LOST, np.where(random.random(len(part)) < void, Fate.VOID, Fate.WON))
        agent.tell(Outcomes(bids.ids, fates, revenue=np.where(unstated & (earned > 10), np.nan, earned)))
        ours, theirs = ours + earned[~bids.control].sum(), theirs + revenue(BASELINE, part)[~bids.control].sum()
    return agent.result(), ours / theirs - 1


def rare(share):
    return np.random.default_rng(99).random(COUNT) < share


def holds(result, truth):
    low, high = result.data["uplift"]["range"]
    return low <= truth <= high


def test_a_gain_is_in_money_with_units_and_a_loss_ends_in_the_baseline():
    bulk = rare(0.02)
    result, truth = sell(levels=np.where(bulk, 0.4, 1), units=np.where(bulk, 200, 1))
    assert truth == pytest.approx(-0.49, abs=0.06) and holds(result, truth)
    assert result.data["uplift"]["range"][1] < 0 and result.data["uplift"]["fallen_back"]


def test_a_rare_buyer_who_was_never_seen_is_covered_by_the_stated_cap():
    result, truth = sell(shy=np.arange(COUNT) % 10_000 == 3)
    uplift = result.data["uplift"]
    assert truth == pytest.approx(-0.25, abs=0.05) and uplift["excess"] == {"control": 0, "treated": 0}
    assert holds(result, 0.21) and uplift["cap"] == 10
    shown = uplift["rests_on"], result.summary(), render_report(result), " ".join(result.best_reserve()["notes"])
    assert all(CAP in " ".join(text.split()) for text in shown)


def test_a_rare_buyer_who_was_seen_shows_in_that_arms_excess_and_widens_the_range():
    result, truth = sell(shy=np.arange(COUNT) % 10_000 == 7)
    excess = result.data["uplift"]["excess"]
    assert excess["treated"] == 0 and excess["control"] == 19_990
    assert truth < -0.2 and holds(result, truth) and not result.data["uplift"]["fallen_back"]


@pytest.mark.parametrize("unstated", [False, True])
def test_dear_items_dilute_the_gain_whether_or_not_their_revenue_is_stated(unstated):
    result, truth = sell(levels=np.where(rare(0.002), 1000, 1), unstated=unstated)
    assert truth == pytest.approx(0.08, abs=0.015) and holds(result, truth)
    assert ("above the cap is unknown" in result.data["uplift"]["rests_on"]) == unstated


def test_void_auctions_count_as_unsold():
    result, truth = sell(void=1 / 3)
    assert truth == pytest.approx(0.21, abs=0.025) and holds(result, truth) and result.data["uplift"]["range"][0] > 0.1
    assert "void auctions count as unsold" in result.data["uplift"]["rests_on"]


def test_each_auction_may_bring_its_own_baseline_and_the_bands_stay():
    random, agent, ours, theirs = np.random.default_rng(0), seller(control=0.2), 0, 0
    for _ in range(20):
        second, best = np.sort(random.uniform(0, 10, (2, 1000)), axis=0)
        baselines = (0.9 * best).round(2)  # The present rule knows something that we do not.
        bids = agent.ask(Auctions(1000, baselines=baselines))
        earned = np.where(best > bids.prices, np.maximum(second, bids.prices), 0)
        agent.tell(Outcomes(bids.ids, np.where(earned > 0, Fate.LOST, Fate.WON), revenue=earned))
        assert bids.prices[bids.control] == pytest.approx(baselines[bids.control])
        ours, theirs = ours + earned[~bids.control].sum(), theirs + np.maximum(second, baselines)[~bids.control].sum()
    result, prices = agent.result(), np.linspace(0, 10, 101)
    assert holds(result, ours / theirs - 1) and result.data["uplift"]["baseline"] is None and bids.control.all()
    low, high = result.market.band(prices)
    assert result.guarantee == "certified" and (low <= prices**2 / 100).all() and (prices**2 / 100 <= high).all()


@pytest.mark.parametrize(
    ("column", "reserve"),
    [
        ({"values": [-1, 0]}, BASELINE),
        ({"multipliers": [-1, 1]}, BASELINE),
        ({"features": {"share": [np.inf, 0.5]}}, BASELINE),
        ({"times": [1e15, 5]}, BASELINE),
        ({"baselines": [25, 1]}, 10),
        ({"values": [-1, 0], "floors": [2, 0], "baselines": [1, 1]}, 2),
    ],
)
def test_a_bad_column_leaves_the_baseline_as_the_reserve_and_is_counted(column, reserve):
    agent = seller()
    with pytest.warns(DataWarning):
        bids = agent.ask(Auctions(2, **column))
    agent.tell(Outcomes(bids.ids, [Fate.WON] * 2))
    result = agent.result()
    assert bids.prices[0] == reserve and bids.control[0] and not np.isnan(bids.prices[1])
    assert "We kept the baseline on 1 auction because" in str(result.warnings)
    assert result.data["uplift"]["auctions"] + result.data["uplift"]["control_auctions"] == 1
