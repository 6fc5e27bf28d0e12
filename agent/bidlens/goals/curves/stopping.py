"""When a run that learns curves stops: the order in which the verdicts are tried."""

from dataclasses import dataclass

from bidlens.auction.states import Status
from bidlens.estimators.config import RunConfig
from bidlens.estimators.view import View, listens
from bidlens.evidence.rows import MARKET
from bidlens.goals.base import Verdict
from bidlens.goals.curves import verdicts
from bidlens.goals.curves.attendance import AttendanceCounts
from bidlens.goals.curves.change import broken_assumption
from bidlens.goals.curves.informative import usual_smooth_auctions
from bidlens.goals.curves.openness import given_up
from bidlens.goals.curves.pace import usual_auctions
from bidlens.goals.curves.plans import CurvePlan, LiteralPlan

_LONGEST_WAIT = 10_000  # Auctions, for a named rival to show itself
_PATIENCE = 1.7  # A market with ties can take this many times the usual auctions, and still be on course


@dataclass(frozen=True)
class Standing:
    """Where a run stands at an analysis.

    Attributes:
        views: By stratum.
        wanted: The strata that have not met the target.
        rare: The rivals who join too few auctions to learn.
        attendance: Who joined how many auctions.
        progress: Auctions tried and widest band, at each analysis since the target was set.
        stage: The last stage's number.
        last: Its plan.
    """

    views: dict[int, View]
    wanted: list[int]
    rare: list[int]
    attendance: AttendanceCounts
    progress: list[tuple[int, float]]
    stage: int
    last: CurvePlan | None


def verdict_on(config: RunConfig, standing: Standing) -> Verdict | None:
    """Why the run of this `config` should end in this `standing`, if it should."""
    views, market = standing.views, standing.views[MARKET]
    for view in views.values():
        if verdict := broken_assumption(config, view, standing.stage + 2, len(views)):
            return verdict
    seen = config.names[: len(standing.attendance.joined) if config.subsets else market.stratum.counts.rivals]
    if missing := [name for name in config.target.rivals if name not in seen]:
        if market.stratum.auctions >= _LONGEST_WAIT:
            return verdicts.never_seen(config, missing, seen, market.stratum.auctions)
        return verdicts.out_of_reach(config, market) if not market.stratum.auctions else None
    if config.subsets and not standing.attendance.shares:
        return verdicts.out_of_reach(config, market) or (verdicts.target_met(config, True) if market.met else None)
    if not standing.wanted:
        return _finished(config, standing)
    open_views = [views[key] for key in standing.wanted if key in views]
    for view in open_views:
        if verdict := verdicts.out_of_reach(config, view):
            return verdict
    if reason := given_up(open_views):
        return Verdict(Status.UNRESOLVABLE, reason)
    if config.policy.schedule == "literal":
        return _literal_ended(standing)
    return _stalled(config, standing, max(open_views, key=lambda view: view.widest[0])) if open_views else None


def _finished(config: RunConfig, standing: Standing) -> Verdict:
    rare, shown = list(filter(config.focus.asks_of, standing.rare)), verdicts.NAMES_SHOWN
    if not rare:
        return verdicts.target_met(config, not config.subsets and not standing.views[MARKET].stratum.counts.rivals)
    names = ", ".join(map(config.name, rare[:shown])) + (" and others" if len(rare) > shown else "")
    return Verdict(
        Status.UNRESOLVABLE,
        f"Too rare to learn, joining under {100 * config.model.min_presence:g}% of auctions: {names}. "
        f"{'Every other rival meets the target. ' * (not config.target.rivals)}Lower model.min_presence to go on.",
    )


def _literal_ended(standing: Standing) -> Verdict | None:
    last, done = standing.last, standing.views[MARKET].stratum.stages.get(standing.stage)
    if isinstance(last, LiteralPlan) and last.bottom < 0 and done and done.table.sum() >= last.length:
        return Verdict(Status.LIMIT_REACHED, "The literal schedule has ended with bands wider than epsilon; raise T.")
    return None


def _stalled(config: RunConfig, standing: Standing, slowest: View) -> Verdict | None:
    stratum = slowest.stratum
    if listens(stratum):
        usual = usual_auctions(slowest.aim, listening=True) / stratum.revealed.share
    elif config.target.guarantee == "smooth":
        usual = usual_smooth_auctions(slowest.aim, slowest)
    else:
        usual = _PATIENCE * usual_auctions(slowest.aim, rivals=stratum.counts.rivals > 0)
    share = standing.attendance.expected(stratum.key)
    return verdicts.stalled(config, slowest, [(int(tried * share), width) for tried, width in standing.progress], usual)
