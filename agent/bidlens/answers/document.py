"""The contents of `result.json`, in the user's units. docs/results.md describes the format."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bidlens.answers.books import run_totals, run_warnings
from bidlens.answers.estimates import Estimates
from bidlens.answers.listing import Listing
from bidlens.answers.money import shortfall_of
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
    overall_cap = controller.configured.overall_cap
    history = [
        [auctions, float(config.market.money(spend)), round(width, 6)] for auctions, spend, width in controller.history
    ]
    totals |= {
        "seed": config.seed,
        "limits": config.limits.model_dump() | ({} if overall_cap is None else {"overall_cap": overall_cap}),
        "warnings": run_warnings(controller),
        "history": history,
    }

    unsteady = bool(controller.setup.unsteady)

    def write() -> dict[str, Any]:
        found, totals["widest"] = analysis.outcome.verdict, round(analysis.outcome.widest, 6)
        if found and found.changed and not verdict.changed:  # Seen only now, in a run that stopped early
            stated = Verdict(verdict.status, f"{verdict.reason} {found.reason}", True)
        else:
            stated = Verdict(verdict.status, verdict.reason, verdict.changed or unsteady)
        data = document(config, analysis.findings, stated, totals)
        if analysis.strategy.earns:  # An interim analysis may keep an older figure, since a new one is slow to find.
            data["widest"] = 0.5 if (shortfall := shortfall_of(Estimates(data))) is None else min(shortfall, 0.5)
        return data

    return write


def document(config: RunConfig, findings: Findings, verdict: Verdict, totals: dict[str, Any]) -> dict[str, Any]:
    """A whole result, from the `findings` of a `config`, its `verdict`, and its counts and money in `totals`."""
    withdrawn = verdict.changed or findings.crossed
    spaced = _even_prices(_PRICES_IN_CURVES, len(findings.curves))
    curves = _curves(config, findings.ties, findings.curves, findings.guarantee, spaced, withdrawn)
    parts = [*findings.segments.values(), *(findings.windows or ())]
    lists = sum(len(each.curves) for part in parts for each in (part, *(part.windows or ())))
    even = _even_prices(_PRICES_IN_PARTS, lists)

    def entry(part: Part) -> dict[str, Any]:
        withdrawn = any(curve.band.crossed.any() for curve in part.curves.values())  # Drift is its own affair.
        listed = _curves(config, findings.ties, part.curves, part.guarantee or findings.guarantee, even, withdrawn)
        windows = {} if part.windows is None else {"windows": [entry(window) for window in part.windows]}
        return {**keys_of(part.sections), "auctions": part.auctions, **listed, **windows}

    extra: dict[str, Any] = {}
    if findings.segments or config.goal.kind != "curves":
        extra["segments"] = {label: entry(findings.segments[label]) for label in sorted(findings.segments)}
    if findings.windows is not None:
        extra["windows"] = [entry(window) for window in findings.windows]
    return {
        "format": FORMAT,
        "status": str(verdict.status),
        "reason": verdict.reason,
        "guarantee": curves.pop("guarantee"),
        **totals,
        "assumptions": findings.assumptions,
        "warnings": [*findings.warnings, *totals.get("warnings", ())],
        "rules": config.market.model_dump(),
        "goal": config.goal.model_dump(),
        "target": config.target.model_dump(mode="json"),
        "model": config.model.kind,
        **keys_of(findings.sections),
        **curves,
        **extra,
        "probes": _probes(config.market, findings),
    }


def _even_prices(allowance: int, lists: int) -> int:
    return min(max(allowance // max(lists, 1), _FEWEST_PRICES), _EVERY_TICK)


def _curves(
    config: RunConfig, ties: TieOffsets, curves: Mapping[int, Curve], guarantee: str, even: int, withdrawn: bool
) -> dict[str, Any]:
    """The keys that the top of a result shares with each segment and window. `guarantee` is the weakest curve's."""
    listing, entries = Listing(config.market, ties, curves.values(), even), {}
    for key, curve in curves.items():
        own = "none" if withdrawn else curve.guarantee or guarantee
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
