"""What a stated range of dependence makes of one stratum: the rivals' band, and whether the target is in reach."""

import math
from dataclasses import dataclass
from functools import cached_property

from bidlens.auction.scenario import Target
from bidlens.estimators.band import Band
from bidlens.estimators.dependence.band import dependent_band, standard_error
from bidlens.estimators.dependence.cells import StrengthCells
from bidlens.estimators.dependence.copulas import central
from bidlens.estimators.dependence.shift import DependenceSpread
from bidlens.estimators.findings import Assumption

_TIGHT = 0.75  # Of epsilon: with only the rest left for noise, a run would cost 16 times the usual
# A run that cannot meet its target goes on until the cells' own estimate has this standard error. From wins and losses
# the curve that is shown is a smoothed one, with half that error or less.
_PRECISE_PROBED, _PRECISE_REVEALED = 0.065, 0.015
_FEWEST_PROBED, _FEWEST_REVEALED = 60_000, 3000  # Auctions: with fewer, the cells may not reach the weak prices yet
NEEDS_LOSING_BIDS = (
    "To settle it, the exchange would have to reveal the losing bids, for `bidlens fit`; the winning bid is not enough."
)


def assumption(target: Target) -> Assumption:
    """What the rivals' bands for the `target`'s range of dependence rest on."""
    low, high = target.dependence
    return Assumption(
        f"Rivals' bids go together as in a Gaussian, Frank, Gumbel or Clayton copula, with Kendall's tau from "
        f"{low:g} to {high:g}. These outcomes cannot test that. Their bands cover that range and are approximate, "
        "not certified."
    )


def middle(target: Target) -> float:
    """The Kendall's tau behind the point estimates for the `target`'s range of dependence."""
    return sum(target.dependence) / 2


@dataclass(frozen=True)
class DependentView:
    """The copula-graphic estimate from these `cells`, for this `target`, `delta` and number of `rivals`.

    The cells are those of `revealed` winning bids, or else of our own prices.
    """

    cells: StrengthCells | None
    target: Target
    delta: float
    rivals: int
    revealed: bool

    @cached_property
    def band(self) -> Band:
        """The rivals' band; the best bid's row is open."""
        return dependent_band(self.cells, self.target.dependence, self.delta, self.rivals, self.revealed)

    @property
    def precise(self) -> bool:
        """Whether the middle curves are sure enough to leave a run with."""
        if self.cells is None or not self.rivals:
            return False
        sizes = 1 / self.cells.grain
        if (sizes.max() < _FEWEST_REVEALED) if self.revealed else (sizes.sum() < _FEWEST_PROBED):
            return False
        error = standard_error(self.cells, central(middle(self.target)), self.target.gamma)
        return error <= (_PRECISE_REVEALED if self.revealed else _PRECISE_PROBED)


def too_wide(spread: DependenceSpread, target: Target) -> str | None:
    """Why this `spread` rules the `target` out, if it does, and what could be done."""
    least, epsilon = spread.widest, target.epsilon
    if least <= _TIGHT * epsilon:
        return None
    looser = math.ceil(100 * least / _TIGHT + 1) / 100
    gamma = math.ceil(20 * spread.gamma_for(_TIGHT * epsilon) + 0.5) / 20
    offers = [f"epsilon {looser:g}"] * (looser < 0.5) + [f"epsilon {epsilon:g} with gamma {gamma:g}"] * (gamma < 1)
    offer = f"{offers[0].capitalize()} can be had{''.join(f', or {each}' for each in offers[1:])}. " if offers else ""
    return (
        f"With Kendall's tau from {target.dependence[0]:g} to {target.dependence[1]:g}, the rivals' curves stay "
        f"open by about ±{least:.2f} however many auctions are run. {offer}A narrower target.dependence would help. "
        f"{NEEDS_LOSING_BIDS}"
    )
