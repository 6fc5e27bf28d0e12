import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from desks import BUYER, kill, opened, play

from bidlens import Auctions, InputError, Result
from bidlens.control.controller import Controller
from bidlens.daemon.run import replayed
from bidlens.estimators.landscape import tracker
from bidlens.estimators.revenue.learner import ReserveLearner
from bidlens.journal import migrations, snapshots
from bidlens.journal.store import Journal

SELLER = {"market": BUYER["market"] | {"payment": "none"}, "goal": {"kind": "revenue"}}


@pytest.fixture
def applied(monkeypatch):
    """Every record that any controller applies."""
    records, apply = [], Controller.apply
    monkeypatch.setattr(Controller, "apply", lambda self, record: (records.append(record), apply(self, record)))
    return records


def altered(finished, folder, statement, *parameters):
    shutil.copytree(finished, folder, dirs_exist_ok=True)
    with closing(sqlite3.connect(folder / "journal.sqlite", isolation_level=None)) as database:
        database.execute(statement, parameters)
    return folder


def test_a_snapshot_spares_the_replay_and_gives_the_same_result(finished, result, applied):
    assert replayed(finished, from_checkpoint=True) == result.data and not applied


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE snapshots SET body = substr(body, 1, 500)",
        "UPDATE snapshots SET body = 'text'",
        "UPDATE snapshots SET records = records - 1",
        "DROP TABLE snapshots",
    ],
)
def test_damaged_snapshots_fall_back_on_the_records(damage, finished, result, applied, tmp_path):
    assert replayed(altered(finished, tmp_path, damage), from_checkpoint=True) == result.data and applied


def test_a_damaged_snapshot_falls_back_on_the_one_before_and_is_replaced(tmp_path, applied, capsys):
    desk = opened(tmp_path / "whole")
    play(desk, 3)
    desk.run.journal.checkpoint(desk.controller)
    applied.clear()
    play(desk, 2)
    desk.run.close()
    since_the_first = len(applied)
    applied.clear()
    damage = "UPDATE snapshots SET body = zeroblob(99) WHERE records = (SELECT max(records) FROM snapshots)"
    again = opened(altered(tmp_path / "whole", tmp_path / "damaged", damage))
    assert len(applied) == since_the_first and again.ledger.totals == desk.ledger.totals
    again.run.checkpoint_if_due()
    assert "auction 500 cannot be used: its checksum" in "".join(capsys.readouterr())
    again.run.close()
    with closing(Journal.reading(tmp_path / "damaged")) as journal:
        assert journal.rebuilt() and journal.last.offered == 500 and not journal.faults


def test_replay_uses_the_records_alone(finished, monkeypatch):
    monkeypatch.delattr(snapshots.Snapshots, "controller")
    assert replayed(finished) == Result.load(finished).data


def test_a_snapshot_from_a_later_release_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(migrations, "MIGRATIONS", [*migrations.MIGRATIONS, migrations.Migration("goals.base.Plan")])
        opened(tmp_path).run.close()
    with pytest.raises(InputError, match="newer bidlens"):
        opened(tmp_path)


def learn_otherwise(monkeypatch):
    """As a release whose learners differ."""
    monkeypatch.setattr(tracker, "_MEMORY", 100)
    monkeypatch.setattr(tracker, "_MARGIN", {1: 2.0, -1: 0.2})
    update = ReserveLearner.update
    monkeypatch.setattr(
        ReserveLearner, "update", lambda self, config, rows, *rest: update(self, config, rows and rows[::9], *rest)
    )


@pytest.mark.parametrize("killed", [False, True], ids=["stopped", "killed"])
@pytest.mark.parametrize(
    "tables",
    [BUYER, BUYER | {"goal": {"kind": "surplus", "horizon": 9000}, "limits": {"max_spend": 5000}}, SELLER],
    ids=["buyer", "paced", "seller"],
)
def test_after_an_upgrade_a_run_replays_no_more_and_prices_as_before(tables, killed, tmp_path, monkeypatch, applied):
    def reopened(name):
        applied.clear()
        again = opened(shutil.copytree(tmp_path / "run", tmp_path / name), tables, ["revenue"] * (tables is SELLER))
        seen = len(applied), again.controller.quote(auctions, 0), again.bid(auctions).prices
        kill(again)
        return seen

    auctions = Auctions(200, values=np.linspace(0, 9, 200))
    desk = opened(tmp_path / "run", tables, ["revenue"] * (tables is SELLER))
    play(desk, 3, 200)
    desk.run.journal.checkpoint(desk.controller)
    play(desk, 4, 200)
    quoted = desk.controller.quote(auctions, 0)
    kill(desk) if killed else desk.run.close()
    usual = reopened("usual")
    learn_otherwise(monkeypatch)
    np.testing.assert_equal(reopened("upgraded"), usual)
    np.testing.assert_array_equal(usual[1], quoted)
    assert bool(usual[0]) == killed

    with closing(Journal.reading(tmp_path / "run")) as journal:
        np.testing.assert_array_equal(journal.rebuilt(from_checkpoint=False).quote(auctions, 0), quoted)
    with closing(Journal.reading(altered(tmp_path / "run", tmp_path / "bare", "DELETE FROM rule"))) as journal:
        relearned = journal.rebuilt(from_checkpoint=False).quote(auctions, 0)
    assert not np.array_equal(relearned, quoted, equal_nan=True), "the changed learner must matter"
