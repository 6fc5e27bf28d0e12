"""Further parts of a result as people read them. The terminal, `summary()` and the report show each of `PANELS`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pkgutil import resolve_name

from bidlens.answers.estimates import Estimates
from bidlens.answers.tabular import Table


@dataclass(frozen=True)
class Panel:
    """What to show of one section of a result. All text is escaped where it is shown.

    Attributes:
        title: Its heading.
        facts: Sentences, each after a label of a word or two.
        table: In a cell, a line break starts the small print.
        notes: Sentences under the table.
    """

    title: str
    facts: dict[str, str] = field(default_factory=dict)
    table: Table | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def anchor(self) -> str:
        """Its id in a page."""
        return "-".join(self.title.lower().split())

    @property
    def flat_table(self) -> Table | None:
        """The table for plain text, with each cell on one line."""
        if not self.table:
            return None
        return replace(self.table, rows=[[cell.replace("\n", ", ") for cell in row] for row in self.table.rows])


# Functions from a result to a `Panel`, or to None if the result lacks the section; in the order in which they are shown
PANELS = (
    "bidlens.answers.backtest:shadow_panel",
    "bidlens.answers.arms:arms_panel",
    "bidlens.answers.arms:groups_panel",
    "bidlens.answers.days:days_panel",
    "bidlens.answers.influences:influences_panel",
    "bidlens.answers.influences:forecasts_panel",
    "bidlens.answers.weights:weights_panel",
)


def panels(result: Estimates) -> list[Panel]:
    """Those that the `result` has."""
    makers: list[Callable[[Estimates], Panel | None]] = [resolve_name(path) for path in PANELS]
    return [panel for make in makers if (panel := make(result))]
