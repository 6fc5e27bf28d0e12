"""How much of a buyer's surplus is in doubt because outcomes never came."""

from dataclasses import dataclass, field

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints, tallied
from bidlens.evidence.counts import UNKNOWN, WON
from bidlens.evidence.rows import Rows


@dataclass(frozen=True)
class Silence:
    """The margins of our bids, in price units.

    Attributes:
        margins: (line, segment): the sum over the bids with no outcome, and that over the wins.
    """

    margins: Floats = field(default_factory=lambda: np.zeros((2, 1)))

    def plus(self, market: Market, rows: Rows) -> "Silence":
        """With these `rows` of this `market`."""
        margins = (market.direction * (rows.values - market.prices(rows.ticks))).clip(0) * rows.weights
        lines = (margins * (rows.outcomes == each) for each in (UNKNOWN, WON))
        return Silence(tallied(self.margins, rows.segments, lines))

    def doubt(self, segments: Ints | None = None) -> Floats:
        """What the silent bids would add if all had won, as a share of the surplus: in all, or in these `segments`."""
        margins = self.margins.sum(axis=1) if segments is None else self.margins.take(segments, axis=1, mode="clip")
        silent, won = margins.round(6).clip(0)
        return np.asarray(silent / np.maximum(silent + won, 1e-300))
