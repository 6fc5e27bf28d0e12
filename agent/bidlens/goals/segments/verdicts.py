"""Which segments are thin, and when a run with segments ends."""

from collections.abc import Iterable, Mapping

from bidlens.auction.states import Phase, Status
from bidlens.estimators.config import RunConfig
from bidlens.goals.base import Analysis, Verdict
from bidlens.goals.segments.segment import Segment

_NEAR_THE_BUSIEST = 0.25  # With this much of the busiest one's traffic no segment is thin, however many there are
_GRAVEST_FIRST = (Status.ASSUMPTIONS_VIOLATED, Status.UNRESOLVABLE, Status.LIMIT_REACHED, Status.TARGET_MET)
_MOST_NAMED = 5


def thin_segments(config: RunConfig, segments: Mapping[int, Segment]) -> frozenset[int]:
    """Those of the `segments` that have too few auctions for a run with this `config` to wait for."""
    offered = {key: segment.offered for key, segment in segments.items()}
    enough = min(
        config.model.min_presence * sum(offered.values()), _NEAR_THE_BUSIEST * max(offered.values(), default=0)
    )
    return frozenset(key for key, count in offered.items() if count < enough)


def joint_progress(analyses: Mapping[int, Analysis], thin: frozenset[int]) -> tuple[Phase, float]:
    """The run's phase and widest band, from the `analyses` of its segments but the `thin` ones."""
    awaited = [each for key, each in analyses.items() if key not in thin]
    searching = not awaited or any(each.phase is Phase.SEARCHING for each in awaited)
    return Phase.SEARCHING if searching else Phase.SAMPLING, max((each.widest for each in awaited), default=0.5)


def joint_verdict(config: RunConfig, verdicts: Mapping[int, Verdict | None], thin: frozenset[int]) -> Verdict | None:
    """The run's verdict under the `config`, once all segments but the `thin` ones have `verdicts` of their own."""
    awaited = {key: verdict for key, verdict in verdicts.items() if key not in thin}
    ended = {key: verdict for key, verdict in awaited.items() if verdict}
    if not ended or len(ended) < len(awaited):
        return None
    key = min(ended, key=lambda key: (_GRAVEST_FIRST.index(ended[key].status), not ended[key].changed))
    gravest, met = ended[key], [key for key, verdict in verdicts.items() if is_met(verdict)]
    if is_met(gravest):
        reason = f"In {'each of the ' * (len(met) > 1)}{named(config, met)}: {gravest.reason}"
    else:
        reason = (
            f"In the {named(config, [key])}: {gravest.reason} {len(met)} of {len(verdicts)} segments met the target."
        )
    if left := [key for key in sorted(thin) if not is_met(verdicts[key])]:
        share = 100 * config.model.min_presence
        reason += f" Too thin to wait for, with under {share:g}% of auctions: {named(config, left)}."
    return Verdict(gravest.status, reason, gravest.changed)


def is_met(verdict: Verdict | None) -> bool:
    """Whether this `verdict` says that the target is met."""
    return verdict is not None and verdict.status is Status.TARGET_MET


def named(config: RunConfig, keys: Iterable[int]) -> str:
    """How a message refers to the `config`'s segments with these `keys`."""
    labels = sorted(f"'{config.segments[key]}'" for key in keys)
    more = f" and {len(labels) - _MOST_NAMED} more" if len(labels) > _MOST_NAMED else ""
    return f"segment{'s' * (len(labels) > 1)} {', '.join(labels[:_MOST_NAMED])}{more}"
