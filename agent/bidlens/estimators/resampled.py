"""What a run knows about a market when it draws its auctions from a file, again and again.

Such a run learns the file's own curves. Those differ from the market's by at most the margin of the
Dvoretzky-Kiefer-Wolfowitz inequality, with Massart's constant (docs/proofs/resampled.md).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from msgspec import Struct, structs

from bidlens.auction.scenario import Target
from bidlens.estimators.band import Band
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Assumption, Curve, Findings, Part
from bidlens.evidence.rows import MARKET

_Entry = TypeVar("_Entry")
_FILE_SHARE = 0.5  # Of delta, for the gap between the file and the market
_BEST_BID_SHARE = 0.2  # Of that, where rivals are named; they share the rest in proportion to their bids
_MOST_MARGIN = 0.5  # Of epsilon: with less left for the run's own error, it would cost over eight times as much
_Part = TypeVar("_Part", bound=Part)


@dataclass(frozen=True)
class FileLimit:
    """The margins that a file's size adds to every band.

    Attributes:
        target: What the user asked for.
        auctions: How many the file holds.
        bids: How many of them each rival's curve is over, by name; every rival is listed.
        min_presence: The target is not asked of rivals who join a smaller share of the auctions.
        segments: How many auctions each segment holds, by label.
    """

    target: Target
    auctions: int
    bids: Mapping[str, int]
    min_presence: float
    segments: Mapping[str, int]

    def margin(self, size: int, rival: bool) -> float:
        """How far the curve of `size` bids, a `rival`'s or the best, may lie from the market's."""
        share = 1.0
        if self.bids:
            share = (1 - _BEST_BID_SHARE) * max(size, 1) / sum(self.bids.values()) if rival else _BEST_BID_SHARE
        delta = _FILE_SHARE * self.target.delta * share / (len(self.segments) + 1)
        return math.sqrt(math.log(2 / delta) / (2 * max(size, 1e-9)))

    @property
    def _thinnest(self) -> tuple[float, int]:
        """The largest margin among the curves that the target is asked of, and that curve's size."""
        sizes = [size for name, size in self.bids.items() if name in (self.target.rivals or self.bids)]
        rivals = [(size, True) for size in sizes if size >= self.min_presence * self.auctions]
        curves = [*rivals, *((size, False) for size in (self.auctions, *self.segments.values()))]
        return max((self.margin(*each), each[0]) for each in curves)

    @property
    def run_target(self) -> Target:
        """What the run must reach on the file, so that the widened bands meet the user's target if they can."""
        target = self.target
        epsilon = target.epsilon if self.shortfall else math.floor(1e4 * (target.epsilon - self._thinnest[0])) / 1e4
        return target.model_copy(update={"epsilon": epsilon, "delta": (1 - _FILE_SHARE) * target.delta})

    @property
    def shortfall(self) -> str | None:
        """Why the file is too small for the target, if it is."""
        (margin, fewest), epsilon = self._thinnest, self.target.epsilon
        if margin <= _MOST_MARGIN * epsilon:
            return None
        return (
            f"The file is too small for epsilon {epsilon:g}. Its own curves have been learned that well, but one of "
            f"them rests on only {fewest:,} auctions, so the market's may lie another {min(margin, 1):.2f} away. "
            "The bands include that. Bring a longer file, or raise epsilon."
        )

    @property
    def caveat(self) -> str:
        """What an earning goal's figures are worth."""
        return (
            f"The advised prices, their ranges and the earnings are for the file's {self.auctions:,} auctions, as if "
            "those were the whole market. Only the bands allow for the file's size."
        )

    def fitted_to_file(self, tolerance: float) -> str:
        """Why an earning run ends when its prices earn within this `tolerance` of the best."""
        return (
            f"On the file's own {self.auctions:,} auctions, the prices earn within {100 * tolerance:g}% of the best, "
            "by a fitted model. More draws from the file cannot show that for the market."
        )

    def restated(self, reason: str) -> str:
        """A `reason` that names the run's own epsilon, in terms of the user's."""
        return reason.replace(f"within {self.run_target.epsilon:g}", f"within {self.target.epsilon:g}")

    def widened(self, findings: Findings, config: RunConfig) -> Findings:
        """The `findings` of a `config`, with each band widened by its margin."""
        names, target = config.names, config.target
        # Rivals who are independent in the market are only nearly so in a file, and no margin is proved for that.
        nearly = target.independence and not target.window and findings.guarantee == "certified"

        def widened(part: _Part, held: int) -> _Part:
            def widen(key: int, curve: Curve) -> Curve:
                if key == MARKET:
                    return _wider(curve, self.margin(held, False))
                if nearly and curve.guarantee in (None, "certified") and not part.withdrawn:
                    curve = replace(curve, guarantee="approximate")
                # Nothing says how many of a segment's auctions a rival joined, only how many it can have missed.
                missed = self.auctions - self.bids.get(names[key], self.auctions)
                return _wider(curve, self.margin(held - missed, True))

            return replace(part.map_curves(widen, within=False), sections=tuple(map(_unsettled, part.sections)))

        segments = {label: widened(part, self.segments.get(label, 0)) for label, part in findings.segments.items()}
        assumption = Assumption(
            f"The auctions were drawn from a file of {self.auctions:,}, taken as an independent sample of the market. "
            "The bands are widened for its size."
        )
        return replace(
            widened(findings, self.auctions), segments=segments, assumptions=[*findings.assumptions, assumption]
        )


def _unsettled(entry: _Entry) -> _Entry:
    """The `entry` with every `settled` in it false: what is settled for the file is not settled for the market."""
    if not isinstance(entry, Struct):
        return entry
    fields = {name: _unsettled(getattr(entry, name)) for name in entry.__struct_fields__}
    return structs.replace(entry, **fields | dict.fromkeys({"settled"} & fields.keys(), False))


def _wider(curve: Curve, margin: float) -> Curve:
    band = curve.band
    if band.crossed.any():  # Widening must not hide a contradiction.
        return curve
    return replace(curve, band=Band(band.ticks, (band.lower - margin).clip(0), (band.upper + margin).clip(max=1)))
