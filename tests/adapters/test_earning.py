"""Values, segments, floors and revenue, from a live exchange to the agent."""

import json
import sys
from types import SimpleNamespace

import pytest
from mocks import CREATIVE, running, served
from openrtb_client import bidder, request

from bidlens_adapters.mqtt import exchange as mqtt
from bidlens_adapters.openrtb import exchange as http
from support.processes import free_port

BUYER = {"goal.kind": "surplus", "market.min_price": 0.01}
TRAFFIC = {
    "exchange.segments": {"names": ["app", "web"], "levels": [1, 0.5]},
    "exchange.values": {"dist": "uniform", "loc": 4, "scale": 4},
    "exchange.floors": {"prices": [0, 1]},
    "exchange.reveals": ["to_win"],
}


@pytest.mark.parametrize("protocol", [mqtt, http])
async def test_a_buyer_earns_by_segment_and_the_books_agree(protocol, tmp_path):
    port, limits = free_port(), {"limits.max_auctions": 500, "limits.max_spend": 50, "daemon.write_off_after": 0.3}
    url, options = f"mqtt://127.0.0.1:{port}", {"broker": True, "batch": 50}
    overrides = {"exchange": {"adapter": "mqtt", "url": url, "reveals": ["to_win"]}}
    if protocol is http:
        url, options = f"http://127.0.0.1:{port}", {"batch": 4}
        paths = {"segments": "imp.tagid", "values": "imp.ext.value", "billed_by": "nurl"}
        overrides = {"exchange": {"adapter": "openrtb", "listen": url[7:], "creative": CREATIVE, **paths}}
    async with (
        served(protocol, url, "demo", TRAFFIC, **options) as book,
        running(tmp_path, BUYER | overrides | limits) as session,
    ):
        await session.serving
    data = session.latest.data
    assert (data["auctions"], data["wins"], data["spend"]) == (book["auctions"], book["wins"], book["spend"])
    assert data["segments"].keys() == {"app", "web"} and data["earned"] > 0.2 * data["spend"] > 0


async def test_each_segment_gets_its_own_curves_over_mqtt(tmp_path):
    url, traffic = f"mqtt://127.0.0.1:{free_port()}", {"exchange.segments": TRAFFIC["exchange.segments"]}
    ours = {"exchange.adapter": "mqtt", "exchange.url": url, "limits.max_auctions": 600, "limits.max_spend": 50}
    async with served(mqtt, url, "demo", traffic, broker=True, batch=100), running(tmp_path, ours) as session:
        await session.serving
    segments = session.latest.data["segments"]
    assert segments.keys() == {"app", "web"} and sum(each["auctions"] for each in segments.values()) == 600


async def test_a_seller_hears_its_revenue_over_mqtt(tmp_path):
    url, seller = f"mqtt://127.0.0.1:{free_port()}", {"market.payment": "none", "exchange.reveals": ["revenue"]}
    ours = {"exchange.adapter": "mqtt", "exchange.url": url, "goal.kind": "revenue", "limits.max_auctions": 1000}
    async with served(mqtt, url, "demo", seller, broker=True, batch=100), running(tmp_path, ours | seller) as session:
        await session.serving
    assert 1.5 < session.latest.data["earned"] < 3.5  # The second of three bids averages about 2.6 a thousand.


async def test_values_by_segment_fall_back_on_the_goals(tmp_path):
    table = {"segments": ["site.domain", "size"], "values": {"News.example / 300x250": 0.5}}
    async with bidder(tmp_path, tables=BUYER | {"goal.value": 7}, **table) as we:
        dear = {"bidfloor": 0.6}
        assert not await we.bids(request(dear, site={"domain": "news.example"}))
        assert await we.bids(request(site={"domain": "news.example"}))
        assert await we.bids(request(dear, site={"domain": "other.example"}))
    assert "news.example / 300x250" in json.dumps(we.session.latest.data["segments"])


@pytest.mark.parametrize(
    "function", [lambda request, imp: imp["ext"]["worth"], lambda request: request["imp"][0]["ext"]["worth"]]
)
async def test_a_users_function_gives_values_and_its_faults_are_passes(function, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "our_model", SimpleNamespace(value=function))
    extras = [{"worth": 1}, {"worth": 7}, {"worth": "dear"}, {}]
    async with bidder(tmp_path, tables=BUYER | {"goal.value": 7}, values="our_model:value") as we:
        imps = [{"id": number, "banner": {}, "ext": ext} for number, ext in enumerate(extras)]
        bids = {bid["impid"]: bid["price"] for bid in await we.bids(request() | {"imp": imps})}
        assert bids.keys() == {0, 1} and bids[0] <= 1 < bids[1] <= 7
        assert we.totals("passes") == ({"bad-value": 2},) and we.session.desk.skipped["value function"] == 1
