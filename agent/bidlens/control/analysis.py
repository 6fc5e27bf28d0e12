"""An interim analysis: the slow part of a run, which works on a frozen copy and is safe in another thread."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from msgspec.structs import replace

from bidlens.auction.states import Status
from bidlens.control.records import Decided
from bidlens.estimators.findings import Findings
from bidlens.estimators.resampled import FileLimit
from bidlens.goals.base import Analysis, Strategy, Verdict


@dataclass(frozen=True)
class InterimAnalysis:
    """An analysis of the evidence up to one point of a run.

    Attributes:
        strategy: A copy that nothing else changes.
        auctions: How many we had bid in by then.
        spend: In quanta, by then.
        watch_stage: The length of a stage once the target is met, in a run that goes on watching.
        file_limit: Set where the auctions are drawn from a file, whose size limits what can be known.
        unsteady: As in `Setup`.
    """

    strategy: Strategy[Any]
    auctions: int
    spend: int
    watch_stage: int | None
    file_limit: FileLimit | None = None
    unsteady: str | None = None

    def __getstate__(self) -> dict[str, object]:
        """A checkpoint leaves out what can be computed again."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def outcome(self) -> Analysis:
        """The strategy's analysis."""
        analysis: Analysis = self.strategy.analyse()
        return analysis

    def decide(self) -> Decided:
        """The next stage's plan, and the verdict if there is one."""
        plan, verdict = self.strategy.plan(self.outcome), self.outcome.verdict
        if verdict and verdict.status is Status.TARGET_MET:
            if self.unsteady:
                verdict = Verdict(Status.ASSUMPTIONS_VIOLATED, self.unsteady, changed=True)
            elif self.file_limit and self.strategy.earns:
                tolerance = self.strategy.config.goal.tolerance
                verdict = Verdict(Status.TARGET_MET, self.file_limit.fitted_to_file(tolerance))
            elif self.file_limit and (shortfall := self.file_limit.shortfall):
                verdict = Verdict(Status.UNRESOLVABLE, shortfall)
            elif self.file_limit:
                verdict = Verdict(Status.TARGET_MET, self.file_limit.restated(verdict.reason))
            if self.watch_stage:
                plan = replace(plan, length=self.watch_stage)
        return Decided(plan, verdict)

    @cached_property
    def findings(self) -> Findings:
        """What the result should say."""
        findings = self.strategy.findings(self.outcome)
        if self.file_limit:
            findings = self.file_limit.widened(findings, self.strategy.config)
        return findings.withdraw(self.unsteady) if self.unsteady else findings
