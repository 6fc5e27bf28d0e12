"""Format 1 plans of the curves strategy, and the certificate that their stages build (docs/proofs/format-1.md)."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np
from msgspec import Struct

from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.estimators.band import Band
from bidlens.estimators.certified.allocation import Allocation, Scores
from bidlens.estimators.certified.certificate import SEQUENCES_SHARE, Certificate, Claim
from bidlens.estimators.certified.sequences import ConfidenceSequences
from bidlens.estimators.certified.tangents import LOWER, SIGNS, UPPER
from bidlens.estimators.view import View
from bidlens.evidence.counts import Counts
from bidlens.evidence.stratum import Stratum
from bidlens.goals.curves.plans import CurvePlan, LiteralPlan, SamplePlan
from bidlens.journal.format1.curvature import StageForecast, largest_gaps, summed_gaps
from bidlens.journal.format1.eprocess import EProcess, Expansion

# These constants are part of the format: the stored bands were certified with them.
_CURVATURE_SHARE, _PROCESS_SHARE = 0.08, 0.87  # Of delta
_LATER = 0.05  # Of the e-processes' share, what the first allocation left


class StratumPlan(Struct, frozen=True):
    """A stage's decisions for the stratum `key`.

    `forecast` is the win rate expected at each of the plan's ticks, of which the `counted` ones bound the curvature.
    `expected` is its auctions there. `win`, `hazards`, `pivots` and `aims` are those of `EProcess`, if it had one.
    """

    key: int
    forecast: Floats
    counted: Bools
    expected: Floats
    win: Floats | None = None
    hazards: Floats | None = None
    pivots: Floats | None = None
    aims: Floats | None = None


@dataclass(frozen=True)
class Format1Certificate(Certificate):
    """A certificate that also keeps scoring a run's format 1 stages.

    Attributes:
        forecasts: By stage, some prices and the win rates that were forecast there.
        processes: By stage, since the last restart.
        results: By stage, the counts last seen and the scores on them.
        shares: The processes' allocation.
        allocations: How many of those have been opened.
    """

    forecasts: dict[int, tuple[Ints, Floats]] = field(default_factory=dict)
    processes: dict[int, EProcess] = field(default_factory=dict)
    results: dict[int, tuple[Counts, Scores]] = field(default_factory=dict)
    shares: Allocation | None = None
    allocations: int = 0

    def updated(self, stratum: Stratum, sequences: ConfidenceSequences, claim: Claim) -> Self:
        """The certificate on the `stratum`'s evidence so far, given its `sequences` and the `claim`."""
        now, results = super().updated(stratum, sequences, claim), dict(self.results)
        if not self.shares:
            return now
        for stage, process in self.processes.items():
            counts = stratum.stages.get(stage)
            if counts is not None and (stage not in results or results[stage][0] is not counts):
                results[stage] = counts, process.scores(counts, sequences)
        restarts = self.allocations - 1
        part = _LATER / (restarts * (restarts + 1)) if restarts else 1 - _LATER
        totals = self.shares.totals((scores for _, scores in results.values()), claim.delta * _PROCESS_SHARE * part)
        edges = np.exp((SIGNS * totals.bounds).clip(-700, 0))
        return replace(now, results=results, band=now.band & Band.monotone(totals.ticks, edges[LOWER], edges[UPPER]))

    def restarted(self, keep_band: bool) -> Self:
        """Without the stages' scores, and without the band unless `keep_band`. The forecasts keep all their data."""
        return replace(super().restarted(keep_band), processes={}, results={}, shares=None)

    def with_stage(self, stage: int, plan: "Format1Plan", own: StratumPlan, view: View, claim: Claim) -> Self:
        """With this `stage` of the `plan`, whose part for the `view`'s stratum is `own`, under the `claim`."""
        forecast = (plan.ticks[own.counted], own.forecast[own.counted])
        now = replace(self, forecasts={**self.forecasts, stage: forecast})
        if own.win is None or own.hazards is None or own.pivots is None or own.aims is None:
            return now
        ticks, stages = plan.ticks[plan.tested], view.stratum.stages
        earlier = [
            StageForecast(win, stages[each].at(at)) for each, (at, win) in self.forecasts.items() if each in stages
        ]
        summed = summed_gaps(view.sequences, earlier, claim.delta * _CURVATURE_SHARE, ticks, own.pivots)
        alone = largest_gaps(view.sequences.at(ticks), own.win)
        floors = self.band.lower_at(ticks)
        expansion = Expansion(ticks, own.win, own.hazards, own.pivots, summed, alone, claim.slope, floors)
        shares = self.shares or Allocation.open(ticks, 1 / own.win.clip(own.win.max() / 30), claim.top)
        strengths = own.hazards.sum(axis=1) + 1e-3
        allocations = self.allocations + (self.shares is None)
        return replace(
            now,
            processes={**self.processes, stage: EProcess(expansion, own.expected[plan.tested], own.aims)},
            shares=shares.extended(ticks, np.append(0.15, strengths / strengths.max(initial=0)).clip(0.1)),
            allocations=allocations,
            unspent=_PROCESS_SHARE * _LATER / allocations / (1 - SEQUENCES_SHARE),
        )


class Format1Plan(SamplePlan, frozen=True, kw_only=True):
    """A sampling stage of format 1: `tested` marks the ticks that its e-processes use, and `strata` has each one's."""

    tested: Bools
    strata: tuple[StratumPlan, ...]

    def committed(self, certificate: Certificate, view: View, claim: Claim, stage: int) -> Certificate:
        """The `certificate` with this `stage`, given its stratum's last `view` and `claim`."""
        own = next((each for each in self.strata if each.key == view.stratum.key), None)
        if own is None:
            return certificate
        if not isinstance(certificate, Format1Certificate):
            certificate = Format1Certificate(*(getattr(certificate, each.name) for each in fields(certificate)))
        return certificate.with_stage(stage, self, own, view, claim)


def upgraded(kind: str, length: int, arrays: dict[str, Any], model: str) -> CurvePlan:
    """Today's plan for a stored `kind`, `length` and `arrays`. It is the same for every `model` that has curves."""
    ticks = arrays["ticks"]
    common = {"ticks": ticks, "copies": arrays["cards"], "opened": len(arrays.get("opened", ()))}
    common["only"] = tuple(map(int, arrays.get("only", ())))
    if kind == "literal":
        return LiteralPlan(kind, length, **common, partition=arrays["partition"], bottom=int(arrays["bottom"]))
    if kind != "sample":
        return CurvePlan(kind, length, **common)
    parts: dict[int, dict[str, Any]] = {}
    for name, values in arrays.items():
        key, slash, part = name.partition("/")
        if slash:
            parts.setdefault(int(key), {})[part] = values if part == "counted" else values.astype(float)
    strata = tuple(StratumPlan(key, **own) for key, own in parts.items())
    tested = arrays.get("staked", np.zeros(len(ticks), bool))
    return Format1Plan(kind, length, **common, partition=ticks, tested=tested, strata=strata)
