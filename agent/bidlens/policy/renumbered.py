"""A rule that another run learned. Each run numbers segments and levels as it meets them, so only names carry over."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bidlens.basics.arrays import Floats, Ints, Singles
from bidlens.estimators.config import Feature
from bidlens.evidence.rows import Items
from bidlens.policy.rule import PriceRule, Prices


@dataclass(frozen=True)
class Renumbered(PriceRule):
    """Another run's rule, for this run's auctions.

    Attributes:
        rule: In the other run's numbers.
        segments: That run's number for each of our segments. The last entry is for any that it has not met.
        columns: For each of its features, our column or -1, and the same kind of table for the levels.
        stage: How many rules that run had before this one.
        learned_at: When it learned this one, in seconds since 1970.
    """

    rule: PriceRule
    segments: Ints
    columns: tuple[tuple[int, Singles | None], ...]
    stage: int = 0
    learned_at: float = 0.0

    @classmethod
    def of(
        cls,
        rule: PriceRule,
        theirs: tuple[Sequence[str], Sequence[Feature]],
        ours: tuple[Sequence[str], Sequence[Feature]],
    ) -> "Renumbered":
        """The `rule` of a run whose segments and features are `theirs`, for one whose are `ours`."""
        places, columns = {each.name: place for place, each in enumerate(ours[1])}, list[tuple[int, Singles | None]]()
        for feature in theirs[1]:
            place = places.get(feature.name, -1)
            levels = ours[1][place].levels if place >= 0 else None
            if levels is None or feature.levels is None:
                columns.append((place if levels is feature.levels else -1, None))
            else:
                columns.append((place, _numbers(levels, feature.levels).astype(np.float32)))
        return cls(rule, _numbers(ours[0], theirs[0]), tuple(columns))

    def prices(self, items: Items, drawn: int, shading: Floats | float = 1.0) -> Prices:
        """The rule's prices."""
        return self.rule.prices(self._theirs(items), drawn, shading)

    def best(self, items: Items, shading: Floats | float = 1.0) -> Ints:
        """The rule's best prices."""
        return self.rule.best(self._theirs(items), shading)

    def shading(self, items: Items) -> Floats | float:
        """That of the rule."""
        return self.rule.shading(self._theirs(items))

    def _theirs(self, items: Items) -> Items:
        request = np.full((len(items), len(self.columns)), np.nan, np.float32)
        for theirs, (ours, numbers) in enumerate(self.columns):
            if 0 <= ours < items.request.shape[1]:
                column = request[:, theirs] = items.request[:, ours]
                if numbers is not None:
                    named = column >= 0
                    request[named, theirs] = numbers.take(column[named].astype(np.int64), mode="clip")
        return replace(items, segments=self.segments.take(items.segments, mode="clip"), request=request)


def _numbers(ours: Sequence[str], theirs: Sequence[str]) -> Ints:
    numbers, unmet = {name: number for number, name in enumerate(theirs)}, len(theirs)
    return np.array([*(numbers.get(name, unmet) for name in ours), unmet], np.int64)
