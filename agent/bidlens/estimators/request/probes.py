"""What each auction teaches: our own bid's outcome, and those of a few other bids that a revealed rival bid settles."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.landscape.samples import revealing_sides
from bidlens.evidence.counts import WON
from bidlens.evidence.rows import Rows
from bidlens.evidence.strengths import prices_at

_IMAGINED, _REACH = 3, 2.0  # Further bids for each auction, and the widths from the centre that they are spread over
_OVERLAP = 0.5  # Outcomes in one auction say much the same about its level, so each counts for only this much


@dataclass(frozen=True)
class Probes:
    """Bids with known outcomes. Arrays are (auction, probe), with our own bid first.

    Attributes:
        ticks: The bids.
        weights: 0 where the outcome is not known, and negative for a retraction.
        wins: 1 for a win, else 0.
    """

    ticks: Ints
    weights: Floats
    wins: Floats

    @classmethod
    def of(
        cls, market: Market, rows: Rows, positions: Callable[[], tuple[Floats, Floats]], random: np.random.Generator
    ) -> "Probes":
        """The probes in these `rows` of a `market`, drawn by `random` about the rivals' `positions`.

        Which bids are imagined never depends on the auction's own outcome.
        """
        own, won = rows.ticks[:, None], (rows.outcomes == WON)[:, None]
        weights = rows.weights[:, None].astype(float)
        levels, weaker, stronger = revealing_sides(market, rows)
        if not (weaker or stronger):
            return cls(np.ascontiguousarray(own), weights, won.astype(float))
        centres, widths = positions()
        gaps = _REACH * (2 * (np.arange(_IMAGINED) + random.random((len(rows), 1))) / _IMAGINED - 1)
        ticks = np.rint(market.positions(prices_at(market, centres[:, None] + widths[:, None] * gaps)))
        ticks, levels = ticks.clip(rows.floors[:, None], market.top).astype(np.int64), levels[:, None]
        known = np.where(ticks < own, weaker, stronger & (ticks > own))
        known &= (levels >= 0) | np.where(won, not weaker, not stronger)
        wins = np.where(levels >= 0, ticks >= levels, won)
        return cls(np.hstack([own, ticks]), np.hstack([weights, weights * known]), np.hstack([won, wins]).astype(float))

    @property
    def shares(self) -> Floats:
        """The weights with which the probes tell of their auction's level."""
        return self.weights if self.weights.shape[1] == 1 else self.weights * _OVERLAP
