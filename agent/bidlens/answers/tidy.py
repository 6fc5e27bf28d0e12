"""A result as one long table, with a row for each curve and price."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat

from bidlens.answers.distribution import Distribution, within
from bidlens.answers.estimates import Estimates
from bidlens.basics.text import spreadsheet_safe

_COLUMNS = ("curve", "bidder", "price", "cdf", "lower", "upper", "learned", "guarantee")


@dataclass(frozen=True)
class Listed:
    """One curve of a result, or of one of its segments or windows.

    Attributes:
        part: The result, segment or window.
        bidder: The rival's name; None for the best rival bid.
        segment: The segment's label; None for all auctions.
    """

    part: Estimates
    bidder: str | None
    segment: str | None

    @property
    def distribution(self) -> Distribution:
        """The curve itself."""
        return self.part.market if self.bidder is None else self.part.bidders[self.bidder]

    def columns(self) -> dict[str, object]:
        """Its rows by column, where a list has one entry a price and anything else holds for all."""
        entry, span = self.distribution.entry, self.part.span
        return {
            "segment": self.segment,
            "first": span and span.first,
            "last": span and span.last,
            "curve": "market" if self.bidder is None else "bidder",
            "bidder": self.bidder,
            "price": self.part.prices.tolist(),
            "best_guess": entry.best.tolist(),
            "cdf": entry.cdf.tolist(),
            "lower": entry.lower.tolist(),
            "upper": entry.upper.tolist(),
            "learned": within(entry.learned_range, self.part.prices).astype(int).tolist(),
            "guarantee": entry.guarantee,
        }


def listed_curves(result: Estimates) -> Iterator[Listed]:
    """Every curve of `result`: its own and its windows', then each segment's."""
    for label, whole in [(None, result), *result.segments.items()]:
        for part in (whole, *whole.windows):
            yield from (Listed(part, bidder, label) for bidder in (None, *part.bidders))


def part_columns(result: Estimates) -> list[str]:
    """The columns that tell apart the segments and windows of `result`; none if it has neither."""
    return ["segment"] * bool(result.segments) + ["first", "last"] * bool(result.windows)


def tidy_csv(result: Estimates, stride: int = 1) -> str:
    """The table of `result` as CSV that is safe to open in a spreadsheet, with every `stride`-th price."""
    text, header = io.StringIO(), [*_COLUMNS, *part_columns(result)]
    writer = csv.writer(text, lineterminator="\r\n")
    writer.writerow(header)
    for curve in listed_curves(result):
        cells = map(curve.columns().get, header)
        columns = (
            cell[::stride]
            if isinstance(cell, list)
            else repeat(spreadsheet_safe(cell) if isinstance(cell, str) else cell)
            for cell in cells
        )
        writer.writerows(zip(*columns, strict=False))
    return text.getvalue()
