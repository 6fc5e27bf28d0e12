"""Each rival's map from bids to values, from whichever evidence a result holds."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidlens.answers.advice.dependence import dependence_unknown, hazard_factors, tau_range
from bidlens.answers.distribution import within
from bidlens.answers.estimates import Estimates
from bidlens.answers.schema import Sampled
from bidlens.basics.arrays import Floats
from bidlens.errors import InputError
from bidlens.estimators.smooth.view import Shape
from bidlens.estimators.values.contest import FEWEST_WINS, Contested, RivalContest
from bidlens.estimators.values.hazard import from_cells, from_probes, from_winning_bids
from bidlens.estimators.values.recovery import ValueMap, value_map
from bidlens.estimators.values.sample import FEWEST_BIDS, BidSample

_FEWEST_PRICES = 5  # A slope and its bends cannot be read from fewer.
_TRUSTED_CHANCES = (0.02, 0.995)  # Outside these, too few best bids are seen to give a slope.
_PILE, _PILE_CONTRAST = 0.05, 4  # A point mass holds this share of best bids, and this many times a usual tick's.


@dataclass(frozen=True)
class Recovered:
    """One rival's values.

    Attributes:
        values: The map from its bids.
        errors: From winners alone, the standard error of the logarithm of its own curve at each of the map's bids.
    """

    values: ValueMap
    errors: Floats | None = None


class Recovery:
    """Fits each rival's values when first asked.

    Args:
        result: A run or a fit with named rivals.

    Attributes:
        names: The rivals.
        sample: Every bid of the stored auctions, or None if only winners were seen.

    Raises:
        InputError: If the result cannot show values; the message says what is missing.
    """

    def __init__(self, result: Estimates) -> None:
        self.result, self._delta = result, result.target.delta
        kept = bid_sample(result)
        self.names, self.sample = kept[0] if kept else list(result.bidders), kept[1] if kept else None
        self._found: dict[str | None, Recovered | None] = {}
        if self.sample is not None:
            return
        if result.resampled_from:
            raise InputError("values from a resampled table would count its auctions many times; use `bidlens fit`")
        if result.target.window:
            raise InputError("values need a steady market, and this result is in windows; fit one period on its own")
        if len(self.names) < 2:
            raise InputError("values need two or more named rivals, since a bid is a reply to the others' bids")
        if why := dependence_unknown(result):
            raise InputError(f"values from winners alone need to know how bids go together, and {why}")
        if not any(curve.section(Contested) for curve in result.bidders.values()):
            raise InputError(
                f"values need the counts behind the curves, and this result has none: no rival won {FEWEST_WINS} "
                "auctions, its model or goal keeps no counts, or an earlier version wrote it (replay or fit it again)"
            )

    def of(self, name: str | None) -> Recovered | None:
        """The values of the rival called `name`, or None if too little is known. None stands for a typical rival."""
        if name not in self._found:
            self._found[name] = self._from_winners(name) if self.sample is None else self._from_bids(name)
        return self._found[name]

    def by_entrants(self) -> "dict[int, Recovery]":
        """For bids without names: by the number of bids in an auction, the recovery from those auctions alone."""
        if self.sample is None or not self.sample.nameless:
            return {}
        found = {}
        for count, auctions in enumerate(np.bincount(np.bincount(self.sample.auctions))):
            if count > 1 and count * auctions >= FEWEST_BIDS:
                part = found[count] = copy(self)
                part.sample, part._found = self.sample.with_entrants(count), {}
        return found

    def or_typical(self, name: str) -> Recovered | None:
        """The values of the rival called `name`, or a typical rival's if that one is seen too seldom."""
        rare = self.sample is not None or not self.result.bidders[name].section(Contested)
        return self.of(name) or (self.of(None) if rare else None)

    @cached_property
    def pile(self) -> float | None:
        """A price at which best bids pile up, which no equilibrium allows: one tick more would beat them all."""
        result, shape = self.result, self.result.section(Shape)
        for mass in shape.point_masses if shape else ():
            if mass.size >= _PILE and within(result.market_range, mass.prices).all():
                return float(mass.prices[0])
        rises = np.diff(result.market.best_guess(result.prices))
        seen = result.win_chance(result.prices)[0] >= result.target.gamma
        rises *= seen[1:] & seen[:-1]
        at = int(rises.argmax())
        usual = np.median(rises[max(at - _PILE_CONTRAST, 0) : at + _PILE_CONTRAST + 1])
        # Wins and losses give an estimate in steps, so there the band must show the jump too.
        lower, upper = result.market.band(result.prices[at : at + 2])
        sure = self.sample is not None or lower[1] > upper[0]
        piled = rises[at] >= max(_PILE, _PILE_CONTRAST * usual, FEWEST_WINS / result.auctions) and sure
        return float(result.prices[at + 1]) if piled else None

    def _from_bids(self, name: str | None) -> Recovered | None:
        cells = self.sample and self.sample.competition(None if name is None else self.names.index(name))
        if not cells:
            return None
        hazard = from_cells(cells)
        return Recovered(value_map(hazard, self._delta, np.ones(len(hazard.strengths), bool)))

    def _from_winners(self, name: str | None) -> Recovered | None:
        result, direction = self.result, self.result.rules.direction
        contested = (result.market if name is None else result.bidders[name]).section(Contested)
        counts = contested.contest if contested else None
        if counts is None or len(counts.prices) < _FEWEST_PRICES or sum(counts.others) < FEWEST_WINS:
            return None
        hazard, errors = (from_winning_bids if counts.revealed else from_probes)(*_columns(counts, direction))
        win = result.win_chance(direction * hazard.strengths)[0]
        trusted = within(_TRUSTED_CHANCES, win)
        if trusted.sum() < _FEWEST_PRICES:
            return None
        factors = hazard_factors(taus, win) if (taus := tau_range(result)) else None
        return Recovered(value_map(hazard, self._delta, trusted, factors), errors[trusted])


def bid_sample(result: Estimates) -> tuple[list[str], BidSample] | None:
    """The bidders' names and their bids, if `result` comes from a table with one row a bid."""
    if not (sampled := result.section(Sampled)) or not len((kept := sampled.bid_sample).bids):
        return None
    if not kept.sizes.sum() == len(kept.bidders) == len(kept.bids) or kept.bidders.max() >= len(kept.names):
        raise InputError("the result's bid_sample is damaged; fit the table again")
    auctions = np.repeat(np.arange(len(kept.sizes)), kept.sizes)
    return kept.names, BidSample(
        len(kept.sizes), auctions, kept.bidders, result.rules.direction * kept.bids.astype(float)
    )


def _columns(counts: RivalContest, direction: int) -> tuple[Floats, Floats, Floats, Floats]:
    return direction * np.array(counts.prices), np.array(counts.auctions), np.array(counts.own), np.array(counts.others)
