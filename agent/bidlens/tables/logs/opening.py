"""Opening a table of auctions: the steps that `fit` and the `recorded` adapter share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bidlens.basics.arrays import Ints
from bidlens.control.names import MOST_RIVALS
from bidlens.errors import InputError
from bidlens.tables.logs import hazards
from bidlens.tables.logs.headers import KNOWN, ROLES
from bidlens.tables.logs.layout import ROW_IS, Layout, Purpose, lay_out
from bidlens.tables.logs.options import LayoutOptions
from bidlens.tables.logs.questions import UndecidedError
from bidlens.tables.logs.ranges import split_ranges
from bidlens.tables.logs.times import moment_sql
from bidlens.tables.names import natural_order, tidied
from bidlens.tables.numbers import rough_value
from bidlens.tables.options import TableOptions
from bidlens.tables.reader import Columns, Tables, open_tables, read_table

MOST_SEGMENTS = 5000
_BETWEEN_LABELS = " / "
_MOST_LISTED = 20
_MEANINGS = {  # Where a layout has plainer words for a role
    "bids": {"bid": "the price that was offered"},
    "floors": {"bid": "our floor", "wins": "how many of them went unsold", "losses": "how many of them sold"},
    "landscape": {"wins": "how many of them we won", "losses": "how many of them we lost"},
    "prices": {"price": "the best bid"},
}


@dataclass(frozen=True)
class Opened:
    """A table that has been recognised, loaded and checked.

    Attributes:
        tables: Its database has the view `priced`: the view `data` with prices scaled, `moment` if the table has
            usable times, and `segment`, a number. Prices are not yet divided by `divisor`.
        layout: How it is read.
        aliases: The name to show for each spelling, in lower case.
        segments: The segments' labels, by number; one empty label if the table is not divided.
        timed: Whether `moment` exists.
        hazards: Warnings about pooling, units and names.
        notes: All warnings, those included. Later steps add to them.
        reading: How the table was read, in sentences. Later steps add to them.
    """

    tables: Tables
    layout: Layout
    aliases: dict[str, str]
    segments: list[str]
    timed: bool
    hazards: list[str]
    notes: list[str] = field(default_factory=list)
    reading: list[str] = field(default_factory=list)

    @property
    def options(self) -> LayoutOptions:
        """What the user has said about the table."""
        return self.layout.roles.options

    def is_ours(self, name: str, usual: Sequence[str] = ()) -> bool:
        """Whether `name` is one that the user gave as ours, or, if there is none, one of the `usual` ones."""
        ours = [tidied(each).casefold() for each in self.options.us or usual]
        return name.casefold() in [self.aliases.get(each, each).casefold() for each in ours]


@contextmanager
def open_auctions(sources: Sequence[Any], options: LayoutOptions, purpose: Purpose) -> Iterator[Opened]:
    """Open tables of auctions for the length of a `with` block.

    Args:
        sources: Paths, data frames or mappings of columns, all in one layout.
        options: What the user has said about them.
        purpose: What they are read for.

    Raises:
        InputError: They cannot be read, or can be read in several ways.
    """
    with open_tables(sources, [*KNOWN, *options.named_columns()], options) as tables:
        tables.sheets = [split_ranges(sheet, options) for sheet in tables.sheets]
        layout = lay_out(tables.sheets, options, purpose)
        tables.load(layout.sheets, layout.kind != "bids" and not (purpose.playing or purpose.ordered), options.filters)
        aliases = _aliases(options.alias, tables)
        dividing = "segments" if purpose.playing else "feature" if purpose.ordered else "by"
        remarks = hazards.remarks(layout, _names(tables, layout, aliases), dividing)
        if questions := hazards.questions(tables, layout):
            raise UndecidedError(tables.name, questions, remarks)
        notes = [*tables.notes, *layout.notes, *remarks]
        _check_divisors(tables, layout)
        moment = _moment(tables, layout, notes)
        segments = _create_priced(tables, layout, moment, purpose)
        reading = _reading(tables, layout, moment is not None)
        yield Opened(tables, layout, aliases, segments, moment is not None, remarks, notes, reading)


def _aliases(source: Path | dict[str, str] | None, tables: Tables) -> dict[str, str]:
    if isinstance(source, Path):
        columns = read_table(source, names=["name", "rival"], options=TableOptions(case="keep"))
        pairs = list(zip(columns["name"], columns["rival"], strict=True))
    else:
        pairs = [(tidied(name), tidied(rival)) for name, rival in (source or {}).items()]
    aliases: dict[str, str] = {}
    for name, rival in [*pairs, *((rival, rival) for _, rival in pairs)]:
        if aliases.setdefault(name.casefold(), rival).casefold() != rival.casefold():
            where = source if isinstance(source, Path) else f"{tables.name}: alias"
            raise InputError(f"{where}: '{name}' stands for both '{aliases[name.casefold()]}' and '{rival}'; keep one")
    return aliases


def _names(tables: Tables, layout: Layout, aliases: dict[str, str]) -> list[str]:
    """The rivals, or none if there are too many to compare."""
    role = next((role for role in ("bidder", "winner") if layout.has(role)), None)
    cells = (
        layout.winners
        if role is None
        else tables.query(f"SELECT DISTINCT {role} FROM data LIMIT {MOST_RIVALS + 1}")[role]
    )
    names = (aliases.get(tidied(cell).casefold(), tidied(cell)) for cell in sorted(cells))
    return [] if len(cells) > MOST_RIVALS else list({name.casefold(): name for name in names if name}.values())


def _check_divisors(tables: Tables, layout: Layout) -> None:
    role = "bid" if layout.has("bid") else "price"
    if layout.has("divisor") and tables.row(f"SELECT 1 FROM data WHERE coalesce(divisor, 0) = 0 AND {role} NOT NULL"):
        tables.refuse(
            f"'{tables.heading('divisor')}' is 0 or empty, so bids cannot be taken relative to it",
            lambda row: bool(row[role].strip()) and not rough_value(row["divisor"], "point") > 0,
        )


def _moment(tables: Tables, layout: Layout, notes: list[str]) -> str | None:
    """A time column that the user did not ask for is no reason to refuse the table."""
    if not layout.has("time"):
        return None
    try:
        return moment_sql(tables, layout.roles.options)
    except InputError as error:
        if layout.roles.given("time"):
            raise
        notes.append(f"The times were not used, so a change in the market was not looked for. {error}.")
        return None


def _create_priced(tables: Tables, layout: Layout, moment: str | None, purpose: Purpose) -> list[str]:
    """Create the view `priced`, and return the segments' labels."""
    scaled = ", ".join(f"{_times(role, scale)} AS {role}" for role, scale in layout.scales.items())
    columns = "data.*" + f" REPLACE ({scaled})" * bool(scaled) + f", {moment} AS moment" * bool(moment)
    if not (roles := layout.numbered("segment")):
        tables.database.execute(f"CREATE VIEW priced AS SELECT {columns}, 0 AS segment FROM data")
        return [""]
    cells = tables.query(f"SELECT DISTINCT {', '.join(roles)} FROM data")
    if len(cells[roles[0]]) > MOST_SEGMENTS and not purpose.playing:
        raise InputError(
            f"--by {' --by '.join(purpose.segments)}: gives {len(cells[roles[0]]):,} segments, "
            f"and the most is {MOST_SEGMENTS:,}"
        )
    spelled = [
        [names[cell] for cell in column] for column in cells.values() for names in [tables.spellings(set(column))]
    ]
    joined = [_BETWEEN_LABELS.join(parts) for parts in zip(*spelled, strict=True)]
    labels = sorted(set(joined), key=natural_order)
    number = {label: place for place, label in enumerate(labels)}
    create_codes(tables, "segments", cells, "segment", np.array([number[label] for label in joined], np.int64))
    tables.database.execute(
        f"CREATE VIEW priced AS SELECT {columns}, segment FROM data JOIN segments USING ({', '.join(roles)})"
    )
    return labels


def _times(role: str, scale: float) -> str:
    """Dividing by a million gives the nearest float, where multiplying by a millionth may not."""
    return f"{role} / {1 / scale!r}::DOUBLE" if scale < 1 else f"{role} * {scale!r}::DOUBLE"


def create_codes(tables: Tables, name: str, cells: Columns, column: str, codes: Ints) -> None:
    """Create a small table that gives numbers to cells.

    Args:
        tables: Has the database.
        name: The new table's name.
        cells: Its text columns, by name.
        column: The name of its column of numbers.
        codes: Those numbers.
    """
    texts = ", ".join(f"unnest(?::VARCHAR[]) AS {role}" for role in cells)
    tables.database.execute(
        f"CREATE TABLE {name} AS SELECT {texts}, unnest(?::INTEGER[]) AS {column}",
        [*map(list, cells.values()), codes.tolist()],
    )


def _reading(tables: Tables, layout: Layout, timed: bool) -> list[str]:
    options = layout.roles.options
    meanings = ROLES | _MEANINGS.get(layout.kind, {})
    roles = [role for role in ROLES if layout.has(role) and (timed or role != "time")]
    counted = layout.kind in ("log", "winners", "prices") and layout.has("count")
    reading = [f"A row is {ROW_IS[layout.kind]}{', or several that were alike' * counted}."]
    reading += [f"'{tables.heading(role)}' is {meanings[role]} ({role})." for role in roles]
    if layout.features:
        reading.append(f"The features are {', '.join(layout.features[:_MOST_LISTED])}.")
    if scaled := list(layout.scales):
        headings = " and ".join(f"'{tables.heading(role)}'" for role in scaled)
        reading.append(f"Prices under {headings} were multiplied by {layout.scales[scaled[0]]:g}.")
    if options.relative_to:
        reading.append(f"Prices were divided by '{tables.heading('divisor')}'.")
    if options.where:
        reading.append(f"{tables.filtered:,} rows were left out by {' and '.join(options.where)}.")
    if layout.unused:
        reading.append(f"Columns not used: {', '.join(layout.unused[:_MOST_LISTED])}.")
    return reading
