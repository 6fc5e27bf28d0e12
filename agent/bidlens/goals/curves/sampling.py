"""A stage of `IWin`: mend the partition, share out its auctions, and open a quota sample for each stratum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from bidlens.auction.scenario import Target
from bidlens.basics.arrays import Bools, Floats, suffix_max
from bidlens.estimators.band import Band
from bidlens.estimators.certified.certificate import Certificate, Claim, SampleDesign
from bidlens.estimators.certified.guessing import guess_from, stored, strong_rivals
from bidlens.estimators.certified.tangents import Guess, Tangents
from bidlens.estimators.certified.tuning import FEWEST_WINS
from bidlens.estimators.config import RunConfig
from bidlens.estimators.pilot import Pilot, fit_pilot
from bidlens.estimators.view import View
from bidlens.evidence.counts import UNNAMED
from bidlens.goals.curves.intervals import intervals
from bidlens.goals.curves.iwin import Planner, RemainingPlan, reference_shares
from bidlens.goals.curves.pace import auction_costs, usual_auctions
from bidlens.goals.curves.plans import CurvePlan, SamplePlan

# A stage's length, as shares of the auctions so far: the most early on, the most later, and the least
_EARLY_GROWTH, _GROWTH, _LEAST_GROWTH = 0.8, 0.45, 0.025
_EARLY = 0.4  # Of a usual run: until then the guesses improve fast
_STRIDE = 0.75  # Of the auctions that seem still to be needed, in one stage
_RIPE = 0.04  # Of a usual run: before that the partition moves too much to share delta out over it
_RIPE_NARROW = 0.12  # The same where only some prices are asked for: that run is short, and a guess needs its auctions
_TYPICAL = 0.5  # Of a usual run: the auctions behind its typical guess
_LONGEST_PLAN = 2.0  # Times a usual run, or the auctions so far
_MOST_RIVALS = 40  # With e-values from the start; more join while their bands hold the run up
_CHEAP = 0.3  # Of the dearest auction: each cell needs its own auctions, so favouring cheaper ones saves nothing
_FEWEST_AT_A_PRICE = 8
_SELDOM = 0.1  # A price at which fewer bids than this compete is closed to us
_PRIOR_AUCTIONS = 5  # That a share of void or missing outcomes is steadied with
_SPARE = 1.2  # Standard errors by which a quota stays under the auctions to expect, so that it is usually filled


@dataclass(frozen=True)
class Learning:
    """A stratum that is still being learned.

    Attributes:
        view: What its evidence shows.
        certificate: Its tests so far.
        claim: The terms of those.
        attendance: Its share of the auctions on offer.
    """

    view: View
    certificate: Certificate
    claim: Claim
    attendance: float


@dataclass(frozen=True)
class _Stratum:
    """One stratum on the stage's partition. Its auctions are those that it joins and in which our bid competes."""

    config: RunConfig
    learning: Learning
    pilot: Pilot

    @property
    def aim(self) -> Target:
        return self.learning.view.aim

    @cached_property
    def competing(self) -> Floats:
        """The share of our bids at each price that compete, going by the last stage most."""
        stratum, ticks = self.learning.view.stratum, self.pilot.ticks
        share = np.ones(len(ticks))
        for counts in (stratum.counts.at(ticks), stratum.stages[max(stratum.stages)].at(ticks)):
            share = (counts.auctions + _PRIOR_AUCTIONS * share) / (
                counts.auctions + counts.void.clip(0) + _PRIOR_AUCTIONS
            )
        return share

    @cached_property
    def yields(self) -> Floats:
        """Its auctions at each price, for one that is offered."""
        return np.asarray(self.learning.attendance * self.competing.clip(_SELDOM))

    @cached_property
    def usable(self) -> Bools:
        """The prices that its sample can take."""
        floors = self.learning.view.stratum.floors
        return (self.competing > _SELDOM) & (self.pilot.ticks >= min(floors.lowest, floors.highest))

    @cached_property
    def rivals(self) -> bool:
        return len(self.pilot.rates) > 1

    @cached_property
    def reference(self) -> Floats:
        shares = reference_shares(self.pilot.win.clip(0.8 * self.aim.gamma), self.rivals)
        shares = shares / np.sqrt(self._costs)
        return np.asarray(shares / shares.sum())

    @cached_property
    def usual(self) -> float:
        return usual_auctions(self.aim.model_copy(update={"guarantee": "certified"}), rivals=self.rivals)

    @cached_property
    def longest_stage(self) -> float:
        so_far = self.learning.view.stratum.auctions
        growth = max(_GROWTH, _EARLY_GROWTH * (1 - so_far / (_EARLY * self.usual)))
        return max(growth * so_far, self._ripe_at / 2)

    @cached_property
    def fewest(self) -> Floats:
        """The auctions that each price needs for rivals' bounds to pass through it."""
        win, gamma = self.pilot.win, self.aim.gamma
        needed = (FEWEST_WINS + 1) / win * (win > gamma / 3) * (self.guess is not None and len(self.guess.subjects) > 1)
        return np.maximum(needed, _FEWEST_AT_A_PRICE)

    @cached_property
    def guess(self) -> Guess | None:
        """None while it is too early for a sample, or if e-values cannot help."""
        return self._guess(errors=1) if self._ripe and self.usable.sum() > 1 else None

    def _guess(self, errors: float) -> Guess:
        view, pilot = self.learning.view, self.pilot.at(self.pilot.ticks[self.usable])
        rows = self.learning.certificate.subjects.tolist()
        if self.config.target.independent:
            rows += strong_rivals(self.pilot, self.aim, _MOST_RIVALS, view.required)
            if view.stratum.auctions > _EARLY * self.usual:
                rows.append(self._slowest)
        counts = view.stratum.counts.at(pilot.ticks)
        missing = (counts.unknown + self.rivals * counts.table[:, UNNAMED]) / (counts.auctions + _PRIOR_AUCTIONS)
        return guess_from(pilot, np.array(list(dict.fromkeys(rows))), suffix_max(missing), errors)

    @cached_property
    def outlook(self) -> RemainingPlan | None:
        """Over the usable prices; None where there is no guess."""
        if (guess := self.guess) is None:
            return None
        view, certificate, claim = self.learning.view, self.learning.certificate, self.learning.claim
        required = view.required[guess.subjects]
        # Later guesses will be better. Aims that allowed for this one's errors would stay too loose for good.
        later = self._guess(errors=min(view.stratum.auctions / (_TYPICAL * self.usual), 1))
        planner = Planner(
            Tangents(later, certificate.steepness(guess, claim)),
            certificate.allocated(guess, claim).totals(claim).at(guess.ticks),
            Band(view.certified.ticks, view.certified.lower[guess.subjects], view.certified.upper[guess.subjects]),
            view.ties,
            self.config.target,
            required if required.any() else ~required,
            self._costs[self.usable],
            view.focus,
        )
        reference, so_far = self.reference[self.usable], view.stratum.auctions
        stage = np.maximum(reference * self.longest_stage, self.fewest[self.usable])
        start = reference * max(self.usual - so_far, so_far / 4)
        return planner.outlook(start, reference, stage, _LONGEST_PLAN * max(self.usual, so_far))

    def wanted(self, overrun: float) -> Floats:
        """Its auctions in the next stage, which should be long beside the `overrun` of the last."""
        view, guess, outlook = self.learning.view, self.guess, self.outlook
        if not self._ripe:  # The square root of the reference makes the guess's errors least.
            return np.asarray(np.sqrt(self.reference) / np.sqrt(self.reference).sum() * self.longest_stage)
        if guess is None or outlook is None or self._slowest not in guess.subjects or view.met:
            # The confidence sequences alone must narrow the slowest band.
            return np.maximum(self.reference * self.longest_stage, self.fewest)
        so_far, remaining = view.stratum.auctions, outlook.auctions.sum()
        length = max(min(_STRIDE * remaining, self.longest_stage), _LEAST_GROWTH * so_far, min(overrun, so_far))
        wanted = _SELDOM * self.reference * length
        wanted[self.usable] = outlook.auctions * length / remaining
        return np.maximum(wanted, self.fewest)

    def design(self, offered: Floats, owed: Floats) -> SampleDesign | None:
        """Its sample, when these auctions are `offered` at each price and older samples are `owed` some."""
        if self.guess is None or self.outlook is None:
            return None
        expected = offered * self.yields
        quotas = np.rint(expected - owed - _SPARE * np.sqrt(expected * (1 - self.yields))).clip(1).astype(np.int64)
        return SampleDesign(self.guess, quotas[self.usable], stored(self.outlook.aims))

    @property
    def _slowest(self) -> int:
        """The row of the subject whose band is widest."""
        return self.learning.view.stratum.subjects.index(self.learning.view.widest[1])

    @property
    def _ripe_at(self) -> float:
        return (_RIPE_NARROW if self.aim.gamma > self.config.target.gamma else _RIPE) * self.usual

    @property
    def _ripe(self) -> bool:
        return bool(self.learning.certificate.tests) or self.learning.view.stratum.auctions >= self._ripe_at

    @cached_property
    def _costs(self) -> Floats:
        return auction_costs(self.config, self.pilot.ticks, self.pilot.win).clip(_CHEAP)


def sample_stage(config: RunConfig, learning: list[Learning], last: CurvePlan | None, overrun: int) -> SamplePlan:
    """The next stage.

    Args:
        config: The run's settings.
        learning: The strata that need auctions; each has had some.
        last: The plan of the stage before.
        overrun: The least length that would make that stage's auctions past its plan a small share.
    """
    views = [each.view for each in learning]
    target = min((view.aim for view in views), key=lambda aim: aim.gamma)
    probed = np.unique(np.concatenate([view.stratum.counts.ticks for view in views]))
    pilots = [fit_pilot(view.stratum.counts.at(probed), target.gamma) for view in views]
    usual = usual_auctions(target, rivals=any(len(pilot.rates) > 1 for pilot in pilots))
    progress = max(view.stratum.auctions for view in views) / usual
    asked = [pilot.of_rows(np.append(True, view.required[1:])) for pilot, view in zip(pilots, views, strict=True)]
    focus, ties = views[0].focus, views[0].ties
    ends = [focus.first - ties.below, focus.last + ties.above] if target.prices else []
    partition = intervals(asked, last.partition if isinstance(last, SamplePlan) else None, target, progress, ends)
    strata = [_Stratum(config, each, pilot.at(partition)) for each, pilot in zip(learning, pilots, strict=True)]
    shortfalls = [each.view.stratum.samples.among(each.certificate.tests).shortfall() for each in learning]
    ticks = np.unique(np.concatenate([partition, *(short for short, _ in shortfalls)]))
    inside, offered, debts = np.searchsorted(ticks, partition), np.zeros(len(ticks)), []
    for stratum, (short, room) in zip(strata, shortfalls, strict=True):
        share = stratum.learning.attendance
        owed, yields = np.zeros(len(ticks)), np.full(len(ticks), share)
        owed[np.searchsorted(ticks, short)], yields[inside] = room, stratum.yields
        debts.append(owed[inside])
        owed[inside] += stratum.wanted(overrun * share)
        offered = np.maximum(offered, (owed + _SPARE * np.sqrt(owed * (1 - yields))) / yields)
    plan = SamplePlan.holding("sample", ticks, offered, partition=partition)
    designs = {
        stratum.learning.view.stratum.key: design
        for stratum, owed in zip(strata, debts, strict=True)
        if (design := stratum.design(plan.auctions[inside], owed))
    }
    return replace(plan, keys=tuple(designs), designs=tuple(designs.values()))
