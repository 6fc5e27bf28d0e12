"""`bidlens plan` for runs that have no target to stop at: those that earn, and those that follow a market."""

from dataclasses import dataclass

import numpy as np

from bidlens.auction.adapter import Context, make_adapter
from bidlens.auction.scenario import Scenario
from bidlens.daemon.rehearsal import rehearse

_REHEARSALS, _SETTLING_REHEARSALS = 3, 7  # When a run settles varies far more than what it spends
_REHEARSED = 100_000  # Auctions: by then learning is a small part of a run, so a longer one is scaled up from it
_LONGEST_SETTLING = 2_000_000
_WINDOWS = 5  # Rehearsed at the least, since the first windows' prices are still spread evenly


@dataclass(frozen=True)
class RehearsedRun:
    """The medians of some rehearsals.

    Attributes:
        status: How the run would end; "running" if nothing would end it, and then the rest is for a stretch of it.
        reason: In plain words.
        auctions: Those that we bid in.
        spend: In money.
        earned: In money; None for a run that follows the curves.
    """

    status: str
    reason: str
    auctions: int
    spend: float
    earned: float | None


def outlook(scenario: Scenario) -> RehearsedRun:
    """What a run of the `scenario` would spend and earn. Its adapter must not be live."""
    goal, limits, settles = scenario.goal, scenario.limits, scenario.goal.stop == "settled"
    length = _LONGEST_SETTLING if settles else max(_REHEARSED, _WINDOWS * (scenario.target.window or 0))
    if goal.horizon and limits.max_spend is not None and not settles:
        # Pacing depends only on the money for each auction, so a short run with its share of the budget is the same.
        scale = max(goal.horizon / length, 1)
        most = None if limits.max_auctions is None else round(limits.max_auctions / scale)
        goal = goal.model_copy(update={"horizon": round(goal.horizon / scale)})
        short = limits.model_copy(update={"max_spend": limits.max_spend / scale, "max_auctions": most or 2 * length})
        found = _rehearsed(scenario.model_copy(update={"goal": goal, "limits": short}), _REHEARSALS)
        return _scaled(found, scale, found.status, "The budget is spread over the horizon.")
    short = limits.model_copy(update={"max_auctions": min(limits.max_auctions or length, length)})
    found = _rehearsed(scenario.model_copy(update={"limits": short}), _SETTLING_REHEARSALS if settles else _REHEARSALS)
    if found.auctions < length:
        limited = found.status == "limit_reached"  # Its reason speaks of a run that has stopped.
        return _scaled(found, 1, found.status, "It would end at its limits." if limited else found.reason)
    scales = {}
    if limits.max_auctions is not None:
        scales["max_auctions"] = limits.max_auctions / found.auctions
    if limits.max_spend is not None and found.spend:
        scales["max_spend"] = limits.max_spend / found.spend
    if not scales:
        return _scaled(found, 1, "running", "Nothing would have ended it by then.")
    first = min(scales, key=scales.__getitem__)
    return _scaled(found, scales[first], "limit_reached", f"It would end at limits.{first}.")


def _rehearsed(scenario: Scenario, times: int) -> RehearsedRun:
    # Its own seeds: a rehearsal should not look better for meeting the very auctions that a run will.
    runs = [rehearse(make_adapter(Context(scenario, 1000 + seed))).result() for seed in range(times)]
    middle = sorted(runs, key=lambda run: run.auctions)[len(runs) // 2]
    earned = float(np.median([run.books.earned or 0 for run in runs if run.books])) if middle.earns else None
    return RehearsedRun(
        middle.status, middle.reason, middle.auctions, float(np.median([run.spend for run in runs])), earned
    )


def _scaled(found: RehearsedRun, scale: float, status: str, reason: str) -> RehearsedRun:
    earned = None if found.earned is None else scale * found.earned
    return RehearsedRun(status, reason, round(scale * found.auctions), scale * found.spend, earned)
