"""One stratum's certified band: the confidence sequences, the e-values and all earlier bands, intersected."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from msgspec import Struct

from bidlens.basics.arrays import Floats, Ints, following, preceding
from bidlens.estimators.band import Band
from bidlens.estimators.certified.allocation import Allocation, Scores
from bidlens.estimators.certified.evalue import log_e_value
from bidlens.estimators.certified.sequences import ConfidenceSequences
from bidlens.estimators.certified.tangents import LOWER, UPPER, Guess, Steepness, Tangents, curve_bounds
from bidlens.estimators.certified.tuning import reachable, tuned
from bidlens.estimators.focus import EVERYTHING, Focus
from bidlens.evidence.counts import Counts
from bidlens.evidence.stratum import Stratum

SEQUENCES_SHARE = 0.05  # Of delta; the e-values have the rest
_TYPICAL_PRICES = 60  # The first this many prices get half of the sequences' share
_HELD_BACK = 0.003  # Of each e-value, so that one bad sample costs at most log(1 / this)
# Of the e-values' delta that is left, the part that one target takes. A rough target is cheap and often tightened, so
# it takes little; the part grows as 1 / epsilon^2 up to the default epsilon.
_LEAST_PART, _MOST_PART, _FINE_EPSILON = 0.2, 0.9, 0.05
_NARROW_PART = 0.75  # The most for some rivals or prices only: such a target is cheap too, and often widened
# A share buys most where auctions are dear: at low win rates, and for strong rivals. These bound how uneven shares get.
_CHEAPEST_ANCHOR, _WEAKEST_SUBJECT, _MARKET_WEIGHT = 1 / 30, 0.1, 0.15
_UNASKED = 0.01  # Of the largest share: that of an anchor outside the prices that were asked for
_FADING = 3  # The power of the win rate at which shares fall away under gamma
_STRONG = 0.25  # A rival whose log curve rises this much is as dear as any


class SampleDesign(Struct, frozen=True):
    """All that is fixed before a quota sample's first auction.

    Attributes:
        guess: Where the bounds are expanded.
        quotas: (price): the sample's size.
        aims: (side, subject, anchor): the values of Y against which the e-values should grow fastest.
    """

    guess: Guess
    quotas: Ints
    aims: Floats


@dataclass(frozen=True)
class Claim:
    """The terms on which a stratum's band is certified.

    Attributes:
        delta: The error probability for all that rests on wins and losses.
        epsilon: The half-width sought; None if no other target can follow.
        gamma: The lowest win rate at which it is sought.
        top: The highest tick.
        slope: The Lipschitz constant, per tick.
        independent: Whether rivals' bids are taken as independent.
        focus: The prices at which the half-width is sought.
    """

    delta: float
    epsilon: float | None
    gamma: float
    top: int
    slope: float | None = None
    independent: bool = True
    focus: Focus = EVERYTHING


@dataclass(frozen=True)
class SampleTest:
    """One sample's e-values: its `design`, and the `result` on the `counts` that were last seen."""

    design: SampleDesign
    steepness: Steepness | None
    counts: Counts | None = None
    result: Scores | None = None

    def on(self, counts: Counts) -> "SampleTest":
        """The test with its result on these `counts` of the sample."""
        if counts is self.counts:
            return self
        guess, quotas, aims = self.design.guess, self.design.quotas, self.design.aims
        tangents, auctions = Tangents(guess, self.steepness), quotas.astype(float)
        tuning = tuned(tangents, reachable(tangents, auctions), auctions, aims)
        table = counts.at(guess.ticks, int(guess.subjects.max()))
        scores = log_e_value(tangents.terms(tuning.weights), guess.win, tangents.rates, quotas, table, guess.subjects)
        scores, weights = scores + tuning.promised + np.log1p(-_HELD_BACK), tuning.weights.sum(axis=3)
        # Both parts of the mixture bound it from below, so the data may choose between them.
        kept = scores - weights * aims >= np.log(_HELD_BACK)
        scores = np.where(kept, scores, np.log(_HELD_BACK)) * (weights > 0)
        return replace(self, counts=counts, result=Scores(guess.ticks, scores, weights * kept))


@dataclass(frozen=True)
class Certificate:
    """What has been certified for one stratum, and the tests that will add to it.

    Attributes:
        band: The intersection of all bands so far.
        tests: By the stage that opened their sample, since the last restart.
        allocation: Their shares of `part`.
        part: Of the e-values' delta, what those tests hold.
        unspent: Of the same, what is left for later targets.
        openings: How many allocations have been opened.
    """

    band: Band = field(default_factory=Band.blank)
    tests: dict[int, SampleTest] = field(default_factory=dict)
    allocation: Allocation | None = None
    part: float = 0.0
    unspent: float = 1.0
    openings: int = 0

    @property
    def subjects(self) -> Ints:
        """The rows of `Counts.hits` that hold a share, in order of admission."""
        return self.tests[max(self.tests)].design.guess.subjects if self.tests else np.zeros(1, np.int64)

    def updated(self, stratum: Stratum, sequences: ConfidenceSequences, claim: Claim) -> Self:
        """The certificate on the `stratum`'s evidence so far, given its `sequences` and the `claim`."""
        band = self.band & (sequences.band() if claim.independent else sequences.band_without_independence())
        return replace(self, band=band).scored({each.stage: each.counts for each in stratum.samples.by_stage}, claim)

    def scored(self, samples: Mapping[int, Counts], claim: Claim) -> Self:
        """With each test's result on its entry of `samples`, and the band that they give for the `claim`."""
        if not self.tests:
            return self
        now = replace(self, tests={stage: test.on(samples[stage]) for stage, test in self.tests.items()})
        totals, rows = now.totals(claim), int(self.subjects.max()) + 1
        lower, upper = np.zeros((rows, len(totals.ticks))), np.ones((rows, len(totals.ticks)))
        lower[self.subjects], upper[self.subjects] = curve_bounds(totals.bounds)[[LOWER, UPPER]]
        return replace(now, band=self.band & Band.monotone(totals.ticks, lower, upper))

    def totals(self, claim: Claim) -> Scores:
        """All tests' results together, net of the thresholds for the `claim`. There must be an allocation."""
        assert self.allocation
        results = (test.result for test in self.tests.values() if test.result)
        return self.allocation.totals(results, claim.delta * (1 - SEQUENCES_SHARE) * self.part)

    def allocated(self, guess: Guess, claim: Claim) -> Self:
        """With shares for the anchors and subjects of the `guess`, out of a new part for the `claim` if need be."""
        strengths = guess.hazards.sum(axis=1) / _STRONG
        weights = np.append(_MARKET_WEIGHT, strengths).clip(_WEAKEST_SUBJECT, 1)
        if self.allocation:
            return replace(self, allocation=self.allocation.extended(guess.ticks, weights))
        # Anchors under gamma only help to show where the learned range ends.
        by_rate = np.minimum(claim.gamma / guess.win, (guess.win / claim.gamma) ** _FADING)
        costs = by_rate if len(strengths) else guess.win * (1 - guess.win)
        asked = claim.focus.meets(preceding(guess.ticks, 0), following(guess.ticks, claim.top))
        costs = np.where(asked, costs.clip(_CHEAPEST_ANCHOR * costs[asked].max()), _UNASKED * costs[asked].max())
        allocation = Allocation.open(guess.ticks, costs, claim.top)
        part = self.unspent * self._next_part(claim)
        return replace(
            self,
            allocation=allocation.extended(guess.ticks, weights),
            part=part,
            unspent=self.unspent - part,
            openings=self.openings + 1,
        )

    def steepness(self, guess: Guess, claim: Claim) -> Steepness | None:
        """What the `claim`'s Lipschitz constant, if any, adds at the prices of the `guess`."""
        return Steepness(claim.slope, self.band.lower_at(guess.ticks)[guess.subjects]) if claim.slope else None

    def testing(self, stage: int, design: SampleDesign, claim: Claim) -> Self:
        """With a test of the `claim` on the sample of this `design` that opens in this `stage`."""
        test = SampleTest(design, self.steepness(design.guess, claim))
        return replace(self.allocated(design.guess, claim), tests={**self.tests, stage: test})

    def restarted(self, keep_band: bool) -> Self:
        """Without the tests so far, whose part of delta is spent, and without the band unless `keep_band`."""
        return replace(self, band=self.band if keep_band else Band.blank(), tests={}, allocation=None, part=0.0)

    def _next_part(self, claim: Claim) -> float:
        if claim.epsilon is None:
            return 1.0
        most = _MOST_PART if claim.focus == EVERYTHING else _NARROW_PART
        wanted = float(np.clip(_MOST_PART * (_FINE_EPSILON / claim.epsilon) ** 2, _LEAST_PART, most))
        return min(wanted, 2 / (self.openings + 1))  # Over many restarts, what is left falls only as their square.


def certified_sequences(counts: Counts, ranks: Ints, delta: float) -> ConfidenceSequences:
    """The sequences for these `counts` of a run, within their share of `delta`.

    `ranks` number the prices in the order of their first use, from 0. The shares that they give sum to 1.
    """
    shares = _TYPICAL_PRICES / ((ranks + _TYPICAL_PRICES) * (ranks + _TYPICAL_PRICES + 1.0))
    return ConfidenceSequences.from_counts(counts, delta * SEQUENCES_SHARE * shares)
