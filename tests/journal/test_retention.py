import json
import shutil
import signal
import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest
from desks import kill, opened, play

from bidlens import Auctions, Fate, InputError, Outcomes, Result
from bidlens.daemon.run import replayed
from bidlens.errors import StorageError
from bidlens.journal import upkeep
from bidlens.journal.store import Journal
from conftest import bidlens, sets

WINDOWS = {"market": {"min_price": 0, "max_price": 10, "tick": 0.5}, "target": {"window": 20_000}}
LONG = ["run", "uniform3", *sets({"target.window": 25_000, "limits.max_auctions": 200_000})]
KEPT = "--set=journal.keep_days=1e-9"


@pytest.fixture(autouse=True)
def snapshots_cost_nothing(monkeypatch):
    monkeypatch.setattr(upkeep, "_SHARE_FOR_RETENTION", np.inf)


def tended(desk, batches, size=1000):
    told = []
    for _ in range(batches):
        told += play(desk, 1, size)
        desk.run.checkpoint_if_due()
    return told


def pruned(folder):
    """A run of 6,000 auctions that has dropped all that it may, and its outcomes. Its first bid is still open."""
    desk = opened(folder, WINDOWS, journal={"keep_days": 1e-9})
    desk.bid(Auctions(["early"]))
    told = tended(desk, 6)
    desk.run.close()
    return told


def test_the_size_limit_holds_and_a_lower_one_shrinks_the_file(tmp_path):
    for megabytes, batches in ((1, 60), (0.4, 20)):
        desk = opened(tmp_path, WINDOWS, journal={"keep_megabytes": megabytes})
        told = tended(desk, batches)
        assert len(desk.run.journal.serials(told[-1].ids)) == 1000 and not desk.run.journal.serials(["lot-0"])
        desk.run.close()
        assert 0.4 < (tmp_path / "journal.sqlite").stat().st_size / 1e6 / megabytes <= 1
    assert replayed(tmp_path) == replayed(tmp_path, from_checkpoint=True)


def test_only_what_is_older_than_the_days_goes(tmp_path, monkeypatch):
    began, desk = time.time(), opened(tmp_path, WINDOWS, journal={"keep_days": 4})
    for day in range(1, 11):
        monkeypatch.setattr(time, "time", lambda day=day: began + 86_400 * day)
        tended(desk, 1)
    desk.run.close()
    with closing(Journal.reading(tmp_path)) as journal:
        assert journal.dropped() == 6000 and list(journal.serials(["lot-5999", "lot-6000"])) == ["lot-6000"]


def test_a_late_bill_is_booked_and_a_repeated_outcome_is_not(tmp_path):
    told, desk = pruned(tmp_path), opened(tmp_path, WINDOWS)
    before, money = replayed(tmp_path), desk.controller.scenario.market.money
    for outcomes in [*told, *[Outcomes(["early"], [Fate.WON], paid=[0.25])] * 2]:
        desk.report(outcomes)
    assert desk.skipped["foreign"], "some ids must have been dropped"
    assert float(money(desk.ledger.totals.spend)) == before["spend"] + 0.25 and not desk.ledger.totals.reserved
    assert desk.ledger.totals.wins == before["wins"] + 1
    kill(desk)


def test_with_no_sound_snapshot_a_pruned_run_stops_with_the_cause(tmp_path):
    pruned(tmp_path)
    with closing(sqlite3.connect(tmp_path / "journal.sqlite", isolation_level=None)) as database:
        whole = replayed(tmp_path)
        database.execute("UPDATE snapshots SET body = x'00' WHERE records = (SELECT min(records) FROM snapshots)")
        assert replayed(tmp_path) == whole
        database.execute("UPDATE snapshots SET body = x'00'")
    before = (tmp_path / "journal.sqlite").read_bytes()
    with pytest.raises(InputError, match=r"first records were dropped, and the snapshot at .* checksum"):
        opened(tmp_path, WINDOWS)
    assert (tmp_path / "journal.sqlite").read_bytes() == before


def test_nothing_is_dropped_from_before_a_damaged_snapshot(tmp_path):
    desk = opened(tmp_path, WINDOWS)
    for _ in range(2):
        play(desk, 1)
        desk.run.journal.checkpoint(desk.controller)
    desk.run.journal._db.execute("UPDATE snapshots SET body = x'00' WHERE offered = 100")
    desk.run.close()
    desk = opened(tmp_path, WINDOWS, journal={"keep_days": 1e-9})
    desk.run._upkeep._snapshot_is_due = lambda: False
    desk.run.checkpoint_if_due()
    assert desk.run.journal.dropped() is None and desk.run.journal.faults
    kill(desk)


@pytest.mark.parametrize("table", ["snapshots", "rule"])
def test_a_disk_that_fills_under_a_snapshot_or_a_rule_loses_nothing(table, tmp_path):
    desk = opened(tmp_path, journal={"keep_days": 1e-9})
    play(desk, 3)
    journal, database = desk.run.journal, desk.run.journal._db
    database.execute(f"DELETE FROM {table}")
    database.connection.executescript("PRAGMA incremental_vacuum; PRAGMA max_page_count = 1")
    journal._rule = None
    with pytest.raises(StorageError, match="free some disk space"):
        (journal.checkpoint if table == "snapshots" else journal.keep_rule)(desk.controller)
    kill(desk)
    again = opened(tmp_path)
    assert again.ledger.totals == desk.ledger.totals
    kill(again)


def test_a_failure_at_any_statement_of_a_snapshot_or_of_pruning_loses_nothing(tmp_path):
    desk = opened(tmp_path / "run", WINDOWS, journal={"keep_days": 1e-9})
    desk.bid(Auctions(["early"]))
    tended(desk, 2)
    play(desk, 1)
    kill(desk)
    for failing in range(1, 99):
        again, writes = (
            opened(shutil.copytree(tmp_path / "run", tmp_path / str(failing)), WINDOWS, journal={"keep_days": 1e-9}),
            [],
        )
        database = again.run.journal._db

        def execute(query, *parameters, writes=writes, failing=failing, database=database):
            writes += [query] * query.startswith(("INSERT", "UPDATE", "DELETE"))
            if len(writes) == failing and query in writes:
                raise StorageError("the disk is full")
            return database.connection.execute(query, *parameters)

        database.execute = execute
        again.run.close()
        for from_checkpoint in (True, False):
            with closing(Journal.reading(again.run.folder)) as journal:
                assert journal.rebuilt(from_checkpoint).ledger.totals == desk.ledger.totals
                assert journal.serials(["early"])
        if len(writes) < failing:
            break
    assert any("DELETE FROM records" in each for each in writes) and any("FROM auctions" in each for each in writes)


def test_a_run_that_is_killed_while_it_prunes_ends_as_one_that_keeps_everything(tmp_path):
    whole, kept = tmp_path / "whole", tmp_path / "kept"
    bidlens(*LONG, "--out", whole, expect=3)
    for statement in ("INSERT INTO snapshots", "DELETE FROM records"):
        bidlens("SIGKILL", statement, 1, *LONG, KEPT, "--out", kept, expect=-signal.SIGKILL, module="signalled")
    bidlens(*LONG, KEPT, "--out", kept, expect=3)
    said = bidlens("replay", kept, "--out", tmp_path / "again", expect=3).stderr
    assert "starts from the oldest snapshot kept" in said
    assert Result.load(kept).data == Result.load(whole).data == json.loads((tmp_path / "again/result.json").read_text())


def test_the_export_of_a_pruned_run_holds_the_auctions_that_are_kept(tmp_path):
    desk = opened(tmp_path, WINDOWS, journal={"keep_days": 1e-9})
    told = tended(desk, 3)
    desk.run.close()
    exported = bidlens("export", tmp_path, "--auctions")
    assert [float(line.split(",")[0]) for line in exported.stdout.splitlines()[1:]] == told[-1].paid.tolist()
    assert "first 2,000 auctions were dropped" in exported.stderr


def test_a_replay_names_the_damaged_snapshot_that_it_passed_over(tmp_path):
    desk = opened(run := tmp_path / "run", WINDOWS, journal={"keep_days": 1e-9})
    tended(desk, 3)
    desk.run.close()
    with closing(sqlite3.connect(run / "journal.sqlite")) as database, database:
        database.execute("UPDATE snapshots SET body = x'00' WHERE records = (SELECT min(records) FROM snapshots)")
    said = bidlens("replay", run, "--out", tmp_path / "again", expect=3).stderr
    assert "the snapshot at auction 2,000 cannot be used" in said
