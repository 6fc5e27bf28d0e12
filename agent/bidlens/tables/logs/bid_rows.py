"""A table with one row a bid, read in parts of whole auctions, with a bidder's repeated rows settled."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from bidlens.basics.arrays import Bools, Ints
from bidlens.errors import InputError
from bidlens.estimators.full_bids import POOLED
from bidlens.tables.logs.opening import Opened, create_codes
from bidlens.tables.logs.questions import Question, UndecidedError
from bidlens.tables.reader import Columns, is_empty
from bidlens.tables.sheets import parquet_source, quoted

NOBODY, US = -2, -1  # In place of a rival's number
PART_ROWS = 1_000_000


class BidRows:
    """The bids of the `opened` table. A row without a bid stays, so that its auction counts.

    Args:
        opened: A table in the layout "bids". Its reading gains what is left out.
        segmented: Whether an id that recurs in another segment is another auction.

    Attributes:
        names: The rivals, by number.
        nameless: Whether no column names them. Each row is then another bidder's, and all have one number.
        size: How many rows there are.
        key: SQL for a number that stands for a row's auction.

    Raises:
        InputError: There are no bids, or a row lacks its auction or its bidder.
    """

    def __init__(self, opened: Opened, segmented: bool) -> None:
        self._opened, tables, layout = opened, opened.tables, opened.layout
        self.nameless = not layout.has("bidder")
        bidder = quoted(POOLED) if self.nameless else "bidder"
        found = tables.query(f"SELECT {bidder} AS bidder, count(*) AS rows, count(bid) AS bids FROM data GROUP BY 1")
        self.size, bids = int(found["rows"].sum()), int(found["bids"].sum())
        if not bids:
            raise InputError(f"{tables.name}: has a header but no bids")
        spelled = tables.spellings(found["bidder"], opened.aliases)
        bidding = {spelled[cell] for cell in found["bidder"][found["bids"] > 0]}
        if "" in bidding:
            problem = f"the cell under '{tables.heading('bidder')}' is empty"
            tables.refuse(problem, lambda row: is_empty("bidder", row) and not is_empty("bid", row))
        if tables.row("SELECT 1 FROM data WHERE auction = ''"):
            tables.refuse(f"the cell under '{tables.heading('auction')}' is empty", partial(is_empty, "auction"))
        ours = set(filter(opened.is_ours, bidding))
        self.names = sorted(bidding - ours)
        number = {name: place for place, name in enumerate(self.names)} | dict.fromkeys(ours, US)
        codes = np.array([number.get(spelled[cell], NOBODY) for cell in found["bidder"]], np.int64)
        create_codes(tables, "bidders", {"bidder": found["bidder"]}, "code", codes)
        # Trimming is slow, and few ids have a space.
        ids = [f"IF(contains({role}, ' '), trim({role}), {role})" for role in ("auction", "lot") if layout.has(role)]
        ids += ["segment"] * (segmented and len(opened.segments) > 1)
        self.key = f"hash({', '.join(ids)})"
        if bids < self.size:
            how = (
                "add nothing to their totals" if opened.options.repeats == "sum" else "stand for bidders who stayed out"
            )
            opened.notes.append(f"Rows without a bid ({self.size - bids:,}) {how}.")
        if ours:
            opened.reading.append(f"Our own bids, as {' and '.join(map(repr, sorted(ours)))}, are in no curve.")
        elif opened.options.us:
            opened.notes.append(f"No bidder is named '{opened.options.us[0]}', so all were taken for rivals.")

    def parts(self, extras: Sequence[str], most_rows: int, direction: int, strict: bool = True) -> Iterator[Columns]:
        """The rows, auction by auction. Auctions come in an order that looks random.

        Args:
            extras: SQL for further columns. Repeated rows keep those of the first.
            most_rows: About how many rows a part may have.
            direction: +1 if a higher bid is stronger, else -1.
            strict: Whether repeated rows must be settled. If not, they stay unless the user has said how.

        Yields:
            The columns `auction` (numbered from 0 in each part), `bidder`, `bid` (NaN for none) and the extras; also
            `line`, unless repeated rows are an error.

        Raises:
            InputError: A bidder has several rows in one auction, and the user has not said what they mean.
        """
        opened, count = self._opened, -(-self.size // most_rows)
        picked = [f"{self.key} AS key", f"IF(bid IS NULL, {NOBODY}, code) AS code", "bid", *extras]
        picked += ["divisor"] * opened.layout.has("divisor") + ["line"] * bool(opened.options.repeats or not strict)
        rows = (
            f"SELECT {', '.join(picked)} FROM priced{', bidders' if self.nameless else ' JOIN bidders USING (bidder)'}"
        )
        sources = [rows]
        if count > 1:
            folder = opened.tables.scratch / "parts"
            opened.tables.database.execute("SET preserve_insertion_order = false")
            opened.tables.database.execute(
                f"COPY (SELECT *, key % {count} AS part FROM ({rows})) TO {quoted(str(folder))} "
                "(FORMAT parquet, PARTITION_BY part, COMPRESSION uncompressed, WRITE_BLOOM_FILTER false, "
                "DICTIONARY_SIZE_LIMIT 0)"
            )
            sources = [f"FROM {parquet_source(*part.iterdir())}" for part in sorted(folder.iterdir())]
        for source in sources:
            yield self._settled(opened.tables.query(source), direction, strict)

    def _settled(self, part: Columns, direction: int, strict: bool) -> Columns:
        keys, bidder = part.pop("key"), part.pop("code").astype(np.int64)
        order = np.argsort(keys)
        auction = np.cumsum(_starts(keys[order])) - 1
        pairs = auction * (len(self.names) - NOBODY) + bidder[order] - NOBODY
        if "line" in part:
            finer = np.lexsort((part["line"][order], pairs))
            order, pairs = order[finer], pairs[finer]
        part = {name: column[order] for name, column in part.items()} | {"auction": auction, "bidder": bidder[order]}
        first, how = _starts(pairs), self._opened.options.repeats
        if how is None and strict and not self.nameless:
            made = np.sort(pairs[part["bidder"] != NOBODY])
            for pair in made[1:][made[1:] == made[:-1]][:1]:
                row = int((pairs == pair).argmax())
                raise self._repeats_error(int(keys[order[row]]), int(part["bidder"][row]))
        if how == "sum":
            return _summed(part, first)
        if "divisor" in part:
            part["bid"] = part["bid"] / part["divisor"]
        if how is None:
            return part
        starts = np.flatnonzero(first)
        best = direction * np.maximum.reduceat(direction * part["bid"], starts)
        bids = best if how == "best" else part["bid"][np.append(starts[1:], len(first)) - 1]
        return {name: column[starts] for name, column in part.items()} | {"bid": bids}

    def _repeats_error(self, key: int, bidder: int) -> UndecidedError:
        opened = self._opened
        ((auction,), option) = (
            opened.tables.row(f"SELECT auction FROM priced WHERE {self.key} = {key}"),
            opened.options.option,
        )
        who = "we have" if bidder == US else f"'{self.names[bidder]}' has"
        answers = {
            "If they are items of one bid": option("repeats", "sum"),
            "If the strongest counts": option("repeats", "best"),
            "If each replaces the one before": option("repeats", "last"),
            "If they are for separate lots": option("column", "lot=NAME"),
        }
        question = Question(f"{who} several rows in the auction '{auction:.40}'.", answers)
        return UndecidedError(opened.tables.name, [question], opened.hazards)


def _starts(values: Ints) -> Bools:
    """Where each run of equal values begins."""
    return np.append(True, values[1:] != values[:-1])


def _summed(part: Columns, first: Bools) -> Columns:
    starts = np.flatnonzero(first)
    totals = np.add.reduceat(part["bid"], starts)
    if "divisor" in part:
        # An estimate that differs between one bid's items is each item's own; otherwise it is for the whole lot.
        divisor = part["divisor"]
        itemised = (~first & (part["bidder"] != NOBODY))[1:] & (divisor[1:] != divisor[:-1])
        totals = totals / (np.add.reduceat(divisor, starts) if itemised.any() else divisor[starts])
    return {name: column[starts] for name, column in part.items()} | {"bid": totals}


def auction_starts(part: Columns) -> Ints:
    """The first row of each auction in a `part`."""
    return np.flatnonzero(_starts(part["auction"]))
