"""The findings of a run with segments: each one's own, and their mix at the top."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import msgspec

from bidlens.auction.states import Status
from bidlens.estimators.band import Band, TieOffsets
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import GUARANTEES, Assumption, Curve, Ending, Findings, Part, merged
from bidlens.estimators.mixture import Traffic, mixed_curves
from bidlens.estimators.windows.changes import differences, lies_above
from bidlens.estimators.windows.estimate import NAMED_WINDOWS
from bidlens.estimators.windows.series import Span, WindowChange, described
from bidlens.evidence.counts import Counts
from bidlens.evidence.rows import MARKET
from bidlens.evidence.window import anonymous
from bidlens.goals.base import Verdict
from bidlens.goals.segments.segment import Segment
from bidlens.goals.segments.verdicts import named

_MOST_WARNINGS = 8
_MIXED = Assumption(
    "The top-level curves average the segments' by their shares of the auctions offered. The other assumptions are "
    "made within each segment: over the mix, rivals' bids are not independent."
)


@dataclass(frozen=True)
class Found:
    """The `findings` of one `segment`, its `widest` band, and its `verdict` if it has ended."""

    segment: Segment
    findings: Findings
    widest: float
    verdict: Verdict | None = None


def segmented_findings(config: RunConfig, found: Mapping[int, Found], thin: frozenset[int]) -> Findings:
    """A whole run's findings, from what was `found` in its segments, of which it does not wait for the `thin` ones."""
    own, sizes = {key: each.findings for key, each in found.items()}, [each.segment.offered for each in found.values()]
    parts = {key: _part(each, each.segment.offered / sum(sizes), key in thin) for key, each in found.items()}
    ties = next(iter(own.values())).ties
    windows = _mixed_windows(config, ties, parts) if config.target.window else None
    curves = windows[-1].curves if windows else mixed_curves(config, [_trusted(each) for each in parts.values()], sizes)
    probes = sum((anonymous(each.probes) for each in own.values()), Counts.empty())
    return Findings(
        curves,
        guarantee=min((each.guarantee for each in own.values()), key=GUARANTEES.index),
        ties=ties,
        probes=probes,
        assumptions=merged([_MIXED, *(line for each in own.values() for line in each.assumptions)]),
        warnings=_warnings(config, own, parts, thin),
        segments={config.segments[key]: part for key, part in parts.items()},
        windows=windows,
    )


def _part(found: Found, share: float, thin: bool) -> Part:
    segment, findings = found.segment, found.findings
    sections = (*findings.sections, Traffic(share, segment.offered, segment.wins, thin, round(found.widest, 6)))
    part = segment.in_run(Part(findings.curves, segment.auctions, sections, findings.guarantee, findings.windows))
    if findings.windows is not None:
        return part
    verdict = found.verdict or _unfinished(share, thin)
    part = part.withdraw(verdict.reason) if verdict.changed else part.without_empty_bands()
    return replace(part, sections=(*sections, Ending(str(verdict.status), verdict.reason)))


def _unfinished(share: float, thin: bool) -> Verdict:
    if not thin:
        return Verdict(Status.RUNNING, "This segment has not met the target yet.")
    return Verdict(
        Status.UNRESOLVABLE,
        f"This segment is thin, with {100 * share:.2g}% of auctions, so the run does not wait for it. "
        "Its bands hold, but are wide. Lower model.min_presence to wait.",
    )


def _trusted(part: Part) -> Mapping[int, Curve]:
    """A segment whose bands were withdrawn could lie anywhere."""
    if part.guarantee != "none":
        return part.curves
    return part.map_curves(lambda _, curve: replace(curve, band=Band.blank())).curves


def _warnings(
    config: RunConfig, own: Mapping[int, Findings], parts: Mapping[int, Part], thin: frozenset[int]
) -> list[str]:
    sources: dict[str, list[int]] = {}
    for key in sorted(own.keys() - thin):
        for line in own[key].warnings:
            sources.setdefault(line, []).append(key)
    awaited = len(own) - len(thin)
    lines = [
        line if len(keys) == awaited else f"In the {named(config, keys)}: {line}" for line, keys in sources.items()
    ]
    if len(lines) > _MOST_WARNINGS:
        lines[_MOST_WARNINGS:] = [f"{len(lines) - _MOST_WARNINGS} more warnings about single segments are left out."]
    if withdrawn := [key for key, part in parts.items() if part.guarantee == "none"]:
        lines.append(f"The bands are withdrawn for the {named(config, withdrawn)}, where an assumption failed.")
    if thin:
        lines.append(f"Thin, and so less well known: {named(config, thin)}.")
    return lines


def _mixed_windows(config: RunConfig, ties: TieOffsets, parts: Mapping[int, Part]) -> tuple[Part, ...]:
    by_last: dict[int, dict[int, Part]] = {}
    for key, part in parts.items():
        for window in part.windows or ():
            by_last.setdefault(_span(window).last, {})[key] = window
    lasts, mixes = sorted(by_last), []
    for place, last in enumerate(lasts):
        windows = by_last[last].values()
        # A thin segment's latest windows reach further back than the others', so it alone would name rivals there.
        named_too = place >= len(lasts) - NAMED_WINDOWS
        curves = [each.curves if named_too else {MARKET: each.curves[MARKET]} for each in windows]
        mixes.append(mixed_curves(config, curves, [_span(each).offered for each in windows]))
    found = differences([each[MARKET].band for each in mixes], lies_above)
    mixed = []
    for last, curves_of, difference in zip(lasts, mixes, found, strict=True):
        spans = {config.segments[key]: _span(each) for key, each in by_last[last].items()}
        change = None
        if difference:
            since, before = lasts[difference.earlier], mixes[difference.earlier][MARKET]
            change = described(config, difference, since, before, curves_of[MARKET])
        widest = float(ties.widest(curves_of[MARKET].band, config.target.gamma)[0][0])
        span = Span(
            next(iter(spans.values())).first,
            last,
            sum(each.offered for each in spans.values()),
            sum(each.wins for each in spans.values()),
            round(widest, 6),
            _joint_change(change, spans),
        )
        mixed.append(Part(curves_of, sum(each.auctions for each in by_last[last].values()), (span,)))
    return tuple(mixed)


def _joint_change(overall: WindowChange | None, spans: Mapping[str, Span]) -> WindowChange | None:
    """The change in the mix if it shows there, or else in the busiest segment that changed."""
    changed = {label: span for label, span in spans.items() if span.change}
    change = overall or (max(changed.values(), key=lambda span: span.offered).change if changed else None)
    return change and msgspec.structs.replace(change, segments=tuple(sorted(changed)))


def _span(window: Part) -> Span:
    span = window.section(Span)
    assert span, "every window has one"
    return span
