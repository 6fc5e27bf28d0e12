import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bidlens import Agent, Auctions, Bids, Fate, Goal, InputError, Limits, Market, Outcomes, Policy, Target
from bidlens.auction.states import TRANSITIONS
from bidlens.control.controller import Controller
from bidlens.daemon.run import replayed
from support.runs import generated, scenario_of, score, simulate

UNIT = Market(min_price=0, max_price=1, tick=0.001)
UNIFORM = {"bids": {"dist": "uniform"}}
COARSE = {"target.epsilon": 0.15}


def assert_learned(result, exchange):
    """The contract's meaning of target_met, checked against the truth."""
    found, epsilon, prices = score(result, exchange), result.data["target"]["epsilon"], result.prices
    assert found.status == "target_met" and found.held and found.error <= epsilon
    best = exchange.truth(prices)[None]
    needed = prices[(best if result.rules.winner == "highest" else 1 - best) >= result.data["target"]["gamma"] + 0.02]
    for curve in result.bidders.values() or [result.market]:
        assert curve.learned_range[0] <= needed.min() and needed.max() <= curve.learned_range[1]
        assert np.abs(np.array(curve.band(needed)) - curve.cdf(needed)).max() <= epsilon
        assert (np.diff(curve.cdf(prices)) >= 0).all()


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("uniform3", {}),
        ("crowd10", {}),
        ("spikes", {}),
        ("staircase", {}),
        ("rare", {}),
        ("procurement", {}),
        ("skewed4", {"market.winner": "lowest", "market.payment": "second-price", "market.ties": "rival"}),
        ("staircase", {"market.ties": "rival", "market.rivals_on_ticks": True}),
        ("skewed4", {"market.tick": 0.00001}),
        ("uniform3", {"target.lipschitz": 1}),
        ("uniform3", {"policy.minimise": "spend"}),
        ("uniform3", {"target.independence": False, "target.epsilon": 0.3, "target.gamma": 0.4}),
        ("bimodal3", {"target.guarantee": "smooth", "target.epsilon": 0.05}),
        ("revealed-prices", {"target.epsilon": 0.05}),
        ("revealed-prices", {"exchange.price_share": 0.3, "market.winner": "lowest"}),
    ],
)
def test_the_target_is_met_and_the_bands_hold(name, overrides):
    assert_learned(*simulate(scenario_of(name, COARSE | overrides), 1))


def test_real_price_histograms(shared):
    assert_learned(*simulate(scenario_of("ipinyou5", COARSE), 1))


def test_a_certificate_at_the_default_target_takes_under_two_million():
    result, exchange = simulate(scenario_of("uniform3"), 0)
    assert_learned(result, exchange)
    assert result.auctions < 2_000_000


def test_a_hundred_rivals():
    assert_learned(*simulate(generated([{"bids": {"dist": "powerlaw", "a": 0.03}}] * 100, target={"epsilon": 0.25}), 0))


def test_win_or_loss_alone_learns_the_market_and_says_so():
    result, exchange = simulate(scenario_of("uniform3", COARSE | {"exchange.reveals": []}), 0)
    assert_learned(result, exchange)
    assert not result.bidders and "only the best rival bid" in result.data["warnings"][0]


def test_the_literal_schedule_runs_to_its_end():
    result, exchange = simulate(
        scenario_of("uniform3", {"policy.schedule": "literal", "policy.beta": 0.3, "policy.T": 2000}), 0
    )
    assert result.status == "limit_reached" and score(result, exchange).error < 0.1


def test_a_small_budget_still_gives_a_useful_curve():
    result, exchange = simulate(scenario_of("skewed4", {"limits.max_auctions": 20_000}), 0)
    assert (result.status, result.auctions) == ("limit_reached", 20_000) and score(result, exchange).error < 0.07


@pytest.mark.parametrize(
    ("bids", "says"),
    [
        ({"mixture": [{"weight": 0.5, "prices": [0.8]}, {"weight": 0.5, "dist": "uniform"}]}, "often bid at 0.800"),
        ({"dist": "uniform", "scale": 2}, "above 1.000"),
        ({"dist": "uniform", "loc": 2}, "Even at 1.000"),
    ],
)
def test_a_hopeless_target_ends_early_and_names_the_price(bids, says):
    result, exchange = simulate(generated([{"bids": bids}] * 2), 0)
    assert result.status == "unresolvable" and says in result.reason
    assert result.auctions < 300_000 and score(result, exchange).held


def test_drift_voids_the_guarantee_and_says_whose_wins_changed():
    shifted = UNIFORM | {"shift": {"after": 60_000, "by": 0.2}}
    result, _ = simulate(generated([shifted, UNIFORM, UNIFORM], target={"epsilon": 0.1}), 0)
    assert (result.status, result.guarantee) == ("assumptions_violated", "none") and "'r0' wins more" in result.reason


def test_phases_move_only_along_the_table(monkeypatch):
    moves, apply = set(), Controller.apply

    def watched(self, record):
        before = self.phase
        apply(self, record)
        moves.add((before, self.phase))

    monkeypatch.setattr(Controller, "apply", watched)
    for name, overrides in [
        ("uniform3", {}),
        ("uniform3", {"limits.max_spend": 9}),
        ("revealed-prices", {}),
        ("common-value", {}),
        ("private-vectors", {}),
    ]:
        simulate(scenario_of(name, COARSE | overrides), 0)
    changes = {move for move in moves if move[0] != move[1]}
    assert len(changes) >= 4 and all(after in TRANSITIONS[before].values() for before, after in changes)


@given(
    st.floats(0, 30),
    st.lists(st.tuples(st.integers(1, 40), st.floats(0, 1)), max_size=12),
    st.sampled_from(["highest", "lowest"]),
)
def test_the_cap_holds_even_if_every_bid_in_flight_wins(cap, rounds, winner):
    market = Market(min_price=0, max_price=1, tick=0.01, winner=winner)
    agent, open_bids, spent = Agent(market, limits=Limits(max_spend=cap), policy=Policy(schedule="random")), {}, 0.0
    for count, answered in rounds:
        bids = agent.ask(count)
        open_bids |= dict(zip(bids.ids[bids.placed], bids.prices[bids.placed], strict=True))
        assert spent + sum(open_bids.values()) <= cap + 1e-9
        ids = list(open_bids)[: int(answered * len(open_bids))]
        spent += sum(price for id_ in ids if (price := open_bids.pop(id_)) and id_ % 2)
        agent.tell(Outcomes(ids * 2, [Fate.WON if id_ % 2 else Fate.LOST for id_ in ids] * 2))
    assert agent._controller.guard.committed_in("") <= cap + 1e-9


def play(agent, tell, rounds=25):
    random = np.random.default_rng(0)
    for _ in range(rounds):
        bids = agent.ask()
        tell(bids, bids.prices >= random.random(len(bids)), random)


def assert_holds_uniform(result):
    lower, upper = result.market.band(result.prices)
    assert (lower <= result.prices).all() and (result.prices <= upper).all() and (upper - lower)[500:].max() < 0.45


def test_bands_hold_when_only_wins_go_missing():
    agent = Agent(UNIT, reveals=[])

    def tell(bids, won, random):
        kept = ~won | (random.random(len(won)) > 0.2)
        agent.tell(Outcomes(bids.ids[kept], np.where(won, Fate.WON, Fate.LOST)[kept]))
        agent.write_off()

    play(agent, tell)
    assert_holds_uniform(agent.result())
    assert agent.result().data["unknown"] > 0 and agent.result().data["reserved"] > 0


def test_overruled_losses_leave_no_trace_in_the_band():
    agent, late = Agent(UNIT, Target(epsilon=0.01), policy=Policy(schedule="random"), reveals=[]), []

    def tell(bids, won, random):
        hidden = won & (random.random(len(won)) < 0.2)
        late.extend(bids.ids[hidden])
        agent.tell(Outcomes(bids.ids, np.where(won & ~hidden, Fate.WON, Fate.LOST), final=False))

    play(agent, tell)
    agent.tell(Outcomes(late, [Fate.WON] * len(late)))
    assert_holds_uniform(agent.result())


def test_revealed_prices_are_heard_above_a_floor():
    agent, random = Agent(UNIT, Target(epsilon=0.1), reveals=["price"]), np.random.default_rng(0)
    while not agent.done:
        bids = agent.ask(Auctions(agent.wanted, floors=np.full(agent.wanted, 0.05)))
        ids, prices, best = bids.ids[bids.placed], bids.prices[bids.placed], random.random(len(bids.placed)) ** 0.5
        assert (prices >= 0.05).all()
        agent.tell(Outcomes(ids, np.where(prices >= best, Fate.WON, Fate.LOST), prices=best))
    assert agent.result().status == "target_met" and agent.result().spend < 60


def test_misuse_gets_a_clear_error():
    agent = Agent(UNIT)
    with pytest.raises(InputError, match="a winner, or None, for each"):
        agent.tell(agent.ask(3), ["a"])


@pytest.mark.parametrize("tick", [1, 0.25])
def test_the_smooth_mode_stops_on_a_coarse_tick(tick):
    overrides = {
        "target.guarantee": "smooth",
        "target.epsilon": 0.2,
        "market.tick": tick,
        "limits.max_auctions": 400_000,
    }
    result, exchange = simulate(scenario_of("uniform3", overrides), 0)
    assert result.status == "target_met" and score(result, exchange).held


@pytest.mark.parametrize("ceiling", [None, 2.5])
def test_second_price_procurement_holds_the_ceiling_or_says_that_the_cap_was_passed(ceiling):
    market = Market(min_price=0, max_price=1, tick=0.01, winner="lowest", payment="second-price")
    agent = Agent(market, limits=Limits(max_spend=50, max_payment=ceiling))
    while not agent.done:
        bids = agent.ask()
        fates = np.where(bids.ids % 2, Fate.WON, Fate.LOST)
        agent.tell(Outcomes(bids.ids, fates, paid=np.full(len(bids), 2.5)))
    result = agent.result()
    assert (result.spend > 50, "already over" in result.reason) == (ceiling is None,) * 2
    assert ("limits.max_payment" in str(result.data["warnings"])) == (ceiling is None)
    with pytest.raises(InputError, match="applies only"):
        Agent(UNIT, limits=Limits(max_payment=2))


def test_a_second_price_win_without_its_cost_brings_a_warning():
    agent = Agent(UNIT.model_copy(update={"payment": "second-price"}))
    bids = agent.ask(3)
    agent.tell(Outcomes(bids.ids, [Fate.WON] * 3, paid=[0, np.nan, np.nan]))
    assert "2 wins did not say what was paid" in str(agent.result().data["warnings"])


def test_tell_refuses_prices_that_were_not_asked():
    agent = Agent(UNIT)
    bids = agent.ask(5)
    with pytest.raises(InputError, match=r"was asked at .* and is told at 2"):
        agent.tell(Bids(bids.ids, np.full(5, 2.0)), [None] * 5)
    assert agent.result().data["unknown"] == 5


@pytest.mark.parametrize("flags", [[True, False], np.array([True, False]), np.array([1, 0]), ["a", np.nan]], ids=str)
def test_tell_refuses_anything_but_names_as_winners(flags):
    agent = Agent(UNIT)
    with pytest.raises(InputError, match="with None where we won"):
        agent.tell(agent.ask(2), flags)


def test_tell_refuses_true_and_false_as_fates():
    agent = Agent(UNIT)
    with pytest.raises(InputError, match="not true or false"):
        agent.tell(Outcomes(agent.ask(2).ids, np.array([False, False])))


def test_a_verdict_is_withdrawn_when_provisional_wins_prove_to_be_losses():
    agent, random, doubtful = Agent(UNIT, Target(epsilon=0.15), reveals=[]), np.random.default_rng(0), []

    def tell(final):
        bids = agent.ask()
        won, claimed = bids.prices >= random.random(len(bids)), (random.random(len(bids)) < 0.5) & (not final)
        doubtful.extend(bids.ids[claimed & ~won])
        agent.tell(Outcomes(bids.ids, np.where(won | claimed, Fate.WON, Fate.LOST), final=won | ~claimed))

    while not agent.done:
        tell(final=False)
    assert agent.result().market.band(0.2)[0] > 0.3
    agent.tell(Outcomes(doubtful, [Fate.LOST] * len(doubtful)))
    while not agent.done:
        tell(final=True)
    assert agent.result().status == "target_met"
    assert_holds_uniform(agent.result())


@pytest.mark.parametrize("lag", [300, 5000])
def test_high_prices_that_come_late_bias_nothing(lag):
    agent, random, late = Agent(UNIT, Target(epsilon=0.05), reveals=["price"]), np.random.default_rng(0), []
    while not agent.done:
        bids = agent.ask(100)
        best = random.random(len(bids))
        fates, high = np.where(bids.prices >= best, Fate.WON, Fate.LOST), best > np.maximum(bids.prices, 0.5)
        agent.tell(Outcomes(bids.ids, fates, prices=np.where(high, np.nan, best), final=~high))
        late.append((bids.ids[-1], Outcomes(bids.ids[high], fates[high], prices=best[high])))
        while late[0][0] < bids.ids[-1] - lag:
            agent.tell(late.pop(0)[1])
    assert agent.result().status == "target_met" and agent.result().auctions < 20_000
    assert_holds_uniform(agent.result())


@pytest.mark.parametrize("goal", [Goal(), Goal(kind="surplus", value=0.9)], ids=lambda goal: goal.kind)
def test_an_agent_that_is_saved_or_pickled_goes_on_as_it_would_have(goal, tmp_path):
    agent = Agent(UNIT, goal=goal, reveals=[], seed=4)
    play(agent, lambda bids, won, _: agent.tell(Outcomes(bids.ids, np.where(won, Fate.WON, Fate.LOST))), rounds=6)
    in_flight = agent.ask()
    for _ in range(2):  # The second replaces the first.
        agent.save(tmp_path)
    copies, results = [Agent.load(tmp_path), pickle.loads(pickle.dumps(agent))], []
    for each in (agent, *copies):
        each.tell(Outcomes(in_flight.ids, np.full(len(in_flight), Fate.LOST)))
        results.append((each.ask().prices.tobytes(), each.result().data))
    assert results[0] == results[1] == results[2]
    copies[0].save(tmp_path / "again")
    assert replayed(tmp_path / "again")["offered"] == results[0][1]["offered"]


def test_an_agent_does_not_overwrite_or_take_over_a_daemons_run(finished):
    for misuse in (Agent(UNIT).save, Agent.load):
        with pytest.raises(InputError, match="holds a run on the simulated adapter"):
            misuse(finished)


def test_a_cap_does_not_pick_the_small_auctions_for_a_curve():
    agent = Agent(Market(min_price=1, max_price=2, tick=1), reveals=[], limits=Limits(max_spend=250), seed=0)

    def bids_on(multiplier):
        return agent.ask(Auctions(1, multipliers=np.array([multiplier]))).placed.size

    assert bids_on(1.0) and bids_on(100.0)
    large = [bids_on(100.0) for _ in range(3)]
    assert not large[-1] and not bids_on(1.0)
