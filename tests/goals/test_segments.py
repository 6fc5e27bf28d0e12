"""Runs with segments."""

import json

import numpy as np
import pytest

from bidlens import Agent, Auctions, Fate, InputError, Market, Outcomes, Result, Target
from bidlens.estimators.certified.allocation import delta_share
from bidlens.goals.segments.goal import SegmentedStrategy
from conftest import bidlens, sets
from support.runs import scenario_of, simulate

COARSE = {"target.epsilon": 0.2, "target.gamma": 0.3, "exchange.segments.shares": [79, 20, 1]}


def holds(entry, market, **where):
    truth = market.truth(np.array(entry["prices"]), **where)
    return all(
        (np.array(curve["lower"]) <= truth[name] + 1e-6).all()
        and (truth[name] <= np.array(curve["upper"]) + 1e-6).all()
        for name, curve in {None: entry["market"], **entry["bidders"]}.items()
    )


def test_each_segment_meets_the_target_and_a_thin_one_is_not_awaited():
    result, market = simulate(scenario_of("segments", COARSE), 0)
    segments = result.data["segments"]
    assert result.status == "target_met" and "thin" in result.reason and "'tv'" in result.reason
    assert {label: each["thin"] for label, each in segments.items()} == {"app": False, "tv": True, "web": False}
    assert max(segments[label]["widest"] for label in ("app", "web")) <= 0.2 < segments["tv"]["widest"]
    assert all(holds(each, market, segment=label) for label, each in segments.items()) and holds(result.data, market)
    assert sum(each["auctions"] for each in segments.values()) == result.auctions
    assert segments["web"]["auctions"] < segments["web"]["offered"]  # It finishes first, and is then passed.


def test_the_shares_of_delta_sum_to_less_than_one():
    assert 0.999 < sum(delta_share(rank, 4) for rank in range(10_000)) < 1


def test_one_cap_covers_all_segments():
    result, _ = simulate(scenario_of("segments", {"limits.max_spend": 3000}), 0)
    assert result.status == "limit_reached" and 2990 < result.spend <= 3000


def test_segments_have_windows_of_their_own():
    overrides = {
        "target.window": 8000,
        "limits.max_auctions": 32_000,
        "exchange.jumps": {"levels": [1, 1.5], "every": 16_000},
    }
    result, market = simulate(scenario_of("segments", overrides), 0)
    for label, entry in {None: result.data, **result.data["segments"]}.items():
        assert [each["last"] for each in entry["windows"]] == [8000, 16_000, 24_000, 32_000]
        for each in entry["windows"]:
            assert holds(each, market, segment=label, auctions=range(each["first"] - 1, each["last"]))
    changes = [each["change"] for each in result.data["windows"]]
    assert [each and (each["bids"], each["segments"]) for each in changes] == [
        None,
        None,
        ("rose", ["app", "web"]),
        None,
    ]


def test_a_segment_that_drifts_loses_only_its_own_guarantee():
    random = np.random.default_rng(0)
    agent, offered = Agent(Market(min_price=0, max_price=100, tick=1), Target(epsilon=0.1, gamma=0.3), reveals=[]), 0
    while not agent.done:
        moves = random.random(500) < 0.5
        best = random.uniform(0, 60, 500) + 30 * moves * (offered > 3000)
        ours = agent.ask(Auctions(500, segments=np.where(moves, "moves", "still").tolist()))
        agent.tell(Outcomes(ours.ids[ours.placed], np.where(ours.prices >= best, Fate.WON, Fate.LOST)[ours.placed]))
        offered += 500
    result = agent.result()
    assert result.status == "assumptions_violated" and "'moves'" in result.reason
    endings = {label: (each["status"], each["guarantee"]) for label, each in result.data["segments"].items()}
    assert endings == {"moves": ("assumptions_violated", "none"), "still": ("target_met", "certified")}


def test_a_rival_is_listed_only_where_it_bids():
    random = np.random.default_rng(0)
    agent = Agent(Market(min_price=0, max_price=1, tick=0.01), Target(epsilon=0.25, gamma=0.3))
    while not agent.done:
        labels, best = random.choice(["north", "south"], 500), random.random(500)
        ours = agent.ask(Auctions(500, segments=labels.tolist()))
        won, placed = ours.prices >= best, ours.placed
        winners = np.where(won, None, np.char.add(labels, "ern"))[placed].tolist()
        agent.tell(Outcomes(ours.ids[placed], np.where(won, Fate.WON, Fate.LOST)[placed], winners))
    result = agent.result()
    assert [list(each["bidders"]) for each in result.data["segments"].values()] == [["northern"], ["southern"]]
    lower, upper = result.bidders["northern"].band(0.5)
    assert lower <= 0.75 <= upper


def test_a_run_with_segments_and_windows_resumes_and_replays_to_the_same_result(tmp_path):
    for most in (2500, 5000):
        bidlens(
            "run",
            "segments",
            "--out",
            tmp_path / "run",
            *sets({"target.window": 1500, "limits.max_auctions": most}),
            expect=3,
        )
    bidlens("replay", tmp_path / "run", "--out", tmp_path / "again", expect=(0, 3))
    run, again = (json.loads((tmp_path / name / "result.json").read_text()) for name in ("run", "again"))
    assert run["auctions"] == 5000 and run["segments"] == again["segments"] and run["market"] == again["market"]


def test_rivals_are_not_taken_as_independent_in_the_pool_of_further_labels(monkeypatch):
    monkeypatch.setattr(SegmentedStrategy, "most_segments", 1)
    random = np.random.default_rng(0)
    agent = Agent(Market(min_price=0, max_price=10, tick=0.1), Target(epsilon=0.1), reveals=["winner", "price"])
    for _ in range(20):
        levels = random.integers(1, 6, 500)
        rivals = levels[:, None] + 2 * random.random((500, 2))
        bids = agent.ask(Auctions(500, segments=["first", *map(str, levels[1:])]))
        best, winners = rivals.max(axis=1)[: len(bids)], np.array(["a", "b"])[rivals.argmax(axis=1)][: len(bids)]
        agent.tell(Outcomes(bids.ids, np.where(bids.prices >= best, Fate.WON, Fate.LOST), winners.tolist(), best))
    pool, prices = agent.result().segments["(other)"], np.arange(1, 8, 0.5)
    truth = ((prices[:, None] - np.arange(1, 6)) / 2).clip(0, 1).mean(axis=1)
    lower, upper = pool.bidders["a"].band(prices)
    assert (lower <= truth).all() and (truth <= upper).all() and (upper - lower).max() < 0.6


def test_a_resumed_run_does_not_discard_its_windows(tmp_path):
    command = ["run", "segments", "--out", tmp_path, *sets({"limits.max_auctions": 1200})]
    bidlens(*command, *sets({"target.window": 500}), expect=3)
    before = (tmp_path / "result.json").read_text()
    for change in ({}, {"target.window": 300}):
        assert "--set target.window=500" in bidlens(*command, *sets(change), expect=2).stderr
    assert (tmp_path / "result.json").read_text() == before


@pytest.mark.slow
def test_a_plan_from_a_result_keeps_its_segments(tmp_path):
    keys = sets({"target.epsilon": 0.15, "target.gamma": 0.3, "exchange.reveals": '["winner", "price"]'})
    bidlens("run", "segments", "--out", tmp_path, *keys)
    plan = json.loads(bidlens("plan", "segments", "--from", tmp_path, "--json", *keys).stdout)
    assert (
        1 / 1.5 < plan["certified"]["auctions"] / json.loads((tmp_path / "result.json").read_text())["auctions"] < 1.5
    )


def test_advice_before_the_first_whole_window_needs_some_evidence(tmp_path):
    command = ["run", "segments", *sets({"limits.max_auctions": 2000})]
    bidlens(*command, "--out", tmp_path / "begun", *sets({"target.window": 5000}), expect=3)
    busiest = max(Result.load(tmp_path / "begun").segments.values(), key=lambda part: part.auctions)
    assert not busiest.windows and 0 < busiest.best_bid(5)["bid"] < 5
    for keys in ({}, {"target.window": 5000}):  # The limit leaves no auction for the windows.
        bidlens(*command, "--out", tmp_path / "empty", *sets(keys), expect=3)
    with pytest.raises(InputError, match="nothing to advise from"):
        Result.load(tmp_path / "empty").best_bid(5)
