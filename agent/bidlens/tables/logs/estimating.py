"""From one segment's log to its result, by the estimator that uses all that its layout shows."""

from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bidlens.answers.document import document
from bidlens.answers.schema import Features, FromTable, StartTime, TableReading
from bidlens.auction.abilities import Asked
from bidlens.auction.scenario import Model, Policy, Target
from bidlens.auction.states import Status
from bidlens.errors import InputError
from bidlens.estimators.band import Band
from bidlens.estimators.censored import Intervals, bucket_band, bucket_estimate, censored_band, turnbull
from bidlens.estimators.config import RunConfig
from bidlens.estimators.curves import STEADY, blank_findings
from bidlens.estimators.drift import offer_window
from bidlens.estimators.findings import Assumption, Curve, Findings
from bidlens.estimators.full_bids import full_bid_findings
from bidlens.estimators.timed import change_in
from bidlens.estimators.view import Wins
from bidlens.estimators.windows.logged import fit_windows
from bidlens.evidence.counts import UNKNOWN, UNNAMED, VOID, Counts
from bidlens.evidence.rows import MARKET
from bidlens.goals.base import Verdict
from bidlens.goals.catalogue import estimator_for
from bidlens.tables.logs.log import Log
from bidlens.tables.logs.reading import Source

BLIND_PRICES = (
    "Our prices were chosen without knowledge of the rivals' bids, "
    "or of anything that predicts them. If not, the curves are wrong."
)
FIXED_PRICES = Assumption(
    "Our prices did not follow earlier outcomes either. The proof for logs covers neither prices that were "
    "chosen adaptively nor prices that were chosen from the item."
)
_ADAPTIVE = (
    "Our prices followed the outcomes just before them. The proof for logs does not cover prices that were chosen "
    "adaptively, so the bands have no guarantee. For a bidlens run, use the run's own result."
)
_WINS_ALONE = (
    "Every auction in the table is a win, so those that we lost seem to be missing. Wins alone cannot show how often "
    "any price wins: the curve is that of the auctions that we won, and the market's may lie anywhere under it. "
    "Add the losses to learn more."
)
_PRICE_TO_BEAT = Assumption("Where a floor that the table does not give set the price, it is counted as a rival's bid.")
_WATCHED = ("bids", "winners", "prices")


def fit_log(log: Log, source: Source, target: Target, model: Model) -> tuple[dict[str, Any], list[str]]:
    """Fit one segment.

    Args:
        log: Its auctions.
        source: What it shares with the table's other segments.
        target: The error probability and the assumptions.
        model: How rivals form their bids.

    Returns:
        The contents of `result.json`, and those of its warnings that are about the data.
    """
    config = RunConfig(log.market, target, model, Policy(), log.reveals, 0, log.names)
    for key in (key for key in ("rivals", "prices") if getattr(target, key)):
        raise InputError(f"target.{key}: steers a run's bids, and does not apply to a table; remove it")
    asked = Asked.of((target, model), log.reveals)
    asked.check()
    with threadpool_limits(1):
        findings = _windows(config, log, source) if target.window else _findings(config, log)
        change = None if target.window or len(source.periods) < 2 else _change(log, source)
    contradicted = model.kind == "independent" and (findings.guarantee == "none" or findings.crossed)
    # With every best bid known and no rival to tell apart, our own prices play no part.
    priced = log.kind not in _WATCHED and not (log.intervals and log.intervals.exact and not log.names)
    objections = [*filter(None, [change]), *[_ADAPTIVE] * (log.adaptive and priced)]
    blind = BLIND_PRICES.replace("anything", "anything but the features") if source.features else BLIND_PRICES
    sections = [
        *findings.sections,
        FromTable(TableReading(log.kind, source.reading, source.options.relative_to, bool(source.options.us))),
        *log.sections,
    ]
    findings = replace(
        findings,
        probes=Counts.empty() if log.kind in _WATCHED else findings.probes,
        assumptions=[*[Assumption(blind), FIXED_PRICES] * priced, *findings.assumptions],
        sections=(*sections, *[Features(source.features)] * bool(source.features)),
    )
    by_column = np.bincount(log.rows.outcomes, log.rows.weights, UNNAMED).astype(np.int64)
    auctions = int(by_column.sum() - by_column[VOID])
    notes = [*[_WINS_ALONE] * log.wins_alone, *objections, *source.notes, *log.notes]
    status, reason = Status.FITTED, f"Fitted to a log of {auctions:,} auctions."
    if objections and source.time_given:
        status, reason = Status.ASSUMPTIONS_VIOLATED, objections[0]
    elif contradicted and not log.wins_alone:
        other = "lowest" if log.market.winner == "highest" else "highest"
        status = Status.ASSUMPTIONS_VIOLATED
        reason = (
            "The log contradicts the model: some rival wins more often "
            "against stronger bids. If that is us, use --us NAME. "
            f"If the {other} bid wins, use --set market.winner={other}."
        )
    if objections or log.wins_alone or contradicted:
        findings = findings.withdraw(objections[0] if objections else _WINS_ALONE if log.wins_alone else reason)
    told = [note for note in notes if note != reason]
    totals = {
        "auctions": auctions,
        "wins": log.wins,
        "unknown": int(by_column[UNKNOWN]),
        "spend": 0.0,
        "warnings": [*asked.warnings * (model.kind != "independent"), *told],
    }
    return document(config, findings, Verdict(status, reason), totals), [*[reason] * (status != Status.FITTED), *told]


def _findings(config: RunConfig, log: Log) -> Findings:
    top, delta = config.market.top, config.target.delta
    if log.full_bids:
        return _needing_no_model(config, full_bid_findings(config, log.full_bids))
    if log.buckets:
        band = bucket_band(log.rows, *log.buckets, top, delta)
        findings = _best_bid_alone(config, log, band, bucket_estimate(log.rows, top))
        names = ["Our prices are known only to their buckets, so only the best rival bid is learned."] * bool(log.names)
        return replace(findings, warnings=[*findings.warnings, *names])
    if log.intervals and len(log.intervals.weights):
        return _censored(config, log, log.intervals)
    return _from_outcomes(config, log)


def _from_outcomes(config: RunConfig, log: Log) -> Findings:
    return estimator_for(config)(config, replace(log.rows, stage=np.zeros_like(log.rows.stage)), log.rounded)


def _censored(config: RunConfig, log: Log, seen: Intervals) -> Findings:
    """Half of delta goes to the bids that were shown, and half to who won at which price."""
    top, half = config.market.top, config.target.delta / 2
    band, estimate = censored_band(seen, top, half), turnbull(seen, top)
    if log.wins_alone:
        band = replace(band, lower=np.zeros_like(band.lower))
    if log.wins_alone or (seen.exact and not log.names):
        findings = _best_bid_alone(config, log, band, estimate)
    else:
        findings = _from_outcomes(replace(config, target=config.target.model_copy(update={"delta": half})), log)
        if log.rounded:  # The other band's lower edge may hold only from the next tick.
            band = replace(band, upper=band.upper_at(band.ticks + 1))
        other = findings.curves[MARKET]
        band &= other.band
        market = replace(other, band=band, estimate=estimate, first_needed=band.first_needed(config.target.gamma))
        findings = replace(findings, curves={**findings.curves, MARKET: market})
    return replace(findings, assumptions=[*findings.assumptions, *[_PRICE_TO_BEAT] * (log.kind == "log")])


def _best_bid_alone(config: RunConfig, log: Log, band: Band, estimate: Band) -> Findings:
    counts = Counts.tally(log.rows.ticks, log.rows.outcomes, log.rows.weights)
    curve = Curve(band, estimate, band.first_needed(config.target.gamma), (Wins(int(counts.losses.sum())),))
    findings = replace(blank_findings(config, "certified", [STEADY]), curves={MARKET: curve}, probes=counts)
    return _needing_no_model(config, findings)


def _needing_no_model(config: RunConfig, findings: Findings) -> Findings:
    """Say so, if the user asked for an assumption that these curves do without."""
    asked = {
        "target.guarantee = smooth": config.target.guarantee == "smooth",
        "target.dependence": config.target.copula,
    }
    idle = [f"This table's bands are certified without it, so {key} was not needed." for key in asked if asked[key]]
    return replace(findings, warnings=[*findings.warnings, *idle])


def _windows(config: RunConfig, log: Log, source: Source) -> Findings:
    periods, stages = np.unique(log.rows.stage, return_inverse=True)
    findings = fit_windows(config, replace(log.rows, stage=stages), log.rounded)
    windows = (
        replace(window, sections=(*window.sections, StartTime(source.periods[period])))
        for window, period in zip(findings.windows or (), periods, strict=False)
    )
    return replace(findings, windows=tuple(windows))


def _change(log: Log, source: Source) -> str | None:
    if not (change := change_in(log.rows)):
        return None
    passed = np.cumsum(np.bincount(log.rows.stage, log.rows.weights))
    time = source.periods[min(int(np.searchsorted(passed, change.after, "right")), len(passed) - 1)]
    return (
        f"The market changed after about {change.after:,} auctions ({change.when}), near {time}. The curves are "
        f"only an average over the table's time, and the bands have no guarantee. {offer_window(change)}"
    )
