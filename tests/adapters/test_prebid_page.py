"""Floors in the real Prebid.js, in Chromium, with mock bidders on loopback."""

import json
from contextlib import asynccontextmanager

import pytest
from aiohttp import web
from mocks import fetched, in_thread, running
from prebid_pages import open_page
from test_prebid_loop import publisher

from bidlens import Result, serving
from bidlens.answers.prebid import prebid_floors
from conftest import bidlens
from support.processes import free_port, is_listening, wait_until

pytestmark = pytest.mark.slow

# Each bidder bids `over` the floor that it is told, unless the ad unit fixes its bid. The ad server renders the best
# bid of three auctions in four.
PAGE = """(bidders) => {
  window.log = [];
  for (const [code, over] of Object.entries({ above: 0.25, equal: 0, below: -0.01 })) registerBidder({
    code,
    supportedMediaTypes: ["banner", "video"],
    isBidRequestValid: () => true,
    buildRequests: (requests) => ({
      method: "POST",
      url: bidders,
      data: requests.map((each) => {
        const told = each.getFloor?.().floor ?? 0;
        return { requestId: each.bidId, told, cpm: Number((told + over).toFixed(2)), ...each.params };
      }),
    }),
    interpretResponse: ({ body }) => body,
  });
  pbjs.setConfig({ cache: { allowVastXmlOnly: true } });
  pbjs.onEvent("auctionEnd", (each) => (window.ended = each));
  window.auction = (adUnits) => new Promise((resolve) => pbjs.requestBids({
    adUnits,
    timeout: 30000,
    bidsBackHandler: () => {
      const { bidsReceived, bidsRejected, bidderRequests } = ended;
      for (const { code } of adUnits) {
        const own = (bids) => bids.filter((bid) => bid.adUnitCode === code).sort((a, b) => b.cpm - a.cpm);
        const [best] = own(bidsReceived), first = best ?? own(bidsRejected)[0];
        const request = bidderRequests[0].bids.find((each) => each.adUnitCode === code);
        const drawn = pbjs.getConfig("floors").additionalSchemaFields?.bidlensGroup;
        const rendered = Boolean(best?.ad) && log.length % 4 > 0;
        const frame = () => document.body.appendChild(document.createElement("iframe")).contentDocument;
        if (rendered) pbjs.renderAd(frame(), best.adId);
        log.push({
          code,
          told: first.told,
          group: first.floorData?.matchedFields.bidlensGroup ?? drawn?.(request),  // A floor of 0 leaves no mark.
          version: request.floorData.modelVersion,
          accepted: own(bidsReceived).map((bid) => bid.bidder),
          revenue: rendered ? best.cpm : 0,
        });
      }
      resolve();
    },
  }));
}"""
PLAY = "async ([units, count]) => { for (let n = 0; n < count; n++) await auction(units); return log.splice(0); }"
OWN_FLOORS = "pbjs.setConfig({ floors: { auctionDelay: 20000, data: { default: 0.77 } } })"


@asynccontextmanager
async def mock_bidders(port):
    async def bid(request):
        usual = {"width": 300, "height": 250, "ad": "<p>ad</p>", "creativeId": "1", "currency": "USD", "ttl": 300}
        bids = [usual | {"netRevenue": True} | each for each in json.loads(await request.read())]
        return web.json_response(bids)

    app = web.Application()
    app.router.add_post("/bid", bid)
    async with serving(app, str(port)):
        yield


@pytest.fixture
def page(browser):
    with in_thread(mock_bidders(port := free_port())):
        page = open_page(browser, f"http://127.0.0.1:{port}")
        page.evaluate(PAGE, "/bid")
        yield page
        page.close()


def unit(code, media=None, **params):
    bids = [{"bidder": bidder, "params": params} for bidder in ("above", "equal", "below")]
    return {"code": code, "mediaTypes": media or {"banner": {"sizes": [[300, 250], [728, 90]]}}, "bids": bids}


def test_every_served_rule_is_signalled_and_enforced_and_the_books_agree(page, tmp_path):
    port, sent = free_port(), []
    keys = publisher(
        port, {"goal.control": 0.2}, slots=["top", "side"], sender_share=1, sender_rate=10_000, refresh=999
    )
    page.on("request", lambda request: request.url.endswith("/events") and sent.append(request.post_data_json))
    with in_thread(running(tmp_path, keys, "seller")) as session:
        wait_until(lambda: is_listening(port))
        groups = json.loads(fetched(port, "/prebid/floors.json"))["modelGroups"]
        page.evaluate(OWN_FLOORS)
        page.add_script_tag(url=f"http://127.0.0.1:{port}/prebid/bidlens.js")
        page.evaluate(f"bidlens(pbjs, 'http://127.0.0.1:{port}')")
        log = page.evaluate(PLAY, [[unit("Top"), unit("side"), unit("unlisted")], 15])
        sales = sum(each["revenue"] > 0 for each in log)
        wait_until(
            lambda: page.evaluate("1") and session.progress()["unknown"] == len(log) - sales < session.desk.offered
        )
    served = {group["modelVersion"].split("/")[2]: group["values"] for group in groups}
    drawn = [each["group"] for each in log]
    for each, group in zip(log, drawn, strict=True):
        assert each["told"] == served[group].get(each["code"].lower(), served[group]["*"])
        assert each["accepted"][:2] == ["above", "equal"] and ("below" not in each["accepted"] or not each["told"])
    assert len(set(drawn)) > 4 and drawn[0::3] != drawn[1::3]  # Each ad unit draws on its own.
    data = session.latest.data
    assert (data["auctions"], data["unknown"], dict(session.desk.skipped)) == (len(log), 0, {})
    assert data["earned"] == pytest.approx(sum(each["revenue"] for each in log) / 1000)
    assert data["arms"]["control"]["auctions"] == drawn.count("control")
    reports = [event for body in sent for event in body["events"] if event["type"] == "auction"]
    assert any(bid["rejected"] for event in reports for bid in event["bids"])
    assert {key for event in reports for key in event} == {"type", "id", "file", "group", "slot", "bids"}


def test_pages_keep_their_own_floors_when_the_daemon_is_down(page, tmp_path):
    with in_thread(running(tmp_path, publisher(port := free_port()), "seller")):
        wait_until(lambda: is_listening(port))
        page.add_script_tag(url=f"http://127.0.0.1:{port}/prebid/bidlens.js")
    page.evaluate(f"{OWN_FLOORS}; bidlens(pbjs, 'http://127.0.0.1:{port}')")
    (only,) = page.evaluate(PLAY, [[unit("top")], 1])
    assert (only["told"], only["accepted"]) == (0.77, ["above", "equal"])


def test_a_page_that_draws_one_group_for_all_its_ad_units_reports_one_of_them(page, tmp_path):
    with in_thread(running(tmp_path, publisher(port := free_port()), "seller")) as session:
        wait_until(lambda: is_listening(port))
        page.add_script_tag(url=(base := f"http://127.0.0.1:{port}") + "/prebid/bidlens.js")
        page.evaluate(f"{OWN_FLOORS}; bidlens(pbjs, '{base}'); auction([{json.dumps(unit('first'))}])")
        page.evaluate(
            f"pbjs.setConfig({{floors: {{auctionDelay: 20000, endpoint: {{url: '{base}/prebid/floors.json'}}}}}})"
        )
        log = page.evaluate(PLAY, [[unit("top"), unit("side")], 4])
        wait_until(lambda: page.evaluate("1") and session.desk.offered == 1 + 4)
    assert {each["version"].count("/") for each in log[1:]} == {2} and not session.desk.skipped


@pytest.fixture(scope="module")
def sold(tmp_path_factory):
    bidlens(
        "run", "seller", "--out", folder := tmp_path_factory.mktemp("sold"), "--set=limits.max_auctions=5000", expect=3
    )
    return Result.load(folder)


@pytest.mark.parametrize("schema", [1, 2])
def test_exported_floors_hold_for_several_sizes_and_for_a_video_of_any_size(schema, page, sold):
    reserves = {label: part.data["reserve"]["price"] for label, part in sold.segments.items()}
    page.evaluate("(data) => pbjs.setConfig({ floors: { data } })", prebid_floors(sold, schema=schema).data)
    player = {"video": {"context": "instream", "playerSize": [640, 480]}}
    film = {"mediaType": "video", "vastXml": "<VAST/>", "ad": None, "width": 1, "height": 1}
    units = [
        unit("one", {"banner": {"sizes": [[320, 50]]}}, width=320, height=50),
        unit("several"),
        unit("film", player, **film),
    ]
    one, several, video = page.evaluate(PLAY, [units, 1])
    assert (one["told"], video["told"]) == (reserves["banner|320x50"], reserves["video|640x480"])
    assert one["accepted"] == video["accepted"] == several["accepted"][:2] == ["above", "equal"]
    assert several["told"] >= max(reserves["banner|300x250"], reserves["banner|728x90"])
    assert one["version"].startswith("bidlens-")
