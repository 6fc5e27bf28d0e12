"""Curves from auctions whose prices someone else chose."""

from dataclasses import replace

import numpy as np

from bidlens.estimators.band import Band, TieOffsets
from bidlens.estimators.certified.pooled import pooled_band, pooled_sequences
from bidlens.estimators.certified.sequences import ConfidenceSequences
from bidlens.estimators.certified.split import repeated_prices, split_band
from bidlens.estimators.config import RunConfig
from bidlens.estimators.curves import contradiction, curve_findings
from bidlens.estimators.findings import Findings
from bidlens.estimators.view import View, probe_share, viewed
from bidlens.evidence.rows import MARKET, Rows
from bidlens.evidence.stratum import MARKET_SHARE, Stratum

_SPLIT_SHARE = 0.6  # Of delta, for the e-values of a log whose prices repeat


def fit_curves(config: RunConfig, rows: Rows, rounded: bool) -> Findings:
    """The curves that the `rows` of a log show, in a `config`. Our prices may have been `rounded` down to a tick."""
    below, above = config.market.tie_offsets
    subsets = config.subsets

    def view(key: int, part: Rows, share: float) -> View:
        stratum = Stratum.open(key).plus(part, 0, key != MARKET or not subsets, "price" in config.reveals)
        delta = config.target.delta * share
        sequences, band = _from_wins_and_losses(config, stratum, delta * probe_share(config), rounded)
        # The smooth model and Kaplan-Meier take our prices as exact, so their lower bounds hold from the next tick.
        blurred = rounded and (config.target.guarantee == "smooth" or "price" in config.reveals)
        ties = TieOffsets(config.market.top, below + blurred, above)
        return viewed(config, stratum, ties, sequences, band, delta)

    views = {MARKET: view(MARKET, rows, MARKET_SHARE if subsets else 1)}
    joined = rows.weights @ rows.present if subsets else np.zeros(0)
    for key in range(len(joined)):
        views[key] = view(key, rows[rows.present[:, key]], (1 - MARKET_SHARE) / len(joined))
    shares = dict(enumerate(joined / rows.weights.sum()))
    findings = curve_findings(config, views, shares, [key for key in shares if shares[key] < config.model.min_presence])
    objections = [reason for each in views.values() if (reason := contradiction(config, each))]
    findings = replace(findings, warnings=[*objections[:1], *findings.warnings])
    return findings.withdraw(objections[0]) if any(each.contradicted for each in views.values()) else findings


def _from_wins_and_losses(
    config: RunConfig, stratum: Stratum, delta: float, rounded: bool
) -> tuple[ConfidenceSequences, Band]:
    counts, target = stratum.counts, config.target
    repeated = repeated_prices(counts)
    splits = len(repeated) > 0 and "winner" in config.reveals and target.independent and not rounded
    sequences = pooled_sequences(counts, delta * (1 - _SPLIT_SHARE * splits))
    if rounded:
        sequences = unrounded(sequences)
    band = pooled_band(sequences, target.independent)
    if splits:
        band &= split_band(counts.at(repeated), target, delta * _SPLIT_SHARE, config.random(stratum.key - MARKET))
    return sequences, band


def unrounded(sequences: ConfidenceSequences) -> ConfidenceSequences:
    """Limits that hold at the ticks themselves, from `sequences` whose prices were rounded down to those ticks.

    Rivals win less as our price rises. A rate seen between two ticks therefore bounds the rate at the first from below,
    but only the rate at the second from above.
    """
    ticks = np.union1d(sequences.ticks, sequences.ticks + 1)
    low, high = np.zeros((len(sequences.low), len(ticks))), np.ones((len(sequences.low), len(ticks)))
    low[:, np.searchsorted(ticks, sequences.ticks)] = sequences.low
    high[:, np.searchsorted(ticks, sequences.ticks + 1)] = sequences.high
    return ConfidenceSequences.monotone(ticks, low, high)
