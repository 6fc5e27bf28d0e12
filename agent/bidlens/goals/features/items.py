"""What the feature models' strategies share: they keep their latest auctions one by one."""

from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from bidlens.basics.arrays import Floats
from bidlens.estimators.config import RunConfig
from bidlens.estimators.features.base import FeatureFit
from bidlens.evidence.features import ItemEvidence
from bidlens.evidence.rows import Rows
from bidlens.goals.base import Analysis, Plan, Strategy

_KEPT = 10_000  # Auctions that stay when older ones are let go, unless a strategy needs more
_SLACK = 3  # Older ones are let go once there are this many times as many, and no stage is longer than that

Fit = TypeVar("Fit", bound=FeatureFit)


@dataclass(frozen=True)
class ItemAnalysis(Analysis, Generic[Fit]):
    """An analysis with its `fit`, which leaves out the oldest `dropped` of the kept rows."""

    fit: Fit
    dropped: int


Analysed = TypeVar("Analysed", bound=Analysis)


class ItemStrategy(Strategy[Analysed]):
    """A strategy whose evidence is auctions with features. Its state does not grow with the length of the run."""

    keeps_plans = False

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self.evidence = ItemEvidence()

    def observe(self, rows: Rows) -> None:
        """Keep the `rows`."""
        self.evidence = self.evidence.plus(rows, self.config.market.top)

    def adopt(self, analysis: Analysed, plan: Plan, stage: int) -> None:
        """Begin the `stage` under the `plan`, and let go of the rows that the `analysis` did."""
        super().adopt(analysis, plan, stage)
        if isinstance(analysis, ItemAnalysis):
            self.evidence = self.evidence.only(slice(analysis.dropped, None))

    @property
    def kept(self) -> int:
        """How many auctions stay when older ones are let go."""
        return _KEPT

    @property
    def surplus(self) -> int:
        """How many of the oldest rows to let go at this analysis."""
        return self.evidence.kept - self.kept if self.evidence.kept > _SLACK * self.kept else 0

    def stage_length(self, wanted: float) -> int:
        """The `wanted` number of auctions, or as many as may be kept."""
        return min(int(wanted), _SLACK * self.kept)

    def draws(self, drawn: int, count: int) -> Floats:
        """`count` uniform numbers after the first `drawn` of this stage, the same however the items are batched."""
        return np.random.Generator(np.random.PCG64([self.config.seed, 3, self.stage]).advance(drawn)).random(count)
