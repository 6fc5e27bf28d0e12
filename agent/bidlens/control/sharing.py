"""What a fleet's replicas send one another in order to learn together: rows one way, and what they taught the other."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bidlens.auction.batches import Named
from bidlens.auction.scenario import Goal
from bidlens.control.names import NameIndex, PendingNames
from bidlens.control.records import Observed
from bidlens.control.request import (
    MOST_FEATURES,
    MOST_LEVELS,
    MOST_LEVELS_IN_ALL,
    NewLevels,
    RequestFeatures,
    Vocabulary,
)
from bidlens.estimators.config import Feature
from bidlens.evidence.counts import FIRST_RIVAL, UNNAMED
from bidlens.evidence.rows import Rows
from bidlens.goals.earning import EarningGoal, EarningStrategy
from bidlens.policy.renumbered import Renumbered
from bidlens.policy.rule import PriceRule


@dataclass(frozen=True)
class Shipment:
    """Some of one replica's rows, with the names that their numbers stand for.

    Attributes:
        sender: Differs for each start of each replica.
        sequence: Counts its shipments, so that a repeat is harmless.
        auctions: How many the rows stand for; more than their number if they were thinned.
        elsewhere: Whether some other bidder priced them, by our rule.
    """

    sender: str
    sequence: int
    auctions: int
    elsewhere: bool
    rows: Rows
    labels: Sequence[str]
    features: Sequence[Feature]

    @staticmethod
    def named(rows: Rows, labels: Sequence[str], features: Sequence[Feature]) -> tuple[Rows, list[str], list[Feature]]:
        """The `rows` of a run with these `labels` and `features`, numbered by just the names that they use."""
        used, segments = np.unique(rows.segments, return_inverse=True)
        request, own = rows.request.copy(), list[Feature]()
        for column, feature in zip(request.T, features, strict=False):
            if (levels := feature.levels) is not None:
                met, column[column >= 0] = np.unique(column[column >= 0].astype(np.int64), return_inverse=True)
                levels = [levels[number] for number in met.tolist()]
            own.append(Feature(feature.name, levels))
        outcomes = np.where(rows.outcomes >= FIRST_RIVAL, UNNAMED, rows.outcomes)  # No price depends on who won.
        rows = replace(rows, segments=segments, request=request, outcomes=outcomes, present=rows.present[:, :0])
        return rows, [labels[number] for number in used.tolist()], own

    def numbered(self, labels: NameIndex, vocabulary: Vocabulary) -> Rows:
        """The rows in the numbers of these `labels` and this `vocabulary`, which gain the names that are new."""
        count, pending = len(self.rows), PendingNames(labels, EarningStrategy.most_segments + 1)
        segments = pending.segments(Named(self.labels, self.rows.segments), count)
        columns = {
            each.name: column if each.levels is None else Named(each.levels, np.nan_to_num(column, nan=-1).astype(int))
            for each, column in zip(self.features, self.rows.request.T, strict=True)
        }
        request = RequestFeatures(columns, count, vocabulary, lenient=True)
        rows = replace(self.rows, segments=segments, request=request.table)[np.ones(count, bool)]  # Checks the lengths
        labels.add(tuple(pending.new))
        vocabulary.add(request.new)
        return rows


@dataclass(frozen=True)
class Learned:
    """All that a fleet has learned. Any replica can price by it, or go on learning from it.

    Attributes:
        goal: The evidence and the learner.
        settings: Those under which it was learned.
        rule: The prices; None until the goal has been updated.
        labels: The segments, by the numbers that the goal and the rule use.
        features: The same.
        stage: How many rules came before this one.
        auctions: How many it rests on.
        read_to: The place of the last shipment that it holds.
        sequences: That of each recent sender's last.
        time: When it was learned, in seconds since 1970.
    """

    goal: EarningGoal
    settings: Goal
    rule: PriceRule | None
    labels: Sequence[str]
    features: Sequence[Feature]
    stage: int
    auctions: int
    read_to: str = "0-0"
    sequences: dict[str, int] = field(default_factory=dict)
    time: float = 0.0

    def rule_for(self, labels: Sequence[str], features: Sequence[Feature]) -> Renumbered:
        """The rule, for a run with these `labels` and `features`."""
        assert self.rule, "something has been learned"
        rule = Renumbered.of(self.rule, (self.labels, self.features), (labels, features))
        return replace(rule, stage=int(self.stage), learned_at=float(self.time))

    def news(self, labels: NameIndex, vocabulary: Vocabulary, now: float) -> Observed | None:
        """The record, `now`, that gives a run with these `labels` and this `vocabulary` the names that it lacks."""
        new = _lacking(self.labels, labels, EarningStrategy.most_segments + 1)
        levels: NewLevels = {}
        known, room = (
            vocabulary.levels,
            MOST_LEVELS_IN_ALL - sum(len(each.levels or ()) for each in vocabulary.features),
        )
        for feature in self.features:
            if feature.name not in known and len(known.keys() | levels.keys()) < MOST_FEATURES:
                levels[feature.name] = None if feature.levels is None else []
            index = NameIndex() if feature.name in levels else known.get(feature.name)
            if index and feature.levels and (lacking := _lacking(feature.levels, index, MOST_LEVELS)[: max(room, 0)]):
                levels[feature.name], room = lacking, room - len(lacking)
        none = np.zeros(0, np.int64)
        return Observed(now, 0, None, none, none, labels=tuple(new), vocabulary=levels) if new or levels else None


def _lacking(names: Sequence[str], index: NameIndex, most: int) -> list[str]:
    numbers = index.numbers
    return [str(name) for name in dict.fromkeys(names) if name not in numbers][: max(most - len(numbers), 0)]
