"""A table of bids as arrays in memory, for an adapter to play as an exchange."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints
from bidlens.errors import InputError
from bidlens.estimators.kendall import MeasuredTau, measure_tau
from bidlens.tables.logs import headers
from bidlens.tables.logs.bid_rows import BidRows, auction_starts
from bidlens.tables.logs.layout import Purpose
from bidlens.tables.logs.opening import Opened, open_auctions
from bidlens.tables.logs.options import LayoutOptions
from bidlens.tables.logs.request import feature_entries, feature_sql, seconds_sql
from bidlens.tables.numbers import is_blank
from bidlens.tables.reader import Columns


@dataclass(frozen=True)
class BidTable:
    """Rivals' bids in the order of the file, and the auctions that they were made in.

    Attributes:
        auction: For each bid, its auction. Auctions are numbered from 0 by the time column, or as they first appear.
        bidder: For each bid, an index into `names`, or -1 if the table does not say who made it.
        bid: Its price, scaled and divided as the options say.
        names: The rivals, sorted.
        complete: Whether losing bids are listed as well as each auction's best.
        features: (auction, feature). It has a row for every auction, even one without a bid.
        values: What winning each auction is worth, if that was asked for.
        segments: Each auction's index into `segment_names`.
        segment_names: The segments' labels.
        notes: Warnings about the table.
        request: The columns that describe each auction to a buyer or a seller, as `Auctions.features` takes them.
        floors: Each auction's, with NaN for none; None if no column was given that role.
        baselines: The same for its baseline.
        times: Each auction's, in seconds since 1970; None if the table has no dates.
    """

    auction: Ints
    bidder: Ints
    bid: Floats
    names: list[str]
    complete: bool
    features: Floats
    values: Floats | None
    segments: Ints
    segment_names: list[str]
    notes: list[str]
    request: Columns = field(default_factory=dict)
    floors: Floats | None = None
    baselines: Floats | None = None
    times: Floats | None = None

    def dependence(self, delta: float = 0.05) -> MeasuredTau | None:
        """Kendall's tau between two rivals' bids within a segment; None if unknown.

        Its range misses with chance `delta`.
        """
        if not self.complete:
            return None
        _, rows = np.unique(self.auction * len(self.names) + self.bidder, return_index=True)
        auctions = self.auction[rows]
        return measure_tau(auctions, self.bidder[rows], self.bid[rows], delta, self.segments[auctions])


def read_bids(
    source: Any,
    market: Market,
    options: LayoutOptions | None = None,
    *,
    features: Sequence[str] | None = (),
    values: str | None = None,
    segments: Sequence[str] = (),
    request: Sequence[str] = (),
    categories: Sequence[str] = (),
) -> BidTable:
    """Read a table with one row a bid, or with one row an auction and its best bid, as `fit` would.

    Args:
        source: A path, a data frame or a mapping of columns.
        market: Says which way the auction goes.
        options: What the table leaves open. Without `repeats`, a bidder's repeated rows all stay.
        features: The columns that describe each item. None takes all that have no other use.
        values: The column of what a win is worth. It is divided by `relative_to`, but not scaled.
        segments: The columns whose values name a segment.
        request: The columns that describe each auction to a buyer or a seller. Numbers make a quantity.
        categories: Those of them whose numbers are labels.

    Raises:
        InputError: The table cannot be read, or something that describes an item varies within an auction.

    Example:
        >>> market = Market(min_price=0, max_price=10, tick=1)
        >>> read_bids({"auction": ["a", "a"], "bidder": ["x", "y"], "bid": [4, 6]}, market).bid.tolist()
        [4.0, 6.0]
    """
    wanted = [] if features is None else features or None
    purpose = Purpose({"winner": market.winner}, True, wanted, segments, values, False, request, categories)
    with open_auctions([source], options or LayoutOptions(), purpose) as opened:
        layout = opened.layout
        described = [*layout.numbered("x"), *["value"] * bool(values), "segment"]
        named = {role: layout.sheets[0][role] for role in layout.numbered("request")}
        amounts, seconds = [*filter(layout.has, ("floor", "baseline"))], opened.timed and seconds_sql(opened.tables)
        extras = [*described, *["moment"] * opened.timed, *(feature_sql(*each) for each in named.items())]
        extras += [*(f'"{role}"' for role in amounts), *[f"{seconds} AS seconds"] * bool(seconds)]
        rows, names = _every_bid(opened, extras, market) if layout.kind == "bids" else _best_bids(opened, extras)
        rows = {name: column[order] for order in [np.argsort(rows["line"])] for name, column in rows.items()}
        _, first, auction = np.unique(rows["auction"], return_index=True, return_inverse=True)
        order = np.lexsort((first, rows["moment"][first])) if opened.timed else np.argsort(first)
        first, auction = first[order], np.argsort(order)[auction]
        for role in (*described, *named, *amounts):
            _check_constant(opened, role, rows, first[auction])
        divisor = rows["divisor"][first] if "divisor" in rows else 1
        worth, floors, baselines = (
            rows[role][first] / divisor if role in rows else None for role in ("value", "floor", "baseline")
        )
        table = np.array([rows[role][first] for role in layout.numbered("x")]).reshape(-1, len(first)).T
        made = np.isfinite(rows["bid"]) & ((rows["bidder"] >= 0) | (not layout.has("bidder")))
        return BidTable(
            auction[made],
            rows["bidder"][made],
            rows["bid"][made],
            names,
            layout.has("bidder"),
            table,
            worth,
            rows["segment"][first].astype(np.int64),
            opened.segments,
            opened.notes,
            {name: feature_entries(rows[role][first], named[role]) for name, role in zip(request, named, strict=True)},
            floors,
            baselines,
            rows["seconds"][first] if seconds else None,
        )


def _every_bid(opened: Opened, extras: list[str], market: Market) -> tuple[Columns, list[str]]:
    rows = BidRows(opened, segmented=False)
    (whole,) = rows.parts(extras, rows.size, market.direction, strict=False)
    if not rows.nameless:
        return whole, rows.names
    order = np.lexsort((np.nan_to_num(-market.direction * whole["bid"], nan=np.inf), whole["auction"]))
    best = order[auction_starts(whole)]  # Bids without names are played as each auction's best.
    return {name: column[best] for name, column in whole.items()} | {"bidder": np.full(len(best), -1)}, []


def _best_bids(opened: Opened, extras: list[str]) -> tuple[Columns, list[str]]:
    tables, layout, roles = opened.tables, opened.layout, opened.layout.roles
    if layout.has("count") or roles.peek("count", headers.OWN["count"]) is not None:
        raise InputError(
            f"{tables.name}: has a column of counts, and only a table with a row for each auction can be played"
        )
    price = "price / divisor AS bid, divisor" if layout.has("divisor") else "price AS bid"
    winner = "winner" if layout.has("winner") else "'' AS winner"
    rows = tables.query(f"SELECT line, line AS auction, {price}, {winner}, {', '.join(extras)} FROM priced")
    if not np.isfinite(rows["bid"]).any():
        raise InputError(f"{tables.name}: has a header but no bids")
    cells = rows.pop("winner")
    spelled = tables.spellings(set(cells), opened.aliases)
    names = sorted(name for name in set(spelled.values()) if not is_blank(name))
    number = {name: place for place, name in enumerate(names)}
    rows["bidder"] = np.array([number.get(spelled[cell], -1) for cell in cells], np.int64)
    if missing := int(np.isnan(rows["bid"]).sum()):
        opened.notes.append(f"{missing:,} rows have no price, and were played as auctions in which nobody bid.")
    ours = roles.peek("our_bid", headers.BID)
    if ours is not None and (layout.sample.numbers(ours) >= layout.sample.numbers(roles.places["price"])).all():
        opened.notes.append(
            f"No price is above '{roles.sheet.header[ours]}', so the table seems to list only auctions that "
            "were won. The real market is dearer than the one that is played."
        )
    return rows, names


def _check_constant(opened: Opened, role: str, rows: Columns, leader: Ints) -> None:
    """`leader` is each row's auction's first row."""
    tables, column = opened.tables, rows[role]
    for row in np.flatnonzero((column != column[leader]) & (column == column))[:1]:
        (auction,) = tables.row(f"SELECT auction FROM data WHERE line = {rows['line'][row]}")
        heading = tables.heading("segment0" if role == "segment" else role)
        remedy = "a feature of the item; list the features in exchange.features" if role[0] == "x" else "about the item"
        raise InputError(f"{tables.name}: '{heading}' varies within auction {auction}, so it is not {remedy}")
