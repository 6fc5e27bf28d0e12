"""`fit` on large files, beside a bare DuckDB count."""

import tempfile
from pathlib import Path

import duckdb

from harness import main, table
from processes import measured


def large():
    def row(case):
        rows, digits = case
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder) / "log.csv"
            duckdb.sql(f"""COPY (
                SELECT i AS auction, bid, IF(best <= bid, '', ['a', 'b', 'c'][1 + i % 3]) AS winner
                FROM (SELECT i, round(random(), {digits}) AS bid, cbrt(random()) AS best FROM range({rows}) AS t(i))
            ) TO '{log}'""")
            count = (
                f"import duckdb; duckdb.sql(\"SELECT bid, winner, count(*) FROM '{log}' GROUP BY ALL\").fetchnumpy()"
            )
            bare, _ = measured("timeit", "-n1", "-r1", count)
            seconds, megabytes = measured("bidlens", "fit", log, "--out", Path(folder) / "out")
        return f"{rows:,}", digits, f"{seconds:.1f}", f"{bare:.1f}", f"{seconds / bare:.2f}", f"{megabytes:.0f}"

    table(
        ["Rows", "Decimals in a price", "fit, s", "GROUP BY, s", "Ratio", "Peak MB"],
        map(row, [(5_000_000, 3), (50_000_000, 3), (5_000_000, 12), (50_000_000, 12)]),
    )


if __name__ == "__main__":
    main(large)
