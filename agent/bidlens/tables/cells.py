"""A sheet's rows as text, one by one. This is the slow way in, for what DuckDB cannot read by itself."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal

from bidlens.errors import InputError
from bidlens.tables.numbers import is_blank, spelling
from bidlens.tables.sheets import Sheet
from bidlens.tables.workbooks import BrokenCell

Kind = Literal["name", "number", "price", "count"]
TOTALS = r"(grand |sub-?)?(totals?|sum|summe|gesamt\w*|totaal|totale|totalt|razem|итого|всего|合計|合计|总计)\b.{0,30}"
TOTALS_CELL = re.compile(TOTALS, re.IGNORECASE)
_MOST_FOOTNOTES = 20  # Lines of one cell at the end, such as "Exported on 3 May"
_MOST_BROKEN = 5  # Cells that one error names


@dataclass(frozen=True)
class Column:
    """A column that is wanted from a sheet.

    Attributes:
        index: Its place in the header, or None where the sheet lacks it.
        kind: What it holds. Prices and counts cannot be negative, and counts are whole.
        required: Whether every row must fill it.
    """

    index: int | None
    kind: Kind = "name"
    required: bool = False


def cell_text(value: Any, kind: Kind) -> str:
    """A cell's `value` as a CSV file would hold it, in a column of this `kind`."""
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple) or bool(getattr(value, "shape", None)):
        return json.dumps([cell_text(each, "name") for each in value])
    if value is None or value != value:
        return ""
    if isinstance(value, float | Decimal) and abs(float(value)) < 1e18 and value == int(value):
        return str(int(value))
    if kind != "name" and isinstance(value, bool):
        return str(int(value))
    text = str(value)
    # An exponent marks a stored number, which no decimal comma elsewhere can reinterpret.
    return f"{text}e0" if kind != "name" and isinstance(value, float | Decimal) and "e" not in text.lower() else text


def data_rows(sheet: Sheet, columns: Sequence[Column], notes: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Each row's line and chosen cells, without blank rows, repeated headers, totals and footnotes.

    Args:
        sheet: The source.
        columns: The cells to take from each row.
        notes: Gains a sentence for each row that is skipped.

    Raises:
        InputError: A row is wider than the header, or a workbook's cell has no usable value.
    """
    numeric = {column.index for column in columns if column.kind != "name"}
    needed = [place for place, column in enumerate(columns) if column.required]
    held: list[tuple[int, list[str], str]] = []  # Totals and footnotes, unless more data follow
    labels: set[str] = set()
    broken: dict[str, None] = {}
    for line, cells, first in _filled_rows(sheet, notes):
        texts = [
            cell_text(cells[column.index], column.kind)
            if column.index is not None and column.index < len(cells)
            else ""
            for column in columns
        ]
        label = str(cells[first]).strip()
        if is_total := TOTALS_CELL.fullmatch(label):
            if first in numeric or any(is_blank(texts[place]) for place in needed):
                notes.append(f"{sheet.place(line)} is a totals row and was skipped.")
                continue
        elif len(cells) == 1 < len(sheet.header) and len(held) < _MOST_FOOTNOTES and not spelling(label).marks:
            held.append((line, texts, "a footnote"))
            continue
        while held:
            yield held.pop(0)[:2]
        if is_total and label not in labels:
            held.append((line, texts, "a totals row"))
            labels.add(label)
            continue
        if BrokenCell in map(type, texts):
            broken |= dict.fromkeys(text for text in texts if isinstance(text, BrokenCell))
        yield line, texts
    if broken:
        raise InputError(
            f"{sheet.name}: {'; '.join(list(broken)[:_MOST_BROKEN])}. "
            "Open the workbook in a spreadsheet, correct any error, and save it again"
        )
    notes.extend(f"{sheet.place(line)} is {what} and was skipped." for line, _, what in held)


def _filled_rows(sheet: Sheet, notes: list[str]) -> Iterator[tuple[int, Sequence[Any], int]]:
    """Each row that is neither blank nor the header again, with the place of its first filled cell."""
    width, header = len(sheet.header), [name.casefold() for name in sheet.header]
    for line, cells in sheet.rows():
        first = next((index for index, cell in enumerate(cells) if cell is not None and str(cell).strip()), None)
        if first is None:
            continue
        if len(cells) > width and any(str(cell or "").strip() for cell in cells[width:]):
            raise InputError(
                f"{sheet.place(line)}: has {len(cells)} cells under a header of {width}; "
                f"quote any cell that holds '{sheet.delimiter}'"
            )
        starts_alike = not sheet.headless and str(cells[first]).strip().casefold() == header[first]
        if starts_alike and [str(cell).strip().casefold() for cell in cells] == header:
            notes.append(f"{sheet.place(line)} repeats the header and was skipped.")
        else:
            yield line, cells, first
