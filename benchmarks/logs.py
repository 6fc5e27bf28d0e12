"""`fit` on large files, beside a bare DuckDB count. Processor time is compared, so other load matters little."""

import resource
import tempfile
from pathlib import Path

import duckdb

from harness import main, table
from support.processes import measured

OUR_LOG = """SELECT i AS auction, bid, IF(best <= bid, '', ['a', 'b', 'c'][1 + i % 3]) AS winner
    FROM (SELECT i, round(random(), {digits}) AS bid, cbrt(random()) AS best FROM range({rows}) AS t(i))"""
EVERY_BID = """SELECT 'q' || (i // 3) AS auction, ['a', 'b', 'c'][1 + i % 3] AS bidder,
    round(10 * random(), {digits}) AS bid FROM range({rows}) AS t(i)"""
CASES = [
    ("Our bid and the winner", OUR_LOG, 12, "bid, winner, count(*)"),
    ("One row a bid", EVERY_BID, 2, "auction, max(bid), count(*)"),
    ("Our bid and the winner", OUR_LOG, 3, "bid, winner, count(*)"),
]


def spent(module, *arguments):
    """Processor seconds and peak megabytes."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    _, megabytes = measured(module, *arguments)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, megabytes


def compared(rows, layout, query, digits, counted):
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log.csv"
        duckdb.sql(f"COPY ({query.format(rows=rows, digits=digits)}) TO '{log}'")
        count = f"import duckdb; duckdb.sql(\"SELECT {counted} FROM '{log}' GROUP BY ALL\").fetchnumpy()"
        bare, _ = spent("timeit", "-n1", "-r1", count)
        seconds, megabytes = spent("bidlens", "fit", log, "--out", Path(folder) / "out")
    return layout, digits, f"{seconds:.1f}", f"{bare:.1f}", f"{seconds / bare:.2f}", f"{megabytes:.0f}"


def large():
    header = ["50,000,000 rows of", "Decimals in a price", "fit, s", "GROUP BY, s", "Ratio", "Peak MB"]
    table(header, (compared(50_000_000, *case) for case in CASES))


if __name__ == "__main__":
    main(large)
