"""A fleet in simulated time: real controllers, leases and rounds, with a server and an exchange that fail at will."""

import random
from collections import Counter
from decimal import Decimal
from functools import cache

import msgspec
import numpy as np

from bidlens import Auctions, Fate, Outcomes, Scenario
from bidlens.auction.scenario import Fleet
from bidlens.control.controller import Controller
from bidlens.control.records import Lapsed, WrittenOff
from bidlens.control.setup import configured
from bidlens.fleet.books import FleetBooks
from bidlens.fleet.member import Member, Membership
from bidlens.fleet.terms import terms_of
from bidlens.fleet.treasurer import Treasurer
from bidlens.journal.state import dumped, loaded

MIDNIGHT, STEP, WINDOW = 1_800_057_600.0, 0.25, 6.0
MARKET = {"min_price": 0.01, "max_price": 2, "tick": 0.01, "payment": "second-price"}


@cache
def started(**limits):
    goal = {"kind": "surplus", "value": 1, "horizon": limits.pop("horizon", None)}
    scenario = Scenario(market=MARKET, goal=goal, limits=limits, exchange={"adapter": "any"})
    controller = Controller(configured(scenario, 0, [], live=True))
    controller.catch_up()
    return dumped(controller)


class Server:
    def __init__(self):
        self.stored, self.starts, self.writes, self.saves = b"", 0, 0, [b""]

    def read(self):
        return msgspec.json.decode(self.stored, type=FleetBooks) if self.stored else FleetBooks(), str(self.starts)

    def write(self, books):
        self.stored, self.writes = msgspec.json.encode(books), self.writes + 1

    def restart(self, stored=b""):
        self.stored, self.starts, self.writes = stored, self.starts + 1, self.writes + 1


class Replica:
    """Its controller stands for its journal, which a kill leaves whole."""

    def __init__(self, world, start_alone):
        self.world, self.controller = world, loaded(started(**world.limits), Controller)
        self.settings = Fleet(url="redis://simulated", name="test", start_alone=start_alone)
        self.disk = msgspec.json.encode(Membership("test", terms_of(self.controller.scenario, [])))
        self.mail, self.frozen_until, self.cut_until, self.down_until = [], 0, 0, 0
        self.start()

    def start(self):
        self.controller.guard.pools.clear()
        self.member = Member(msgspec.json.decode(self.disk, type=Membership), self.settings, self.save)
        self.treasurer = Treasurer(self.controller, self.member.id, "test", self.world.now)
        self.round = iter(())

    def save(self, membership):
        self.disk = msgspec.json.encode(membership)

    def steps_of_a_round(self):
        """Anything may happen at each pause. A lost connection ends the round, before or after the server acts."""
        server, claim = self.world.server, self.treasurer.claim(self.world.now)
        yield
        writes, books = server.writes, self.member.revised(*server.read(), self.world.now, claim)
        yield
        if writes == server.writes:
            server.write(books)
            yield
            self.member.confirm(books, claim)
            yield
            self.treasurer.lease.renew(books)

    def sync(self, steps=5):
        if self.world.now < self.cut_until:
            self.round = iter(())
        elif steps:
            self.round = self.round if getattr(self.round, "gi_frame", None) else self.steps_of_a_round()
            for _ in range(steps):
                next(self.round, None)

    def bid(self, count):
        world, controller, first = self.world, self.controller, self.controller.ledger.offered
        record, denial = controller.place(Auctions(count, billing_windows=np.full(count, WINDOW)), world.now)
        if record:
            controller.apply(record)
            prices = controller.prices_of(record, len(record.ticks))
            bills = np.array([world.random.randrange(1, 160) for _ in prices]) / 100
            won = bills <= prices
            cost = Decimal(round(100 * bills[won].sum())) / 100
            world.book.update({"all": cost, world.now >= MIDNIGHT: cost})
            outcomes = Outcomes(first + np.arange(len(prices)), np.where(won, Fate.WON, Fate.LOST), paid=bills)
            self.mail.append((world.now + world.lateness(), outcomes))
        self.treasurer.note(denial, world.now)

    def exposure(self):
        return max(self.treasurer.lease.granted(""), self.controller.guard.committed_in(""))

    def read_mail(self):
        controller, now = self.controller, self.world.now
        for _, outcomes in (each for each in self.mail if each[0] <= now):
            if record := controller.settle(outcomes.ids, outcomes, now):
                controller.apply(record)
        self.mail = [each for each in self.mail if each[0] > now]
        if self.mail and self.world.random.random() < 0.2:  # It gives up waiting, and the bills come all the same.
            controller.apply(WrittenOff(controller.ledger.offered, as_lost=True))
            controller.apply(Lapsed(now))


class World:
    """`book` is the exchange's own: what it has charged in all, and before and after midnight."""

    def __init__(self, seed=0, replicas=3, now=MIDNIGHT - 12, **limits):
        self.random, self.now, self.limits, self.book = random.Random(seed), now, limits, Counter()
        self.server, self.lateness = Server(), lambda: 0
        self.replicas = [Replica(self, start_alone=not number) for number in range(replicas)]
        self.run(14)

    def run(self, steps, traffic=(), faults=False):
        for _ in range(steps):
            self.now += STEP
            if faults and self.random.random() < 0.25:
                self.fault()
            for number, replica in self.random.sample([*enumerate(self.replicas)], len(self.replicas)):
                if self.now >= max(replica.frozen_until, replica.down_until):
                    replica.read_mail()
                    replica.sync(self.random.choice([1, 2, 5, 5, 5, 5]) if faults else 5)
                    if traffic and (count := traffic[number % len(traffic)]):
                        replica.bid(count)
                        replica.read_mail() if not faults else None

    def fault(self):
        choose, server = self.random.choice, self.server
        replica, until = choose(self.replicas), self.now + choose([0.3, 1, 2, 5, 5, 1000])
        match choose(["kill", "kill", "freeze", "cut", "cut", "empty", "flush", "save", "save", "old", "old", "join"]):
            case "kill":
                replica.down_until = until
                replica.start()
            case "freeze":
                replica.frozen_until = until
            case "cut":
                replica.cut_until = until
            case "empty":
                server.restart()
            case "flush":
                server.stored, server.writes = b"", server.writes + 1
            case "save":
                server.saves.append(server.stored)
            case "old":
                server.restart(choose(server.saves))
            case "join" if len(self.replicas) < 5:
                self.replicas.append(Replica(self, start_alone=False))


def overspent(seed):
    """By how much one random schedule passed a limit, or could have with its leases; and the share that it spent."""
    cap, daily, over = 60 + 20 * (seed % 3), 50, 0
    world = World(seed, 2 + seed % 2, max_spend=cap, max_spend_per_day=daily)
    world.lateness = lambda: world.random.choice([0, 0, 0, 0, 1, WINDOW - 1])
    traffic = [world.random.choice([2, 6, 12]) for _ in range(5)]
    for step in range(60):
        if step == 45:  # Most come back, so that the money runs out.
            world.lateness = lambda: 0
            for replica in (each for each in world.replicas if world.random.random() < 0.9):
                replica.down_until = replica.frozen_until = replica.cut_until = 0
        world.run(1, traffic, faults=step < 45)
        over = max(over, sum(each.exposure() for each in world.replicas) - cap)
    book = world.book
    return max(over, book["all"] - cap, book[False] - daily, book[True] - daily), book["all"] / cap
