"""The control group: a random share of the auctions keeps its baseline, whatever the rule would do."""

from dataclasses import dataclass

import numpy as np

from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.evidence.rows import Items
from bidlens.policy.rule import PriceRule, Prices, uniform_by_serial

_ARM_STREAM = 0


def in_control(seed: int, serials: Ints, share: float) -> Bools:
    """Whether each of the auctions with these `serials` falls in a control group of this `share`, by this `seed`."""
    return uniform_by_serial(seed, _ARM_STREAM, serials) < share


@dataclass(frozen=True)
class Split(PriceRule):
    """A rule for the treated auctions, and each auction's own baseline for the rest.

    Attributes:
        treated: The agent's rule.
        seed: Decides which auctions are in the control group.
        share: The chance of being in it.
        baseline: The tick for an auction that brings no baseline of its own; negative for a pass.
    """

    treated: PriceRule
    seed: int
    share: float
    baseline: int = -1

    def prices(self, items: Items, drawn: int, shading: Floats | float = 1.0) -> Prices:
        """The treated rule's prices, and the baseline in the control group."""
        own = self.treated.prices(items, drawn, shading)
        control = in_control(self.seed, items.serials, self.share)
        usual = np.maximum(items.floors, self.baseline) if self.baseline >= 0 else -1
        baselines = np.where(items.baselines < 0, usual, items.baselines)
        return Prices(
            np.where(control, baselines, own.ticks),
            np.where(control, baselines < 0, own.passed),
            control,
            np.where(control, self.share, 1 - self.share),
        )

    def best(self, items: Items, shading: Floats | float = 1.0) -> Ints:
        """The treated rule's best prices."""
        return self.treated.best(items, shading)
