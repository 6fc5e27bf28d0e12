"""`status.json`: a live run's progress, for `bidlens status`. Its age shows whether the daemon still answers."""

import json
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

BEAT_SECONDS, STALE_SECONDS = 1.0, 10.0
_FILE = "status.json"


def beat(folder: Path, progress: dict[str, Any]) -> None:
    """Publish this `progress` in the `folder`. It is worth nothing after a crash, so no bid waits for the disk."""
    draft = folder / f".{_FILE}"
    with suppress(OSError):  # The journal reports a full disk.
        draft.write_text(json.dumps(progress | {"time": time.time()}))
        draft.replace(folder / _FILE)


def last_beat(folder: Path) -> tuple[dict[str, Any], float] | None:
    """The progress that was last published in the `folder`, and how many seconds ago."""
    try:
        progress = json.loads((folder / _FILE).read_bytes())
        return progress, time.time() - progress.pop("time")
    except (OSError, ValueError):
        return None


def forget_beat(folder: Path) -> None:
    """Remove the progress from the `folder`, whose daemon has ended or died."""
    with suppress(OSError):
        (folder / _FILE).unlink()
