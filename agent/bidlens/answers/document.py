"""The contents of `result.json`, in the user's units. docs/format.md describes the format."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bidlens.answers.books import run_totals, run_warnings
from bidlens.answers.days import days_of
from bidlens.answers.estimates import Estimates
from bidlens.answers.listing import Listing
from bidlens.answers.money import shortfall_of
from bidlens.answers.replicas import without_advice
from bidlens.answers.result import FORMAT
from bidlens.answers.sections import keys_of
from bidlens.auction.market import Market
from bidlens.auction.states import Status
from bidlens.control.controller import Controller
from bidlens.estimators.band import TieOffsets
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import GUARANTEES, Curve, Findings, Part
from bidlens.evidence.rows import MARKET
from bidlens.goals.base import Verdict

_EVERY_TICK = 2000  # Larger grids list the bands' steps and about this many other prices
_PRICES_IN_CURVES, _PRICES_IN_PARTS = 50_000, 20_000  # The same for all rivals together, and all segments and windows
_FEWEST_PRICES = 20
_MOST_PROBES = 400


def run_document(controller: Controller) -> dict[str, Any]:
    """The result of the `controller`'s run as it stands."""
    return run_writer(controller)()


def run_writer(controller: Controller) -> Callable[[], dict[str, Any]]:
    """Capture the `controller`'s run as it stands; the function that is returned does the slow part, in any thread."""
    # A verdict is reported with the analysis that reached it, not with outcomes that came later.
    analysis = controller.decided if controller.verdict and controller.decided else controller.snapshot()
    verdict = controller.ending or controller.verdict or Verdict(Status.RUNNING, "The run is still going.")
    config, totals = replace(controller.config, target=controller.setup.target), run_totals(controller)
    overall_cap, fleet = controller.configured.overall_cap, controller.scenario.fleet
    history = [
        [auctions, float(config.market.money(spend)), 0.5 if fleet else round(width, 6)]
        for auctions, spend, width in controller.history
    ]
    totals |= {
        "seed": config.seed,
        "limits": config.limits.model_dump() | ({} if overall_cap is None else {"overall_cap": overall_cap}),
        "warnings": run_warnings(controller),
        "history": history,
        **keys_of(days_of(controller)),
    }

    def write() -> dict[str, Any]:
        found, totals["widest"] = analysis.outcome.verdict, round(analysis.outcome.widest, 6)
        if found and found.changed and not verdict.changed:  # Seen only now, in a run that stopped early
            stated = Verdict(verdict.status, f"{verdict.reason} {found.reason}", True)
        else:
            stated = verdict
        findings = without_advice(analysis.findings, fleet.name) if fleet else analysis.findings
        data = document(config, findings, stated, totals)
        if analysis.strategy.earns:  # An interim analysis may keep an older figure, since a new one is slow to find.
            data["widest"] = 0.5 if (shortfall := shortfall_of(Estimates(data))) is None else min(shortfall, 0.5)
        return data

    return write


def document(config: RunConfig, findings: Findings, verdict: Verdict, totals: dict[str, Any]) -> dict[str, Any]:
    """A whole result, from the `findings` of a `config`, its `verdict`, and its counts and money in `totals`."""
    findings = findings.without_empty_bands()
    if verdict.changed:  # A segment has a verdict of its own, and a window needs no steady market.
        findings = findings.withdraw(verdict.reason, within=False)
    _, *parts = findings.walk()
    even = _even_prices(_PRICES_IN_PARTS, sum(len(part.curves) for part in parts))

    def entry(part: Part, guarantee: str, spaced: int) -> dict[str, Any]:
        guarantee = part.guarantee or guarantee
        keys = keys_of(part.sections) | _curves(config, findings.ties, part.curves, guarantee, spaced)
        if part.withdrawn:
            keys["withdrawn"] = part.withdrawn
        if part.segments or (part is findings and config.goal.kind != "curves"):
            keys["segments"] = {label: inner(part.segments[label], guarantee) for label in sorted(part.segments)}
        if part.windows is not None:
            keys["windows"] = [inner(window, guarantee) for window in part.windows]
        return keys

    def inner(part: Part, guarantee: str) -> dict[str, Any]:
        return {"auctions": part.auctions, **entry(part, guarantee, even)}

    whole = entry(findings, findings.guarantee, _even_prices(_PRICES_IN_CURVES, len(findings.curves)))
    return {
        "format": FORMAT,
        "status": str(verdict.status),
        "reason": verdict.reason,
        "guarantee": whole.pop("guarantee"),
        **totals,
        "assumptions": list(map(str, findings.assumptions)),
        "warnings": list(dict.fromkeys([*findings.warnings, *totals.get("warnings", ())])),
        "rules": config.market.model_dump(),
        "goal": config.goal.model_dump(),
        "target": config.target.model_dump(mode="json"),
        "model": config.model.kind,
        **whole,
        "probes": _probes(config.market, findings),
    }


def _even_prices(allowance: int, lists: int) -> int:
    return min(max(allowance // max(lists, 1), _FEWEST_PRICES), _EVERY_TICK)


def _curves(
    config: RunConfig, ties: TieOffsets, curves: Mapping[int, Curve], guarantee: str, even: int
) -> dict[str, Any]:
    """The keys that the top of a result shares with each segment and window. Their `guarantee` is the weakest."""
    listing, entries = Listing(config.market, ties, curves.values(), even, config.focus), {}
    for key, curve in curves.items():
        own = curve.guarantee or guarantee
        targeted = key != MARKET or len(curves) == 1
        entries[key] = {"guarantee": own, **listing.entry(curve, config.target.epsilon, own != "none", targeted)}
    entries[MARKET] |= listing.win_chances(curves[MARKET])
    return {
        "guarantee": min((entry["guarantee"] for entry in entries.values()), key=GUARANTEES.index),
        "prices": listing.prices.tolist(),
        "market": entries.pop(MARKET),
        "bidders": {config.names[key]: entries[key] for key in sorted(entries, key=config.names.__getitem__)},
    }


def _probes(market: Market, findings: Findings) -> dict[str, Any]:
    counts = findings.probes
    counts = counts.at(counts.ticks[counts.auctions > 0])
    if len(counts.ticks) > _MOST_PROBES:
        _, first, groups = np.unique(counts.ticks * _MOST_PROBES // (market.top + 1), True, True)
        counts = counts.pooled(counts.ticks[first], groups)
    order = slice(None, None, market.direction)
    lines = {"prices": market.prices(counts.ticks), "auctions": counts.auctions, "wins": counts.wins}
    return {key: values[order].tolist() for key, values in lines.items()}
