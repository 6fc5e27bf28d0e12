"""The charts and tables of a backtest's report."""

from typing import Any

import numpy as np

from bidlens.answers.backtest import fixed_rule, money_panel, share_table
from bidlens.answers.estimates import Estimates
from bidlens.answers.report.charts import Chart
from bidlens.answers.schema import FromTable
from bidlens.basics.arrays import Floats
from bidlens.estimators.backtest import Evaluation


def backtest_view(result: Estimates, found: Evaluation) -> dict[str, Any]:
    """What the template shows of a `result` with this backtest `found` in it."""
    sizes = np.array([each.auctions for each in found.periods])
    lines = np.array(
        [[each.logged, each.fixed.estimate, each.ours.estimate, *each.ours.range] for each in found.periods]
    )
    ends, source = np.append(0, sizes.cumsum()), result.section(FromTable)
    steps = np.column_stack([ends[:-1], ends[1:]]).ravel()
    return {
        "result": result,
        "panel": money_panel(result, found),
        "charts": [
            _chart("Earned so far", ends, np.vstack([0 * lines[0], lines.cumsum(axis=0)])),
            _chart("Earned per 1,000 auctions", steps, (1000 * lines / sizes[:, None]).repeat(2, axis=0)),
        ],
        "exact": found.range[0] == found.range[1],
        "fixed": fixed_rule(result, found),
        "periods": share_table("From", found.periods),
        "features": [share_table(name, shares) for name, shares in found.features.items()],
        "reading": source.table.reading if source else [],
    }


def _chart(title: str, auctions: Floats, lines: Floats) -> Chart:
    heights = 1.05 * min(float(lines.min()), 0), 1.05 * max(float(lines.max()), 0) or 1
    chart, (logged, fixed, estimate, least, most) = Chart(title, "Auctions", (0, auctions[-1]), heights), lines.T
    chart.area(auctions, least, most)
    chart.line(auctions, fixed, "line faint")
    chart.line(auctions, logged, "truth")
    chart.line(auctions, estimate)
    chart.read_out(np.column_stack([auctions, estimate, least, most]))
    return chart
