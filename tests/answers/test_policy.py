"""The exported rule in onnxruntime, beside `quote`."""

import importlib
import pkgutil
import time
from dataclasses import replace

import numpy as np
import onnx
import onnxruntime
import pytest

from bidlens import Agent, Auctions, Fate, Goal, Limits, Market, Outcomes, policy
from bidlens.answers.portable.policy import PortablePolicy
from bidlens.answers.portable.rules import best
from bidlens.estimators.config import Feature
from bidlens.policy.renumbered import Renumbered
from bidlens.policy.reserve_rule import ReserveRule
from bidlens.policy.reserve_table import ReserveTable
from bidlens.policy.rule import PriceRule
from conftest import bidlens

RULES = {"min_price": 0, "max_price": 20, "tick": 0.01}
SELLER = {"payment": "none"}
PACED = {"goal": {"horizon": 50_000, "control": 0.2, "baseline": 1}, "limits": Limits(max_spend=9000)}
CASES = {
    "features": ({}, ["features", "floors", "segments"], {}),
    "a paced buyer with a control group": ({}, ["features", "floors"], PACED),
    "tenders with features": ({"winner": "lowest"}, ["features"], {}),
    "second price": ({"payment": "second-price"}, ["features", "floors"], PACED),
    "segments": ({}, ["segments"], {}),
    "tenders": ({"winner": "lowest"}, [], {}),
    "a seller's segments": (SELLER, ["segments"], {}),
    "a seller's features": (SELLER, ["features", "floors"], {}),
    "a buyer who sets the ceiling": (SELLER | {"winner": "lowest"}, ["segments", "features"], {}),
}
REACHES = {  # The parts of the graph that a case is there for
    "features": lambda rule: len(rule.predictor.link.jumps),
    "segments": lambda rule: not rule.axis.relative,
    "tenders": lambda rule: rule.axis.relative,
    "a seller's segments": lambda rule: isinstance(rule, ReserveTable),
    "a seller's features": lambda rule: isinstance(rule, ReserveRule),
}


def requests(count, random, market, domains=30):
    """The columns of some auctions, and the best rival bid in each. Some rivals bid round prices."""
    domain, share = random.integers(domains, size=count), random.random(count)
    level = 2 * np.exp(np.sin(domain) / 2 + share / 2)
    rivals = level * random.lognormal(0, 0.3, count)
    rivals = np.where(random.random(count) < 0.3, np.ceil(rivals), rivals)
    values = level * random.lognormal(0.5 * market.direction, 0.3, count)
    if market.payment == "none":
        values = np.full(count, 0.3 if market.direction > 0 else 15.0)
    features = {
        "domain": [None if each == 3 else f"é{each}.example" for each in domain],
        "share": np.where(share < 0.1, np.nan, share),
        "price": random.choice(["a", "b"], count),
    }
    floors = random.choice([np.nan, 0.3, 1.1, 2.7] if market.direction > 0 else [np.nan, 9.1, 4.3], count)
    return {
        "values": values,
        "features": features,
        "floors": floors,
        "segments": [f"s{each // 9}" for each in domain],
    }, rivals


def batch(columns, shown):
    return Auctions(len(columns["values"]), **{name: columns[name] for name in ["values", *shown]})


def trained(name, batches=12):
    rules, shown, more = CASES[name]
    market, random = Market(**RULES | rules), np.random.default_rng(1)
    selling = market.payment == "none"
    goal = {"kind": "revenue", "value": 0.3 if market.direction > 0 else 15} if selling else {"kind": "surplus"}
    agent = Agent(
        market, goal=Goal(**goal | more.get("goal", {})), limits=more.get("limits"), reveals=["revenue"] * selling
    )
    for _ in range(batches):
        columns, rivals = requests(500, random, market)
        bids = agent.ask(batch(columns, shown))
        prices, rivals = bids.prices[bids.placed], rivals[bids.placed]
        won = market.direction * (prices - rivals) >= 0
        revenue = np.where(won, np.nan, prices) if selling else None
        agent.tell(Outcomes(bids.ids[bids.placed], np.where(won, Fate.WON, Fate.LOST), revenue=revenue))
    return agent, market, shown


def run(model, auctions):
    session, features = onnxruntime.InferenceSession(model), auctions.features or {}
    floors = np.full(len(auctions), np.nan) if auctions.floors is None else auctions.floors
    columns = {
        "value": auctions.values,
        "floor": floors,
        "segment": auctions.segments,
        "feature.price": features.get("price"),
    }
    feed = {}
    for each in session.get_inputs():
        column = (features | columns)[each.name]
        text = each.type == "tensor(string)"
        feed[each.name] = np.array([level or "" for level in column], object) if text else np.float32(column)
    (prices,) = session.run(["price"], feed)
    return prices


def agreement(prices, quoted, market):
    return np.mean((np.abs(prices - quoted) < 1.01 * market.tick) | (np.isnan(prices) & np.isnan(quoted)))


@pytest.mark.parametrize("name", CASES)
def test_it_gives_the_prices_of_quote_for_unseen_levels_and_bad_entries(name):
    agent, market, shown = trained(name)
    agent.result()
    rule = agent._controller.strategy.rule
    assert REACHES.get(name, bool)(getattr(rule, "treated", rule))
    columns, _ = requests(5000, np.random.default_rng(2), market, domains=50)
    columns["values"][:300] = [np.nan, -1, np.inf, 0, 1e6, 1.1, *np.linspace(0, 25, 294)]
    columns["floors"][300:304] = [np.inf, -np.inf, 25, -1]
    columns["features"]["share"][304] = np.inf
    auctions, model = batch(columns, [*shown, "floors"]), PortablePolicy.of(agent._controller, time.time()).onnx()
    onnx.checker.check_model(model, full_check=True)
    prices, quoted = run(model, auctions), agent.quote(auctions)
    assert agreement(prices, quoted, market) >= 0.999 and agreement(prices[:305], quoted[:305], market) == 1
    assert (
        len(np.unique(quoted)) > 20
        and run(model, batch(requests(0, np.random.default_rng(), market)[0], shown)).size == 0
    )
    if market.payment != "none":
        assert not (market.direction * (prices - np.float32(columns["values"])) > 0).any()
    assert not (market.direction * (np.float32(columns["floors"]) - prices) > 0).any()
    singles = replace(auctions, floors=np.float32(columns["floors"]))
    assert agreement(prices, agent.quote(singles), market) >= 0.999


def test_every_rule_can_be_exported():
    for module in pkgutil.iter_modules(policy.__path__):
        importlib.import_module(f"bidlens.policy.{module.name}")
    ours = {each for each in PriceRule.__subclasses__() if each.__module__.startswith("bidlens.")}
    assert ours == set(best.registry) - {object}


def test_a_fleets_rule_keeps_its_own_numbers_for_our_names():
    agent, market, shown = trained("features")
    controller, auctions = agent._controller, batch(requests(2000, np.random.default_rng(3), market, 50)[0], shown)
    ours = controller.segments.names, controller.vocabulary.frozen()
    theirs = ours[0][::-1], [Feature(each.name, each.levels and each.levels[:0:-1]) for each in ours[1]]
    before = controller.quote(auctions, 0)
    controller.strategy.rule = Renumbered.of(controller.strategy.rule, theirs, ours)
    prices = run(PortablePolicy.of(controller, 0).onnx(), auctions)
    assert agreement(prices, controller.quote(auctions, 0), market) >= 0.999 > agreement(prices, before, market)


def test_the_command_writes_the_rule_with_its_version_and_time(tmp_path, finished):
    began = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
    agent, market, shown = trained("features", batches=3)
    agent.save(tmp_path / "run")
    told = bidlens("export", tmp_path / "run", "--policy", "--out", file := tmp_path / "rule.onnx").stderr
    auctions = batch(requests(1000, np.random.default_rng(3), market)[0], shown)
    assert agreement(run(file.read_bytes(), auctions), agent.quote(auctions), market) >= 0.999
    about = onnxruntime.InferenceSession(file).get_modelmeta().custom_metadata_map
    assert int(about["version"]) > 1 and about["learned_at"] >= began and about["learned_at"] in told
    assert "surplus" in bidlens("export", finished, "--policy", "--out", file, expect=2).stderr
    assert "--out" in bidlens("export", tmp_path / "run", "--policy", expect=2).stderr
