"""A buyer's control group: the gain, the arms and their budgets, and falling back."""

import numpy as np
import pytest

from bidlens import Agent, Auctions, Fate, Goal, Limits, Market, Outcomes, Result
from bidlens.answers.report.page import render_report
from conftest import bidlens, sets

MARKET = Market(min_price=0, max_price=20, tick=0.05)


class Buying:
    """A first-price market in which the present bidder bids a `share` of the value, or what it is told."""

    def __init__(self, share=0.85, limits=None, market=MARKET, **goal):
        goal = Goal(kind="surplus", **{"control": 0.2} | goal)
        self.agent = Agent(market, goal=goal, limits=limits, reveals=[])
        self.share, self.random, self.ours, self.theirs = share, np.random.default_rng(0), 0.0, 0.0

    def play(self, batches, size=1000, knowing=False, **columns):
        for _ in range(batches):
            values, rivals = self.random.uniform(4, 12, size), self.random.lognormal(1, 0.4, size)
            baselines = np.ceil(20 * (rivals if knowing else self.share * values).clip(max=20)) / 20
            self.bids = bids = self.agent.ask(Auctions(size, values=values, **{"baselines": baselines} | columns))
            won = bids.prices >= rivals
            self.agent.tell(Outcomes(bids.ids[bids.placed], np.where(won, Fate.WON, Fate.LOST)[bids.placed]))
            self.ours += (values - bids.prices)[won & ~bids.control].sum()
            self.theirs += (values - baselines)[(baselines >= rivals) & ~bids.control].sum()
            self.kept = bids.prices[bids.control] == pytest.approx(baselines[bids.control])
        return self.agent.result()


def test_a_buyer_holds_nothing_out_unless_asked():
    agent = Agent(MARKET, goal=Goal(kind="surplus", value=5), reveals=[])
    assert not agent.ask(Auctions(200)).control.any() and not {"uplift", "arms"} & agent.result().data.keys()
    assert Goal(kind="revenue").control == 0.05


def test_the_gain_is_proved_in_all_and_by_domain_and_the_arms_add_up():
    run = Buying()
    result = run.play(10, features={"domain": ["<a>.example", "b.example"] * 500})
    uplift, arms = result.data["uplift"], result.data["arms"]
    assert run.kept and run.bids.control.mean() == pytest.approx(0.2, abs=0.04)
    assert 0 < uplift["range"][0] < run.ours / run.theirs - 1 < uplift["range"][1]
    assert uplift["gain_range"][0] < run.ours - run.theirs < uplift["gain_range"][1] and uplift["cap"] is None
    assert arms["treated"]["earned"] == pytest.approx(run.ours)
    for key in ("auctions", "spend", "earned"):
        assert arms["control"][key] + arms["treated"][key] == pytest.approx(result.data[key])
    assert {each["level"] for each in uplift["groups"] if each["range"][0] > 0} == {"<a>.example", "b.example"}
    assert "domain: &lt;a&gt;.example" in render_report(result) and "By arm" in result.summary()


def test_a_proved_loss_falls_back_to_the_baseline_and_says_so(tmp_path):
    run = Buying()
    result = run.play(8, knowing=True)
    assert run.bids.control.all() and run.kept and result.data["uplift"]["fallen_back"]
    assert result.data["uplift"]["range"][0] < run.ours / run.theirs - 1 < result.data["uplift"]["range"][1] < 0
    assert "fallen back" in result.summary()
    run.agent.save(tmp_path)
    assert [alert.kind for alert in Agent.load(tmp_path)._controller.strategy.alerts()] == ["fallen-back"]


def test_each_arm_spends_its_own_share_and_the_run_still_ends():
    run = Buying(limits=Limits(max_spend=20_000))
    result = run.play(30, 300)
    arms = result.data["arms"]
    assert result.status == "limit_reached" and result.spend <= 20_000
    assert (arms["control"]["spend"], arms["treated"]["spend"]) == pytest.approx((4000, 16_000), abs=30)


def test_a_baseline_that_spends_early_does_not_force_a_fallback():
    run = Buying(0.5, Limits(max_spend=12_000), horizon=30_000)
    early = run.play(3).data["uplift"]
    assert early["range"][1] < 0 and not early["fallen_back"] and "faster" in early["rests_on"]
    result = run.play(27)
    assert result.data["uplift"]["range"][0] > 0
    assert result.data["arms"]["control"]["spend"] == pytest.approx(2400, rel=0.01)


def test_without_baselines_nothing_is_held_out_and_no_gain_is_claimed():
    run = Buying()
    result = run.play(2, 200, baselines=None)
    assert not run.bids.control.any() and "uplift" not in result.data
    assert "No auction has brought a baseline" in str(result.warnings)


def test_missing_baselines_and_contradictions_are_counted():
    agent = Agent(MARKET, goal=Goal(kind="surplus", value=9, control=0.5), reveals=[])
    bids = agent.ask(Auctions(100, baselines=[3, np.nan] * 50))
    assert np.isnan(bids.prices[1::2][bids.control[1::2]]).all()
    paid = bids.prices[bids.placed] + (np.arange(len(bids.placed)) < 7)
    agent.tell(Outcomes(bids.ids[bids.placed], [Fate.WON] * len(paid), paid=paid))
    warnings = str(agent.result().warnings)
    assert "50 auctions brought no usable baseline" in warnings and "7 outcomes contradict" in warnings


@pytest.mark.slow
def test_a_new_comparison_shares_only_the_money_that_is_left(tmp_path):
    common = {"goal.baseline": 2, "limits.max_spend": 4}
    shadow = sets(common | {"goal.shadow": "true", "limits.max_auctions": 1000})
    bidlens("run", "buyer", "--out", tmp_path, *shadow, expect=3)
    before = Result.load(tmp_path).spend
    bidlens(
        "run", "buyer", "--out", tmp_path, *sets(common | {"goal.control": 0.1, "limits.max_auctions": 9000}), expect=3
    )
    arms = Result.load(tmp_path).data["arms"]
    assert before > 0.4 and arms["control"]["spend"] - before == pytest.approx(0.1 * (4 - before), abs=0.02)


@pytest.mark.filterwarnings("ignore::bidlens.DataWarning")
def test_passes_on_bad_features_count_against_the_agent_and_leave_the_baseline_alone():
    run = Buying(share=0.6)
    result = run.play(4, features={"share": [0.5, np.inf, np.inf, np.inf] * 250})
    low, high = result.data["uplift"]["range"]
    assert run.kept and low < run.ours / run.theirs - 1 < high < 0
    assert any("We kept the baseline on" in each and "a feature was infinite" in each for each in result.warnings)
