"""A series of windows as findings: each one's curves, its place in time, and how it differs from those before."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from msgspec import Struct

from bidlens.estimators.band import Band, TieOffsets
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Assumption, Curve, Findings, Part, Section
from bidlens.estimators.windows.changes import Difference, differences, wins_more
from bidlens.estimators.windows.estimate import WindowEstimate
from bidlens.evidence.rows import MARKET

_STEPS_BETWEEN = 8  # A point estimate is drawn in this many steps from one known tick to the next
_WORTH_A_WARNING = 0.01  # The share of a window's auctions without an outcome


class WindowChange(Struct, frozen=True):
    """A difference from an earlier window that is beyond noise.

    Attributes:
        bids: Whether rivals' prices "rose", "fell" or "changed shape".
        since: The last auction of the earlier window.
        size: The largest gap between the two windows' estimates of the best rival bid's curve.
        segments: In a run with segments, those in which it shows.
    """

    bids: str
    since: int
    size: float
    segments: tuple[str, ...] = ()


class Span(Section, frozen=True):
    """A window's own keys in the result.

    Attributes:
        first: Its first offered auction, counted from 1.
        last: Its last.
        offered: How many it holds; in a segment, only that segment's.
        wins: How many of them we won.
        widest: The largest half-width of the best rival bid's band, where the target applies.
        change: How it differs from an earlier window, if it does beyond noise.
    """

    first: int
    last: int
    offered: int
    wins: int
    widest: float
    change: WindowChange | None


def series_findings(
    config: RunConfig, ties: TieOffsets, estimates: Sequence[WindowEstimate], basis: Assumption
) -> Findings:
    """The findings from whole windows. The top-level curves are the last one's.

    Args:
        config: The settings.
        ties: How the bands are read.
        estimates: At least one, oldest first.
        basis: What the bands assume of our prices.
    """
    windows = tuple(
        _part(config, each, (estimates[found.earlier], found) if found else None)
        for each, found in zip(estimates, differences(estimates, wins_more), strict=True)
    )
    last = estimates[-1]
    tally, warnings = last.window.everyone, []
    assumptions = [
        basis,
        Assumption(
            "The confidence is for each window apart, and for the average curve over its own auctions, "
            "not for later ones."
        ),
    ]
    if len(last.curves) > 1:
        over = "the auctions that it joined" if config.subsets else "all auctions, with absence as a losing bid"
        assumptions.append(Assumption(f"A rival's curve is over {over}."))
        if config.target.copula:
            low, high = config.target.dependence
            assumptions.append(
                Assumption(
                    f"Taken over a whole window, rivals' bids go together with a Kendall's tau from {low:g} to "
                    f"{high:g}, as in a Gaussian, Frank, Gumbel or Clayton copula. "
                    "The best rival bid's band does not need this."
                )
            )
        else:
            warnings.append(
                "Rivals' bids rise and fall together in a market that moves, so their bands assume no independence, "
                "and are wide. State target.dependence to narrow them."
            )
    if (unseen := 1 - tally.counts.known.sum() / max(tally.offered, 1)) > _WORTH_A_WARNING:
        warnings.append(
            f"{unseen:.0%} of the last window's auctions were passed, void or never answered. "
            "Its bands allow for either result in each."
        )
    return Findings(
        windows[-1].curves,
        windows=windows,
        guarantee="certified",
        ties=ties,
        probes=tally.counts,
        assumptions=assumptions,
        warnings=warnings,
    )


def _part(config: RunConfig, estimate: WindowEstimate, found: tuple[WindowEstimate, Difference] | None) -> Part:
    window, counts, change = estimate.window, estimate.window.everyone.counts, None
    curves = drawn_out(estimate.curves)
    if found:
        earlier, difference = found
        change = described(config, difference, earlier.window.stop, drawn_out(earlier.curves)[MARKET], curves[MARKET])
    span = Span(
        window.start + 1,
        window.stop,
        window.everyone.offered,
        int(counts.wins.sum()),
        round(estimate.widest, 6),
        change,
    )
    return Part(curves, int(counts.auctions.sum()), (span,))


def described(config: RunConfig, difference: Difference, since: int, before: Curve, after: Curve) -> WindowChange:
    """The `difference` between the curves `before`, which ended at `since`, and `after`, in the `config`'s terms."""
    ticks = np.union1d(before.estimate.ticks, after.estimate.ticks)
    size = np.abs(after.estimate.lower_at(ticks) - before.estimate.lower_at(ticks)).max()
    way = "fell" if difference.more == (config.market.winner == "highest") else "rose"
    return WindowChange("changed shape" if difference.more and difference.less else way, since, round(float(size), 6))


def drawn_out(curves: Mapping[int, Curve]) -> dict[int, Curve]:
    """The `curves`, with each point estimate running straight between the ticks at which it is known."""

    def drawn(estimate: Band) -> Band:
        places = np.arange(len(estimate.ticks))
        between = np.interp(np.arange(_STEPS_BETWEEN * places[-1] + 1) / _STEPS_BETWEEN, places, estimate.ticks)
        ticks = np.unique(between.round().astype(np.int64))
        values = np.interp(ticks, estimate.ticks, estimate.lower[0])[None]
        return Band(ticks, values, values)

    return {key: replace(curve, estimate=drawn(curve.estimate)) for key, curve in curves.items()}
