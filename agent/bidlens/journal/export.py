"""A run's auctions as a log that `bidlens fit` reads."""

import csv
import json
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.text import spreadsheet_safe
from bidlens.control.ledger import Ledger
from bidlens.control.records import Placed, Settled, WrittenOff
from bidlens.control.release import ReleaseRule
from bidlens.evidence.counts import FIRST_RIVAL, UNKNOWN, VOID, WON
from bidlens.evidence.rows import Rows
from bidlens.journal.store import Journal

_RESULTS = {UNKNOWN: "unknown", WON: "won"}


def export_auctions(folder: Path, file: TextIO) -> None:
    """Write the run in this `folder` to the `file`: one row a bid that was not void, in the order of bidding."""
    writer, header = csv.writer(file, lineterminator="\n"), None
    with closing(Journal.reading(folder)) as journal:
        if not (start := journal.earliest()):
            return
        market, reveals, earns = start.scenario.market, start.configured.reveals, start.strategy.earns
        names, labels = start.rivals.names, start.segments.names
        for rows in _rows(journal.records(), start.ledger, names, labels):
            rows = rows[rows.outcomes != VOID]
            columns = _columns(rows, market, names, reveals) | _earnings(rows, reveals, earns)
            if "segment" in header if header else earns or len(labels) > 1:
                columns["segment"] = np.array([*map(spreadsheet_safe, labels)], object)[rows.segments].tolist()
            if header is None:
                writer.writerow(header := list(columns))
            writer.writerows(zip(*columns.values(), strict=True))


def _rows(records: Iterator[Any], ledger: Ledger, names: list[str], labels: list[str]) -> Iterator[Rows]:
    ledger.release_rule = ReleaseRule(finality=True)
    first = ledger.released
    for record in records:
        names += getattr(record, "names", ())
        labels += getattr(record, "labels", ())
        if isinstance(record, Placed):
            ledger.place(record, 0, np.zeros(len(record.ticks), np.int64))
        elif isinstance(record, Settled):
            ledger.settle(record)
        elif isinstance(record, WrittenOff):
            ledger.write_off(record)
        if rows := ledger.take():
            yield rows[rows.serials >= first]
    yield ledger.unreleased()


def _earnings(rows: Rows, reveals: list[str], earns: bool) -> dict[str, list[Any]]:
    amounts = {"value": rows.values, "paid": rows.paid} if earns else {}
    amounts |= {"revenue": rows.revenue} if "revenue" in reveals else {}
    return {name: np.where(np.isnan(each), "", each.astype(object)).tolist() for name, each in amounts.items()}


def _columns(rows: Rows, market: Market, names: list[str], reveals: list[str]) -> dict[str, list[Any]]:
    columns = {
        "bid": market.prices(rows.ticks).tolist(),
        "result": [_RESULTS.get(each, "lost") for each in rows.outcomes.tolist()],
    }
    if "winner" in reveals:
        columns["winner"] = np.array([""] * FIRST_RIVAL + [*map(spreadsheet_safe, names)], object)[
            rows.outcomes
        ].tolist()
    if "price" in reveals:  # The journal keeps a winning bid to the tick.
        prices = market.prices(rows.winning_bid_ticks - (market.ties == "rival")).clip(0)
        columns["price"] = np.where(rows.winning_bid_ticks >= 0, prices.astype(object), "").tolist()
    if "to_win" in reveals:
        prices = market.prices(rows.to_win - (market.ties == "rival")).clip(0)
        columns["to_win"] = np.where(rows.to_win >= 0, prices.astype(object), "").tolist()
    if "participants" in reveals:
        columns["participants"] = [
            json.dumps([names[key] for key in np.flatnonzero(row)], ensure_ascii=False) for row in rows.present
        ]
    return columns | {f"x{place}": values.tolist() for place, values in enumerate(rows.features.T, 1)}
