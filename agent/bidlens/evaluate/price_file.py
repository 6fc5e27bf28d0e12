"""`prices.csv`: our price for each of a log's auctions, in the log's own order."""

import os
from pathlib import Path

import duckdb
import numpy as np

from bidlens.basics.arrays import Floats
from bidlens.errors import StorageError
from bidlens.tables.logs.ordered import OrderedLog
from bidlens.tables.logs.past import PastAuctions
from bidlens.tables.reader import Columns
from bidlens.tables.sheets import parquet_source, quoted

PRICES = "prices.csv"


class PriceFile:
    """Keeps the prices for a `log` on disk until all are known, since they come in order of time."""

    def __init__(self, log: OrderedLog) -> None:
        self._log, self._parts, self._last = log, list[Path](), -1
        self._in_order = True

    def add(self, auctions: PastAuctions, prices: Floats) -> None:
        """Keep the `prices` of the next `auctions`."""
        tables, amounts = self._log.opened.tables, (auctions.values, auctions.prices, prices)
        columns: Columns = {"line": auctions.lines, "row": self._log.rows(auctions.lines)}
        columns |= {
            name: each * auctions.units for name, each in zip(("value", "logged", "price"), amounts, strict=True)
        }
        self._in_order &= bool((np.diff(auctions.lines, prepend=self._last) >= 0).all())
        self._last = auctions.lines[-1]
        self._parts.append(tables.scratch / f"prices{len(self._parts)}.parquet")
        tables.database.register("part", columns).execute(f"COPY part TO {quoted(str(self._parts[-1]))}")
        tables.database.unregister("part")

    def write(self, folder: Path) -> None:
        """Write the file into the `folder`, all at once.

        Raises:
            StorageError: It cannot be written.
        """
        source = parquet_source(*self._parts)
        amounts = ", ".join(f"round({name}, 10) AS {name}" for name in ("value", "logged", "price"))
        rows = f'SELECT "row", {amounts} FROM {source}{"" if self._in_order else " ORDER BY line, price"}'
        draft = folder.resolve() / f".{PRICES}.part"
        try:
            self._log.opened.tables.database.execute(f"COPY ({rows}) TO {quoted(str(draft))} (FORMAT csv, HEADER)")
            os.replace(draft, folder / PRICES)
        except (OSError, duckdb.IOException) as error:
            draft.unlink(missing_ok=True)
            raise StorageError(f"{folder / PRICES}: cannot be written: {str(error).splitlines()[0]}") from None
