"""`export`."""

import json
import sys
from contextlib import nullcontext
from pathlib import Path

from bidlens.answers.prebid import prebid_floors
from bidlens.basics.files import replacing
from bidlens.cli.folders import current, note_dropped
from bidlens.journal.export import export_auctions


def export(folder: Path, auctions: bool, out: Path | None) -> None:
    """Write the `folder`'s curves, or its `auctions`, as CSV to the file `out` or else to standard output."""
    with replacing(out) if out else nullcontext(sys.stdout) as file:
        if out:
            file.write("\ufeff")  # Without it, Excel misreads names beyond ASCII.
        if auctions:
            export_auctions(folder, file)
            note_dropped(folder, "The table starts at the oldest snapshot kept")
        else:
            file.write(current(folder).to_csv())


def export_floors(
    folder: Path, out: Path | None, fields: str, currency: str, price_per: int | None, schema: int = 1
) -> None:
    """Write the `folder`'s reserves for Prebid, to the file `out` or else to standard output.

    `fields` is separated by commas. It, the `currency`, `price_per` and `schema` are as for `prebid_floors`.
    """
    floors = prebid_floors(current(folder), fields.replace(",", " ").split(), currency, price_per, schema)
    with replacing(out) if out else nullcontext(sys.stdout) as file:
        file.write(json.dumps(floors.data, indent=2) + "\n")
    print(*floors.notes, file=sys.stderr)
