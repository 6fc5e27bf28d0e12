import json
import resource
import shutil
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays

from bidlens import Result
from bidlens.control.records import Placed
from bidlens.daemon.run import locked, replayed
from bidlens.journal.codec import decode, encode
from conftest import bidlens, sets

DEMO = ["run", "demo", "--set", "target.epsilon=0.1", "--out"]


def stored(folder):
    return sum(path.stat().st_size for path in folder.glob("journal.sqlite*") if path.exists())


def signalled(folder, names, sql, nth, expect):
    bidlens(names, sql, nth, *DEMO, folder, expect=expect, module="signalled", cwd=Path(__file__).parents[1])


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


@given(
    arrays(np.int64, 20, elements={"min_value": -(2**61), "max_value": 2**61}),
    arrays(bool, 20),
    arrays(np.float32, (20, 3)),
)
def test_records_survive_storage(ticks, passed, features):
    back = decode(encode(Placed(1.5, ticks, passed, features)))
    for before, after in [(ticks, back.ticks), (passed, back.passed), (features, back.features)]:
        np.testing.assert_array_equal(before, after, strict=True)


def test_kills_and_signals_leave_the_result_identical(finished, tmp_path):
    reached = 0
    for name, sql, nth, status in [
        ("SIGKILL", "COMMIT", 20, -signal.SIGKILL),
        ("SIGTERM", "BEGIN", 20, 3),
        ("SIGKILL", "BEGIN", 21, -signal.SIGKILL),
    ]:
        signalled(tmp_path, name, sql, nth, expect=status)
        so_far = json.loads(bidlens("status", tmp_path, "--json").stdout)
        assert so_far["status"] == "interrupted" and so_far["auctions"] > reached
        reached = so_far["auctions"]
    bidlens(*DEMO, tmp_path)
    assert (tmp_path / "result.json").read_bytes() == (finished / "result.json").read_bytes()


def test_a_signal_while_the_journal_is_read_writes_the_result_without_a_bid(tmp_path):
    signalled(tmp_path, "SIGKILL", "BEGIN", 20, expect=-signal.SIGKILL)
    paid_for = replayed(tmp_path)["auctions"]
    signalled(tmp_path, "SIGINT,SIGTERM", "SELECT * FROM records", 1, expect=-signal.SIGTERM)
    signalled(tmp_path, "SIGTERM", "SELECT * FROM records", 1, expect=3)
    result = Result.load(tmp_path)
    assert result.status == "interrupted" and result.auctions == paid_for > 0


def test_replay_is_exact_and_the_journal_is_small(finished, result, tmp_path):
    bidlens("replay", finished, "--out", tmp_path)
    assert (tmp_path / "result.json").read_bytes() == (finished / "result.json").read_bytes()
    assert stored(finished) < 4 * result.auctions


def test_a_raised_limit_and_a_tighter_target_go_on_from_the_data(tmp_path):
    history = []
    for overrides, status in [
        ({"limits.max_spend": 5}, 3),
        ({"limits.max_spend": 5}, 3),
        ({}, 0),
        ({"target.epsilon": 0.15}, 0),
    ]:
        bidlens("run", "demo", "--out", tmp_path, *sets({"target.epsilon": 0.2} | overrides), expect=status)
        history.append(Result.load(tmp_path))
    assert 4.99 < history[0].spend <= 5 and history[0].data == history[1].data
    assert history[1].auctions < history[2].auctions < history[3].auctions
    assert history[3].data["history"][: len(history[2].data["history"])] == history[2].data["history"]


@pytest.mark.parametrize("change", ["--set=market.tick=0.02", "--seed=4", "--set=exchange.bidders.1.bids.s=0.5"])
def test_a_changed_market_is_refused(copy, finished, change):
    assert "different market" in bidlens(*DEMO, copy, change, expect=2).stderr
    assert (copy / "journal.sqlite").read_bytes() == (finished / "journal.sqlite").read_bytes()


def test_a_second_process_is_refused(copy):
    with locked(copy):
        assert "another bidlens process" in bidlens(*DEMO, copy, expect=2).stderr


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE records SET body = x'00' WHERE number = 9",
        "DELETE FROM records WHERE number > 9",
        "PRAGMA user_version = 99",
        None,
    ],
)
def test_a_damaged_journal_is_reported_and_left_alone(copy, damage):
    journal = copy / "journal.sqlite"
    if damage:
        with closing(sqlite3.connect(journal, isolation_level=None)) as database:
            database.execute(damage)
    else:
        journal.write_bytes(journal.read_bytes()[:20_000])
    before = journal.read_bytes()
    assert ("newer bidlens" if "99" in str(damage) else "damaged") in bidlens(*DEMO, copy, expect=2).stderr
    assert journal.read_bytes() == before


@pytest.mark.slow
def test_a_full_disk_loses_nothing(finished, tmp_path):
    full = bidlens(
        *DEMO, tmp_path, expect=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))
    )
    assert "free some disk space" in full.stderr
    bidlens(*DEMO, tmp_path)
    assert (tmp_path / "result.json").read_bytes() == (finished / "result.json").read_bytes()
