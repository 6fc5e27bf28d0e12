"""A result in a few lines of text."""

import textwrap
from collections.abc import Iterable

from bidlens.answers import prose, tabular
from bidlens.answers.backtest import backtest_of, money_panel
from bidlens.answers.estimates import Estimates
from bidlens.answers.panels import panels
from bidlens.basics.text import one_line, printable

_MOST_ROWS = 15
_WIDTH, _LABEL_WIDTH = 100, 11


class Summary(str):
    """Text that a notebook or a Python prompt shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def summary(result: Estimates) -> Summary:
    """What `result` found and rests on, with a table each of its rivals, segments and latest windows."""
    if found := backtest_of(result):
        panel = money_panel(result, found)
        facts = [*panel.facts.items(), *(("Note", note) for note in panel.notes), *prose.cautions(result)]
        return Summary(printable(f"{textwrap.fill(result.reason, _WIDTH)}\n\n{_labelled(facts)}"))
    blocks = [
        textwrap.fill(prose.status_line(result), _WIDTH),
        _labelled([*prose.opening(result).items(), *prose.cautions(result)]),
    ]
    for panel in panels(result):
        lines = [panel.title, _labelled(panel.facts.items()), _aligned(panel.flat_table) if panel.flat_table else ""]
        blocks.append("\n".join(filter(None, [*lines, *(textwrap.fill(note, _WIDTH) for note in panel.notes)])))
    tables = [each(result, _MOST_ROWS) for each in (tabular.rival_table, tabular.segment_table, tabular.window_table)]
    return Summary(printable("\n\n".join([*blocks, *map(_aligned, filter(None, tables))])))


def _labelled(facts: Iterable[tuple[str, str]]) -> str:
    return "\n".join(
        textwrap.fill(f"{label + ':':<{_LABEL_WIDTH - 1}} {text}", _WIDTH, subsequent_indent=" " * _LABEL_WIDTH)
        for label, text in facts
    )


def _aligned(table: tabular.Table) -> str:
    cells = [[one_line(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells]
    return "\n".join(lines + [f"... and {table.more:,} more"] * bool(table.more))
