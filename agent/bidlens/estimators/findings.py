"""What estimators conclude, on the inner scale of ticks. `answers.document` turns it into `result.json`."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Self, TypeVar

from msgspec import Struct

from bidlens.auction.states import Status
from bidlens.estimators.band import Band, TieOffsets
from bidlens.evidence.counts import Counts

GUARANTEES = ("none", "tested", "approximate", "copula", "smooth", "certified")  # From the weakest
_CROSSED = "The outcomes contradict the assumptions: no curve fits them all."


class Section(Struct, frozen=True):
    """Further keys for `result.json`. A subclass's fields become the keys, in the user's units.

    Fields may hold numbers, text, arrays and other structs. NaN and infinity are written as null.
    """


Kind = TypeVar("Kind", bound=Section)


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
class Assumption:
    """Something that must be true for a result to hold.

    Attributes:
        statement: In plain words. Two assumptions with one statement are the same assumption.
        risk: What it would cost to be wrong, with a `{}` for each of the `figures`; empty if that is not known.
        figures: Larger ones are worse.
    """

    statement: str
    risk: str = ""
    figures: tuple[float, ...] = ()

    def __str__(self) -> str:
        return f"{self.statement} {self.risk.format(*self.figures)}".rstrip()


def merged(assumptions: Iterable[Assumption]) -> list[Assumption]:
    """Each of the `assumptions` once, with the largest of its risks."""
    found: dict[str, Assumption] = {}
    for each in assumptions:
        known = found.get(each.statement, each)
        figures = tuple(map(max, zip_longest(known.figures, each.figures, fillvalue=0.0)))
        found[each.statement] = Assumption(each.statement, known.risk or each.risk, figures)
    return list(found.values())


@dataclass(frozen=True)
class Part:
    """The curves of all the auctions, of a segment or of a window, and the parts within it.

    Attributes:
        curves: By rival, and `MARKET`.
        auctions: How many auctions we bid in there. For the whole, the books say.
        sections: Further keys for its entry, such as a window's `first` and `last`.
        guarantee: One of `GUARANTEES`: what the bands rest on, unless a curve names its own. None is the whole's.
        windows: In order of time; None where the market is taken as steady.
        segments: By label.
        withdrawn: Why its bands have no guarantee, if that was taken away.
    """

    curves: Mapping[int, Curve]
    auctions: int = 0
    sections: tuple[Section, ...] = ()
    guarantee: str | None = None
    windows: "tuple[Part, ...] | None" = None
    segments: "Mapping[str, Part]" = field(default_factory=dict)
    withdrawn: str | None = None

    @property
    def crossed(self) -> bool:
        """Whether one of its own bands is empty, which cannot happen while the assumptions hold."""
        return any(curve.band.crossed.any() for curve in self.curves.values())

    def walk(self) -> "Iterator[Part]":
        """This part and all those within it."""
        yield self
        for part in (*(self.windows or ()), *self.segments.values()):
            yield from part.walk()

    def section(self, kind: type[Kind]) -> Kind | None:
        """Its section of this `kind`, if it has one."""
        return next((each for each in self.sections if isinstance(each, kind)), None)

    def map_parts(self, change: "Callable[[Part], Part]") -> Self:
        """With each of its own windows and segments put through `change`."""
        windows = None if self.windows is None else tuple(map(change, self.windows))
        return replace(self, windows=windows, segments={label: change(part) for label, part in self.segments.items()})

    def map_curves(self, change: Callable[[int, Curve], Curve], within: bool = True) -> Self:
        """With every curve put through `change`, which also gets its key; `within` includes the parts' curves."""
        changed = replace(self, curves={key: change(key, curve) for key, curve in self.curves.items()})
        return changed.map_parts(lambda part: part.map_curves(change)) if within else changed

    def withdraw(self, reason: str, within: bool = True) -> Self:
        """With no guarantee, for this `reason`. Unless that reaches `within`, its segments and windows keep theirs."""
        parts = self.map_parts(
            lambda part: part.withdraw(reason) if within else replace(part, guarantee=part.guarantee or self.guarantee)
        )
        ending = Ending(str(Status.ASSUMPTIONS_VIOLATED), reason)
        return replace(
            parts.map_curves(lambda _, curve: replace(curve, guarantee=None), within=False),
            sections=tuple(ending if isinstance(each, Ending) else each for each in self.sections),
            guarantee="none",
            withdrawn=self.withdrawn or reason,
        )

    def without_empty_bands(self) -> Self:
        """With the guarantee withdrawn from each part in which a band is empty."""
        checked = self.map_parts(Part.without_empty_bands)
        return checked.withdraw(_CROSSED, within=False) if self.crossed and not self.withdrawn else checked


@dataclass(frozen=True, kw_only=True)
class Findings(Part):
    """The root of the tree: everything that a result says about the market.

    Attributes:
        ties: How the bands are read at each tick.
        probes: Our own bids and wins, by price.
        assumptions: What must be true for the bands to hold.
        warnings: What the reader should know about the data.
    """

    guarantee: str = field()  # Without the default that a part has
    ties: TieOffsets
    probes: Counts
    assumptions: Sequence[Assumption]
    warnings: Sequence[str] = ()
