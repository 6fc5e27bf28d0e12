"""What the certificate's union over prices, rivals and sides costs, and what other routes would save.

Each route runs the real strategy on counts, with the parts that it replaces patched. Every doubt is settled in the
route's favour, so these are not valid certificates: they bound what a valid one could gain.
"""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy.special import ndtr

from bidlens.auction.states import Status
from bidlens.estimators.certified.allocation import Allocation
from bidlens.estimators.certified.tangents import LOWER, UPPER
from bidlens.estimators.point import point_estimate
from bidlens.evidence.rows import MARKET
from bidlens.goals.base import Verdict
from bidlens.goals.curves import iwin, sampling
from bidlens.goals.curves.goal import CurveStrategy
from harness import in_parallel, main, median, table
from support import counted
from support.runs import STANDARD

CUT_OFF = {"limits.max_auctions": 1_500_000}
EPSILON, GAMMA, DELTA = 0.05, 0.1, 0.05
_TOTALS, _REDRAWS = Allocation.totals, 150


def _without_union(allocation, samples, delta):
    whole = replace(allocation, by_anchor=np.ones_like(allocation.by_anchor), by_subject=allocation.by_subject**0)
    return _TOTALS(whole, samples, DELTA)


class Freezing(CurveStrategy):
    """After `pilot` auctions it fixes a band, then tests each edge of it on fresh auctions with the whole of delta.

    The band lies around the smooth fit, or around the `truth` if that is given.
    """

    def __init__(self, pilot, truth, patches, config):
        super().__init__(config)
        self.pilot, self.truth, self.patches, self.edges = pilot, truth, patches, None

    def analyse(self):
        analysis = super().analyse()
        view = analysis.views[MARKET]
        if self.edges is None:
            if view.stratum.auctions < self.pilot or self.plans[self.stage].kind != "sample":
                return analysis
            self._freeze(view)
            return self.analyse()
        lower, upper = view.certified.lower_at(self.ticks), view.certified.upper_at(self.ticks)
        passed = (lower >= self.edges[LOWER]).all() and (upper <= self.edges[UPPER]).all()
        return replace(analysis, verdict=Verdict(Status.TARGET_MET, "") if passed else None)

    def _freeze(self, view):
        self.ticks = ticks = self.plans[self.stage].partition
        known, cdf = point_estimate(view.model) if self.truth is None else (np.arange(len(self.truth[0])), self.truth)
        at, before = (np.array([np.interp(each, known, row) for row in cdf]) for each in (ticks, ticks[1:] - 1))
        floor = np.flatnonzero(at[0] < 0.95 * GAMMA)[-1] if at[0, 0] < 0.95 * GAMMA else 0
        middles = ((at[:, :-1] + before) / 2).clip(EPSILON, 1 - EPSILON)
        self.edges = edges = np.stack([np.zeros(at.shape), np.ones(at.shape)])
        edges[LOWER, 1:, floor:-1] = middles[1:, floor:] - EPSILON
        edges[UPPER, 1:, floor + 1 :] = np.where(np.diff(ticks) > 1, middles, at[:, 1:])[1:, floor:] + EPSILON
        edges[LOWER, 1:, -1], edges[UPPER, 0, floor] = 1 - 2 * EPSILON, GAMMA
        self.certificates = {MARKET: self.certificates[MARKET].restarted(keep_band=True)}
        self.patches.enter_context(patch.object(Allocation, "totals", _without_union))
        self.patches.enter_context(patch.object(sampling, "intervals", lambda *_: ticks))
        self.patches.enter_context(patch.object(iwin.Planner, "_moved", lambda *given: _toward(edges, *given)))
        self.patches.enter_context(patch.object(sampling.View, "met", False))


def _toward(edges, planner, auctions, curves, gains):
    """As `Planner._moved`, for tests of fixed `edges` in place of widths."""
    guess = planner.tangents.guess
    lower, upper = edges[:, guess.subjects]
    excess = np.stack(
        [
            lower - np.maximum(curves[LOWER], planner.band.lower_at(guess.ticks)),
            np.minimum(curves[UPPER], planner.band.upper_at(guess.ticks)) - upper,
        ]
    )
    tested = np.stack([lower > planner.band.lower_at(guess.ticks), upper < planner.band.upper_at(guess.ticks)])
    return (
        planner.stepped(auctions, iwin._lags(excess[tested], gains[tested]), gains[tested])
        if tested.any()
        else auctions
    )


def frozen_run(name, pilot, oracle, seed):
    with ExitStack() as patches:
        truth = counted.truth_of(name)[0] if oracle else None
        return counted.run(name, CUT_OFF, seed, kind=partial(Freezing, pilot, truth, patches))


def correlation(name):
    """Draw one run's samples again and again, and see how the errors of its bounds go together.

    Returns the median correlation between neighbouring anchors, and the factor by which delta could grow if the
    largest of all errors were bounded exactly, and not by a union.
    """
    strategies, random = [], np.random.default_rng(0)
    counted.run(name, {}, 0, kind=lambda config: strategies.append(CurveStrategy(config)) or strategies[0])
    learning, (curves, rates) = strategies[0].analyse().strata[MARKET], counted.truth_of(name)
    certificate, claim = learning.certificate, learning.claim
    needed, scores = curves[0, certificate.totals(claim).ticks] >= GAMMA, []
    for _ in range(_REDRAWS):
        tests = {
            stage: test.on(counted.drawn(test.design.guess.ticks, test.design.quotas, rates, True, random))
            for stage, test in certificate.tests.items()
        }
        scores.append(replace(certificate, tests=tests).totals(claim).bounds[:, 1:, needed])
    scores = np.array(scores)
    varies = scores.std(axis=0) > 1e-9
    errors = (scores - scores.mean(axis=0)) / np.where(varies, scores.std(axis=0), 1)
    neighbours = (errors[..., 1:] * errors[..., :-1]).mean(axis=0)[varies[..., 1:] & varies[..., :-1]]
    normal = random.standard_normal((20_000, _REDRAWS)) @ errors[:, varies] / np.sqrt(_REDRAWS)
    largest = np.quantile(normal.max(axis=1), 1 - DELTA)
    return np.median(neighbours), varies.sum() * ndtr(-largest) / DELTA


def _unshared_run(name, seed):
    with patch.object(Allocation, "totals", _without_union):
        return counted.run(name, CUT_OFF, seed)


def routes(seeds=9):
    """Median auctions. A median past the cut-off means that most runs never passed all their tests."""

    def row(name):
        neighbours, factor = correlation(name)
        cases = [
            (counted.run, name, CUT_OFF),
            (_unshared_run, name),
            (counted.run, name, CUT_OFF | {"target.delta": DELTA * factor}),
            *((frozen_run, name, *case) for case in ((150_000, False), (300_000, False), (40_000, True))),
        ]
        medians = (median(in_parallel(*case, seeds=range(seeds))) for case in cases)
        shown = (f"{each:,.0f}" if each < CUT_OFF["limits.max_auctions"] else "cut off" for each in medians)
        return name, f"{neighbours:.2f}", f"{factor:.2f}", *shown

    header = ["Market", "Neighbours' correlation", "Factor on delta", "Today", "No union", "One supremum"]
    table([*header, "Frozen at 150,000", "Frozen at 300,000", "Frozen on the truth"], map(row, STANDARD))


if __name__ == "__main__":
    main(routes)
