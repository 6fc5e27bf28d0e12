import asyncio
import base64
import gzip
import json

import pytest
from mocks import CREATIVE, eventually, in_thread, progress, served
from openrtb_client import bidder, request

from bidlens import Context, InputError, Result, load_scenario
from bidlens.auction.adapter import make_adapter
from bidlens_adapters.openrtb import exchange as http
from bidlens_adapters.openrtb.notices import Signer
from conftest import bidlens, sets
from forked import forked
from support.processes import free_port, wait_until
from support.runs import scenario_of, score


async def test_which_requests_get_a_bid(tmp_path):
    async with bidder(tmp_path, creative=CREATIVE | {"cat": ["IAB7-3"], "attr": [6]}) as we:
        for body in (
            request(device=7, user=[], regs="x", tmax=None),
            request(
                {"bidfloor": "0.5", "banner": {"format": [{"w": 1, "h": 1}, {"w": 300, "h": 250}]}}, cur=["EUR", "usd"]
            ),
            request(
                {"bidfloorcur": "EUR", "pmp": {"private_auction": 0, "deals": [{"id": "d", "bidfloor": 99}]}},
                badv=["bads.example"],
            ),
        ):
            (bid,) = await we.bids(body)
            assert 4 <= bid["price"] <= 8 and bid["impid"] == "1" and "dealid" not in bid
            assert await we.bids(body) == []
        for body in (
            *(
                request(**fields)
                for fields in (
                    {"test": 1},
                    {"cur": ["EUR"]},
                    {"badv": ["ADS.example"]},
                    {"bcat": ["IAB7"]},
                    {"wseat": ["x"]},
                    {"at": 501},
                    {"tmax": 1e-6},
                )
            ),
            *(
                request(imp)
                for imp in (
                    {"bidfloor": 8.01},
                    {"bidfloor": 1, "bidfloorcur": "EUR"},
                    {"bidfloor": "dear"},
                    {"pmp": {"private_auction": 1}},
                    {"banner": None},
                )
            ),
            *(request({"banner": banner}) for banner in ({"w": 728, "h": 90}, {"battr": [6]})),
        ):
            assert await we.bids(body) == [], body
        assert we.totals("auctions") == (3,)


async def test_a_filter_picks_the_traffic(tmp_path):
    async with bidder(tmp_path, filter={"site": "news.example", "placement": ["top"], "country": ["USA"]}) as we:
        fields = {"site": {"domain": "news.example"}, "device": {"geo": {"country": "USA"}}}
        assert await we.bids(request({"tagid": "top"}, **fields))
        assert not await we.bids(request({"tagid": "side"}, **fields))
        assert not await we.bids(request({"tagid": "top"}, **fields | {"device": None}))


async def test_bad_bodies_are_refused(tmp_path):
    async with bidder(tmp_path) as we:
        for body, status in [
            (b"{", 400),
            (b"[]", 400),
            (b'{"id": "1", "imp": []}', 400),
            (b"[" * 500_000, 400),
            (b" " * 2**21, 413),
        ]:
            assert await we.post(body) == (status, b"")
        assert (await we.post(gzip.compress(b" " * 2**26), **{"Content-Encoding": "gzip"}))[0] == 413
        assert (await we.post(gzip.compress(json.dumps(request()).encode()), **{"Content-Encoding": "gzip"}))[0] == 200


async def test_the_published_samples(shared, tmp_path):
    bid_on = {"spec-banner": 1, "spec-expandable": 1, "prebid-schain": 1, "prebid-multi-imp": 0}
    async with bidder(tmp_path) as we:
        for path in sorted((shared / "protocols" / "openrtb-requests").glob("*.json")):
            assert len(await we.bids(json.loads(path.read_bytes()))) == bid_on.get(path.stem, 0), path.stem
    async with bidder(tmp_path / "wide", creative=CREATIVE | {"w": 728, "h": 90}) as we:
        assert await we.bids(json.loads((path.parent / "spec-mobile-app.json").read_bytes()))


async def test_several_creatives_take_every_open_banner_of_the_samples(shared, tmp_path):
    sizes = [(300, 250), (728, 90), (320, 50), (1080, 1920)]
    creatives = [CREATIVE | {"crid": f"{w}x{h}", "w": w, "h": h} for w, h in sizes]
    folder, shown = shared / "protocols" / "openrtb-requests", {}
    for currency in ("USD", "GBP"):
        keys = {"creative": None, "creatives": creatives, "currency": currency}
        async with bidder(tmp_path / currency, tables={"market.min_price": 5}, **keys) as we:
            for path in folder.glob("*.json"):
                for bid in await we.bids(json.loads(path.read_bytes())):
                    shown[path.stem] = bid["crid"]
    assert shown == dict.fromkeys(["spec-banner", "spec-expandable", "prebid-schain"], "300x250") | {
        "spec-mobile-app": "728x90",
        "prebid-multi-imp": "320x50",
        "spec-dooh-banner": "1080x1920",
    }


async def test_a_blocked_creative_gives_way_to_the_next(tmp_path):
    creatives = [CREATIVE | {"attr": [6], "cat": ["IAB7-3"]}, CREATIVE | {"crid": "2", "adomain": ["other.example"]}]
    async with bidder(tmp_path, creative=None, creatives=creatives) as we:
        blocking = (request(badv=["ads.example"]), request(bcat=["IAB7"]), request({"banner": {"battr": [6]}}))
        assert [(await we.bids(body))[0]["crid"] for body in (request(), *blocking)] == ["1", "2", "2", "2"]
        assert not await we.bids(request(badv=["example"]))


def test_identity_and_notices_of_stored_runs_still_hold(tmp_path):
    adapter = make_adapter(Context(load_scenario("demo", {"exchange": {"adapter": "openrtb", "creative": CREATIVE}})))
    assert adapter.identity() == ["USD", {}, [], 300, 250]
    (tmp_path / "openrtb.key").write_bytes(bytes(range(32)))
    claim = base64.urlsafe_b64encode(b"1 2.5 r 1").decode()
    ticket = Signer(tmp_path).ticket("bill", f"{claim}.c14a9839c08ee51df39fef3682e8bbc2")
    assert (ticket.key, ticket.first_price, ticket.multiplier) == ("r 1", True, 2.5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"creatives": [CREATIVE]}, "either creative, or"),
        ({"values": {"a": 1}}, "need segments"),
        ({"values": {"a": "dear"}, "segments": "site.id"}, "'a' should be a number"),
        ({"values": {"news": {"example": 1}}, "segments": "site.id"}, "in quotes"),
        ({"values": "no_such_module:value"}, "cannot load 'no_such_module:value'"),
        ({"values": "asyncio:sleep"}, "plain function"),
        ({}, "goal.value: is missing"),
        ({"void_codes": [103], "lost_codes": [103]}, "in both"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, message):
    exchange = {"adapter": "openrtb", "creative": CREATIVE, **keys}
    with pytest.raises(InputError, match=message):
        make_adapter(Context(load_scenario("demo", {"exchange": exchange, "goal.kind": "surplus"})))


async def test_the_minimum_to_win_macro_has_any_name(tmp_path):
    async with bidder(tmp_path, min_to_win_macro="AUCTION_MINIMUM_BID_TO_WIN") as we:
        (bid,) = await we.bids(request())
        assert "min=${AUCTION_MINIMUM_BID_TO_WIN}" in bid["lurl"] and "AUCTION_MIN_TO_WIN" not in bid["lurl"]


async def test_notices_count_once_in_any_order_and_across_a_restart(tmp_path):
    port = free_port()
    async with bidder(tmp_path, port) as we:
        (billed,), (won,), (lost,), (void,), (vague,) = [
            await we.bids(request({"qty": {"multiplier": 2.5}})) for _ in range(5)
        ]
        assert await we.notify(billed["burl"], PRICE="AUDIT") == 204
        assert await we.notify(lost["lurl"].replace("/loss/", "/bill/"), PRICE=1) == 403
        assert we.totals("spend", "wins", "unknown") == (0, 0, 5)
        for bid, code in [(billed, 102), (lost, 102), (void, 203), (vague, 103), (vague, "")]:
            await we.notify(bid["lurl"], LOSS=code, MIN_TO_WIN="")
        await we.notify(won["nurl"], PRICE=3)
        assert we.totals("auctions", "wins", "unknown", "spend") == (4, 1, 1, 0)
    async with bidder(tmp_path, port) as we:
        for url in (billed["burl"], billed["nurl"], billed["burl"]):
            assert await we.notify(url, PRICE=2) == 204
        assert we.totals("wins", "spend") == (2, 0.005)
        await we.notify(won["burl"], PRICE="")
        assert we.totals("spend") == pytest.approx((0.005 + won["price"] * 0.0025,))
    assert (tmp_path / "openrtb.key").read_bytes() not in (tmp_path / "journal.sqlite").read_bytes()


async def test_a_run_of_void_codes_says_what_to_fix(tmp_path):
    async with bidder(tmp_path) as we:
        bids = await we.bids(request() | {"imp": [{"id": n, "banner": {}} for n in range(40)]})
        await asyncio.gather(*(we.notify(bid["lurl"], LOSS=6) for bid in bids))
    assert "loss code 6: check creative.adomain" in str(we.session.latest.data["warnings"])


async def test_silence_can_mean_a_loss_and_a_feed_names_winners(tmp_path, monkeypatch):
    monkeypatch.setenv("BIDLENS_FEED_TOKEN", "secret")
    async with bidder(tmp_path, loss_notices=False, winner_feed=True) as we:
        (bid,) = await we.bids(body := request())
        await eventually(lambda: we.totals("unknown") == (0,))
        feed = {"winners": [{"auction": body["id"], "imp": "1", "winner": "acme"}]}
        assert "lurl" not in bid and (await we.post(feed, "/openrtb/winners", Authorization="Bearer wrong"))[0] == 401
        assert (await we.post(feed, "/openrtb/winners", Authorization="Bearer secret"))[0] == 204
    assert we.session.latest.data["bidders"]["acme"]["wins"] == 1 and not we.session.desk.skipped["foreign"]


@pytest.mark.parametrize(("reveals", "epsilon"), [([], 0.2), (["price"], 0.07)])
@pytest.mark.slow
def test_end_to_end_with_faults_and_a_kill(reveals, epsilon, tmp_path):
    port, monitor = free_port(), free_port()
    keys = {
        "exchange.adapter": "openrtb",
        "exchange.listen": f"127.0.0.1:{port}",
        "limits.max_spend": 60,
        "target.epsilon": epsilon,
        "target.gamma": 0.4,
        "daemon.write_off_after": 0.7,
        "daemon.drain": 1.5,
    }
    run = [
        "run",
        "demo",
        "--out",
        tmp_path,
        "--monitor",
        monitor,
        *sets(keys | {f"exchange.creative.{key}": json.dumps(value) for key, value in CREATIVE.items()}),
    ]
    faults = {"loss": 0.002, "repeats": 0.05, "reorder": 0.1, "delay": 0.005, "batch": 4}
    with in_thread(served(http, f"http://127.0.0.1:{port}", "demo", {"exchange.reveals": reveals}, **faults)) as book:
        with forked("bidlens", *run):
            wait_until(lambda: progress(monitor)["auctions"] > 300)
        bidlens(*run)
    result = Result.load(tmp_path)
    assert result.spend == book["spend"] <= 60 and not result.bidders
    assert score(result, make_adapter(Context(scenario_of("demo")))).held
