"""Shadow: every auction keeps its baseline, and the agent learns and compares."""

import numpy as np
import pytest

from bidlens import Agent, Auctions, Fate, Goal, Market, Outcomes, Result
from bidlens.answers.report.page import render_report
from conftest import bidlens, sets


def shadowed_buyer(reveals, batches=8):
    """The result, and what the baseline and the quoted prices earned. Some outcomes are first reported wrongly."""
    market, random = Market(min_price=0, max_price=20, tick=0.05), np.random.default_rng(0)
    agent, logged, ours = Agent(market, goal=Goal(kind="surplus", shadow=True), reveals=reveals), 0, 0
    for _ in range(batches):
        values, rivals = random.uniform(4, 12, 1000), np.ceil(20 * random.lognormal(1, 0.4, 1000)) / 20
        auctions = Auctions(1000, values=values, baselines=np.ceil(20 * values * random.uniform(0.3, 1, 1000)) / 20)
        quoted, bids = agent.quote(auctions), agent.ask(auctions)
        assert bids.control.all() and bids.prices == pytest.approx(auctions.baselines)
        agent.tell(Outcomes(bids.ids[:50], [Fate.LOST] * 50, final=False))
        agent.write_off()
        agent.ask(0)
        fates = np.where(bids.prices >= rivals, Fate.WON, Fate.LOST)
        agent.tell(Outcomes(bids.ids, fates, to_win=rivals if reveals else None))
        logged += (values - bids.prices)[bids.prices >= rivals].sum()
        ours += (values - quoted)[quoted >= rivals].sum()
    return agent.result(), logged, ours


def test_with_the_best_rival_bid_the_comparison_is_exact():
    result, logged, ours = shadowed_buyer(["to_win"])
    found = result.data["backtest"]
    assert [found["logged"], *found["range"], found["estimate"]] == pytest.approx([logged, ours, ours, ours])
    assert found["undecided"] == 0 and ours > logged and "uplift" not in result.data
    assert "a proven gain" in result.summary() and "In shadow" in render_report(result)


def test_from_wins_and_losses_it_gives_a_range_and_says_what_it_cannot_prove():
    result, logged, ours = shadowed_buyer([])
    found = result.data["backtest"]
    assert found["range"][0] < logged < ours < found["range"][1] and found["estimate"] == pytest.approx(ours, rel=0.05)
    assert "cannot prove a gain from shading" in " ".join(result.summary().split())


def test_a_seller_in_shadow_keeps_every_baseline_and_learns_from_the_sales():
    market, random = Market(min_price=0, max_price=10, tick=0.01, payment="none"), np.random.default_rng(0)
    agent, ours = Agent(market, goal=Goal(kind="revenue", shadow=True), reveals=["revenue"]), 0
    for _ in range(10):
        second, best = np.sort(random.uniform(0, 10, (2, 1000)), axis=0)
        auctions = Auctions(1000, baselines=random.uniform(0, 9, 1000).round(2))
        quoted, bids = agent.quote(auctions), agent.ask(auctions)
        assert bids.prices == pytest.approx(auctions.baselines)
        sold = best > bids.prices
        agent.tell(Outcomes(bids.ids, np.where(sold, Fate.LOST, Fate.WON), revenue=np.maximum(second, bids.prices)))
        ours += np.maximum(second, quoted)[best > quoted].sum()
    found = agent.result().data["backtest"]
    assert found["range"][0] <= ours <= found["range"][1] and found["estimate"] == pytest.approx(ours, rel=0.05)
    assert 3.5 < agent.quote(Auctions(1))[0] < 6.5


def test_a_buyer_in_shadow_never_bids_without_a_baseline():
    agent = Agent(Market(min_price=0, max_price=20, tick=1), goal=Goal(kind="surplus", value=9, shadow=True))
    assert np.isnan(agent.ask(Auctions(50)).prices).all()
    assert "every auction is a pass" in str(agent.result().warnings) and "backtest" not in agent.result().data


@pytest.mark.slow
@pytest.mark.parametrize(("name", "advice"), [("buyer", "bid_now"), ("seller", "reserve")])
def test_turning_it_off_keeps_what_was_learned(name, advice, tmp_path):
    run, common = tmp_path / "run", {"goal.baseline": 2, "goal.stop": "never"}
    bidlens("run", name, "--out", run, *sets(common | {"goal.shadow": "true", "limits.max_auctions": 3000}), expect=3)
    before = Result.load(run)
    bidlens("replay", run, "--out", tmp_path / "again", expect=3)
    assert Result.load(tmp_path / "again").data == before.data and before.data["arms"]["treated"]["auctions"] == 0
    bidlens("run", name, "--out", run, *sets(common | {"limits.max_auctions": 3010}), expect=3)
    after = Result.load(run)
    assert "backtest" not in after.data and after.data["arms"]["treated"]["auctions"] > 0
    assert after.data[advice]["price"] == pytest.approx(before.data[advice]["price"], rel=0.3)
    assert sum(part.auctions for part in after.segments.values()) == 3010
