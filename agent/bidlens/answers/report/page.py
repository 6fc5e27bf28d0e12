"""The report: one HTML file that needs no network, and no script to be read."""

import base64
import gzip
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from bidlens.answers import figures, prose, tabular
from bidlens.answers.backtest import backtest_of
from bidlens.answers.estimates import Estimates
from bidlens.answers.money import has_outcomes, money_facts
from bidlens.answers.panels import panels
from bidlens.answers.report import decisions, pictures
from bidlens.answers.report.backtest import backtest_view
from bidlens.answers.report.charts import Chart
from bidlens.answers.schema import FromTable
from bidlens.answers.tabular import Table
from bidlens.answers.tidy import tidy_csv
from bidlens.basics.text import counted, printable
from bidlens.estimators.dependence.shift import Sensitivity

Truth = Mapping[str, Any]  # As in truth.json
_MOST_CHARTS, _MOST_TOGETHER = 120, 6
_MOST_VIEWS, _CHARTS_IN_A_SEGMENT = 12, 8  # The busiest segments get a view of their own, with fewer rivals drawn.
_MOST_ROWS, _MOST_WINDOWS = 200, 12
_MOST_CSV_ROWS = 150_000
_TITLES = {"surplus": "What to bid", "revenue": "What reserve to set"}


@dataclass(frozen=True)
class _View:
    """All that the page shows of the whole result, or of one segment."""

    result: Estimates
    money: dict[str, str]
    facts: dict[str, str]
    costs: decisions.Costs | None
    selling: decisions.Selling | None
    bidding: decisions.BidCalculator | None
    segments: Table | None
    over_time: Chart | None
    windows: Table | None
    rivals: list[prose.Rival]
    quantiles: Table
    winners: Table | None
    sensitivity: Table | None
    curves: list[Chart]
    together: Chart | None


@cache
def templates() -> Environment:
    """The pages' templates, which escape every value."""
    found = Environment(
        loader=PackageLoader("bidlens.answers.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found.filters.update(amount=figures.amount, printable=printable)
    found.globals.update(price=figures.price, between=figures.between)
    return found


def render_report(result: Estimates, truth: Truth | None = None) -> str:
    """The whole page for a `result`, with the `truth` drawn over the estimates if it is given."""
    stride = 1 + len(result.prices) * (len(result.bidders) + 1) // _MOST_CSV_ROWS
    packed = gzip.compress(tidy_csv(result, stride).encode("utf-8-sig", "replace"), 3, mtime=0)
    page, packed = templates().get_template("report.html"), b"" if backtest_of(result) else packed
    return page.render(
        title=title(result), body=render_body(result, truth), csv=base64.b64encode(packed).decode(), stride=stride
    )


def title(result: Estimates) -> str:
    """The heading of the `result`'s page."""
    if backtest_of(result):
        return "What bidlens would have earned"
    return _TITLES.get(result.goal.kind, "How the rivals bid")


def render_body(result: Estimates, truth: Truth | None = None) -> str:
    """The HTML that the report and the dashboard share, for this `result` and any `truth`."""
    if found := backtest_of(result):
        return templates().get_template("backtest.html").render(backtest_view(result, found))
    labels = tabular.busiest(result)[:_MOST_VIEWS] if len(result.segments) > 1 else []
    views = [("", "All segments", _view(result, truth or {}, whole=True))]
    # A view is named and ordered by its label, so that it stays put as a live page changes.
    views += [
        (f"-{label.encode('utf-8', 'replace').hex()}-", tabular.segment_name(label), _view(result.segments[label], {}))
        for label in sorted(labels)
    ]
    overview = [
        replace(view.selling.chart, title=name) for _, name, view in views[1:] if view.selling and view.selling.chart
    ]
    good = result.status in ("target_met", "fitted", "running") or (
        not prose.has_target(result) and result.status != "assumptions_violated"
    )
    return (
        templates()
        .get_template("body.html")
        .render(
            whole=result,
            reading=source.table.reading if (source := result.section(FromTable)) else None,
            rules=result.rules,
            headline=prose.headline(result),
            good=good,
            views=views,
            overview=overview,
            most_together=_MOST_TOGETHER,
            has_truth=bool(truth),
            panels=panels(result),
            progress=pictures.progress(result),
        )
    )


def render_index(title: str, entries: Sequence[tuple[str, str, Mapping[str, Any]]]) -> str:
    """A page with this `title` that links to several reports. Each of the `entries` is a name, a folder and a row."""
    return templates().get_template("index.html").render(title=title, entries=entries)


def index_row(result: Estimates) -> dict[str, Any]:
    """What `render_index` shows of a `result`."""
    return {
        "status": result.status,
        "guarantee": result.guarantee,
        "auctions": result.auctions,
        "rivals": len(result.bidders),
        "median": prose.quantile(result, result.market, 0.5),
    }


def _view(result: Estimates, truth: Truth, whole: bool = False) -> _View:
    rules, rivals, money = result.rules, prose.rivals(result), money_facts(result)
    facts = {label: sentence for label, sentence in prose.opening(result).items() if label not in money}
    if not whole:  # A segment has no books of its own.
        facts["Cost"] = f"{counted(result.auctions, 'auction')}."
    curves = [pictures.curve(result, "The best rival bid", result.market.entry, truth.get("market"))]
    curves += [
        pictures.curve(result, rival.name, result.bidders[rival.name].entry, truth.get("bidders", {}).get(rival.name))
        for rival in rivals[: _MOST_CHARTS if whole else _CHARTS_IN_A_SEGMENT]
    ]
    sells, mixed = rules.selling, len(result.segments) > 1
    tender = rules.winner == "lowest" and rules.payment != "second-price" and len(rivals) > 1
    # Rivals are not independent in a mixture of segments, and a fit of costs is too slow to repeat on a live page.
    return _View(
        result,
        money,
        facts,
        decisions.costs(result) if tender and not mixed and result.status != "running" else None,
        decisions.selling(result) if sells and not mixed and has_outcomes(result) else None,
        None if sells or not has_outcomes(result) else decisions.bidding(result),
        tabular.segment_table(result, _MOST_ROWS),
        pictures.over_time(result),
        tabular.window_table(result, _MOST_WINDOWS),
        rivals,
        _quantiles(result, [] if result.earns else rivals),
        tabular.rival_table(result, _MOST_ROWS) if result.earns else None,
        _sensitivity(result, rivals[:_MOST_TOGETHER]),
        curves,
        pictures.together(result, rivals[:_MOST_TOGETHER]),
    )


def _quantiles(result: Estimates, rivals: list[prose.Rival]) -> Table:
    chances = sorted(prose.telling_chances(result))
    banded = result.banded and has_outcomes(result)
    subjects = [("The best rival bid", "", result.market)]
    subjects += [(f"{_one_line(each.name)}\n{each.remark}", each.share, result.bidders[each.name]) for each in rivals]
    rows = [
        [
            name,
            *[share] * bool(rivals),
            *("\n".join(prose.quantile(result, curve, chance)) for chance in chances),
            *[f"{figures.span(result, curve.learned_range)}\n{curve.entry.guarantee}"] * banded,
        ]
        for name, share, curve in subjects
    ]
    header = ["Rival", *["Share of rivals' wins"] * bool(rivals), *(f"{chance:.0%} of bids" for chance in chances)]
    return Table([*header, *["Learned prices, and guarantee"] * banded], rows)


def _sensitivity(result: Estimates, rivals: list[prose.Rival]) -> Table | None:
    entries = {_one_line(each.name): result.bidders[each.name].section(Sensitivity) for each in rivals}
    moves = {name: found.sensitivity for name, found in entries.items() if found and found.sensitivity}
    if not moves:
        return None
    header = ["Rival", *(f"At a tau of {tau}" for tau in next(iter(moves.values())))]
    return Table(
        header, [[name, *(f"{np.nan_to_num(move):.2f}" for move in by_tau.values())] for name, by_tau in moves.items()]
    )


def _one_line(name: str) -> str:
    """In a table's cell, a line break starts the small print."""
    return name.replace("\n", " ")
