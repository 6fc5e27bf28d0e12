"""The files that a run or a fit leaves for people: the result, the report, and the truth where it is known."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from bidlens.answers.estimates import Estimates
from bidlens.basics.arrays import Floats
from bidlens.basics.files import make_folder, write_atomically
from bidlens.errors import InputError
from bidlens.journal import store

RESULT, REPORT, INDEX, TRUTH = "result.json", "report.html", "index.html", "truth.json"


def claim(folder: Path, option: str = "--out ") -> None:
    """Make a folder ready for a result that no run writes.

    Args:
        folder: It need not exist. The truth of any earlier result in it is removed.
        option: How the user gave the folder, for the message.

    Raises:
        InputError: If it holds a run, whose own result would be overwritten.
    """
    if (folder / store.FILE_NAME).exists():
        raise InputError(f"{folder}: holds a run, whose result would be overwritten; choose another {option}folder")
    make_folder(folder)
    (folder / TRUTH).unlink(missing_ok=True)


def save_result(folder: Path, result: Estimates) -> None:
    """Write `result` to result.json in `folder`, which must exist."""
    text = msgspec.json.encode(result.data, enc_hook=lambda number: number.item()).decode()
    write_atomically(folder / RESULT, text + "\n")


def save_report(folder: Path, result: Estimates) -> None:
    """Write the report of `result` to `folder`, with the truth if the folder holds it."""
    from bidlens.answers.report.page import render_report  # Jinja, which an agent does not need

    write_atomically(folder / REPORT, render_report(result, load_truth(folder)))


def save(folder: Path, result: Estimates) -> None:
    """Write `result` and its report to `folder`, which must exist."""
    save_result(folder, result)
    save_report(folder, result)


def save_truth(folder: Path, curves: Mapping[str | None, Floats], result: Estimates) -> None:
    """Write the true `curves`, by rival and with None for the market, at the prices of `result`, to `folder`."""
    listed = {name: np.round(cdf, 6).tolist() for name, cdf in curves.items() if name is None or name in result.bidders}
    if listed:
        write_atomically(folder / TRUTH, json.dumps({"market": listed.pop(None, None), "bidders": listed}))


def load_truth(folder: Path) -> dict[str, Any]:
    """The true curves in `folder`. Empty if there are none to be read: the report is whole without them."""
    try:
        truth = msgspec.json.decode((folder / TRUTH).read_bytes(), type=_Truth)
    except (OSError, msgspec.DecodeError):
        return {}
    return msgspec.structs.asdict(truth)


class _Truth(msgspec.Struct):
    market: list[float] | None
    bidders: dict[str, list[float]]
