import asyncio
import json
import os
import signal
import time
from contextlib import ExitStack, asynccontextmanager

import aiomqtt
import jsonschema
import pytest
import trustme
from cryptography.hazmat.primitives import serialization
from mocks import eventually, fetched, in_thread, progress, running, served

from bidlens import Context, ExchangeError, InputError, Result, load_scenario
from bidlens.auction.adapter import make_adapter
from bidlens.daemon.dry import dry_run
from bidlens_adapters.mqtt import exchange as mqtt
from bidlens_adapters.mqtt import messages
from bidlens_adapters.mqtt.broker import embedded_broker
from bidlens_adapters.mqtt.link import Broker
from conftest import bidlens, sets
from forked import forked
from support.processes import MOSQUITTO, free_port, mosquitto, wait_until
from support.runs import scenario_of, score

needs_mosquitto = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")


def keys(port, **more):
    return {
        "exchange.adapter": "mqtt",
        "exchange.url": f"mqtt://127.0.0.1:{port}",
        "limits.max_spend": 400,
        "daemon.resend_after": 0.1,
        **more,
    }


def test_the_published_schemas_are_current_and_accept_the_documented_messages():
    examples = {
        "auctions": {
            "batch": "b7",
            "expires": 1.5,
            "auctions": [
                {"id": "a1", "features": [0.2], "participants": ["acme"], "more": 1},
                {"id": "a2", "value": 4.5, "segment": "app", "floor": 1},
            ],
        },
        "bids": {"batch": "b7", "bids": [{"auction": "a1", "price": 0.42}]},
        "outcomes": {
            "outcomes": [
                {"auction": "a1", "result": "lost", "winner": "acme"},
                {"auction": "a2", "result": "won", "paid": 0.42, "to_win": 0.3, "revenue": 0},
            ]
        },
        "resend": {"auctions": ["a1"]},
    }
    for name, schema in messages.schemas().items():
        assert json.loads((messages.SCHEMAS / f"{name}.json").read_text()) == schema
        jsonschema.validate(examples[name], schema)


def test_credentials_in_the_url_are_refused_and_not_repeated():
    with pytest.raises(InputError, match="BIDLENS_MQTT_PASSWORD") as error:
        make_adapter(Context(load_scenario("demo", keys(1) | {"exchange.url": "mqtt://me:hunter2@127.0.0.1"})))
    assert "hunter2" not in str(error.value)


class Peer:
    """An exchange that the test plays by hand."""

    def __init__(self, client, port, folder):
        self.client, self.port, self.folder = client, port, folder

    async def send(self, topic, message, **options):
        await self.client.publish(
            f"bidlens/{topic}", message if isinstance(message, bytes) else json.dumps(message), qos=1, **options
        )

    async def offer(self, ids, **more):
        await self.send(
            "auctions",
            {"batch": "b", "auctions": [each if isinstance(each, dict) else {"id": each} for each in ids], **more},
        )
        async with asyncio.timeout(20):
            return {
                bid["auction"]: bid["price"] for bid in json.loads((await anext(self.client.messages)).payload)["bids"]
            }

    @asynccontextmanager
    async def agent(self, **more):
        overrides = keys(self.port, **{"daemon.drain": 0, "market.min_price": 0.01}, **more)
        async with running(self.folder, overrides) as session:
            session.desk.connected(False)
            await eventually(lambda: session.desk.healthy)
            yield session


@pytest.fixture
async def peer(tmp_path):
    port = free_port()
    async with embedded_broker("127.0.0.1", port), aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe("bidlens/bids/+", qos=1)
        yield Peer(client, port, tmp_path)


async def test_repeats_junk_and_a_restart(peer):
    await peer.send("auctions", {"batch": "old", "auctions": [{"id": "stale"}]}, retain=True)
    async with peer.agent() as session:
        first = await peer.offer(["a", "b", "c", "a"])
        for junk in (b"{", b"[" * 100_000, b"\xff", {"batch": "late", "expires": 1, "auctions": [{"id": "d"}]}):
            await peer.send("auctions", junk)
        outcomes = [
            {"auction": "a", "result": "won", "paid": 0},
            {"auction": "b", "result": "maybe"},
            {"auction": "zz", "result": "won"},
        ]
        for _ in range(2):
            await peer.send("outcomes/bidlens", {"outcomes": outcomes})
        assert await peer.offer(["a", "b"]) == {"b": first["b"]}
        assert session.desk.skipped.keys() >= {"retained", "malformed", "expired", "foreign"}
    async with peer.agent() as session:
        assert await peer.offer(["c", "a"]) == {"c": first["c"]}
    data = session.latest.data
    assert (data["auctions"], data["wins"], data["unknown"]) == (3, 1, 2)
    assert data["reserved"] == pytest.approx((first["b"] + first["c"]) / 1000)


async def test_bidding_pauses_when_outcomes_stop(peer):
    async with peer.agent(**{"daemon.pause_after": 0.1}) as session:
        assert len(await peer.offer([f"a{n}" for n in range(50)])) == 50
        await eventually(lambda: session.desk.timeouts.paused)
        assert await peer.offer(["b"]) == {} and session.desk.skipped["held-back"] == 1
        await peer.send("outcomes/bidlens", {"outcomes": [{"auction": "a0", "result": "void"}]})
        assert len(await peer.offer(["c"])) == 1


@pytest.mark.parametrize(
    ("limit", "most"), [({"limits.max_bids_per_second": 7}, 7), ({"limits.max_spend_per_hour": 0.02}, 20)]
)
async def test_pace_limits(peer, limit, most):
    async with peer.agent(**limit) as session:
        bids = await peer.offer([f"a{n}" for n in range(100)])
    assert len(bids) + session.desk.skipped.total() == 100
    assert 0 < len(bids) <= most and sum(bids.values()) / 1000 <= limit.get("limits.max_spend_per_hour", 1)


async def test_a_bad_value_over_mqtt_is_a_counted_pass_and_a_missing_one_is_the_goals(peer):
    values = {"word": "dear", "negative": -1, "nan": float("nan"), "list": [1], "true": True, "huge": 10**400}
    async with peer.agent(**{"goal.kind": "surplus", "goal.value": 2}) as session:
        auctions = [{"id": id_, "value": value} for id_, value in (values | {"cheap": 0.5, "none": None}).items()]
        bids = await peer.offer([*auctions, {"id": "floored", "value": 3, "floor": 4}])
    assert bids.keys() == {"cheap", "none"} and bids["cheap"] <= 0.5 and bids["none"] <= 2
    assert session.latest.data["passes"]["bad-value"] == len(values)


async def test_offers_that_always_come_expired_point_to_the_clocks(peer):
    async with peer.agent() as session:
        for number in range(5):
            await peer.send("auctions", {"batch": number, "expires": time.time() - 90, "auctions": [{"id": "a"}]})
            await eventually(lambda number=number: session.desk.skipped["expired"] > number)
    (warning,) = [each for each in session.latest.data["warnings"] if "clock" in each]
    assert "by 9" in warning and session.latest.auctions == 0


async def test_outcomes_that_come_fast_share_writes_and_all_count(peer, monkeypatch):
    monkeypatch.setattr("bidlens_adapters.mqtt.reporter._LONGEST_WAIT", 60)
    monkeypatch.setattr("bidlens_adapters.mqtt.reporter._BUSY_GAP", 0.15)
    async with peer.agent() as session:
        bids = await peer.offer([f"a{n}" for n in range(60)])
        for id_ in bids:
            await peer.send("outcomes/bidlens", {"outcomes": [{"auction": id_, "result": "lost"}]})
        assert await peer.offer([]) == {} and 0 < session.progress()["unknown"] < 60
        assert await peer.offer([id_]) == {} and session.progress()["unknown"] == 0


@pytest.mark.slow
def test_the_live_demo_needs_only_python_packages(tmp_path):
    out = bidlens("demo", "--live", "--out", tmp_path).stdout
    assert f"own book: {Result.load(tmp_path).auctions:,} auctions" in out


@pytest.mark.parametrize("name", ["private-vectors", "subsets"])
async def test_features_and_participants_travel(name, tmp_path):
    port = free_port()
    async with (
        served(mqtt, f"mqtt://127.0.0.1:{port}", name, broker=True, batch=20),
        running(tmp_path, keys(port, **{"limits.max_auctions": 400}), name) as session,
    ):
        await session.serving
    assert session.latest.status == "limit_reached"
    assert all("weights" in entry or "presence" in entry for entry in Result.load(tmp_path).data["bidders"].values())
    assert len(Result.load(tmp_path).bidders) >= 5


@pytest.mark.slow
def test_watching_relearns_after_a_change_and_serves_its_state(tmp_path):
    port = free_port()
    changes = {
        "target.epsilon": 0.25,
        "daemon.watch_bids_per_second": 20_000,
        "exchange.bidders.1.shift": "{after=40000, by=2}",
    }
    with forked("bidlens", "run", "demo", "--out", tmp_path, "--watch", "--monitor", port, *sets(changes)) as run:
        wait_until(lambda: progress(port).get("phase") == "watching")
        assert 'bidlens_auctions{market="demo"}' in fetched(port, "/metrics") and fetched(port, "/healthz")
        assert "How the rivals bid" in fetched(port, "/")
        assert json.loads(bidlens("status", tmp_path, "--json").stdout)["live"]
        wait_until(lambda: Result.load(tmp_path).data["warnings"] and progress(port)["phase"] == "watching")
        os.kill(run.pid, signal.SIGINT)
        run.join()
        assert run.exitcode == 0
    assert (
        "started over" in Result.load(tmp_path).data["warnings"][0]
        and Result.load(tmp_path).bidders["acme"].ppf(0.8) > 5
    )


@needs_mosquitto
async def test_tls_a_login_and_a_dry_run(tmp_path, monkeypatch):
    authority, port, plain = trustme.CA(), free_port(), free_port()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    (tmp_path / "passwords").write_text("me:hunter2\n")
    os.spawnlp(os.P_WAIT, "mosquitto_passwd", "mosquitto_passwd", "-U", tmp_path / "passwords")
    secure = [
        f"listener {port} 127.0.0.1",
        f"certfile {tmp_path}/server.pem",
        f"keyfile {tmp_path}/server.pem",
        f"password_file {tmp_path}/passwords",
    ]
    untrusting = {"exchange.adapter": "mqtt", "exchange.url": f"mqtts://127.0.0.1:{port}"}
    trusting = untrusting | {"exchange.ca_file": f"{tmp_path}/ca.pem"}
    monkeypatch.setenv("BIDLENS_MQTT_USERNAME", "me")
    with mosquitto(tmp_path, plain, *secure):
        monkeypatch.setenv("BIDLENS_MQTT_PASSWORD", "wrong")
        for overrides, message in ((untrusting, "not trusted"), (trusting, "refused the login")):
            with pytest.raises(ExchangeError, match=message):
                await dry_run("test", make_adapter(Context(load_scenario("demo", overrides))))
        monkeypatch.setenv("BIDLENS_MQTT_PASSWORD", "hunter2")
        async with served(mqtt, f"mqtt://127.0.0.1:{plain}") as book:
            dry = ["run", "demo", "--out", tmp_path / "out", "--dry-run", *sets(trusting)]
            assert "No bid was sent" in (await asyncio.to_thread(bidlens, *dry)).stdout
    assert book["offered"] >= 1000 and book["auctions"] == 0 and not (tmp_path / "out").exists()


@needs_mosquitto
@pytest.mark.slow
async def test_a_broker_that_wants_a_client_certificate_says_so(tmp_path):
    authority, port = trustme.CA(), free_port()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(server := tmp_path / "server.pem")
    secure = [f"listener {port} 127.0.0.1", f"certfile {server}", f"keyfile {server}", f"cafile {tmp_path}/ca.pem"]
    overrides = keys(port) | {"exchange.url": f"mqtts://127.0.0.1:{port}", "exchange.ca_file": f"{tmp_path}/ca.pem"}
    with (
        mosquitto(tmp_path, free_port(), *secure, "require_certificate true"),
        pytest.raises(ExchangeError, match="client certificate"),
    ):
        await dry_run("test", make_adapter(Context(load_scenario("demo", overrides))))


@needs_mosquitto
@pytest.mark.slow
def test_faults_a_broker_restart_and_kills_leave_the_books_equal(tmp_path):
    port, monitor = free_port(), free_port()
    faults = {"loss": 0.05, "repeats": 0.05, "reorder": 0.1, "delay": 0.002, "batch": 200, "rate": 30_000}
    run = [
        "run",
        "demo",
        "--out",
        tmp_path / "run",
        "--monitor",
        monitor,
        *sets(keys(port, **{"target.epsilon": 0.16})),
    ]
    with ExitStack() as stack:
        broker = stack.enter_context(mosquitto(tmp_path, port))
        book = stack.enter_context(in_thread(served(mqtt, f"mqtt://127.0.0.1:{port}", **faults)))
        for auctions in (3000, 14_000):
            with forked("bidlens", *run):
                if auctions == 14_000:
                    wait_until(lambda: progress(monitor)["auctions"] > 8000)
                    broker.kill()
                    broker.wait()
                    stack.enter_context(mosquitto(tmp_path, port))
                wait_until(lambda auctions=auctions: progress(monitor)["auctions"] > auctions)
        bidlens(*run)
    result = Result.load(tmp_path / "run")
    assert (result.auctions, result.data["wins"], result.spend, result.data["unknown"]) == (
        book["auctions"],
        book["wins"],
        book["spend"],
        0,
    )
    assert result.spend <= 400 and score(result, make_adapter(Context(scenario_of("demo")))).held


@pytest.mark.slow
def test_a_limit_that_ends_a_watch_is_reported(tmp_path):
    keys = {"target.epsilon": 0.25, "daemon.watch_bids_per_second": 100_000, "limits.max_auctions": 45_000}
    bidlens("run", "demo", "--out", tmp_path, "--watch", *sets(keys))
    result = Result.load(tmp_path)
    assert result.status == "target_met" and "no longer being watched" in str(result.warnings)


def test_a_key_with_a_passphrase_is_refused_without_a_prompt(tmp_path):
    issued = trustme.CA().issue_cert("client")
    issued.cert_chain_pems[0].write_to_path(tmp_path / "client.pem")
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
    locked = serialization.BestAvailableEncryption(b"secret")
    (tmp_path / "client.key").write_bytes(
        key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, locked)
    )
    with pytest.raises(InputError, match="passphrase"):
        Broker.at("mqtts://127.0.0.1:1", None, tmp_path / "client.pem", tmp_path / "client.key")
