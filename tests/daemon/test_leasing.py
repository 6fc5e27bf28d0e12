"""Bids that share one synced write, and what a kill or a power cut then does to the limits."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from bidlens import Adapter, AdapterSettings, Auctions, Context, Fate, Outcomes, Scenario
from bidlens.answers.document import run_document
from bidlens.answers.folder import save_result
from bidlens.answers.result import Result
from bidlens.daemon import leasing
from bidlens.daemon.desk import RunDesk
from bidlens.daemon.run import Run, replayed

MARKET = {"min_price": 9, "max_price": 10, "tick": 0.1, "price_per": 1000}
CAP = 100  # Some 10,000 wins, so a lease carries about ten.


class Live(Adapter):
    async def run(self, desk):
        raise NotImplementedError

    async def resend(self, desk, bids):
        """Outcomes can be had again, so only bids are synced."""


@pytest.fixture(autouse=True)
def memory(tmp_path, monkeypatch):
    """Where the witness lies. Every bid counts as quick, however slow the machine."""
    (folder := tmp_path / "memory").mkdir()
    for name, value in {"IN_MEMORY": folder, "_QUICK": 1e6, "_TERM": 1e6}.items():
        monkeypatch.setattr(leasing, name, value)
    return folder


def opened(folder, limit="max_spend"):
    tables = {"market": MARKET, "goal": {"kind": "surplus", "value": 20}, "limits": {limit: CAP}}
    scenario = Scenario.model_validate(tables | {"exchange": {"adapter": "live"}})
    desk = RunDesk(Run(Live(AdapterSettings(reveals=[]), Context(scenario, 0, folder))), "test")
    while record := desk.controller.next_step():
        desk.commit(record)
    return desk


def win(desk, ids):
    """Bid in these auctions, win them all, and return the money that the exchange charges."""
    prices = desk.bid(Auctions(ids)).prices
    placed = [id_ for id_, price in zip(ids, prices, strict=True) if price == price]
    desk.report(Outcomes(placed, [Fate.WON] * len(placed)))
    return np.nansum(prices) / 1000


def kill(desk):
    desk.run.in_step = False
    desk.run.close()


def keep_what_is_synced(desk, disk):
    """Copy the journal to the folder `disk` after each synced write, and return the list of those writes."""
    journal, append, syncs = desk.run.journal, desk.run.journal.append, []

    def appended(record, ids=(), first_serial=0, sync=True):
        append(record, ids, first_serial, sync)
        if sync:
            syncs.append(record)
            with closing(sqlite3.connect(disk / "journal.sqlite")) as copy:
                journal._db.connection.backup(copy)

    disk.mkdir()
    journal.append = appended
    return syncs


@pytest.mark.parametrize("limit", ["max_spend", "max_spend_per_day", "max_spend_per_hour"])
@pytest.mark.parametrize("reboot", [True, False])
def test_the_limit_holds_when_every_unsynced_bid_is_lost(limit, reboot, memory, tmp_path):
    desk = opened(tmp_path / "run", limit)
    syncs = keep_what_is_synced(desk, disk := tmp_path / "disk")
    charged = sum(win(desk, [f"a{number}"]) for number in range(38))
    assert len(syncs) <= 6
    save_result(disk, Result(run_document(desk.controller)))
    kill(desk)
    if reboot:
        shutil.rmtree(memory)
    desk = opened(disk, limit)
    assert desk.offered < 38 and "machine stopped" in str(desk.controller.warnings)
    charged += sum(win(desk, [f"b{turn}-{number}" for number in range(4000)]) for turn in range(4))
    assert CAP * 0.998 < charged <= CAP
    desk.run.close()
    assert replayed(disk)["reserved"] == run_document(desk.controller)["reserved"] > 0


@pytest.mark.parametrize("stop", [kill, lambda desk: desk.run.close()])
def test_a_kill_or_a_clean_stop_costs_nothing_and_leaves_no_witness(stop, memory, tmp_path):
    desk = opened(tmp_path / "run")
    charged = sum(win(desk, [f"a{number}"]) for number in range(15))
    assert desk.controller.lease
    stop(desk)
    data = run_document((desk := opened(tmp_path / "run")).controller)
    assert (data["spend"], data["reserved"], desk.controller.warnings) == (pytest.approx(charged), 0, [])
    assert not list(memory.iterdir())
    desk.run.close()


def test_without_a_place_for_the_witness_every_bid_is_synced(memory, tmp_path):
    memory.rmdir()
    syncs = keep_what_is_synced(desk := opened(tmp_path / "run"), tmp_path / "disk")
    for number in range(5):
        win(desk, [f"a{number}"])
    assert [type(record).__name__ for record in syncs] == ["Placed"] * 5
    desk.run.close()
