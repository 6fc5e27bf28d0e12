"""What a fleet's replica leaves out of its result.

Its own model is only a fallback. It sees prices that the fleet's rule chose from features that it has not learned yet,
so its advice can be far off. The books, the bands and the uplift do not rest on that model.
"""

from dataclasses import replace
from typing import TypeVar

from bidlens.estimators.explanation import Explanation
from bidlens.estimators.findings import Part, Section
from bidlens.estimators.revenue.findings import Advised, Overall
from bidlens.goals.surplus.findings import Basis, Bidding

NO_ADVICE = "A replica gives no advice of its own. It prices by the fleet's rule, which bidlens export --policy writes."
_FROM_THE_MODEL = (Bidding, Basis, Advised, Overall, Explanation)

Tree = TypeVar("Tree", bound=Part)


class InFleet(Section, frozen=True):
    """The name of the fleet that the run is a replica of."""

    replica_of: str


def without_advice(part: Tree, fleet: str) -> Tree:
    """The `part` without what its model advises, and marked as of this `fleet`. Its segments are treated alike."""
    kept = (each for each in part.sections if not isinstance(each, _FROM_THE_MODEL))
    return replace(part.map_parts(lambda each: without_advice(each, fleet)), sections=(*kept, InFleet(fleet)))
