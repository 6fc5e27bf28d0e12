"""The pricing service, called as a bidder would."""

import asyncio
import gzip
import io
import json
import os
import re
import shutil
import signal
import subprocess
import time
from contextlib import asynccontextmanager
from pathlib import Path

import aiohttp
import jsonschema
import numpy as np
import onnxruntime
import pytest
from mocks import eventually, fetched, progress, running
from openrtb_client import CREATIVE

from bidlens import Context, InputError, Result, load_scenario
from bidlens.auction.adapter import make_adapter
from conftest import bidlens, sets
from forked import forked
from support.processes import free_port, is_listening, wait_until

TOKEN = "BIDLENS_HTTP_TOKEN"
BUYER = {"goal.kind": "surplus", "goal.value": 5, "market.price_per": 1}


class Client:
    def __init__(self, http, session):
        self.http, self.session = http, session

    async def post(self, route, message, status=200, **options):
        body = message if isinstance(message, bytes) else json.dumps(message).encode()
        async with self.http.post(f"/v1/{route}", data=io.BytesIO(body), **options) as answer:
            assert status is None or answer.status == status, await answer.text()
            return await answer.json() | ({"status": answer.status} if status is None else {})

    async def prices(self, *auctions):
        answer = await self.post("prices", ask(*auctions))
        return {bid["auction"]: bid["price"] for bid in answer["bids"]}

    async def tell(self, **results):
        return await self.post("outcomes", {"outcomes": [{"auction": a, "result": r} for a, r in results.items()]})


def ask(*auctions):
    return {"auctions": [{"id": each} if isinstance(each, str) else each for each in auctions]}


@asynccontextmanager
async def service(folder, overrides=BUYER, **keys):
    port = free_port()
    exchange = {"adapter": "http", "listen": f"127.0.0.1:{port}", "reveals": [], **keys}
    settings = {"exchange": exchange, "limits.max_spend": 1e6, "daemon.drain": 0, "market.min_price": 0.01} | overrides
    async with running(folder, settings) as session, aiohttp.ClientSession(f"http://127.0.0.1:{port}") as http:
        await eventually(lambda: is_listening(port))
        yield Client(http, session)


@pytest.mark.parametrize("goal", [BUYER, {}], ids=["surplus", "curves"])
async def test_a_repeat_gets_the_same_price_and_holds_no_more_money(tmp_path, goal):
    async with service(tmp_path, goal) as client:
        first, twin = await asyncio.gather(*(client.prices("a", "b", "c", "d", "a") for _ in range(2)))
        held = client.session.progress()["reserved"]
        assert len(first) == 4 and first == twin == await client.prices(*first)
        assert client.session.progress()["reserved"] == held
        await client.tell(a="won", b="void")
        await client.tell(a="won")
        assert await client.prices("a", "b", "c") == {key: first[key] for key in "ac"}
    async with service(tmp_path, goal) as client:
        assert await client.prices("b", "c", "d") == {key: first[key] for key in "cd"}
    assert (client.session.latest.auctions, client.session.latest.data["wins"]) == (3, 1)


async def test_bad_items_are_named_and_the_rest_are_served(tmp_path):
    bad = {
        "value": {"value": "dear"},
        "time": {"time": 1e15},
        "type": {"features": {"domain": 7}},
        "shape": {"features": "domain"},
        "name": {"features": {"": 1}},
        "zero\0": {},
        "floor": {"floor": "high"},
    }
    async with service(tmp_path) as client:
        await client.prices({"id": "first", "features": {"domain": "a.example"}})
        message = ask("first", *({"id": id_, **fields} for id_, fields in bad.items()), {"value": 1}, "good")
        answer, neighbour = await asyncio.gather(client.post("prices", message), client.post("prices", ask("other")))
        assert [bid["auction"] for bid in answer["bids"]] == ["first", "good"] and list(neighbour) == ["bids"]
        errors = {each.get("auction"): each for each in answer["errors"]}
        assert errors.keys() == {*bad, None} and errors[None]["item"] == 9 and "value" in errors["value"]["error"]
        answer = await client.tell(good="won", other="maybe", stranger="lost")
        assert {each["auction"] for each in answer["errors"]} == {"other", "stranger"}
        assert client.session.progress()["wins"] == 1


async def test_what_is_not_used_is_not_passed_over_in_silence(tmp_path):
    async with service(tmp_path) as client:
        answer = await client.post("prices", ask({"id": "a", "segment": 1.5}, {"id": "b", "participants": ["acme"]}))
        assert len(answer["bids"]) == 2 and [each["auction"] for each in answer["errors"]] == ["a"]
        answer = await client.post("observations", ask({"id": "x", "bid": 1e6, "result": "won"}))
        assert "outside the range" in answer["errors"][0]["error"]
        await client.tell(b="won")
    warnings = str(client.session.latest.warnings)
    assert "participants is not used" in warnings and "leave out the last 1 auction," in warnings


async def test_a_win_that_cannot_be_booked_is_named(tmp_path):
    async with service(tmp_path) as client:
        bids = await client.prices("lost", "void", "won", {"id": "passed", "value": 0})
        assert await client.tell(lost="lost", void="void", won="won") == {} == await client.tell(won="lost")
        answer = await client.tell(lost="won", void="won", won="won", passed="won")
        assert [each["auction"] for each in answer["errors"]] == ["lost", "void", "passed"]
        assert client.session.progress()["spend"] == bids["won"]
    assert "They are not booked" in str(client.session.latest.warnings)


async def test_what_is_no_request_is_refused_with_a_reason(tmp_path):
    async with service(tmp_path) as client:
        for body in (b"", b"{", b"[" * 100_000, b"\xff", b"[]", b'{"auctions": 3}'):
            assert (await client.post("prices", body, 400))["error"]
        await client.post("prices", {"auctions": [{"id": "a"}] * 100_001}, 413)
        packed = {"headers": {"Content-Encoding": "gzip"}}
        await client.post("prices", gzip.compress(b" " * 17_000_000, 1), 413, **packed)
        await client.post("prices", b" " * 17_000_000, 413, expect100=True)
        await client.post("price", ask("a"), 404)
        assert await client.post("prices", b" " * 300_000 + b'{"auctions": []}', expect100=True) == {"bids": []}
        await client.post("prices", ask("a"), 403, headers={"Origin": "https://site.example"})
        assert client.session.progress()["offered"] == 0 and await client.post("prices", ask()) == {"bids": []}
        assert (await client.post("prices", gzip.compress(json.dumps(ask("a")).encode()), **packed))["bids"]


async def test_the_cap_holds_for_requests_that_come_together(tmp_path):
    async with service(tmp_path, BUYER | {"limits.max_spend": 40}) as client:
        answers = await asyncio.gather(*(client.prices(f"a{n}", f"b{n}") for n in range(50)))
    assert 35 <= sum(price for each in answers for price in each.values()) <= 40 + 1e-9


async def test_past_its_rate_or_capacity_it_refuses_and_changes_nothing(tmp_path):
    for status, keys in ((429, {"max_requests_per_second": 2}), (503, {"max_waiting": 20})):
        async with service(tmp_path / str(status), **keys) as client:
            answers = await asyncio.gather(*(client.post("prices", ask(f"a{n}"), None) for n in range(60)))
            served = [each["status"] for each in answers].count(200)
            assert {each["status"] for each in answers} == {200, status}
            assert client.session.progress()["offered"] == served == 60 - client.session.desk.skipped["overload"]
            await client.tell(a0="lost")


async def test_a_token_is_needed_off_loopback_and_is_never_stored(tmp_path, monkeypatch):
    monkeypatch.delenv(TOKEN, raising=False)
    with pytest.raises(InputError, match=TOKEN):
        make_adapter(Context(load_scenario("demo", {"exchange": {"adapter": "http", "listen": "0.0.0.0:8080"}})))
    monkeypatch.setenv(TOKEN, "hunter2")
    async with service(tmp_path) as client:
        for route in ("prices", "outcomes", "observations"):
            await client.post(route, ask("a"), 401)
        assert (await client.http.get("/v1/policy.onnx")).status == 401
        await client.post("prices", ask("a"), 401, headers={"Authorization": "Bearer hunter"})
        assert (await client.post("prices", ask("a"), headers={"Authorization": "Bearer hunter2"}))["bids"]
    assert not any(b"hunter" in path.read_bytes() for path in tmp_path.iterdir())


@pytest.mark.parametrize("keys", [{"adapter": "openrtb", "creative": CREATIVE}, {"adapter": "prebid"}])
def test_the_other_servers_take_a_bare_port_too(keys):
    seller = {"goal.kind": "revenue", "market.payment": "none"} if keys["adapter"] == "prebid" else {}
    scenario = load_scenario("demo", {"exchange": keys | {"listen": 8081}, "market.price_per": 1000} | seller)
    assert make_adapter(Context(scenario)).settings.listen == "8081"


async def test_the_description_fits_the_messages(tmp_path):
    async with service(tmp_path) as client, client.http.get("/v1/openapi.json") as answer:
        api = await answer.json()
        for route, message in {
            "prices": ask({"id": "a", "value": 4, "features": {"domain": "x"}}, {"id": "b", "value": -1}),
            "outcomes": {"outcomes": [{"auction": "a", "result": "won", "paid": 0.1}]},
            "observations": ask({"id": "c", "bid": 2, "result": "lost"}),
        }.items():
            post = api["paths"][f"/v1/{route}"]["post"]
            for part, body in (
                (post["requestBody"], message),
                (post["responses"]["200"], await client.post(route, message)),
            ):
                jsonschema.validate(
                    body, part["content"]["application/json"]["schema"] | {"components": api["components"]}
                )


async def test_it_learns_once_from_auctions_priced_elsewhere_at_no_cost(tmp_path):
    bids = [n % 49 / 10 + 0.1 for n in range(3000)]
    message = ask(*({"id": f"x{n}", "bid": bid, "result": "won" if bid >= 1 else "lost"} for n, bid in enumerate(bids)))
    async with service(tmp_path) as client:
        desk, controller = client.session.desk, client.session.controller
        assert await client.post("observations", message) == {} == await client.post("observations", message)
        await eventually(lambda: not (controller.analysis or controller.due()))
        assert sum(controller.observed.values()) == 3000 and client.session.progress()["bidding"] == "Observing"
        prices = sorted((await client.prices(*(f"a{n}" for n in range(21)))).values())
        assert prices[10] == pytest.approx(1, abs=0.3) and desk.ledger.totals.spend == 0
        refused = ask({"id": "a0", "bid": 1, "result": "won"}, {"id": "y", "bid": 1, "result": "won", "value": -1})
        assert [each["auction"] for each in (await client.post("observations", refused))["errors"]] == ["a0", "y"]


async def test_a_bidder_that_runs_the_served_rule_gets_a_better_one(tmp_path):
    async def fetch(client, status=200, **headers):
        async with client.http.get("/v1/policy.onnx", headers=headers) as answer:
            assert answer.status == status
            return await answer.read(), answer.headers.get("ETag")

    def priced(model):
        session = onnxruntime.InferenceSession(model)
        (price,) = session.run(None, {"value": np.float32([5]), "floor": np.float32([0])})
        return price.item(), session.get_modelmeta().version

    async with service(tmp_path / "curves", {}) as client:
        await fetch(client, 404)
    random = np.random.default_rng(0)
    async with service(tmp_path / "surplus") as client:
        controller, versions = client.session.controller, []
        for turn in range(8):
            model, tag = await fetch(client)
            await fetch(client, 304, **{"If-None-Match": tag})
            price, version = priced(model)
            bids = (price * random.uniform(0.7, 1.3, 300)).clip(0.01, 5).round(2).tolist()
            told = [
                {"id": f"{turn}-{n}", "bid": bid, "result": "won" if bid >= 1 else "lost"} for n, bid in enumerate(bids)
            ]
            await client.post("observations", ask(*told))
            await eventually(lambda: not (controller.analysis or controller.due()))
            versions.append(version)
    assert versions == sorted(set(versions)) and 1 <= price < 1.2


async def test_a_time_in_a_message_opens_no_other_days_money(tmp_path, monkeypatch):
    noon, clock = time.time() // 86_400 * 86_400 + 43_200 - time.time(), time.time
    monkeypatch.setattr(time, "time", lambda: clock() + noon)
    monkeypatch.setattr("bidlens.daemon.health._LULL", 0.0)
    async with service(tmp_path, BUYER | {"limits.max_spend_per_day": 30}) as client:
        bids = {}
        for day in range(5):
            bids |= await client.prices(*({"id": f"{day}-{n}", "time": clock() - day * 86_400} for n in range(40)))
        assert 25 <= sum(bids.values()) <= 30 + 1e-9 and client.session.progress()["status"] == "running"
        noon += 86_400
        assert client.session.progress()["left_today"] == 30 and await client.prices("tomorrow")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("node"), reason="Node is not installed")
def test_the_manuals_client_runs_against_the_manuals_commands(tmp_path, monkeypatch):
    page, port = (Path(__file__).parents[2] / "docs" / "serving.md").read_text("utf-8"), free_port()
    (tmp_path / "client.mjs").write_text(re.search(r"```js\n(.*?)```", page, re.DOTALL)[1])
    monkeypatch.setenv(TOKEN, "secret")
    monkeypatch.setenv("BIDLENS_URL", f"http://127.0.0.1:{port}")
    bidlens("init", "pricing.toml", "--adapter", "http", "--goal", "surplus", cwd=tmp_path)
    keys = sets({"exchange.listen": port, "market.price_per": 1000})
    with forked("bidlens", "run", "pricing.toml", "--out", "run", *keys, cwd=tmp_path) as run:
        wait_until(lambda: is_listening(port))
        done = subprocess.run(["node", "client.mjs"], cwd=tmp_path, capture_output=True, text=True, timeout=120)
        os.kill(run.pid, signal.SIGTERM)
        run.join()
    assert not done.stderr and Result.load(tmp_path / "run").auctions == 1000
    assert Result.load(tmp_path / "run").spend == pytest.approx(float(done.stdout))


@pytest.mark.slow
def test_sighup_changes_a_limit_and_a_bad_file_changes_nothing(tmp_path):
    port, monitor, path = free_port(), free_port(), tmp_path / "ads.toml"
    # A zone in which it is now about noon, so that no midnight falls in the test
    zone = f"Etc/GMT{time.gmtime().tm_hour - 12:+}"
    scenario = f"""market = {{min_price = 0.1, max_price = 10, tick = 0.1}}
        goal = {{kind = "surplus", value = 8}}
        daemon = {{pause_after = 600, drain = 0}}
        exchange = {{adapter = "http", listen = "{port}", reveals = []}}
        [limits]
        timezone = "{zone}"
    """
    command = ["bidlens", "run", path, "--out", tmp_path / "run", "--monitor", monitor]

    def bid():
        async def call():
            async with aiohttp.ClientSession(f"http://127.0.0.1:{port}") as http:
                return await Client(http, None).prices(*(f"{time.time()}-{n}" for n in range(100)))

        return sum(asyncio.run(call()).values())

    def reload(text, settled):
        path.write_text(text)
        os.kill(run.pid, signal.SIGHUP)
        wait_until(lambda: settled(progress(monitor)))

    path.write_text(scenario + "max_spend_per_day = 20")
    with forked(*command) as run:
        wait_until(lambda: is_listening(port))
        spent = 0
        while progress(monitor)["bidding"] != "Paused for the day":
            spent += bid()
        assert 12 <= spent <= 20 + 1e-9 and "daily-limit" in fetched(monitor, "/healthz")
        for text, why in (("max_spend_per_dy = 99", "max_spend_per_day"), ("= [", "ads.toml"), ("", "real money")):
            reload(
                scenario + text, lambda now, why=why: why in str([a for a in now["alerts"] if a["kind"] == "reload"])
            )
            assert progress(monitor)["max_spend_per_day"] == 20
        reload(scenario.replace("= 8", "= 9") + "max_spend_per_day = 60", lambda now: now["max_spend_per_day"] == 60)
        spent += bid()
        assert 52 <= spent <= 60 + 1e-9 and "[goal]" in str(progress(monitor)["alerts"])
    with forked(*command):
        wait_until(lambda: is_listening(port))
        assert spent + bid() <= 60 + 1e-9
    bidlens("replay", tmp_path / "run", "--out", tmp_path / "again", expect=3)
    assert Result.load(tmp_path / "again").data["limits"]["max_spend_per_day"] == 60
