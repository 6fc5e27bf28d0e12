"""A change to a stored class needs a migration. `python tests/stored_runs.py PREFIX` locks the classes at a release."""

import json

import pytest
from schema import LOCK, RUNS, problems, stored_classes

from bidlens.journal import migrations
from bidlens.journal.migrations import Migration


@pytest.mark.skipif(not LOCK.exists(), reason="no release has stored snapshots yet")
def test_todays_classes_can_be_made_from_the_last_releases():
    assert not list(problems(json.loads(LOCK.read_text()))), "append a Migration to bidlens/journal/migrations.py"


def test_a_change_is_found_until_it_has_a_migration(monkeypatch):
    classes = stored_classes([RUNS / "812fc20-agent-seller"])
    lock = {"version": 0, "classes": classes}
    monkeypatch.setattr(migrations, "MIGRATIONS", [])
    assert not list(problems(lock)) and "offered" in classes["control.ledger.Ledger"]
    classes["control.names.Register"] = classes.pop("control.names.NameIndex")
    classes["goals.base.Verdict"] = ["status", "why"]
    assert set(problems(lock)) == {
        "control.names.Register is gone",
        "goals.base.Verdict.why is gone",
        "goals.base.Verdict.reason is new and has no default",
    }
    migrations.MIGRATIONS += [
        Migration("control.names.Register", moved_to="control.names.NameIndex"),
        Migration("goals.base.Verdict", renamed={"why": "reason"}),
    ]
    assert not list(problems(lock))
