"""What `/healthz`, `/metrics`, `status` and the page say of a run that is idle, killed, frozen or restarted."""

import asyncio
import json
import os
import pty
import re
import signal
import time
from contextlib import contextmanager

import aiohttp
import pytest
from playwright.sync_api import expect

from bidlens import Adapter, Auctions, Context, Fate, Outcomes, Result
from bidlens.answers import prose
from bidlens.answers.figures import amount, at_most
from bidlens.answers.report.page import render_report
from bidlens.auction.adapter import make_adapter
from bidlens.auction.alerts import Alert
from bidlens.cli import folders
from bidlens.control.pool import SharedBudget
from bidlens.daemon.monitor import monitoring
from bidlens.daemon.process import open_session
from bidlens.daemon.tiles import tiles
from conftest import bidlens, sets
from forked import forked
from support.processes import free_port, is_listening, python, started, wait_until
from support.runs import scenario_of, simulate


class ByHand(Adapter):
    """A live exchange that offers nothing: the test calls the desk."""

    idle_hint = "Check the topic."

    async def run(self, desk):
        await asyncio.Event().wait()


def by_hand(folder, overrides, name="hand", shared_budget=None):
    scenario = scenario_of("buyer", {"limits.max_spend": 100, "daemon.drain": 0} | overrides)
    return open_session(name, ByHand(ByHand.settings_class(), Context(scenario, 0, folder)), False, shared_budget)


def win(session, count=20, value=8.0):
    bids = session.desk.bid(Auctions(count, values=[value] * count))
    placed = bids.prices == bids.prices
    session.desk.report(Outcomes(bids.ids[placed], [Fate.WON] * placed.sum(), paid=bids.prices[placed]))


class Operator:
    def __init__(self, session, client, capsys):
        self.session, self.client, self.capsys = session, client, capsys

    async def get(self, path):
        async with self.client.get(path) as response:
            return response.status, await response.text()

    async def metric(self, name):
        return float(re.search(rf"^bidlens_{name}{{.*}} (.*)", (await self.get("/metrics"))[1], re.MULTILINE)[1])

    def status(self, as_json=False):
        self.capsys.readouterr()
        folders.status(self.session.run.folder, as_json)
        return self.capsys.readouterr().out

    async def sees(self, words):
        async with asyncio.timeout(30):
            while words not in self.status():
                await asyncio.sleep(0.02)


@pytest.fixture
async def operator(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("bidlens.daemon.session.BEAT_SECONDS", 0.02)
    monkeypatch.setattr("bidlens.daemon.dashboard._LAST_NEWS", 0)
    session, port = by_hand(tmp_path, {}, shared_budget=SharedBudget(25)), free_port()
    async with monitoring([session], str(port)), aiohttp.ClientSession(f"http://127.0.0.1:{port}") as client:
        serving = asyncio.create_task(session.serve())
        while not session.controller.history:
            await asyncio.sleep(0.01)
        yield Operator(session, client, capsys)
        session.interrupt()
        await serving
        assert not (tmp_path / "status.json").exists()


async def test_silence_is_timed_and_turns_unhealthy_after_thirty_seconds(operator):
    desk = operator.session.desk
    assert operator.session.progress()["bidding"] == "Waiting"
    win(operator.session)
    assert operator.session.progress()["bidding"] == "Active"
    desk.last_auction_at -= 10
    assert (await operator.get("/healthz"))[0] == 200 and 10 <= await operator.metric("silent_seconds") < 30
    await operator.sees("Waiting. No auction has come for")
    desk.last_auction_at -= 20
    desk.skip("expired", "batch 7")
    code, text = await operator.get("/healthz")
    (alert,) = json.loads(text)["markets"]["hand"]["alerts"]
    assert code == 503 and re.match(r"No auction has come for \d+ seconds. Check the topic. .*batch 7", alert["detail"])
    assert await operator.metric("connected") == await operator.metric("healthy") == 0
    assert "No auctions" in (await operator.get("/"))[1]
    await operator.sees("No auctions")
    win(operator.session)
    assert (await operator.get("/healthz"))[0] == 200 and await operator.metric("connected") == 1


async def test_a_run_that_passes_on_everything_is_not_active(operator):
    win(operator.session, value=-1)
    assert operator.session.progress()["bidding"] == "Passing"


@pytest.mark.parametrize("unhealthy", [False, True])
async def test_any_part_may_raise_an_alert(operator, unhealthy):
    operator.session.desk.alerts["fleet"] = Alert("fleet", "Cut off", "The <b>server</b> is gone.", unhealthy)
    code, text = await operator.get("/healthz")
    assert code == (503 if unhealthy else 200) and "Cut off" in text and await operator.metric("alert") == 1
    assert "The &lt;b&gt;server" in (await operator.get("/"))[1]
    await operator.sees("Cut off")


async def test_every_view_gives_the_cap_that_binds_and_one_spend(operator):
    win(operator.session)
    spend = await operator.metric("spend")
    assert spend > 0 and await operator.metric("max_spend") == 25
    assert f"of 25.00, with {amount(25 - spend)} left" in (await operator.get("/"))[1]
    await operator.sees(f"25.00, with {amount(25 - spend)} left")
    assert f"{amount(spend)} spent" in operator.status() and json.loads(operator.status(True))["spend"] == spend


async def test_status_does_not_believe_a_daemon_that_has_gone_quiet(operator, monkeypatch):
    await operator.sees("Waiting")
    win(operator.session)  # The daemon gets no further turn, as if it were frozen now.
    later = time.time() + 60
    monkeypatch.setattr(time, "time", lambda: later)
    told = json.loads(operator.status(True))
    assert (told["bidding"], told["healthy"]) == ("Not answering", False)
    assert told["spend"] == operator.session.progress()["spend"] > 0


@pytest.mark.parametrize(("name", "auctions"), [("demo", 5300), ("buyer", 1900), ("seller", 9000)])
async def test_an_ended_runs_tile_is_its_results_figure(name, auctions, tmp_path):
    session = open_session(
        name, make_adapter(Context(scenario_of(name, {"limits.max_auctions": auctions}), 0, tmp_path))
    )
    await session.serve()
    now, result = session.progress(), Result.load(tmp_path)
    shown = {tile.label: tile.figure for tile in tiles(session.controller.scenario, now, 0)}
    assert now["widest"] == result.data["widest"] < 0.5
    if name == "demo":
        assert shown["Widest band"] == f"±{result.data['widest']:.3f}"
    else:
        assert f"within {shown['May be missing']} of" in prose.opening(result)["How sure"]
        assert shown["May be missing"] == at_most(now["widest"])


@pytest.mark.parametrize("name", ["demo", "buyer", "seller", "moving"])
def test_a_run_of_no_auctions_claims_nothing(name):
    result = simulate(scenario_of(name, {"limits.max_auctions": 0}), 0)[0]
    assert prose.opening(result)["Learned"].startswith("Nothing")
    assert not any("Certified" in text for text in (result.summary(), render_report(result)))


@pytest.mark.slow
def test_an_open_page_follows_a_daemon_that_is_stopped_restarted_frozen_and_killed(browser, tmp_path):
    port, page = free_port(), browser.new_page()
    keys = sets({"limits.max_bids_per_second": 100, "limits.max_spend": 100})
    banner, bidding, spend = (page.locator(each) for each in ("#ended", "#tile-bidding strong", "#tile-spend strong"))
    errors, patient = [], {"timeout": 60_000}
    page.on("pageerror", errors.append)

    @contextmanager
    def daemon():
        with forked("bidlens", "run", "buyer", "--out", tmp_path, "--monitor", port, "--max-spend", 25, *keys) as run:
            wait_until(lambda: is_listening(port))
            yield run

    def is_stale():
        expect(banner).to_be_visible(**patient)
        assert "no longer answers" in banner.inner_text() and bidding.inner_text() == "Unknown"
        assert not re.search("Active|still going", page.inner_text("main"))

    def is_active():
        expect(bidding).to_have_text("Active", **patient)
        assert banner.is_hidden() and "of 25.00" in page.inner_text("#tile-spend")

    with daemon() as run:
        page.goto(f"http://127.0.0.1:{port}/")
        is_active()
        os.kill(run.pid, signal.SIGTERM)
        run.join()
    expect(banner).to_contain_text("has exited", **patient)
    first = amount(Result.load(tmp_path).spend)
    assert (bidding.inner_text(), spend.inner_text()) == ("Stopped", first)
    with daemon() as run:
        is_active()
        expect(spend).not_to_have_text(first, **patient)
        os.kill(run.pid, signal.SIGSTOP)
        is_stale()
        os.kill(run.pid, signal.SIGCONT)
        is_active()
    is_stale()
    assert not (tmp_path / "report.html").exists() and not errors
    assert json.loads(bidlens("status", tmp_path, "--json").stdout)["status"] == "interrupted"


@pytest.mark.slow
def test_a_run_whose_terminal_is_closed_stops_and_writes_its_result(tmp_path):
    ours, theirs = pty.openpty()
    command = python("bidlens", "run", "buyer", "--out", tmp_path, *sets({"limits.max_spend_per_day": 1}))
    with started(command, stdout=theirs, stderr=theirs) as run:
        shown = b""
        while b"paused for the day" not in shown:
            shown = shown[-100:] + os.read(ours, 4096)
        for end in (ours, theirs):
            os.close(end)
        run.send_signal(signal.SIGHUP)
        assert run.wait(60) == 3
    assert Result.load(tmp_path).status == "interrupted" and (tmp_path / "report.html").exists()
