from dataclasses import replace

import numpy as np
import pytest

from bidlens import Agent, Auctions, Fate, Goal, Market, Outcomes
from bidlens.answers.portable.policy import PortablePolicy
from bidlens.control.sharing import Learned
from bidlens.fleet import outbox
from bidlens.fleet.learner import FleetLearner
from bidlens.fleet.outbox import Outbox
from bidlens.journal.state import dumped, loaded

RULES = {"min_price": 0, "max_price": 12, "tick": 0.05}
LEVELS = {"cheap": 1.0, "usual": 3.0, "dear": 6.0}


class Replica:
    """An agent that meets the names in an order of its own, and the part of a daemon that ships its rows."""

    def __init__(self, kind, column, names):
        self.kind, self.column, self.names = kind, column, names
        market = Market(**RULES, payment="none" if kind == "revenue" else "first-price")
        goal = Goal(kind=kind, value=None if kind == "revenue" else 10)
        self.agent = Agent(market, goal=goal, reveals=["revenue"] * (kind == "revenue"), saveable=False)
        self.controller = controller = self.agent._controller
        controller.catch_up()
        self.outbox, apply = Outbox(controller.strategy, 0), controller.apply
        controller.apply = lambda record: (apply(record), self.outbox.collect(controller.strategy, 0, 1, 0))

    def offer(self, names):
        others = {"noise": np.arange(len(names)) % 3.0} if self.names[0] == "dear" else {}
        return Auctions(len(names), **{self.column: names if self.column == "segments" else others | {"site": names}})

    def shipments(self, batches):
        random = np.random.default_rng(len(self.names[0]))
        for _ in range(batches):
            names = self.names * 100
            bids, level = self.agent.ask(self.offer(names)), np.array([LEVELS[name] for name in names])
            best = level * random.uniform(0.9, 1.1, len(names))
            revenue = bids.prices if self.kind == "revenue" else None
            self.agent.tell(Outcomes(bids.ids, np.where(bids.prices >= best, Fate.WON, Fate.LOST), revenue=revenue))
        self.controller.catch_up()
        return [
            pack() for pack in self.outbox.take(self.controller.segments.names, self.controller.vocabulary.features)
        ]

    def learner(self):
        return FleetLearner(Learned(self.controller.strategy.goal, self.controller.config.goal, None, ("",), (), 0, 0))

    def adopt(self, learned):
        controller = self.controller
        if record := learned.news(controller.segments, controller.vocabulary, 0):
            controller.apply(record)
        ours = controller.segments.names, controller.vocabulary.features
        controller.strategy.price_by(learned.rule_for(*ours))


@pytest.mark.parametrize(
    ("kind", "column"),
    [
        ("surplus", "segments"),
        ("revenue", "segments"),
        *(pytest.param(kind, "features", marks=pytest.mark.slow) for kind in ("surplus", "revenue")),
    ],
)
def test_what_others_saw_reaches_a_replica_by_name(kind, column):
    senders = [Replica(kind, column, names) for names in (["cheap", "usual"], ["dear", "cheap"])]
    new = Replica(kind, column, ["usual"])
    learner = new.learner()
    for number in range(12):
        for sender in senders:
            for body in sender.shipments(1):
                learner.take(f"{number}-0", body)
        learned = loaded(dumped(learner.learn(new.controller.config)), Learned)
        learner = FleetLearner(learned)  # Another replica takes over each time.
        for sender in senders:
            sender.adopt(learned)
    new.shipments(1)
    new.adopt(learned)
    new.shipments(1)  # Its own next rule does not displace the fleet's.
    prices = new.agent.quote(new.offer([*LEVELS, "never seen"]))
    np.testing.assert_allclose(prices[:3], list(LEVELS.values()), rtol=0.35)
    assert np.isfinite(prices[3]) and learned.auctions > 4000 and not learner.unreadable


@pytest.mark.parametrize("kind", ["surplus", "revenue"])
def test_a_replica_exports_the_fleets_rule_under_the_fleets_version_and_time(kind):
    new = Replica(kind, "segments", ["usual"])
    new.adopt(replace(new.learner().learn(new.controller.config), stage=40, time=86_400))
    stamp = PortablePolicy.of(new.controller, 1e9).metadata
    assert (stamp["version"], stamp["learned_at"]) == ("41", "1970-01-02T00:00:00Z")


def test_a_repeat_or_nonsense_teaches_nothing():
    replica = Replica("surplus", "segments", ["cheap"])
    learner, (body,) = replica.learner(), replica.shipments(1)
    shipment = loaded(body, object)
    ragged = replace(shipment, sequence=9, rows=replace(shipment.rows, ticks=shipment.rows.ticks[:3]))
    for each in (body, body, b"nonsense", dumped([1]), dumped(ragged)):
        learner.take("1-0", each)
    assert (learner.learn(replica.controller.config).auctions, learner.unreadable) == (100, 3)


def test_past_its_allowance_a_replica_ships_a_sample_that_stands_for_all(monkeypatch):
    monkeypatch.setattr(outbox, "_MOST_ROWS", 40)
    shipment = loaded(*Replica("surplus", "segments", ["cheap"]).shipments(1), object)
    assert shipment.auctions == 100 and 20 < len(shipment.rows) <= 40
