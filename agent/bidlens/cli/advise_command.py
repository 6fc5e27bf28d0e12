"""The arguments and help of `advise`."""

from typing import Annotated

import typer
from typer import Argument, Option

from bidlens.cli.arguments import Folder, Json, Names

advise = typer.Typer(no_args_is_help=True, rich_markup_mode=None)

Segment = Annotated[str | None, Option(metavar="LABEL", help="Advise on this segment alone.")]
BidsAreValues = Annotated[
    bool, Option("--bids-are-values", help="Take first-price bids as values, rather than recover the values.")
]


@advise.callback()
def _advise(context: typer.Context, folder: Folder) -> None:
    """Turn the curves into a decision."""
    context.obj = folder


@advise.command()
def bid(
    context: typer.Context,
    value: Annotated[float | None, Option(help="What the item is worth to you, or what the job costs you.")] = None,
    win_rate: Annotated[
        float | None, Option(help="Instead, the cheapest bid that wins this share of auctions.")
    ] = None,
    segment: Segment = None,
    as_json: Json = False,
) -> None:
    """The first-price bid with the best expected surplus."""
    from bidlens.cli import advising

    advising.bid(context.obj, segment, value, win_rate, as_json)


@advise.command()
def tender(
    context: typer.Context,
    estimate: Annotated[float, Option(metavar="MONEY", help="The next job's estimate.")],
    cost: Annotated[float, Option(metavar="MONEY", help="What the job would cost you, or the lot is worth to you.")],
    rivals: Annotated[
        int | None, Option(metavar="N", help="How many rivals you expect in all. Default: those named, or as usual.")
    ] = None,
    rival: Annotated[Names, Option(metavar="NAME", help="A rival that you expect. May be repeated.")] = None,
    as_json: Json = False,
) -> None:
    """The bid in money for the next job, from a table that was fitted with --relative-to."""
    from bidlens.cli import advising

    advising.tender(context.obj, estimate, cost, rivals, rival or [], as_json)


@advise.command()
def reserve(
    context: typer.Context,
    value: Annotated[
        float | None, Option(help="What no sale is worth. Default: 0, or max_price where the lowest bid wins.")
    ] = None,
    segment: Segment = None,
    bids_are_values: BidsAreValues = False,
    as_json: Json = False,
) -> None:
    """The reserve with the best revenue: one for all, and one for each bidder."""
    from bidlens.cli import advising

    advising.reserve(context.obj, segment, value, bids_are_values, as_json)


@advise.command()
def without(
    context: typer.Context,
    name: Annotated[str, Argument(help="The rival who leaves.")],
    segment: Segment = None,
    bids_are_values: BidsAreValues = False,
    as_json: Json = False,
) -> None:
    """How prices, revenue and shares change if a rival leaves."""
    from bidlens.cli import advising

    advising.without(context.obj, segment, name, bids_are_values, as_json)


@advise.command()
def values(context: typer.Context, segment: Segment = None, as_json: Json = False) -> None:
    """The values behind rivals' first-price bids, or their costs in a tender, with markups."""
    from bidlens.cli import advising

    advising.values(context.obj, segment, as_json)
