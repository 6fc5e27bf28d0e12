"""Video, audio and native ads, deals, encrypted prices and features, over OpenRTB."""

import json
import re
import sys
from types import SimpleNamespace

import pytest
from mocks import CREATIVE, running, served
from openrtb_client import bidder, request

from bidlens import Context, InputError, load_scenario
from bidlens.auction.adapter import make_adapter
from bidlens_adapters.openrtb import exchange as http
from support.processes import free_port

BUYER = {"goal.kind": "surplus", "goal.value": 7}
VAST = (
    '<VAST version="3.0" xmlns:xs="http://www.w3.org/2001/XMLSchema"><Ad><InLine><AdSystem>us</AdSystem>'
    "<AdTitle>Shoes</AdTitle><Creatives></Creatives></InLine></Ad></VAST>"
)
OURS = {"adomain": ["ads.example"]}
VIDEO = OURS | {"mtype": "video", "crid": "v30", "adm": VAST, "dur": 30, "mimes": ["video/mp4"]}
AUDIO = VIDEO | {"mtype": 3, "crid": "a30", "mimes": ["audio/mpeg"]}
NATIVE = OURS | {
    "mtype": "native",
    "crid": "n",
    "link": "https://ads.example/",
    "title": "Shoes",
    "image": {"url": "https://ads.example/a.png", "w": 1200, "h": 627},
    "data": {"sponsored": "Acme"},
}
ALL = {"creative": None, "creatives": [CREATIVE, VIDEO, VIDEO | {"crid": "v15", "dur": 15}, AUDIO, NATIVE]}
TITLE, PICTURE = {"id": 1, "required": 1, "title": {"len": 25}}, {"id": 2, "required": 1, "img": {"wmin": 600}}


def video(**fields):
    return {"banner": None, "video": {"mimes": ["video/mp4"], "w": 640, "h": 360, **fields}}


def native(*assets):
    return {"banner": None, "native": {"request": json.dumps({"assets": assets})}}


def deals(*listed, private=1, **imp):
    return {"pmp": {"private_auction": private, "deals": list(listed)}, **imp}


async def answer(we, body):
    """The one bid, or the reason that was counted for the pass."""
    before = we.session.desk.skipped.copy()
    (only,) = [*await we.bids(body), *(we.session.desk.skipped - before).elements()]
    return only


async def test_each_medium_gets_the_first_creative_that_fits_or_a_counted_pass(tmp_path):
    cases = [
        (video(protocols=[2, 3]) | {"secure": 1}, "v30"),
        (video(maxduration=20), "v15"),
        (video(rqddurs=[15]), "v15"),
        (video(minduration=31), "duration"),
        (video(poddur=10), "duration"),
        (video(mimes=["video/webm"]), "player"),
        (video(protocols=[6, 7]), "player"),
        (video(linearity=2), "player"),
        (video(mincpmpersec=0.3), "floor"),
        (video(durfloors=[{"maxdur": 15, "bidfloor": 1}, {"mindur": 16, "bidfloor": 9}]), "floor"),
        (video() | {"banner": {"w": 1, "h": 1}}, "v30"),
        ({"banner": None, "audio": {"mimes": ["audio/mpeg"]}}, "a30"),
        (native(TITLE, PICTURE, {"id": 3, "data": {"type": 3}}), "n"),
        (native(TITLE | {"title": {"len": 4}}), "native assets"),
        (native(TITLE, PICTURE | {"img": {"w": 100, "h": 100}}), "native assets"),
        ({"banner": None, "native": {"request": "{"}}, "unreadable"),
        ({"banner": None}, "media type"),
    ]
    async with bidder(tmp_path, tables=BUYER, **ALL) as we:
        answers = [await answer(we, request(imp)) for imp, _ in cases]
    assert [each if isinstance(each, str) else each["crid"] for each in answers] == [each for _, each in cases]
    assert [answers[0][key] for key in ("mtype", "dur", "protocol", "w", "h")] == [2, 30, 3, 640, 360]
    assert [asset["id"] for asset in json.loads(answers[12]["adm"])["assets"]] == [1, 2]


async def test_a_video_is_billed_once_by_its_tracker_or_its_bill(tmp_path):
    async with bidder(tmp_path, tables=BUYER, **ALL) as we:
        (bid,) = await we.bids(request(video()))
        (tracker,) = re.findall(r"</AdTitle><Impression><!\[CDATA\[(.*?)]]></Impression><Creatives>", bid["adm"])
        assert await we.notify(tracker.replace("/start/", "/bill/"), PRICE=0) == 403
        await we.notify(tracker, PRICE=2)
        assert we.totals("wins", "spend") == (1, 0.002)
        for url, price in ((bid["burl"], 3), (tracker, 2)):
            await we.notify(url, PRICE=price)
        assert we.totals("wins", "spend", "reserved") == (1, 0.003, 0)


async def test_deals_are_honoured(tmp_path):
    cheap, dear = {"id": "cheap", "bidfloor": 4.5}, {"id": "dear", "bidfloor": 6}
    async with bidder(tmp_path, tables=BUYER, seat="us") as we:
        bid = await answer(we, request(deals(dear, cheap | {"wseat": ["us"]}, bidfloor=20)))
        assert bid["dealid"] == "cheap" and 4.5 <= bid["price"] <= 7
        assert (await answer(we, request(deals(dear, cheap | {"wadomain": ["x.example"]}))))["dealid"] == "dear"
        assert "dealid" not in await answer(we, request(deals(cheap, private=0)))
        for change, reason in [
            ({"wseat": ["them"]}, "seat"),
            ({"bidfloorcur": "EUR"}, "floor currency"),
            ({"at": 3, "bidfloor": 7.5}, "floor"),
            ({"at": 500}, "auction type"),
        ]:
            assert await answer(we, request(deals(cheap | change))) == reason
    async with bidder(tmp_path / "named", tables=BUYER, deals=["dear"]) as we:
        assert (await answer(we, request(deals(cheap, dear, private=0))))["dealid"] == "dear"
        assert await answer(we, request(deals(cheap))) == "deals only"


async def test_a_fixed_price_is_bid_exactly_and_only_that_is_held(tmp_path):
    fixed = deals({"id": 7, "at": 3, "bidfloor": 0.995})
    async with bidder(tmp_path, tables=BUYER | {"market.min_price": 0.01}) as we:
        bid = await answer(we, request(fixed))
        assert (bid["dealid"], bid["price"], *we.totals("reserved")) == (7, 0.995, 0.001)
    async with bidder(tmp_path / "curves") as we:
        assert await answer(we, request(fixed)) == "fixed price"


async def test_blocks_hold_for_every_medium(tmp_path):
    creative = VIDEO | {"cat": ["IAB7-3"], "bundle": "com.acme", "language": "en", "attr": [16], "apis": [7]}
    async with bidder(tmp_path, tables=BUYER, creative=creative) as we:
        for fields, reason in [
            ({"badv": ["www.ads.example"]}, "blocked advertiser"),
            ({"bapp": ["com.acme"]}, "blocked advertiser"),
            ({"acat": ["IAB1"]}, "blocked category"),
            ({"bcat": ["1002"], "cattax": 2}, "blocked category"),
            ({"wlang": ["de"]}, "language"),
        ]:
            assert await answer(we, request(video(api=[7]), **fields)) == reason
        assert await answer(we, request(video(api=[7], battr=[16]))) == "blocked attribute"
        assert await answer(we, request(video())) == "player"
        assert (await answer(we, request(video(api=[7]), acat=["IAB7"], wlang=["EN"])))["cat"] == ["IAB7-3"]


async def test_a_users_function_decodes_prices_and_its_faults_cost_the_whole_bid(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "keys", SimpleNamespace(price=lambda text: {"a+b=": 2.5}[text]))
    async with bidder(tmp_path, decode_price="keys:price", price_macro="AUCTION_PRICE:X") as we:
        (first,), (second,) = await we.bids(request()), await we.bids(request())
        await we.notify(first["burl"].replace("${AUCTION_PRICE:X}", "a+b="))
        assert we.totals("spend") == (0.0025,)
        await we.notify(second["burl"].replace("${AUCTION_PRICE:X}", "0.01"))
        assert we.totals("spend") == pytest.approx((0.0025 + second["price"] / 1000,))
        assert we.session.desk.skipped == {"price function": 1}


async def test_every_published_sample_gets_a_lawful_bid_or_a_counted_pass(shared, tmp_path):
    wide = [CREATIVE | {"w": w, "h": h} for w, h in [(728, 90), (320, 50), (1080, 1920)]]
    keys = {"creative": None, "creatives": ALL["creatives"] + wide, "seat": "Agency1"}
    answered = {}
    async with bidder(tmp_path, tables=BUYER, **keys) as we:
        for path in sorted((shared / "protocols" / "openrtb-requests").glob("*.json")):
            body, before = json.loads(path.read_bytes()), we.session.desk.skipped.total()
            bids = await we.bids(body | {"id": path.stem, "tmax": 10_000})
            assert len(bids) == len(body["imp"]) or we.session.desk.skipped.total() > before, path.stem
            answered[path.stem] = [(bid["mtype"], bid.get("dealid")) for bid in bids]
        assert await answer(we, body | {"id": path.stem, "tmax": 10_000}) == "repeated id"
    assert answered["spec-video"] == [(2, None)] and answered["spec-private-deals"] == [(1, "AB-Agency1-0001")]
    assert sum(map(bool, answered.values())) == 7  # Two are in pounds, and one is a test.


async def test_the_usual_fields_are_categories_and_a_change_of_type_is_a_pass(tmp_path):
    fields = {"site": {"domain": "news.example"}, "device": {"devicetype": 2, "os": ["odd"]}}
    async with bidder(tmp_path, tables=BUYER) as we:
        assert await we.bids(request(**fields)) and await we.bids(request(site={"domain": 7}, device="none"))
    levels = {each.name: list(each.levels) for each in we.session.controller.vocabulary.features}
    assert (levels["site.domain"], levels["device.devicetype"]) == (["news.example", "7"], ["2"])
    async with bidder(tmp_path, tables=BUYER, features=["imp.ext.seen"]) as we:
        assert await we.bids(request({"ext": {"seen": 0.5}})) and await we.bids(request())
        assert await answer(we, request({"ext": {"seen": "high"}})) == "bad-feature"


async def test_the_simulated_exchange_sends_features_and_baselines(tmp_path):
    port, paths = free_port(), ["site.domain", "device.os", "imp.ext.features.viewability"]
    keys = {"adapter": "openrtb", "listen": f"127.0.0.1:{port}", "creative": CREATIVE, "features": paths}
    keys |= {"values": "imp.ext.value", "baselines": "imp.ext.baseline"}
    ours = {"exchange": keys, "limits": {"max_auctions": 100, "max_spend": 50}, "daemon.write_off_after": 0.3}
    async with served(http, f"http://127.0.0.1:{port}", "requests"), running(tmp_path, ours, "requests") as session:
        await session.serving
    kinds = {each.name: each.levels is None for each in session.controller.vocabulary.features}
    assert kinds == dict(zip(paths, [False, False, True], strict=True))


@pytest.mark.parametrize(
    ("creative", "said"),
    [
        (OURS | {"crid": "1", "adm": "x"}, "h is missing"),
        (CREATIVE | {"dur": 5}, "dur is not for banner"),
        (VIDEO | {"adm": "<p>"}, "VAST document"),
        (NATIVE | {"data": {"price tag": "1"}}, "choose from sponsored"),
    ],
)
def test_a_creative_that_cannot_be_served_is_refused(creative, said):
    with pytest.raises(InputError, match=said):
        make_adapter(Context(load_scenario("demo", {"exchange": {"adapter": "openrtb", "creative": creative}})))
