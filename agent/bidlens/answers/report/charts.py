"""Lines and bands as SVG paths on a square of 1000, which the page stretches to fit."""

import json
import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from bidlens.basics.arrays import Floats, Ints

_SIDE = 1000
_READOUT_POINTS = 200


@dataclass(frozen=True)
class ChartMark:
    """An SVG `path`, and its `style` as CSS classes."""

    style: str
    path: str


@dataclass
class Chart:
    """One picture.

    Attributes:
        title: Its caption.
        x_label: What runs across.
        x_range: The ends of that axis; points beyond are drawn on them.
        y_range: The same upward.
        percent: Whether heights are shares.
        marks: From the back to the front.
        readout: For the pointer: JSON rows of x, estimate, lower and upper.
    """

    title: str
    x_label: str
    x_range: tuple[float, float]
    y_range: tuple[float, float] = (0, 1)
    percent: bool = False
    marks: list[ChartMark] = field(default_factory=list)
    readout: str = ""

    def line(self, x: ArrayLike, y: ArrayLike, style: str = "line") -> None:
        """Join the points at `x` and `y`, in this `style`."""
        self.marks.append(ChartMark(style, self._path(x, y)))

    def area(self, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, style: str = "band") -> None:
        """Fill from `lower` to `upper` along `x`, in this `style`."""
        self.marks.append(
            ChartMark(style, self._path(np.append(x, np.flip(x)), np.append(lower, np.flip(upper))) + "Z")
        )

    def bars(self, x: ArrayLike, heights: ArrayLike, style: str) -> None:
        """Stand a line of each of the `heights` at each `x`, in this `style`."""
        across, up = self._placed(x, heights)
        self.marks.append(ChartMark(style, "".join(f"M{a} {_SIDE}V{b}" for a, b in zip(across, up, strict=True))))

    def rules(self, x: ArrayLike) -> None:
        """Mark each `x` with a line from bottom to top."""
        self.bars(x, np.full(np.shape(x), self.y_range[1]), "rule")

    def read_out(self, rows: Floats) -> None:
        """Let the pointer show these `rows` of x, estimate, lower and upper, or an even sample of them."""
        inside = rows[(rows[:, 0] >= self.x_range[0]) & (rows[:, 0] <= self.x_range[1]) & np.isfinite(rows).all(axis=1)]
        brief = [
            [x, *(float(f"{y:.3g}") for y in rest)]
            for x, *rest in inside[:: 1 + len(inside) // _READOUT_POINTS].tolist()
        ]
        self.readout = json.dumps(brief, separators=(",", ":"))

    @property
    def x_ticks(self) -> list[tuple[float, str]]:
        """Labels across, each with its place in percent."""
        return _ticks(*self.x_range, percent=False)

    @property
    def y_ticks(self) -> list[tuple[float, str]]:
        """Labels upward, each with its place in percent."""
        return _ticks(*self.y_range, self.percent)

    def _placed(self, x: ArrayLike, y: ArrayLike) -> Ints:
        across, up = (
            np.interp(np.asarray(values, float), ends, [0, _SIDE])
            for values, ends in ((x, self.x_range), (y, self.y_range))
        )
        return np.rint([across, _SIDE - up]).astype(np.int64)

    def _path(self, x: ArrayLike, y: ArrayLike) -> str:
        points = self._placed(x, y)
        # A point that continues a straight line adds nothing.
        steps = np.diff(points := points[:, np.append(True, np.diff(points).any(axis=0))])
        turns = np.ones(points.shape[1], bool)
        turns[1:-1] = (np.sign(steps[:, 1:]) != np.sign(steps[:, :-1])).any(axis=0) | (
            steps[0, 1:] * steps[1, :-1] != steps[1, 1:] * steps[0, :-1]
        )
        return "M" + " ".join(map(str, points[:, turns].T.ravel()))


def from_zero(values: ArrayLike) -> tuple[float, float]:
    """The ends of an axis with room for these `values`."""
    return 0, float(np.max(np.asarray(values, float), initial=0)) * 1.05 or 1


def _ticks(low: float, high: float, percent: bool) -> list[tuple[float, str]]:
    """Round numbers, each with its place along the axis in percent."""
    least_step = (high - low) / 4.99
    power = 10 ** math.floor(math.log10(least_step))
    step = power * next((size for size in (1, 2, 2.5, 5) if size * power >= least_step), 10)
    values = step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    unit, suffix = next(
        (
            (size, mark)
            for size, mark in ((1e9, "G"), (1e6, "M"), (1e3, "k"))
            if step >= size / 10 and high >= size * (10 if mark == "k" else 1)
        ),
        (1, ""),
    )
    return [
        (
            round(100 * (value - low) / (high - low), 2),
            f"{100 * value:g}%" if percent else f"{value / unit:,.10g}{suffix if value else ''}",
        )
        for value in values
    ]
