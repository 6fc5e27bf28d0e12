"""What a model of whole requests has found, as two panels."""

from bidlens.answers.estimates import Estimates
from bidlens.answers.panels import Panel
from bidlens.answers.tabular import Table
from bidlens.basics.text import one_line
from bidlens.estimators.explanation import Explanation, Level

_MOST_ROWS = 15
_MODEL = (
    "These figures rest on the fitted model and are not certified. Features that go together share their effect, and "
    "none is shown to be a cause."
)
_UNUSED = "The features have not predicted better than the value and the segment alone, so bids ignore them for now."


def influences_panel(result: Estimates) -> Panel | None:
    """The features that move the rivals' price most in this `result`."""
    if not (section := result.section(Explanation)) or not (found := section.request_model).influences:
        return None
    rows = [
        [
            " with ".join(map(one_line, each.features)),
            f"±{each.spread:.0%}",
            *map(_level, (each.cheapest, each.dearest)),
        ]
        for each in found.influences
    ]
    header = ["Feature", "Moves the price by", "Cheapest", "Dearest"]
    table = Table(header, rows[:_MOST_ROWS], max(len(rows) - _MOST_ROWS, 0))
    return Panel("What moves the price", table=table, notes=[_MODEL, *[_UNUSED] * (not found.in_use)])


def forecasts_panel(result: Estimates) -> Panel | None:
    """Predicted win rates beside the real ones in this `result`."""
    if not (section := result.section(Explanation)) or not section.request_model.forecasts:
        return None
    rows = [[f"{each.predicted:.1%}", f"{each.real:.1%}", f"{each.bids:,}"] for each in section.request_model.forecasts]
    note = "Recent bids, grouped by the chance that the model gave them before it had seen their outcomes."
    return Panel("Predicted and real win rates", table=Table(["Predicted", "Real", "Bids"], rows), notes=[note])


def _level(level: Level | None) -> str:
    return f"{one_line(level.name)}\n{level.factor - 1:+z.0%}" if level else ""
