"""From a table's files to a log for each segment, and a description of how they were read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bidlens.auction.scenario import Target
from bidlens.errors import InputError
from bidlens.tables.logs.bid_rows import BidRows
from bidlens.tables.logs.bid_tally import bid_logs
from bidlens.tables.logs.layout import Purpose
from bidlens.tables.logs.log import Log
from bidlens.tables.logs.long import create_log, market_of
from bidlens.tables.logs.opening import Opened, open_auctions
from bidlens.tables.logs.options import LogOptions
from bidlens.tables.logs.tally import Tally, TooManyRowsError
from bidlens.tables.logs.times import Periods, cut_periods

_UNTIMED = Periods(np.zeros(1), [""])


@dataclass(frozen=True)
class Source:
    """What all of a table's segments share.

    Attributes:
        reading: How the table was read, in sentences.
        notes: Warnings about it.
        features: The features' headings.
        periods: When each period begins, as the table writes it.
        options: What the user has said about it.
        time_given: Whether the user named the time column, rather than its being recognised.
    """

    reading: list[str]
    notes: list[str]
    features: list[str]
    periods: list[str]
    options: LogOptions
    time_given: bool


def read_logs(
    sources: Sequence[Any], options: LogOptions, market: Mapping[str, Any], target: Target, with_features: bool
) -> tuple[Source, dict[str, Log]]:
    """Read and count tables.

    Args:
        sources: Paths, data frames or mappings of columns, all in one layout.
        options: What the user has said about them.
        market: The market's keys that the user has set.
        target: Gives the window, if there is one, and delta.
        with_features: Whether the model uses features.

    Returns:
        What the segments share, and a log for each by its label. Without `options.by`, the one label is "".

    Raises:
        InputError: The tables cannot be read, or can be read in several ways.
    """
    if options.features and not with_features:
        raise InputError("--feature needs a model that uses features, such as --set model.kind=common-value")
    purpose = Purpose(market, features=options.features if with_features else None, segments=options.by)
    with open_auctions(sources, options, purpose) as opened:
        layout = opened.layout
        if target.window and not opened.timed:
            raise InputError(f"{opened.tables.name}: target.window needs the order of the rows; use --column time=NAME")
        if target.window and layout.has("bid_to"):
            raise InputError(f"{opened.tables.name}: target.window needs our own prices, not buckets of them")
        logs, periods = _bids(opened, target) if layout.kind == "bids" else _outcomes(opened, options, target)
        if layout.kind == "log" and layout.unused:  # One of them may be what our prices followed.
            opened.notes.append(next(line for line in opened.reading if line.startswith("Columns not used")))
        notes = list(dict.fromkeys(opened.notes))
        source = Source(opened.reading, notes, layout.features, periods.labels, options, layout.roles.given("time"))
        return source, {label: log for label, log in zip(opened.segments, logs, strict=True) if len(log.rows)}


def _bids(opened: Opened, target: Target) -> tuple[list[Log], Periods]:
    rows, periods = BidRows(opened, segmented=True), _UNTIMED
    if opened.timed:
        auctions = f"SELECT moment, time, 1 AS weight, {rows.key} AS key FROM priced"
        if target.window:
            auctions = (
                "SELECT min(moment) AS moment, arg_min(time, moment) AS time, 1 AS weight, key "
                f"FROM ({auctions}) GROUP BY key"
            )
        periods = cut_periods(opened.tables, auctions, target.window)
    return bid_logs(opened, rows, periods.sql(), len(periods.starts), target), periods


def _outcomes(opened: Opened, options: LogOptions, target: Target) -> tuple[list[Log], Periods]:
    create_log(opened)
    tally = Tally(opened, market_of(opened), options.na, target.window)
    if opened.timed:
        periods = cut_periods(opened.tables, "SELECT moment, time, weight FROM log", target.window)
        try:
            return tally.logs(periods.sql()), periods
        except TooManyRowsError:
            if target.window or opened.layout.roles.given("time"):
                raise
            opened.notes.append("The times were not used, since too many rows differ; a larger market.tick would help.")
    return tally.logs(_UNTIMED.sql()), _UNTIMED
