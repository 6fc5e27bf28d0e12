import numpy as np
import pytest

from bidlens import Agent, Auctions, Context, InputError, Market, Model, Target, fit
from bidlens.auction.adapter import make_adapter
from bidlens.daemon.rehearsal import rehearse
from bidlens.goals.features import items, per_bidder
from support.runs import generated, scenario_of, score, simulate
from support.vectors import accuracy, vector_market

UNIFORM = {"dist": "uniform"}


def test_changing_participants_and_a_rival_too_rare_to_learn():
    bidders = [{"bids": UNIFORM, "presence": presence, "group": "one"} for presence in (0.5, 0.7, 0.9, 0.002)]
    result, exchange = simulate(
        generated(bidders, target={"epsilon": 0.2}, exchange={"reveals": ["winner", "participants"]}), 0
    )
    assert score(result, exchange).held and result.status == "unresolvable" and "'r3'" in result.reason
    assert [entry["too_rare"] for entry in result.data["bidders"].values()] == [False, False, False, True]
    assert all(result.bidders[name].learned_range for name in ("r0", "r1", "r2"))


def test_a_participant_who_never_wins():
    bidders = [{"bids": {"dist": "uniform", "loc": 0.5, "scale": 0.5}}, {"bids": {"dist": "uniform", "scale": 0.2}}]
    result, exchange = simulate(
        generated(bidders, target={"epsilon": 0.2}, exchange={"reveals": ["winner", "participants", "price"]}), 0
    )
    assert result.status == "target_met" and score(result, exchange).held


@pytest.mark.parametrize("schedule", ["adaptive", "random"])
def test_private_vectors_pass_their_test_and_deserve_to(schedule):
    result, exchange = simulate(vector_market(1, 3, 4, policy={"schedule": schedule}), 1)
    assert (result.status, result.guarantee) == ("target_met", "tested") and accuracy(result, exchange) >= 0.95


def test_noisy_bidders_get_a_best_fit_and_a_warning():
    result, _ = simulate(scenario_of("per-bidder", {"model.kind": "private-vectors"}), 0)
    assert result.status == "assumptions_violated" and "best fit" in result.data["warnings"][-1]
    assert np.argmax(result.data["bidders"]["acme"]["weights"]) == 0


@pytest.mark.parametrize("winner", ["highest", "lowest"])
def test_common_value(winner):
    result, exchange = simulate(scenario_of("common-value", {"target.epsilon": 0.15, "market.winner": winner}), 0)
    assert (result.status, result.guarantee) == ("target_met", "approximate") and score(result, exchange).held
    assert result.data["common_weights"] == pytest.approx(exchange.settings.common_weights, abs=0.06)


@pytest.mark.parametrize("seed", [0, 7])  # With 7, the first fit finds a rival with almost no noise.
def test_per_bidder_recovers_weights_and_beats_the_simpler_models(seed):
    result, exchange = simulate(scenario_of("per-bidder"), seed)
    losses = result.data["log_loss"]
    assert result.guarantee == "approximate" and min(losses, key=losses.get) == "per-bidder"
    for bidder in exchange.settings.bidders:
        assert result.data["bidders"][bidder.name]["weights"] == pytest.approx(bidder.weights, abs=0.04)


@pytest.mark.parametrize("kind", ["private-vectors", "common-value", "per-bidder"])
def test_features_in_odd_units_constant_or_collinear(kind):
    random = np.random.default_rng(0)
    size, bid = random.random(6000) * 1e6, (random.random(6000) * 1.5).round(3)
    best = size * 1e-6 + (kind != "private-vectors") * random.normal(0.2, 0.05, 6000)
    log = {"bid": bid, "winner": np.where(bid >= best, "", "a"), "size": size, "twice": 2 * size, "zero": 0 * size}
    data = fit(log, {"model.kind": kind}).data
    weights = data.get("common_weights") or data["bidders"]["a"]["weights"]
    assert weights[0] + 2 * weights[1] == pytest.approx(1e-6, rel=0.04) and weights[2] == 0
    assert "Features 1, 2 are collinear" in str(data["warnings"]) and "Feature 3 never varies" in str(data["warnings"])


@pytest.mark.parametrize(("features", "says"), [(None, "needs features"), ([[1, np.nan]], "feature 2 of auction 1")])
def test_bad_features_are_refused(features, says):
    agent = Agent(Market(min_price=0, max_price=1, tick=0.01), model=Model(kind="common-value"))
    with pytest.raises(InputError, match=says):
        agent.ask(Auctions(1, features))


@pytest.mark.parametrize("kind", ["private-vectors", "common-value", "per-bidder"])
@pytest.mark.parametrize(("key", "value"), [("window", 1000), ("dependence", (0.2, 0.4))])
def test_keys_that_would_be_ignored_are_refused(kind, key, value):
    with pytest.raises(InputError, match=f"target.{key}"):
        Agent(Market(min_price=0, max_price=1, tick=0.01), Target(**{key: value}), model=Model(kind=kind))
    log = {"bid": [1, 2, 3], "winner": ["a", "", "b"], "x": [1, 5, 2]}
    with pytest.raises(InputError, match=f"target.{key}"):
        fit(log, {"model.kind": kind, f"target.{key}": value})


@pytest.mark.parametrize("kind", ["common-value", "per-bidder"])
def test_older_auctions_are_summarised_with_little_loss(kind, monkeypatch):
    def ranges(kept):
        monkeypatch.setattr(items, "_KEPT", kept)
        monkeypatch.setattr(per_bidder, "_ITEMS_TO_AVERAGE", 0)
        exchange = make_adapter(Context(scenario_of(kind, {"limits.max_auctions": 9000, "target.epsilon": 0.02}), 0))
        agent = rehearse(exchange)
        data, first = agent.result().data, exchange.settings.bidders[0]
        low, high = np.transpose(data.get("common_weight_ranges") or data["bidders"][first.name]["weight_ranges"])
        truth = exchange.settings.common_weights or first.weights
        assert (low < truth).all() and (truth < high).all()
        return high - low, agent._controller.strategy.evidence.kept

    (whole, _), (summarised, kept) = ranges(10_000), ranges(500)
    assert kept <= 3000 and summarised == pytest.approx(whole, rel=0.25)


def test_rivals_wins_are_over_the_same_auctions_when_each_is_learned_from_its_own():
    bidders = [{"bids": {"dist": "uniform"}, "presence": presence} for presence in (1, 0.3)]
    exchange, target = {"reveals": ["winner", "price", "participants"]}, {"epsilon": 0.15}
    result, _ = simulate(generated(bidders, target=target, exchange=exchange), 0)
    wins = [entry["wins"] for entry in result.data["bidders"].values()]
    assert sum(wins) == result.data["market"]["wins"]
    assert wins[1] / sum(wins) == pytest.approx(0.15, abs=0.04)
