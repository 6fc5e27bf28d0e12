"""The paper's main model: independent bids, for all auctions or (section 3.1) for changing participants."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs

from bidlens.auction.alerts import Alert
from bidlens.auction.states import Phase
from bidlens.basics.arrays import Floats, Ints, padded
from bidlens.estimators.band import TieOffsets
from bidlens.estimators.certified.allocation import admit
from bidlens.estimators.certified.certificate import Certificate, Claim, certified_sequences
from bidlens.estimators.config import RunConfig
from bidlens.estimators.curves import curve_findings
from bidlens.estimators.findings import Findings
from bidlens.estimators.focus import widens
from bidlens.estimators.view import View, Wins, probe_share, viewed
from bidlens.evidence.counts import FIRST_RIVAL, UNNAMED
from bidlens.evidence.rows import MARKET, Items, Rows
from bidlens.evidence.stratum import MARKET_SHARE, Stratum
from bidlens.goals.base import Analysis, Strategy
from bidlens.goals.blocks import block_prices
from bidlens.goals.curves.attendance import AttendanceCounts
from bidlens.goals.curves.openness import foreseen
from bidlens.goals.curves.plans import CurvePlan, LiteralPlan
from bidlens.goals.curves.sampling import Learning
from bidlens.goals.curves.schedule import Scheduler, on_trial
from bidlens.goals.curves.stopping import Standing, verdict_on
from bidlens.policy.rule import Prices

_UNASKED = 0.02  # Of a named rival's share of delta: that of the stratum of one who is not named


@dataclass(frozen=True)
class CurveAnalysis(Analysis):
    """An analysis of every stratum but those of rivals who are too rare.

    Attributes:
        strata: By key.
        wanted: The keys of those that still need auctions.
        rare: The rivals who join too few auctions to learn.
        overruled: How many outcomes had been overruled.
    """

    strata: dict[int, Learning]
    wanted: list[int]
    rare: list[int]
    overruled: int

    @property
    def views(self) -> dict[int, View]:
        """By stratum."""
        return {key: each.view for key, each in self.strata.items()}

    @property
    def out_of_reach(self) -> str | None:
        """Why the target will probably not be met, where the run goes on all the same."""
        reason = (
            None if self.verdict else foreseen([self.strata[key].view for key in self.wanted if key in self.strata])
        )
        return reason and f"The target looks out of reach, and the run goes on only to steady its estimates. {reason}"


class CurveStrategy(Strategy[CurveAnalysis]):
    """Learns every rival's curve, or the best bid's, until the `config`'s target is met.

    It keeps the evidence and the certificates. `Scheduler` chooses the prices, and `verdict_on` says when to stop.
    """

    overrun = 0.1  # Auctions past a stage's plan enter no sample, and holding them back costs nothing

    def __init__(self, config: RunConfig) -> None:
        super().__init__(config)
        self.won: Ints = np.zeros(0, np.int64)  # With participants: the market's stratum by outcome, with names
        self.ties = TieOffsets.of(config.market)
        self.strata = {MARKET: Stratum.open(MARKET)}
        self.certificates = {MARKET: Certificate()}
        self.attendance = AttendanceCounts()
        self.stratum_shares: Floats = np.zeros(0)  # Of the rivals' delta, each fixed before its stratum's first auction
        self.ranks: dict[int, int] = {}  # By tick, how many prices were planned before it
        self.progress: list[tuple[int, float]] = []  # Auctions tried and widest band, since the target was set
        self.overruled_at_look = 0
        self.out_of_reach: str | None = None  # As of the last analysis

    def choose(self, items: Items, drawn: int) -> Prices:
        """The plan's next prices for these `items`, after `drawn` earlier ones, and which to pass on."""
        plan: CurvePlan = self.plans[self.stage]
        ticks = block_prices(plan.ticks, plan.copies, (self.config.seed, 2, self.stage), drawn, len(items))
        # A live exchange takes no price of zero. The search tries that tick once, which is no cause for a warning.
        passed = (ticks == 0) & (items.floors == 1) & (plan.kind in ("search", "listen"))
        if not plan.only:
            return Prices(ticks, passed)
        # Who attends decides whether we bid, never how much: that would make the price a proxy for the field.
        return Prices(ticks, passed | ~padded(items.present, max(plan.only) + 1)[:, list(plan.only)].any(axis=1))

    def observe(self, rows: Rows) -> None:
        """Add the `rows` to each stratum that their stage was bidding for."""
        strata, subsets = dict(self.strata), self.config.subsets
        first, last = int(rows.stage.min()), int(rows.stage.max())
        for stage in (stage for stage in range(first, last + 1) if stage in self.plans):
            part, plan = rows if first == last else rows[rows.stage == stage], self.plans[stage]
            if not len(part):
                continue
            preset = "price" in self.config.reveals and plan.kind in ("listen", "random")
            if not plan.only:
                strata[MARKET] = strata[MARKET].plus(part, stage, not subsets, preset)
            if subsets and not plan.only:
                won = np.bincount(part.outcomes, part.weights, len(self.won)).astype(np.int64)
                self.won = won + np.pad(self.won, (0, len(won) - len(self.won)))
            if subsets:
                self.attendance = self.attendance.plus(part.present, part.weights)
                present = padded(part.present, len(self.attendance.joined))
                for key in plan.only or range(plan.opened):
                    if present[:, key].any():
                        strata[key] = strata[key].plus(part[present[:, key]], stage, True, preset)
        self.strata = strata

    def analyse(self) -> CurveAnalysis:
        """Every stratum's bands, and whether to stop."""
        rare = self.attendance.rare(self.config.model.min_presence)
        strata = {key: self._analysed_at(key) for key in sorted(self.strata.keys() - set(rare))}
        views = {key: each.view for key, each in strata.items()}
        regular = (key for key in self.attendance.shares if key not in rare)
        asked = list(filter(self.config.focus.asks_of, regular)) if self.config.subsets else [MARKET]
        wanted = [key for key in asked if key not in views or not views[key].met]
        widest = max((views[key].widest[0] if key in views else 0.5 for key in asked), default=0.5)
        last = self.plans.get(self.stage)
        standing = Standing(views, wanted, rare, self.attendance, self.progress, self.stage, last)
        phase = Phase.SEARCHING if last is None or last.kind == "search" else Phase.SAMPLING
        return CurveAnalysis(phase, widest, verdict_on(self.config, standing), strata, wanted, rare, self.overruled)

    def plan(self, analysis: CurveAnalysis) -> CurvePlan:
        """The next stage, for the strata that the `analysis` still wants."""
        begun = [key for key, each in analysis.strata.items() if each.view.stratum.auctions]
        keys = [key for key in analysis.wanted if key in begun] or begun or [MARKET]
        learning, everyone = [analysis.strata[key] for key in keys], analysis.strata[MARKET].view.stratum
        plan = Scheduler(self.config, learning, everyone, self.stage, self.plans.get(self.stage)).plan()
        rivals = len(self.attendance.joined)
        some_done = len(analysis.wanted) + len(analysis.rare) < rivals
        if named := set(self.config.target.rivals):  # First see all of them, and what the exchange reveals.
            some_done &= named <= set(self.config.names[:rivals]) and not on_trial(everyone)
        return structs.replace(plan, opened=rivals, only=tuple(analysis.wanted) if some_done else ())

    def adopt(self, analysis: CurveAnalysis, plan: CurvePlan, stage: int) -> None:
        """Begin the `stage`: keep what the `analysis` certified, and open the `plan`'s strata and samples."""
        super().adopt(analysis, plan, stage)
        self.ranks, self.out_of_reach = dict(self.ranks), analysis.out_of_reach
        for tick in plan.ticks.tolist():
            self.ranks.setdefault(tick, len(self.ranks))
        opened = [key for key in range(plan.opened) if key not in self.strata]
        strata = self.strata | {key: Stratum.open(key) for key in opened}
        asked = list(map(self.config.focus.asks_of, range(len(strata) - 1)))
        self.stratum_shares = admit(self.stratum_shares, np.where(asked, 1, _UNASKED))
        certificates = self.certificates | {key: Certificate() for key in opened}
        if analysis.overruled > self.overruled_at_look:
            certificates = {key: each.restarted(keep_band=False) for key, each in certificates.items()}
        for key, each in analysis.strata.items():
            certificates[key] = plan.committed(each.certificate, each.view, each.claim, stage)
        self.strata = {key: _sampled(stratum, certificates[key], stage) for key, stratum in strata.items()}
        self.certificates, self.overruled_at_look = certificates, analysis.overruled
        everyone = analysis.strata[MARKET].view.stratum
        tried = self.attendance.offered if self.config.subsets else int(everyone.counts.table.sum())
        self.progress = [*self.progress, (tried, analysis.widest)]

    def alerts(self) -> Sequence[Alert]:
        """Whether the target looks out of reach."""
        return [Alert("out-of-reach", "Target out of reach", self.out_of_reach)] if self.out_of_reach else []

    def retarget(self, config: RunConfig) -> None:
        """Go on under another `config`. Bands are kept unless they were certified on other terms."""
        old, new = self.config.target, config.target
        same_terms = new.delta >= old.delta and (new.lipschitz, new.independent) == (old.lipschitz, old.independent)
        if new.epsilon < old.epsilon or widens(old, new) or not same_terms:
            self.certificates = {key: each.restarted(same_terms) for key, each in self.certificates.items()}
        self.progress, self.out_of_reach = [], None
        super().retarget(config)

    def findings(self, analysis: CurveAnalysis) -> Findings:
        """The curves of the `analysis`, and of the rare rivals that it left out."""
        last = self.plans.get(self.stage)
        views = analysis.views | {key: self._analysed_at(key).view for key in analysis.rare if key in self.strata}
        partition = last.partition if isinstance(last, LiteralPlan) else None
        findings = curve_findings(self.config, views, self.attendance.shares, analysis.rare, partition)
        findings = replace(findings, warnings=[*filter(None, [analysis.out_of_reach]), *findings.warnings])
        if not self.config.subsets:
            return findings
        # A stratum sees only the stages that bid for it, so its wins cannot be set beside another's.
        wins = dict(enumerate(self.won[FIRST_RIVAL:].tolist())) | {MARKET: int(self.won[UNNAMED:].sum())}
        curves = {
            key: replace(
                curve, sections=(Wins(wins.get(key, 0)), *(s for s in curve.sections if not isinstance(s, Wins)))
            )
            for key, curve in findings.curves.items()
        }
        return replace(findings, curves=curves)

    def _analysed_at(self, key: int) -> Learning:
        target, market, stratum = self.config.target, self.config.market, self.strata[key]
        delta = target.delta
        if self.config.subsets:
            delta *= MARKET_SHARE if key == MARKET else (1 - MARKET_SHARE) * self.stratum_shares[key]
        slope = target.lipschitz * market.tick if target.lipschitz else None
        probed, focus = delta * probe_share(self.config), self.config.focus
        claim = Claim(probed, target.epsilon, target.gamma, market.top, slope, target.independent, focus)
        ticks, ranks = np.array(sorted(self.ranks.items()), np.int64).reshape(-1, 2).T
        sequences = certified_sequences(stratum.counts.at(ticks), ranks, claim.delta)
        certificate = self.certificates[key]
        if self.overruled > self.overruled_at_look:  # What was certified rested on an outcome that proved wrong.
            certificate = certificate.restarted(keep_band=False)
        certificate = certificate.updated(stratum, sequences, claim)
        view = viewed(self.config, stratum, self.ties, sequences, certificate.band, delta)
        return Learning(view, certificate, claim, self.attendance.expected(key))


def _sampled(stratum: Stratum, certificate: Certificate, stage: int) -> Stratum:
    """The stratum with just the samples that the certificate tests, one of which may open in this stage."""
    samples = stratum.samples.among(certificate.tests)
    if test := certificate.tests.get(stage):
        samples = samples.opened(stage, test.design.guess.ticks, test.design.quotas)
    return replace(stratum, samples=samples)
