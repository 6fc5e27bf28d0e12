"""What estimators conclude, on the inner scale of ticks. `answers.document` turns it into `result.json`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from msgspec import Struct

from bidlens.estimators.band import Band, TieOffsets
from bidlens.evidence.counts import Counts

GUARANTEES = ("none", "tested", "approximate", "copula", "smooth", "certified")  # From the weakest


class Section(Struct, frozen=True):
    """Further keys for `result.json`. A subclass's fields become the keys, in the user's units.

    Fields may hold numbers, text, arrays and other structs. NaN and infinity are written as null.
    """


class Ending(Section, frozen=True):
    """How far a segment got, in the terms of a whole run's `status` and `reason`."""

    status: str
    reason: str


@dataclass(frozen=True)
class Curve:
    """One subject's band and point estimate.

    Attributes:
        band: One row.
        estimate: One row, with equal edges.
        first_needed: The lowest tick that the target covers.
        sections: Further keys for this curve's entry.
        guarantee: One of `GUARANTEES`, where it differs from that of the findings.
    """

    band: Band
    estimate: Band
    first_needed: int
    sections: tuple[Section, ...] = ()
    guarantee: str | None = None


@dataclass(frozen=True)
class Part:
    """The curves of one segment or one window.

    Attributes:
        curves: By rival, and `MARKET`.
        auctions: How many auctions we bid in there.
        sections: Further keys for the part's entry, such as a window's `first` and `last`.
        guarantee: One of `GUARANTEES`, where it differs from that of the findings.
        windows: A segment's own, in order of time; None where the market is taken as steady.
    """

    curves: Mapping[int, Curve]
    auctions: int
    sections: tuple[Section, ...] = ()
    guarantee: str | None = None
    windows: "tuple[Part, ...] | None" = None


@dataclass(frozen=True)
class Findings:
    """Everything that a result says about the market.

    Attributes:
        guarantee: One of `GUARANTEES`: what the bands rest on, unless a curve names its own.
        ties: How the bands are read at each tick.
        curves: By rival, and `MARKET`.
        probes: Our own bids and wins, by price.
        assumptions: What must be true for the bands to hold, in plain words.
        warnings: What the reader should know about the data.
        sections: Further keys for the top of the result.
        segments: By label.
        windows: In order of time; None where the market is taken as steady.
    """

    guarantee: str
    ties: TieOffsets
    curves: dict[int, Curve]
    probes: Counts
    assumptions: list[str]
    warnings: list[str] = field(default_factory=list)
    sections: tuple[Section, ...] = ()
    segments: Mapping[str, Part] = field(default_factory=dict)
    windows: tuple[Part, ...] | None = None

    @property
    def crossed(self) -> bool:
        """Whether some band is empty, which cannot happen while the assumptions hold."""
        return any(curve.band.crossed.any() for curve in self.curves.values())

    def with_segments_withdrawn(self, ending: Ending) -> "Findings":
        """With no guarantee for any segment, and this `ending` in place of each one's own."""
        segments = {
            label: replace(
                part,
                curves={key: replace(curve, guarantee=None) for key, curve in part.curves.items()},
                sections=tuple(ending if isinstance(each, Ending) else each for each in part.sections),
                guarantee="none",
            )
            for label, part in self.segments.items()
        }
        return replace(self, segments=segments)
