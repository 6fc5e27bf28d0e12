"""`export`."""

import json
import sys
import time
from contextlib import closing, nullcontext
from pathlib import Path

from bidlens.answers.prebid import prebid_floors
from bidlens.basics.files import replacing, write_atomically
from bidlens.cli.folders import current, note_dropped
from bidlens.errors import InputError
from bidlens.journal.export import export_auctions
from bidlens.journal.store import Journal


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


def export_policy(folder: Path, out: Path) -> None:
    """Write the price rule of the run in this `folder`, which may be live, to the file `out`."""
    from bidlens.answers.portable.policy import PortablePolicy

    with closing(Journal.reading(folder)) as journal:
        controller = journal.rebuilt()
    if controller is None:
        raise InputError(f"{folder}: the run was stopped before it recorded anything")
    policy = PortablePolicy.of(controller, time.time())
    write_atomically(out, policy.onnx())
    paced = f" Values are multiplied by {policy.shading:.2f}, as pacing does now." * (policy.shading != 1)
    told = f"Wrote version {policy.version} of the rule, learned at {policy.metadata['learned_at']}.{paced}"
    print(f"{told} It neither explores nor keeps a cap.", file=sys.stderr)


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
