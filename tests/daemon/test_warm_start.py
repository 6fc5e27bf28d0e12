"""`run --history` observes a log once, however the run is stopped and resumed."""

from contextlib import closing

import numpy as np
import pytest

from bidlens import Fate, Result
from bidlens.cli.running import adapter_for
from bidlens.control.records import Observed
from bidlens.daemon import history
from bidlens.daemon.run import Run
from bidlens.journal.store import Journal
from bidlens.tables.logs.options import HistoryOptions
from bidlens.tables.logs.ordered import open_ordered
from conftest import bidlens

SCENARIO = """
market = { min_price = 0, max_price = 10, tick = 0.1 }
goal = { kind = "surplus", value = 9 }
limits = { max_auctions = 50 }
exchange = { adapter = "simulated", reveals = [], bidders = [{ name = "a", bids = { prices = [2], weights = [1] } }] }
"""


@pytest.fixture
def command(tmp_path):
    bids = np.random.default_rng(0).uniform(0, 6, 1000).round(1)
    (tmp_path / "log.csv").write_text("offer_made,won\n" + "".join(f"{bid},{int(bid >= 2)}\n" for bid in bids))
    (tmp_path / "s.toml").write_text(SCENARIO)
    table = ["--history", tmp_path / "log.csv", "--column", "bid=offer_made"]
    return ["run", tmp_path / "s.toml", "--out", tmp_path / "run", *table]


def observed(folder):
    with closing(Journal.reading(folder)) as journal:
        return np.concatenate([each.ticks for each in journal.records() if isinstance(each, Observed)])


@pytest.mark.slow
def test_history_that_was_cut_short_is_finished_and_never_repeated(command, tmp_path, monkeypatch):
    monkeypatch.setattr(history, "_BATCH", 300)
    run = Run(adapter_for(str(tmp_path / "s.toml"), [], 0, tmp_path / "run"))
    options, market = HistoryOptions(columns={"bid": "offer_made"}), run.controller.scenario.market.model_dump()
    with open_ordered([tmp_path / "log.csv"], options, market, 9) as log:
        assert history.observe_history(run, log, lambda: run.controller.observed.total() > 0) == 300
    run.in_step = False  # As after a kill, no snapshot is left.
    run.close()
    assert "700 of its 1,000 auctions" in bidlens(*command, expect=3).stdout
    result, bids = Result.load(tmp_path / "run"), np.loadtxt(tmp_path / "log.csv", delimiter=",", skiprows=1)[:, 0]
    assert result.auctions == 50 and result.spend < 50 * 2.7 and result.data["wins"] > 35
    assert (
        "observed" not in bidlens(*command, "--set", "limits.max_auctions=60", "--set", "goal.value=8", expect=3).stdout
    )
    with (tmp_path / "log.csv").open("a") as file:
        file.write("5,1\n")
    assert "another history" in bidlens(*command, expect=3).stdout
    assert observed(tmp_path / "run").tolist() == (10 * bids).round().tolist()


def test_a_history_that_cannot_be_used_starts_nothing(command, tmp_path):
    assert "--column bid=NAME" in bidlens(*command[:-2], expect=2).stderr
    assert "--history" in bidlens(*command[:4], *command[-2:], expect=2).stderr
    assert "bidlens fit" in bidlens("run", "demo", *command[2:], expect=2).stderr
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("payment", ["first-price", "none"])
def test_auctions_that_we_only_watched_are_history_too(payment):
    bids, market = np.random.default_rng(0).uniform(0, 10, (200, 2)), {"max_price": 10, "tick": 0.1, "payment": payment}
    table = {"auction": np.arange(400) // 2, "bidder": ["a", "b"] * 200, "bid": bids.ravel()}
    with open_ordered([table], HistoryOptions(), market, 9) as log:
        held = next(log.parts()).as_held(log.market)
    lost = held.prices < bids.max(axis=1)
    assert (held.fates == np.where(lost, Fate.LOST, Fate.WON)).all() and 0.5 < lost.mean() < 0.9
    fetched = np.where(lost & (payment == "none"), np.maximum(held.prices, bids.min(axis=1)), np.nan)
    np.testing.assert_allclose(held.settled, fetched)


def test_faults_before_a_stop_still_count_and_a_feature_that_the_exchange_lacks_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "_BATCH", 10)
    (tmp_path / "s.toml").write_text(SCENARIO)
    run = Run(adapter_for(str(tmp_path / "s.toml"), [], 0, tmp_path / "run"))
    table = {"bid": [1, 3] * 15, "won": [0, 1] * 15, "floor": [2] * 30, "domain": ["x"] * 30}
    for stopped in (lambda: run.controller.observed.total() > 0, lambda: False):
        with open_ordered([table], HistoryOptions(features=["domain"]), {"max_price": 10, "tick": 0.1}, 9) as log:
            history.observe_history(run, log, stopped, ["site"])
    run.close()
    assert run.controller.observed.total() == 30
    notes = str(run.controller.warnings)
    assert "Left out 15 auctions" in notes and "from domain cannot" in notes
