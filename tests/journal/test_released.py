"""What releases offer and store. Each folder in tests/runs is as its version wrote it, and is never remade."""

import importlib
import json
import shutil
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from bidlens import Agent, Fate, Outcomes, Result
from bidlens.auction.scenario_file import BUNDLED
from bidlens.basics.moved import MOVED
from bidlens.daemon.run import replayed
from bidlens.journal.store import FORMAT, Journal
from conftest import bidlens, sets
from stored_runs import LIVE, LIVE_AUCTIONS, LIVE_OPEN, played, quotes

RUNS = Path(__file__).parents[1] / "runs"
COMMANDS = json.loads((RUNS / "commands.json").read_text())
FOLDERS = [BUNDLED / "recorded-run", *sorted(path for path in RUNS.iterdir() if path.is_dir())]
WITH_SNAPSHOTS = [path for path in FOLDERS[1:] if not path.name.startswith(("format-1", "format-2", "812fc20"))]


def version(folder):
    with closing(sqlite3.connect(folder / "journal.sqlite")) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


def going_on(name, folder, more):
    """The arguments that take a stored run further, whether it had met its target or a limit."""
    scenario, overrides = COMMANDS[name]
    kept = Result.load(RUNS / name)
    further = {"limits.max_auctions": kept.auctions + more}
    if kept.status != "limit_reached":
        further["target.epsilon"] = kept.data["target"]["epsilon"] / 2
    if kept.status == "unresolvable":
        further["target.gamma"] = 0.8
    return ["run", scenario, "--out", folder, *sets({k: json.dumps(v) for k, v in (overrides | further).items()})]


def assert_same_books(kept, rebuilt):
    for key in ("auctions", "wins", "unknown", "offered", "spend", "reserved", "earned"):
        assert rebuilt.data.get(key) == kept.data.get(key), key
    assert rebuilt.status == kept.status or kept.status == "running"
    assert rebuilt.data.get("segments", {}).keys() == kept.data.get("segments", {}).keys()


def slow_if_superseded(name):
    """A later release's run of the same kind stands in for it in the quick tests."""
    return pytest.param(name, marks=[pytest.mark.slow] * name.startswith("format-2"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: path.name)
def test_a_stored_run_replays_to_the_same_counts_money_and_bands(folder, tmp_path):
    kept, rebuilt = Result.load(folder), Result(replayed(shutil.copytree(folder, tmp_path / "run")))
    assert_same_books(kept, rebuilt)
    assert rebuilt.bidders.keys() == kept.bidders.keys()
    if kept.guarantee == "certified":  # The same evidence may not certify less than it did.
        for name, curve in [(None, kept.market), *kept.bidders.items()]:
            (low, high), (now_low, now_high) = (
                each.band(kept.prices) for each in (curve, rebuilt.bidders.get(name, rebuilt.market))
            )
            assert (now_low >= low - 1e-3).all() and (now_high <= high + 1e-3).all()
            assert (now_low <= now_high).all()


@pytest.mark.parametrize("folder", WITH_SNAPSHOTS, ids=lambda path: path.name)
def test_a_stored_snapshot_still_serves(folder, tmp_path):
    with closing(Journal.reading(folder := shutil.copytree(folder, tmp_path / "run"))) as journal:
        assert journal.rebuilt() and not journal.faults
    assert_same_books(Result.load(folder), Result(replayed(folder, from_checkpoint=True)))


@pytest.mark.parametrize("name", [slow_if_superseded(name) for name in COMMANDS])
@pytest.mark.slow
def test_a_stored_run_goes_on(name, tmp_path):
    folder, kept = shutil.copytree(RUNS / name, tmp_path / "run"), Result.load(RUNS / name)
    bidlens(*going_on(name, folder, 40), expect=(0, 3))
    result = Result.load(folder)
    assert result.auctions > kept.auctions and result.spend >= kept.spend
    assert version(folder) == FORMAT
    assert replayed(folder) == result.data


@pytest.mark.filterwarnings("ignore::bidlens.DataWarning")
@pytest.mark.parametrize("folder", sorted(RUNS.glob("*-agent-*")), ids=lambda path: path.name)
def test_a_saved_agent_takes_the_outcomes_of_its_open_bids_and_goes_on(folder, tmp_path):
    kept, agent = Result.load(folder), Agent.load(shutil.copytree(folder, tmp_path / "saved"))
    assert_same_books(kept, agent.result())
    if (folder / "quotes.json").exists():
        assert quotes(agent) == json.loads((folder / "quotes.json").read_text())
    offered = kept.data["offered"]
    agent.tell(Outcomes(np.arange(offered), np.full(offered, Fate.LOST)))
    told = agent.result().data
    assert kept.data["unknown"] > told["unknown"] == told["reserved"] == 0 and told["wins"] == kept.data["wins"]
    played(agent, 2)
    agent.save(tmp_path / "saved")
    assert Agent.load(tmp_path / "saved").result().data == agent.result().data != told


@pytest.mark.parametrize("folder", sorted(RUNS.glob("*-live")), ids=lambda path: path.name)
def test_a_killed_live_run_knows_its_ids_and_books_only_the_open_bids(folder, tmp_path):
    (tmp_path / "live.toml").write_text(LIVE)
    kept, folder = Result.load(folder).data, shutil.copytree(folder, tmp_path / "run")
    bidlens("run", tmp_path / "live.toml", "--out", folder, expect=3)
    result = Result.load(folder).data
    assert (kept["unknown"], result["unknown"], result["reserved"]) == (LIVE_OPEN, 0, 0)
    assert (result["offered"], result["wins"]) == (LIVE_AUCTIONS, kept["wins"] + LIVE_OPEN)
    assert result["spend"] == pytest.approx(kept["spend"] + 0.1 * LIVE_OPEN)


@pytest.mark.parametrize("statement", ["CREATE TABLE snapshots", "PRAGMA user_version = 3", "COMMIT"])
def test_a_kill_during_the_migration_loses_nothing(statement, tmp_path):
    name = "format-1-literal"
    folder, kept = shutil.copytree(RUNS / name, tmp_path / "run"), Result.load(RUNS / name)
    bidlens("SIGKILL", statement, 1, *going_on(name, folder, 40), expect=-signal.SIGKILL, module="signalled")
    assert version(folder) == 1
    assert np.array_equal([replayed(folder)[key] for key in ("auctions", "spend")], [kept.auctions, kept.spend])
    bidlens(*going_on(name, folder, 40), expect=3)
    assert Result.load(folder).auctions == kept.auctions + 40


@pytest.mark.parametrize("old", MOVED)
def test_modules_import_under_their_earlier_paths(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])
