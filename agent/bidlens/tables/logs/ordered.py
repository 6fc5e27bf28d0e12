"""Any table of auctions as a stream of them, in order of time, for a backtest or for a run to start from."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Ints
from bidlens.errors import InputError
from bidlens.estimators.values.sample import BidSample
from bidlens.tables.logs.by_auction import create_auctions
from bidlens.tables.logs.grid import Fineness, Spread, described, inferred_market
from bidlens.tables.logs.layout import Purpose
from bidlens.tables.logs.opening import Opened, open_auctions
from bidlens.tables.logs.options import HistoryOptions
from bidlens.tables.logs.past import PROBLEMS, PastAuctions, Problems
from bidlens.tables.logs.request import feature_entries, feature_sql
from bidlens.tables.reader import LINES_A_SHEET
from bidlens.tables.sheets import parquet_source, quoted

_PART = 61_440  # Auctions in memory at once
_MEMORY, _THREADS = "256MB", 2
_MOST_AUCTIONS = 2_000_000_000
_SAMPLED, _OPENING = 100_000, 200  # Auctions from which the price range is taken, and those whose rival bids count
_FEWEST_TICKS = 200
_MOST_CONTRADICTIONS, _FEWEST_JUDGED = 0.2, 20  # A greater share of the auctions means a wrong column.
_AMOUNTS = ("prices", "values", "floors", "baselines", "best", "second", "settled", "sales", "units", "times")


class OrderedLog:
    """The auctions of an `opened` table. They wait on disk, so any number fit in memory.

    Args:
        opened: The table. Its reading gains the features and the price range.
        options: What the user has said about it.
        value: What an auction is worth where the table does not say.

    Attributes:
        size: How many auctions there are.
        market: The rules, as the user set them or the table implies.
        problems: What is amiss with the auctions that have been read so far.

    Raises:
        InputError: The table does not say what was won, or what that was worth.
    """

    def __init__(self, opened: Opened, options: HistoryOptions, value: float | None) -> None:
        self.opened, self.problems = opened, Problems()
        tables, layout, database = opened.tables, opened.layout, opened.tables.database
        self._selling, self._lowest = layout.rules.get("payment") == "none", layout.rules.get("winner") == "lowest"
        self._value = 0.0 if value is None and self._selling and not self._lowest else value
        if self._value is None and not layout.has("value"):
            raise InputError(
                f"{tables.name}: does not say what {'a job costs' if self._lowest else 'a win is worth'}; name the "
                f"column with {options.option('column', 'value=NAME')}, or use {options.option('goal.value', 'AMOUNT')}"
            )
        self._features = {role: layout.sheets[0][role] for role in layout.numbered("request")}
        self._names = dict(zip(self._features, options.request, strict=True))
        database.execute(f"SET memory_limit = '{_MEMORY}'; SET threads = {_THREADS}")
        order = create_auctions(opened, options.na)
        (self.size,) = tables.row("SELECT coalesce(sum(weight), 0)::BIGINT FROM auctions")
        if not 0 < self.size <= _MOST_AUCTIONS:
            problem = f"has over {_MOST_AUCTIONS:,} auctions" if self.size else "has a header but no auctions"
            raise InputError(f"{tables.name}: {problem}")
        columns = ", ".join(["line", "fates", *(f'"{name}"' for name in _AMOUNTS)])
        columns += "".join(f", {feature_sql(*each)}" for each in self._features.items())
        path = tables.scratch / "auctions.parquet"
        database.execute(
            f"COPY (SELECT {columns} FROM auctions {order}) TO {quoted(str(path))} "
            f"(FORMAT parquet, COMPRESSION snappy, WRITE_BLOOM_FILTER false, ROW_GROUP_SIZE {_PART})"
        )
        self._stored = parquet_source(path)
        self.market = self._market()
        for kind, plural in (("name", "categories"), ("number", "quantities")):
            if names := [self._names[role] for role, column in self._features.items() if column.kind == kind]:
                opened.reading.append(f"These features are {plural}: {', '.join(names)}.")

    @property
    def feature_names(self) -> list[str]:
        """The features, as the user named them."""
        return [*self._names.values()]

    def parts(self, start: int = 0) -> Iterator[PastAuctions]:
        """The auctions from number `start` on, some tens of thousands at a time.

        Raises:
            InputError: So many outcomes contradict their prices that some column must be misread.
        """
        for first in range(start, self.size, _PART):
            part = self._fetched(f"file_row_number BETWEEN {first} AND {first + _PART - 1}")
            part = part.checked(self.market, self._value, self.problems)
            belied = self.problems.counts["contradiction"]
            if belied > max(_MOST_CONTRADICTIONS * (first - start + len(part)), _FEWEST_JUDGED):
                raise InputError(
                    f"{self.opened.tables.name}: in {belied:,} auctions the outcome contradicts the prices, as in "
                    f"{self._named('contradiction')}. Check the columns' roles and units, market.winner and "
                    f"market.price_per. {' '.join(self.opened.reading)}"
                )
            yield part

    def tenders(self) -> tuple[BidSample, PastAuctions] | None:
        """The rivals' bids in order, and their auctions; None unless it is a small table of relative bids."""
        tables = self.opened.tables
        if self.opened.layout.kind != "bids" or not tables.row("FROM rival_bids"):
            return None
        joined = f"{self._stored} JOIN rival_bids USING (line)"
        bids = tables.query(f"SELECT file_row_number AS auction, bidder, strength FROM {joined} ORDER BY ALL")
        auctions = self._fetched("true", features=False).checked(self.market, self._value, Problems())
        return BidSample(self.size, bids["auction"], bids["bidder"], bids["strength"]), auctions

    def fingerprint(self) -> str:
        """A text that is the same for the same auctions in the same order, whatever file they came from."""
        cells = f"SELECT * EXCLUDE (line), file_row_number AS place FROM {self._stored}"
        (total,) = self.opened.tables.row(f"SELECT bit_xor(md5_number(cells::VARCHAR)) FROM ({cells}) AS cells")
        return f"{total:x} {' '.join(self.feature_names)}".strip()

    @staticmethod
    def rows(lines: Ints) -> Ints:
        """The numbers of these `lines` among their own file's rows of data, from 1."""
        return lines % LINES_A_SHEET + 1

    def remarks(self) -> list[str]:
        """The `problems`, in sentences."""
        return [
            f"{count:,} of the auctions {PROBLEMS[problem]}: {self._named(problem)}."
            for problem, count in self.problems.counts.items()
        ]

    def _named(self, problem: str) -> str:
        lines, sheets = self.problems.lines[problem], self.opened.tables.sheets
        files = [f" of {sheets[line // LINES_A_SHEET].name}" * (len(sheets) > 1) for line in lines]
        listed = ", ".join(f"{row}{file}" for row, file in zip(self.rows(np.array(lines)), files, strict=True))
        return f"data row{'s' * (len(lines) > 1)} {listed}{' and more' * (self.problems.counts[problem] > len(lines))}"

    def _fetched(self, test: str, features: bool = True) -> PastAuctions:
        wanted = "*" if features or not self._features else f"* EXCLUDE ({', '.join(self._features)})"
        found = self.opened.tables.query(f"SELECT {wanted} FROM {self._stored} WHERE {test}")
        if not self.opened.layout.has("value"):
            found["values"] = np.full(len(found["line"]), self._value)
        return PastAuctions(
            lines=found["line"],
            fates=found["fates"].astype(np.int64),
            features={
                self._names[role]: feature_entries(found[role], column)
                for role, column in self._features.items()
                if features
            },
            **{name: found[name] for name in _AMOUNTS},
        )

    def _market(self) -> Market:
        """A buyer's range comes from what was known beforehand, where it can, so that it gives no outcome away."""
        some = self._fetched(f"file_row_number % {self.size // _SAMPLED + 1} = 0", features=False)
        own = np.concatenate([some.prices, some.floors, some.baselines])
        reach = [some.values, own] + [some.best, some.settled] * (self._selling or self._lowest)
        known = [each[each >= 0] for each in reach]
        if not (high := max((_without_outliers(each) for each in known if len(each)), default=0.0)):
            raise InputError(f"{self.opened.tables.name}: no auction has a value or a price above zero")
        written = np.concatenate([own, self._fetched(f"file_row_number < {_OPENING}", features=False).best])
        written = np.unique(written[(written >= 0) & (written <= high)])
        # One more price keeps the tick fine where the table's few prices are all round.
        finest = 10.0 ** math.floor(math.log10(high / _FEWEST_TICKS))
        spread = Spread(0.0, high, np.append(written, finest), many=False)
        rules = {"min_price": 0.0, **self.opened.layout.rules}
        market = inferred_market(spread, rules, Fineness(20_000, 1000), widened=True)
        self.opened.reading.append(described(market, spread)[0])
        return market


def _without_outliers(prices: Any) -> float:
    return float(min(prices.max(), 3 * np.quantile(prices, 0.999, method="lower") or np.inf))


@contextmanager
def open_ordered(
    sources: Sequence[Any], options: HistoryOptions, market: Mapping[str, Any], value: float | None
) -> Iterator[OrderedLog]:
    """Open tables of past auctions for the length of a `with` block.

    Args:
        sources: Paths, data frames or mappings of columns, all in one layout.
        options: What the user has said about them.
        market: The market's keys that are settled.
        value: What an auction is worth where the table does not say.

    Raises:
        InputError: They cannot be read, or can be read in several ways.
    """
    purpose = Purpose(market, ordered=True, request=options.request, categories=options.categories)
    with open_auctions(sources, options, purpose) as opened:
        yield OrderedLog(opened, options, value)
