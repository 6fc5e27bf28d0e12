"""A replica's rows on their way to the fleet's learner. Past a rate that would teach it little more, a sample goes."""

import secrets
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bidlens.control.sharing import Shipment
from bidlens.estimators.config import Feature
from bidlens.evidence.rows import Rows
from bidlens.goals.earning import EarningStrategy
from bidlens.journal.state import dumped

ROWS_A_SECOND = 20_000  # From the whole fleet
_MOST_ROWS = 100_000  # That go at once beyond that rate, and that wait while the server is away
_STAGES_KEPT = 1000


class Outbox:
    """Collects the rows that reach this `strategy` from `now` on."""

    def __init__(self, strategy: EarningStrategy, now: float) -> None:
        self._fresh, self._foreign = strategy.fresh, strategy.foreign
        self._lateness, self._selling = strategy.lateness, strategy.config.market.selling
        self._sender, self._sequence = secrets.token_hex(4), 0
        self._waiting: deque[tuple[Rows, bool, int]] = deque()  # With whether from elsewhere, and their auctions
        self._size, self._allowance, self._filled_at = 0, float(_MOST_ROWS), now
        self._stages: dict[int, int] = {-1: 0}  # The fleet's stage during each of the replica's own

    def collect(self, strategy: EarningStrategy, fleet_stage: int, replicas: int, now: float) -> None:
        """Take the `strategy`'s new rows `now`, in this `fleet_stage`, as one of so many `replicas`."""
        self._stages[strategy.stage] = fleet_stage
        if strategy.fresh is self._fresh and strategy.foreign is self._foreign:
            return
        seen = {id(rows) for rows in (*self._fresh, *(rows for rows, _ in self._foreign))}
        parts = [(rows, False) for rows in strategy.fresh] + [(rows, True) for rows, live in strategy.foreign if live]
        self._fresh, self._foreign = strategy.fresh, strategy.foreign
        gained = (now - self._filled_at) * ROWS_A_SECOND / max(replicas, 1)
        self._allowance, self._filled_at = min(self._allowance + gained, _MOST_ROWS), now
        for rows, elsewhere in parts:
            if id(rows) not in seen:
                self._add(rows, elsewhere)
        while len(self._stages) > _STAGES_KEPT:
            del self._stages[next(iter(self._stages))]

    def take(self, labels: Sequence[str], features: Sequence[Feature]) -> list[Callable[[], bytes]]:
        """All that waits, from a run with these `labels` and `features`. Any thread can pack each shipment."""
        parcels: list[Callable[[], bytes]] = []
        for elsewhere in (False, True):
            if parts := [each for each in self._waiting if each[1] == elsewhere]:
                self._sequence += 1
                head = self._sender, self._sequence, sum(each[2] for each in parts), elsewhere
                parcels.append(partial(_packed, head, [each[0] for each in parts], labels, features))
        self._waiting.clear()
        self._size = 0
        return parcels

    def _add(self, rows: Rows, elsewhere: bool) -> None:
        auctions = max(int(rows.weights.sum()), 0)
        if rows and not elsewhere:
            self._lateness, lesson = self._lateness.plus(rows, self._selling)
            rows = lesson.ripe
        if len(rows) > self._allowance:
            rows = rows[:: int(len(rows) / max(self._allowance, 1)) + 1]
        if not rows:
            return
        own, fleets = np.array([*self._stages]), np.array([*self._stages.values()])
        stages = fleets.take(own.searchsorted(rows.stage, "right") - 1, mode="clip")
        self._waiting.append((replace(rows, stage=stages), elsewhere, auctions))
        self._size, self._allowance = self._size + len(rows), self._allowance - len(rows)
        while self._size > _MOST_ROWS and len(self._waiting) > 1:
            self._size -= len(self._waiting.popleft()[0])


def _packed(
    head: tuple[str, int, int, bool], parts: list[Rows], labels: Sequence[str], features: Sequence[Feature]
) -> bytes:
    return dumped(Shipment(*head, *Shipment.named(Rows.joined(parts), labels, features)))
