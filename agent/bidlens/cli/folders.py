"""`replay`, `status` and `report`: commands on a folder that exists."""

import json
import sys
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bidlens.answers import prose
from bidlens.answers.figures import amount
from bidlens.answers.folder import INDEX, REPORT, RESULT, TRUTH, claim, save, save_report
from bidlens.answers.money import has_outcomes
from bidlens.answers.result import Result
from bidlens.auction.alerts import Alert
from bidlens.auction.scenario_file import BUNDLED
from bidlens.basics.files import write_atomically
from bidlens.basics.text import duration
from bidlens.cli.display import exit_status, say, show_money, summarise
from bidlens.daemon.heartbeat import STALE_SECONDS, last_beat
from bidlens.daemon.run import is_live, replayed
from bidlens.daemon.tiles import fleet_lines
from bidlens.errors import InputError
from bidlens.journal import store

_STATUS_KEYS = ("status", "reason", "phase", "guarantee", "auctions", "wins", "unknown", "spend", "reserved", "widest")
_KEYS_IF_PRESENT = ("earned", "bills_due_by", "passes")
_RUNNING = {"status": "running", "reason": "The run is still going."}  # result.json may be of an earlier start.
_HEALTH_KEYS = ("bidding", "why", "healthy", "alerts", "silent_seconds", "connected", "max_spend", "left")
_HEALTH_IF_PRESENT = ("today", "max_spend_per_day", "spend_today", "left_today", "fleet")


def replay(source: str, out: Path) -> int:
    """Rebuild the run at `source` from its records into `out`, and return the exit status."""
    folder = Path(source)
    if not folder.exists() and (BUNDLED / folder.name / store.FILE_NAME).exists():
        folder = BUNDLED / folder.name
    result = Result(replayed(folder))
    note_dropped(folder, "The replay starts from the oldest snapshot kept")
    claim(out)
    if (folder / TRUTH).is_file():
        write_atomically(out / TRUTH, (folder / TRUTH).read_text("utf-8", "replace"))
    save(out, result)
    summarise(result, out)
    return exit_status(result)


def note_dropped(folder: Path, consequence: str) -> None:
    """If the journal in this `folder` has dropped its first records, say so, with the `consequence`."""
    with closing(store.Journal.reading(folder)) as journal:
        if (auctions := journal.dropped()) is not None:
            print(f"{consequence}: the records of the first {auctions:,} auctions were dropped.", file=sys.stderr)
        for fault in journal.faults:
            print(f"Warning: {fault}.", file=sys.stderr)


def current(folder: Path) -> Result:
    """The `folder`'s result; from the journal, if a kill left that ahead of result.json."""
    recorded = (folder / store.FILE_NAME).exists()
    if recorded and not (folder / RESULT).exists():
        return Result(replayed(folder, from_checkpoint=True))
    if (folder / INDEX).exists() and not (folder / RESULT).exists():
        segments = sorted(path.parent.name for path in folder.glob(f"*/{RESULT}"))
        raise InputError(f"{folder}: holds segments; give one of its folders: {', '.join(segments[:20])}")
    result = Result.load(folder)
    killed = recorded and result.status == "running" and not is_live(folder)
    return Result(replayed(folder, from_checkpoint=True)) if killed else result


def status(folder: Path, as_json: bool) -> None:
    """Print how the run in this `folder` stands, in words or `as_json`."""
    result, health = _as_it_runs(folder) if (live := is_live(folder)) else (current(folder), {})
    data = result.data
    if as_json:
        more = {key: data[key] for key in _KEYS_IF_PRESENT if key in data}
        print(json.dumps({"live": live} | {key: data.get(key) for key in _STATUS_KEYS} | more | health))
        return
    say(f"Status:    {data['status']}{', live' * live}. {data['reason']}")
    if live:
        say(f"Bidding:   {health['bidding']}. {health['why']}".rstrip())
        for alert in (each for each in health["alerts"] if each["title"] != health["bidding"]):
            say(f"Alert:     {alert['title']}. {alert['detail']}")
    if result.earns:
        show_money(result)
    elif books := result.books:
        say(
            f"Phase:     {books.phase}\nProgress:  the widest band is ±{books.widest:.3f}; "
            f"the target is ±{result.target.epsilon:g}"
        )
    if has_outcomes(result):
        say(f"Guarantee: {result.guarantee}" + ", for the curves' bands" * result.earns)
    say(f"Cost:      {prose.opening(result)['Cost']}")
    share = " That is this replica's likely share." * ("fleet" in health)
    if health.get("max_spend") is not None:
        say(f"Cap:       {amount(health['max_spend'])}, with {amount(health['left'])} left.{share}")
    if "today" in health:
        spent, cap, left = (amount(health[key]) for key in ("spend_today", "max_spend_per_day", "left_today"))
        say(f"Today:     {spent} spent of {cap} on {health['today']}, with {left} left.{share}")
    for place, line in enumerate(fleet_lines(health["fleet"]) if "fleet" in health else ()):
        say(f"{'' if place else 'Fleet:':11}{line}")


def _as_it_runs(folder: Path) -> tuple[Result, dict[str, Any]]:
    """The result with its daemon's latest totals, and the daemon's health. One that is silent is not believed."""
    if not (beat := last_beat(folder)):
        starting = {"bidding": "Starting", "why": "The journal is being read.", "healthy": False, "alerts": []}
        return Result(current(folder).data | _RUNNING), starting
    progress, age = beat
    if age >= STALE_SECONDS:
        detail = f"The daemon holds the folder, but has given no sign for {duration(age)}. It may be frozen."
        alert = Alert("frozen", "Not answering", detail, unhealthy=True)
        frozen = {"bidding": alert.title, "why": detail, "healthy": False, "alerts": [asdict(alert)]}
        return Result(replayed(folder, from_checkpoint=True)), frozen
    totals = {key: progress[key] for key in (*_STATUS_KEYS, *_KEYS_IF_PRESENT) if key in progress}
    totals |= _RUNNING if progress["status"] == "running" else {}
    return Result(current(folder).data | totals), {
        key: progress[key] for key in (*_HEALTH_KEYS, *_HEALTH_IF_PRESENT) if key in progress
    }


def report(folder: Path) -> None:
    """Write the report of the result in this `folder` again."""
    result = current(folder)
    folder = folder if folder.is_dir() else folder.parent
    save_report(folder, result)
    say(str(folder / REPORT))
