"""The fleet's one learner: it takes every replica's rows in its own numbering, and makes the next rule."""

from dataclasses import replace

from bidlens.control.names import NameIndex
from bidlens.control.request import Vocabulary
from bidlens.control.sharing import Learned, Shipment
from bidlens.estimators.config import RunConfig
from bidlens.evidence.rows import Rows
from bidlens.journal.state import loaded

MOST_BYTES = 1 << 29  # Of anything that comes from the server, once inflated
_MOST_SENDERS = 1000
_FIRST_STAGE = 1


class FleetLearner:
    """Goes on from what has been `learned`, whoever learned it.

    Attributes:
        unreadable: How many shipments were left out, as from a newer release.
    """

    def __init__(self, learned: Learned) -> None:
        self.learned, self.read_to, self.unreadable = learned, learned.read_to, 0
        self._labels, self._vocabulary = NameIndex(*learned.labels), Vocabulary()
        self._vocabulary.add({each.name: None if each.levels is None else [*each.levels] for each in learned.features})
        self._sequences = dict(learned.sequences)
        self._rows: dict[bool, list[Rows]] = {False: [], True: []}  # By `Shipment.elsewhere`
        self._waiting, self._wanted = 0, _FIRST_STAGE if learned.rule else 0

    @property
    def due(self) -> bool:
        """Whether the next rule is due."""
        return self._waiting >= self._wanted

    def take(self, place: str, body: bytes) -> None:
        """Keep the rows in the `body` of the shipment at this `place`, unless they have been had already."""
        self.read_to = place
        try:
            shipment: Shipment = loaded(body, Shipment, MOST_BYTES)
            if shipment.sequence > (last := self._sequences.pop(shipment.sender, -1)):
                self._rows[shipment.elsewhere].append(shipment.numbered(self._labels, self._vocabulary))
                self._waiting += shipment.auctions
            self._sequences[shipment.sender] = max(shipment.sequence, last)
        except Exception:  # Well-formed bytes can still hold fields of any type, and one shipment is little loss.
            self.unreadable += 1

    def learn(self, config: RunConfig) -> Learned:
        """Learn from the rows that were kept, under a replica's own `config`. If that fails, they are left out."""
        old, stage, labels = self.learned, self.learned.stage + 1, tuple(self._labels.names)
        rows, waiting, self._rows, self._waiting = self._rows, self._waiting, {False: [], True: []}, 0
        config, goal = replace(config, segments=labels, features=self._vocabulary.frozen()), old.goal
        if old.settings != config.goal:
            goal = goal.retargeted(replace(config, goal=old.settings), config, stage)
        if rows[True]:
            goal = goal.informed(config, Rows.joined(rows[True]), True, stage)
        goal = goal.updated(config, Rows.joined(rows[False]) if rows[False] else None, stage)
        sequences = dict(list(self._sequences.items())[-_MOST_SENDERS:])
        self._wanted = goal.plan(config).length
        self.learned = Learned(
            goal,
            config.goal,
            goal.rule(config),
            labels,
            config.features,
            stage,
            old.auctions + waiting,
            self.read_to,
            sequences,
        )
        return self.learned
