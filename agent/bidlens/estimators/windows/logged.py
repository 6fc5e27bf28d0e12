"""Windows of a log, whose prices someone else chose (docs/proofs/windows.md, part 5)."""

from dataclasses import replace

import numpy as np

from bidlens.basics.arrays import Floats, Ints
from bidlens.errors import InputError
from bidlens.estimators.band import Band, TieOffsets
from bidlens.estimators.certified.pooled import pooled_sequences
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Assumption, Findings
from bidlens.estimators.windows.estimate import NAMED_WINDOWS, estimate_window
from bidlens.estimators.windows.marks import marks_around, marks_wanted
from bidlens.estimators.windows.series import series_findings
from bidlens.evidence.rows import Rows
from bidlens.evidence.window import Design, Window, WindowCounts

MOST_WINDOWS = 2000
_SHORTEST_LAST = 0.5  # Of target.window: a shorter last window is left out
_ALL_SEEN = Assumption("The log shows every auction's best bid, so its bands assume nothing of how prices were chosen.")
_UNRELATED = Assumption(
    "Within each window, our prices were unrelated to the rivals' bids: they were dealt out at random, or the market "
    "held still while they changed. A price that follows the time of day breaks this in a window of a day."
)


def fit_windows(config: RunConfig, rows: Rows, rounded: bool) -> Findings:
    """The curves of each window of a log.

    Args:
        config: The settings, with `target.window`.
        rows: The log. Each row's `stage` is its window, counted from 0 in order of time.
        rounded: Whether prices were rounded down to a tick, so that a lower bound holds only from the next.

    Raises:
        InputError: If the log is shorter than half a window, or has more than `MOST_WINDOWS`.
    """
    size, total = config.target.window or 0, int(rows.weights.sum())
    rows = rows[np.argsort(rows.stage, kind="stable")]
    edges = np.append(np.unique(rows.stage, return_index=True)[1], len(rows))
    serials = np.append(0, np.cumsum(rows.weights))[edges].tolist()
    short = _is_short(serials[-1] - serials[-2], size)
    count = len(edges) - 1 - short
    if not count:
        raise InputError(f"target.window: is {size:,}, but the log has only {total:,} auctions; lower it")
    if count > MOST_WINDOWS:
        raise InputError(
            f"target.window: gives {count:,} windows, and the most is {MOST_WINDOWS:,}; "
            f"raise it to {-(-total // MOST_WINDOWS):,} or more"
        )
    below, above = config.market.tie_offsets
    ties, estimates = TieOffsets(config.market.top, below + rounded, above), []
    for place in range(count):
        part = rows[edges[place] : edges[place + 1]]
        named = place >= count - NAMED_WINDOWS
        window = Window(serials[place], serials[place + 1], _design(config, part), named=named)
        estimates.append(estimate_window(config, window.plus(part, config.subsets), ties, _logged_limits))
    basis = _ALL_SEEN if all(each.window.design.listens for each in estimates) else _UNRELATED
    findings = series_findings(config, ties, estimates, basis)
    left_out = [f"The last {total - serials[count]:,} auctions fill under half a window, and were left out."] * short
    return replace(findings, warnings=[*findings.warnings, *left_out])


def last_window(stages: Ints, weights: Ints, size: int) -> int:
    """The stage that `fit_windows` ends on, for rows with these `stages` and `weights` and windows of this `size`."""
    auctions = np.bincount(stages, weights)
    held = np.flatnonzero(auctions)
    return int(held[-2 if len(held) > 1 and _is_short(auctions[held[-1]], size) else -1]) if len(held) else 0


def _is_short(auctions: float, size: int) -> bool:
    return auctions < _SHORTEST_LAST * size


def _design(config: RunConfig, rows: Rows) -> Design:
    """A log has no design. This one says only whether wins and losses are needed, and where to tally revealed bids."""
    auctions, levels = int(rows.weights.sum()), rows.shown_ticks
    shown, marks = levels >= 0, np.zeros(0, np.int64)
    if shown.any():
        ticks, index = np.unique(levels[shown].clip(max=config.market.top), return_inverse=True)
        passed = np.cumsum(np.bincount(index, rows.weights[shown]))
        marks = marks_around(ticks, passed / passed[-1], config.market.top, marks_wanted(auctions))
    prices: Ints = np.unique(rows.ticks)[: 0 if shown.all() else None]
    return Design(prices, np.zeros(0, np.int64), np.zeros(0), auctions, 0, marks, config.market.top + 1)


def _logged_limits(tally: WindowCounts, design: Design, deltas: Floats) -> Band:
    sequences = pooled_sequences(tally.counts.at(tally.counts.ticks, len(deltas) - 1), float(deltas.sum()))
    return Band(sequences.ticks, 1 - sequences.high, 1 - sequences.low)
