"""Kill, resume and replay, for every model, guarantee and goal."""

import json
import signal
from contextlib import closing

import pytest

from bidlens import Result
from bidlens.daemon.run import replayed
from bidlens.journal.store import Journal
from conftest import bidlens, sets

SEGMENTS = {"names": ["app", "web"], "levels": [1, 0.7]}
RUNS = {
    "certified": ("uniform3", 9000, {"target.epsilon": 0.2}),
    "smooth": ("skewed4", 4000, {"target.guarantee": "smooth"}),
    "revealed prices": ("revealed-prices", 4000, {}),
    "participants": ("procurement", 3000, {"exchange.reveals": ["winner", "participants"]}),
    "dependence": ("uniform3", 6000, {"target.dependence": [0.2, 0.4]}),
    "private-vectors": ("private-vectors", 200, {}),
    "common-value, certified": ("common-value", 4000, {"target.epsilon": 0.3, "target.guarantee": "certified"}),
    "common-value, smooth": ("common-value", 3000, {"target.epsilon": 0.25, "target.guarantee": "smooth"}),
    "per-bidder": ("per-bidder", 1500, {}),
    "windows": ("uniform3", 3000, {"target.window": 500}),
    "segments": ("uniform3", 4000, {f"exchange.segments.{key}": value for key, value in SEGMENTS.items()}),
    "surplus": ("buyer", 1000, {}),
    "revenue": ("seller", 3000, {}),
}


def command(name, folder, share=1):
    scenario, auctions, overrides = RUNS[name]
    overrides = overrides | {"limits.max_auctions": int(share * auctions)}
    return ["run", scenario, "--out", folder, *sets({key: json.dumps(value) for key, value in overrides.items()})]


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.slow
def test_a_run_that_is_killed_and_interrupted_ends_as_one_that_is_not(name, tmp_path):
    whole, broken = tmp_path / "whole", tmp_path / "broken"
    bidlens(*command(name, whole), expect=3)
    bidlens("SIGKILL", "INSERT INTO records", 6, *command(name, broken), expect=-signal.SIGKILL, module="signalled")
    killed = replayed(broken)["offered"]
    bidlens("SIGTERM", "INSERT INTO records", 5, *command(name, broken), expect=3, module="signalled")
    assert 0 < killed < Result.load(broken).data["offered"] < Result.load(whole).data["offered"]
    with closing(Journal.reading(broken)) as journal:
        assert journal.rebuilt() and journal.last.records, "the strategy's state must fit in a snapshot"
    bidlens(*command(name, broken), expect=3)
    assert Result.load(broken).data == Result.load(whole).data == replayed(broken)
