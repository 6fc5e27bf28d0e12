"""The arguments and help of `export`."""

from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from bidlens.cli.arguments import Folder


def export(
    folder: Folder,
    auctions: Annotated[
        bool, Option("--auctions", help="Export a run's auctions instead, as a log that `fit` reads.")
    ] = False,
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: standard output.")] = None,
    policy: Annotated[
        bool, Option("--policy", help="Export the price rule instead, as an ONNX model. It needs --out.")
    ] = False,
    prebid_floors: Annotated[
        bool, Option("--prebid-floors", help="Export the advised reserves instead, for Prebid's floors module.")
    ] = False,
    fields: Annotated[
        str | None,
        Option(metavar="NAME,...", help="Prebid's field for each part of a label. Default: told by their looks."),
    ] = None,
    currency: Annotated[str | None, Option(metavar="CODE", help="That of the floors. Default: USD.")] = None,
    price_per: Annotated[
        int | None, Option(min=1, metavar="N", help="Impressions that a price is for. Default: market.price_per.")
    ] = None,
    schema: Annotated[
        int | None, Option(min=1, max=2, metavar="1|2", help="2 is the form that Prebid Server loads too. Default: 1.")
    ] = None,
) -> None:
    """Export the curves as a tidy CSV."""
    from bidlens.cli import exporting

    if auctions + policy + prebid_floors > 1:
        raise BadParameter("give one of --auctions, --policy and --prebid-floors, not both")
    if prebid_floors:
        currency = "USD" if currency is None else currency
        exporting.export_floors(folder, out, fields or "", currency, price_per, schema or 1)
    elif fields or currency or price_per or schema:
        raise BadParameter("--fields, --currency, --price-per and --schema apply only to --prebid-floors")
    elif policy:
        if not out:
            raise BadParameter("--policy writes a binary file, so give --out FILE.onnx")
        exporting.export_policy(folder, out)
    else:
        exporting.export(folder, auctions, out)
