"""The arguments and help of the commands that read a log: `fit` and `backtest`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from bidlens.cli.arguments import Names, Out
from bidlens.cli.table_options import FOR_CURVES, FOR_HISTORY, Flags, with_table_options

_Logs = Annotated[
    list[str],
    Argument(
        metavar="LOG...", help="CSV, TSV, JSON Lines, Parquet or xlsx files, gzipped or not; - is standard input."
    ),
]


def _sets(text: str) -> object:
    return Option("--set", metavar="KEY=VALUE", help=text)


@with_table_options(FOR_CURVES)
def fit(
    logs: _Logs,
    out: Out,
    sets: Annotated[Names, _sets("A key of market, target or model, such as market.winner=lowest.")] = None,
    by: Annotated[
        Names, Option(metavar="COLUMN", help="Fit each segment apart, and write an index page. May be repeated.")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Send the segments to this Dask cluster.")] = None,
    *,
    table: Flags,
) -> None:
    """Estimate from a table of past auctions, and print how it was read.

    A row may be: our bid and who won; a bid with its auction and bidder; a winner and its price; our bid and the
    minimum to win; or a price or floor with counts of auctions, wins and revenue. The usual headings are recognised.
    """
    from bidlens.cli import fitting

    raise typer.Exit(fitting.fit(logs, out, sets or [], table | ({"by": by} if by else {}), scheduler))


@with_table_options(FOR_HISTORY)
def backtest(
    logs: _Logs,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for result.json, report.html and prices.csv.")],
    sets: Annotated[Names, _sets("A key of market, goal or limits, such as goal.value=6.")] = None,
    share: Annotated[
        float | None, Option(metavar="X", help="Also compare with asking this share of the value. Default: 0.5.")
    ] = None,
    seed: Annotated[int, Option(min=0, max=2**63 - 1, metavar="N", help="Seeds the agent's exploring.")] = 0,
    *,
    table: Flags,
) -> None:
    """Play a log in order, and show what the agent would have earned beside the log's own prices.

    A buyer's log has each auction's value, our bid, and whether it won or the minimum to win. A seller's has each
    reserve and its revenue, or every bid. Columns that describe the auction can be given with --feature.
    """
    from bidlens.cli import backtesting

    backtesting.backtest(logs, out, sets or [], share, seed, table)
