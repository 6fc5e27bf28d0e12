"""A replica's side of the fleet's learning: it ships its rows, prices by the fleet's rule, and may be the learner."""

import asyncio
import secrets
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bidlens.auction.alerts import Alert
from bidlens.control.records import AnyRecord
from bidlens.control.sharing import Learned
from bidlens.daemon.desk import RunDesk
from bidlens.estimators.config import RunConfig
from bidlens.evidence.rows import Items
from bidlens.fleet.learner import MOST_BYTES, FleetLearner
from bidlens.fleet.outbox import Outbox
from bidlens.fleet.server import Server, ServerError
from bidlens.goals.earning import EarningStrategy
from bidlens.journal.state import StateError, dumped, loaded

_QUICKEST, _SLOWEST = 0.02, 0.5  # Seconds between rounds, from a young fleet, whose rule soon goes stale, to an old one
_OLD = 1_000_000  # Auctions
_LEARNING_SHARE = 0.25  # The most of a replica's time that it gives to the rounds
_STALE = 300_000  # A replica's own auctions, after which its own rule serves better than one that is not renewed
_ALERT = "fleet-rule"


class SharedLearning:
    """For the run at this `desk`, through this `server`. The run goes on learning alone too, as a fallback.

    Attributes:
        tried: Set once the server has been asked for the fleet's rule.
    """

    def __init__(self, desk: RunDesk, server: Server) -> None:
        self._desk, self._server, self._controller = desk, server, desk.controller
        self.tried = asyncio.Event()
        self._learner: FleetLearner | None = None
        self._version = ""
        self._fault: Alert | None = None
        self._unsent: list[Callable[[], bytes]] = []
        self._adopted: Learned | None = None
        self._adopted_at, self._replicas = 0, 1

    @property
    def in_use(self) -> str:
        """Whose rule prices the auctions: "fleet" or "own"."""
        return "fleet" if self._strategy.shared else "own"

    def begin(self) -> None:
        """Ship the rows from here on. A fleet that has learned nothing starts from what this run knows."""
        controller, strategy = self._controller, self._strategy
        labels, features = tuple(controller.segments.names), controller.vocabulary.frozen()
        self._learned = Learned(
            strategy.goal, controller.config.goal, None, labels, features, strategy.stage, self._own_auctions
        )
        self._outbox = Outbox(strategy, time.monotonic())
        self._desk.run.listeners.append(self._hear)

    async def round(self, leads: bool, replicas: int) -> float:
        """One exchange with the server, as one of so many `replicas` that `leads` or not. Returns the pause to make."""
        controller, self._replicas = self._controller, replicas
        self._unsent = self._unsent or self._outbox.take(controller.segments.names, [*controller.vocabulary.features])
        config = replace(controller.config, names=tuple(controller.rivals.names))
        took = await asyncio.to_thread(self._timed_exchange, config, leads)
        if not controller.ending:
            await self._adopt()
        self.tried.set()
        usual = float(np.interp(self._learned.auctions, (0, _OLD), (_QUICKEST, _SLOWEST)))
        busy = self._desk.last_auction_at is not None and time.monotonic() - self._desk.last_auction_at < 1
        return max(usual if busy or leads else _SLOWEST / 5, took * (1 / _LEARNING_SHARE - 1))

    @property
    def _strategy(self) -> EarningStrategy:
        strategy = self._controller.strategy
        assert isinstance(strategy, EarningStrategy), "a fleet serves goals that earn"
        return strategy

    @property
    def _own_auctions(self) -> int:
        return self._controller.ledger.released + self._controller.observed.total()

    def _hear(self, _: AnyRecord) -> None:
        self._outbox.collect(self._strategy, self._learned.stage, self._replicas, time.monotonic())

    def _timed_exchange(self, config: RunConfig, leads: bool) -> float:
        began = time.thread_time()
        try:
            self._exchange(config, leads)
        except ServerError:  # The rounds for money report it.
            return _SLOWEST * _LEARNING_SHARE
        except Exception as error:  # What the server holds may be from a newer release, or have fields of any type.
            detail = f"What the fleet has learned cannot be used ({error!s:.200}). This replica learns alone meanwhile."
            self._fault = Alert(_ALERT, "Fleet's rule unusable", detail)
        return time.thread_time() - began

    def _exchange(self, config: RunConfig, leads: bool) -> None:
        while self._unsent:
            self._server.ship(self._unsent[0]())
            del self._unsent[0]
        self._version, body = self._server.published(self._version)
        if body is not None:
            found = _checked(loaded(body, Learned, MOST_BYTES), config)
            if found.auctions >= self._learned.auctions or not self._learned.rule:  # Not from an old save
                self._learned, self._learner = found, None
            self._fault = None
        if not leads:
            self._learner = None
            return
        learner = self._learner = self._learner or FleetLearner(self._learned)
        before = learner.unreadable
        for place, shipment in self._server.shipped(learner.read_to):
            learner.take(place, shipment)
        if learner.due or not self._version:
            self._learned, version = replace(learner.learn(config), time=time.time()), secrets.token_hex(8)
            self._server.publish(version, dumped(self._learned), learner.read_to)
            self._version, self._fault = version, None
        if unreadable := learner.unreadable - before:
            raise StateError(f"{unreadable} shipments of rows cannot be read")

    async def _adopt(self) -> None:
        """Price by the fleet's rule, unless the run's own rests on more auctions or is far newer."""
        controller, learned, desk = self._controller, self._learned, self._desk
        desk.alerts.pop(_ALERT, None)
        desk.alerts.update({_ALERT: self._fault} if self._fault else {})
        rule = self._strategy.shared
        if learned is not self._adopted and learned.rule:
            self._adopted, self._adopted_at = learned, controller.ledger.offered
            if record := learned.news(controller.segments, controller.vocabulary, time.time()):
                desk.commit(record)
            ours = controller.segments.names, [*controller.vocabulary.features]
            rule = await asyncio.to_thread(learned.rule_for, *ours)
        if learned.auctions < min(self._own_auctions, _OLD) or controller.ledger.offered - self._adopted_at > _STALE:
            rule = None
        if rule is not self._strategy.shared and self._strategy.rule and desk.run.in_step:
            self._strategy.price_by(rule)
            desk.run.journal.keep_rule(controller)


def _checked(learned: Learned, config: RunConfig) -> Learned:
    """What was `learned`, once its rule has priced an auction here, where a failure costs no bid."""
    request = np.zeros((2, len(learned.features)), np.float32)
    items = Items(np.zeros((2, 0)), np.zeros((2, 0), bool), np.full(2, config.market.max_price), request=request)
    if not (learned.rule and learned.rule.prices(items, 0).ticks.shape == (2,) and learned.auctions >= 0):
        raise StateError("it holds no price rule")
    learned.rule_for((), ())
    return learned
