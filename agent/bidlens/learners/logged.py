"""Curves from auctions whose prices someone else chose."""

from dataclasses import replace

import numpy as np

from bidlens.estimate.band import Reading
from bidlens.estimate.windows import window_band, window_box
from bidlens.learners.base import MARKET, Findings, Rows, Study
from bidlens.learners.findings import curve_findings
from bidlens.learners.panel import MARKET_SHARE, Panel
from bidlens.learners.verdicts import contradiction
from bidlens.learners.view import View, probe_share, viewed


def fit_curves(study: Study, rows: Rows, rounded: bool) -> Findings:
    """If prices were `rounded` down to a tick, a lower bound holds only from the next tick."""
    below, above = study.market.tie_offsets
    reading, subsets = Reading(study.market.top, below + rounded, above), study.subsets

    def view(key: int, part: Rows, share: float) -> View:
        panel = Panel.open(key).plus(part, 0, key != MARKET or not subsets, "price" in study.reveals)
        delta = study.target.delta * share
        box = window_box(panel.counts, delta * probe_share(study))
        return viewed(study, panel, reading, box, window_band(box, study.target.independence), delta)

    views = {MARKET: view(MARKET, rows, MARKET_SHARE if subsets else 1)}
    joined = rows.weights @ rows.present if subsets else np.zeros(0)
    for key in range(len(joined)):
        views[key] = view(key, rows[rows.present[:, key]], (1 - MARKET_SHARE) * joined[key] / joined.sum())
    presence = dict(enumerate(joined / rows.weights.sum()))
    findings = curve_findings(
        study, views, presence, [key for key in presence if presence[key] < study.model.min_presence]
    )
    doubts = [reason for each in views.values() if (reason := contradiction(study, each))]
    guarantee = "none" if any(each.contradicted for each in views.values()) else findings.guarantee
    return replace(findings, guarantee=guarantee, warnings=[*doubts[:1], *findings.warnings])
