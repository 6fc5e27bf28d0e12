"""Whole daemons, a real server on loopback, and a bidder that calls them over HTTP."""

import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack, suppress
from itertools import count

import pytest

from bidlens import InputError, Result, load_scenario
from bidlens.auction.scenario import Fleet
from bidlens.fleet.server import PASSWORD, Server, ServerError
from conftest import bidlens, sets
from forked import forked
from support.processes import free_port, is_listening, wait_until

SERVER = shutil.which("valkey-server") or shutil.which("redis-server")
needs_server = pytest.mark.skipif(not SERVER, reason="needs valkey-server or redis-server")
SCENARIO = """
market = {{ min_price = 0.01, max_price = 10, tick = 0.01 }}
goal = {{ kind = "surplus", value = 8 }}
limits = {{ max_spend = {cap} }}
daemon = {{ drain = 0 }}
exchange = {{ adapter = "http", reveals = [] }}
fleet = {{ url = "redis://127.0.0.1:{port}/0", name = "autumn" }}
"""


def call(port, route, message=None):
    body = None if message is None else json.dumps(message).encode()
    request = urllib.request.Request(f"http://127.0.0.1:{port}{route}", body, {"Content-Type": "application/json"})
    with urllib.request.urlopen(request, timeout=30) as answer:
        return answer.read().decode()


class Site:
    """A server, replicas by name, and an exchange whose best rival bids from 2.9 to 3.1. `cents` is its book."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.port = folder, stack, free_port()
        self.processes, self.ports, self.cents, self.ids, self.random = {}, {}, 0, count(), random.Random(1)
        self.scenario = folder / "fleet.toml"

    def start_server(self, *options):
        command = [
            SERVER,
            "--bind",
            "127.0.0.1",
            "--port",
            str(self.port),
            "--save",
            "",
            "--dir",
            self.folder,
            *options,
        ]
        self.server = self.stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        self.stack.callback(self.server.kill)
        wait_until(lambda: is_listening(self.port))

    def kill_server(self):
        self.server.kill()
        self.server.wait()

    def limit(self, cap):
        self.scenario.write_text(SCENARIO.format(cap=cap, port=self.port))

    def command(self, name, *more):
        listen, monitor = self.ports.setdefault(name, (free_port(), free_port()))
        listening = f"--set=exchange.listen='127.0.0.1:{listen}'"
        return ["run", self.scenario, "--out", self.folder / name, listening, "--monitor", monitor, *more]

    def start(self, *names):
        for name in names:
            (log := self.folder / f"{name}.log").write_text("")
            process = forked("bidlens", *self.command(name), outputs=(os.devnull, log))
            self.processes[name] = self.stack.enter_context(process)
        wait_until(lambda: all(is_listening(self.ports[name][0]) for name in names))

    def stop(self, name, number=signal.SIGTERM):
        os.kill(self.processes[name].pid, number)
        self.processes[name].join(60)
        assert "Traceback" not in (self.folder / f"{name}.log").read_text()

    def progress(self, name):
        return json.loads(call(self.ports[name][1], "/status"))["markets"]["fleet"]

    def alerts(self, name):
        return {each["kind"] for each in self.progress(name)["alerts"]}

    def sell(self, name, size=50):
        """Offer a batch, and return the bids."""
        auctions = [{"id": str(next(self.ids))} for _ in range(size)]
        bids = json.loads(call(self.ports[name][0], "/v1/prices", {"auctions": auctions}))["bids"]
        won = [bid["price"] >= self.random.uniform(2.9, 3.1) for bid in bids]
        self.cents += sum(round(100 * bid["price"]) for bid, wins in zip(bids, won, strict=True) if wins)
        outcomes = [
            {"auction": bid["auction"], **({"result": "won", "paid": bid["price"]} if wins else {"result": "lost"})}
            for bid, wins in zip(bids, won, strict=True)
        ]
        call(self.ports[name][0], "/v1/outcomes", {"outcomes": outcomes})
        return [bid["price"] for bid in bids]


@pytest.fixture
def site(tmp_path):
    with ExitStack() as stack:
        yield Site(tmp_path, stack)


@pytest.mark.slow
@needs_server
def test_one_process_becomes_three_and_outlives_its_learner(site):
    site.start_server()
    site.limit(1e6)
    whole = site.scenario.read_text()
    site.scenario.write_text(whole.partition("fleet =")[0])
    site.start("a")
    for _ in range(30):
        site.sell("a")
    site.stop("a")
    site.scenario.write_text(whole)
    site.start("a")
    site.start("b", "c")
    assert 2.9 < sorted(site.sell("b"))[25] < 3.6, "a new replica starts from what the first had learned"
    assert site.progress("b")["fleet"]["rule"] == "fleet"
    wait_until(lambda: round(100 * site.progress("c")["fleet"]["spend"]) == site.cents)
    wait_until(lambda: "(running, learner)" in bidlens("status", site.folder / "c").stdout)
    assert "A replica gives no advice" in bidlens("status", site.folder / "b").stdout
    assert "3 running" in call(site.ports["c"][1], "/")
    assert 'bidlens_fleet_running{market="fleet"} 3' in call(site.ports["c"][1], "/metrics")

    server = Server(Fleet(url=f"redis://127.0.0.1:{site.port}", name="autumn"))
    site.stop("a", signal.SIGKILL)
    version = server.published("")[0]

    def has_learned_more():
        assert site.sell("b") and site.sell("c")
        return server.published("")[0] != version

    wait_until(has_learned_more)
    site.start("a")
    assert site.sell("a") and not site.alerts("a")
    for name in "abc":
        site.stop(name)
    books = server.read()[0]
    assert (
        100 * books.leased("", but="")
        == site.cents
        == round(100 * sum(Result.load(site.folder / n).spend for n in "abc"))
    )
    bidlens("replay", site.folder / "b", "--out", site.folder / "again", expect=3)
    assert Result.load(site.folder / "again").data == Result.load(site.folder / "b").data


@pytest.mark.slow
@needs_server
def test_the_cap_holds_through_a_kill_and_a_server_that_goes_back(site):
    site.start_server()
    site.limit(3000)
    site.start("a", "b")
    server = Server(Fleet(url=f"redis://127.0.0.1:{site.port}", name="autumn"))
    server._client.save()
    wait_until(lambda: site.sell("a") and site.cents > 100_000)
    lost, spent = site.progress("a")["fleet"]["replica"], site.cents
    site.stop("a", signal.SIGKILL)
    site.kill_server()
    wait_until(lambda: "fleet-unreachable" in site.alerts("b"))
    assert site.sell("b"), "it has a lease"
    wait_until(lambda: not site.sell("b"))
    site.start_server()
    wait_until(lambda: site.alerts("b") == {"fleet-missing"})
    assert not site.sell("b")
    assert "Give --spent" in bidlens("retire", site.scenario, lost, expect=2).stderr
    bidlens("retire", site.scenario, lost, "--spent", spent / 100)
    assert "was retired" in bidlens(*site.command("a"), expect=2).stderr

    deadline = time.monotonic() + 60
    with suppress(OSError):  # It ends when the money does.
        while time.monotonic() < deadline:
            site.sell("b")
    site.processes["b"].join(60)
    assert Result.load(site.folder / "b").status == "limit_reached" and 0.99 * 300_000 < site.cents <= 300_000


@pytest.mark.slow
@needs_server
def test_a_replica_that_differs_is_refused_and_a_reload_changes_the_limit(site):
    site.start_server()
    site.limit(500)
    site.start("a")
    for change, said in [("limits.max_spend=900", "900.0 here and 500.0"), ("market.max_price=9", "9.0 here and 10.0")]:
        assert f"{change.partition('=')[0]} is {said}" in bidlens(*site.command("b", "--set", change), expect=2).stderr
    assert not (site.folder / "b").exists()
    site.limit(700)
    os.kill(site.processes["a"].pid, signal.SIGHUP)
    wait_until(lambda: site.progress("a")["fleet"]["max_spend"] == 700)
    site.stop("a")
    site.scenario.write_text(site.scenario.read_text().partition("fleet =")[0])
    assert "is a replica of the fleet 'autumn'" in bidlens(*site.command("a"), expect=2).stderr


@needs_server
def test_the_password_comes_from_the_environment_and_foreign_books_are_left_alone(site, monkeypatch):
    site.start_server("--requirepass", "open sesame")
    settings = Fleet(url=f"valkey://127.0.0.1:{site.port}", name="autumn")
    with pytest.raises(ServerError, match=PASSWORD):
        Server(settings).read()
    monkeypatch.setenv(PASSWORD, "open sesame")
    (server := Server(settings))._client.set("bidlens:{autumn}:books", "[]")
    with pytest.raises(ServerError, match="not a fleet's books"):
        server.revise(lambda books, *_: books)


@pytest.mark.parametrize(
    ("name", "more", "said"),
    [
        ("uniform3", {}, "one writer"),
        ("seller", {}, "goal.stop"),
        ("moving", {}, "one writer"),
        ("buyer", {"fleet.url": "redis://me:secret@server.invalid"}, "no credentials"),
        ("buyer", {"fleet.url": "server.invalid:6379"}, "must start with redis://"),
        ("buyer", {"limits.max_spend_per_hour": 5}, "not kept across a fleet"),
    ],
)
def test_what_a_fleet_cannot_do_is_refused(name, more, said, tmp_path):
    keys = {"fleet.url": f"unix://{tmp_path}/none", "fleet.name": "autumn"} | more
    refusal = bidlens("run", name, "--out", tmp_path / "run", *sets(keys), expect=2).stderr
    assert said in refusal and "secret" not in refusal and not (tmp_path / "run").exists()


@needs_server
@pytest.mark.parametrize(("name", "question"), [("buyer", ["bid", "--value", 5]), ("seller", ["reserve"])])
def test_a_replicas_result_holds_no_advice_from_its_fallback(name, question, site):
    site.start_server()
    keys = {"fleet.url": f"redis://127.0.0.1:{site.port}", "fleet.name": "autumn", "limits.max_auctions": 400}
    said = bidlens("run", name, "--out", site.folder / "run", *sets(keys | {"goal.stop": "never"}), expect=3).stdout
    data = Result.load(site.folder / "run").data
    assert "A replica gives no advice" in said and "How sure" not in said
    assert data["replica_of"] == "autumn" and data["widest"] == 0.5 and data["earned"] > 0
    assert not re.search(r'"(shortfall|settled|win_chance|bid_now|reserve)"', json.dumps(data))
    assert "A replica gives no advice" in bidlens("advise", site.folder / "run", *question, expect=2).stderr


def test_without_the_client_the_extra_is_named(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "redis", None)
    with pytest.raises(InputError, match=r"bidlens\[fleet\]"):
        Server(load_scenario("buyer", {"fleet.url": f"unix://{tmp_path}/none", "fleet.name": "autumn"}).fleet)
