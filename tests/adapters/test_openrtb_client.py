"""Our responses, as read by a client that we did not write: Prebid.js and its ORTB converter."""

import pytest
from mocks import in_thread
from openrtb_client import bidder
from prebid_pages import open_page
from test_openrtb_media import ALL, BUYER, PICTURE, TITLE

from support.processes import free_port

AUCTION = """(adUnits) => new Promise((resolve) => {
  const converter = ortbConverter({ context: { netRevenue: true, ttl: 60 } });
  registerBidder({
    code: "bidlens",
    supportedMediaTypes: ["banner", "video", "audio", "native"],
    isBidRequestValid: () => true,
    buildRequests: (bidRequests, bidderRequest) => bidRequests.map((each) => {
      const context = { mediaType: each.mediaTypes.audio && "audio" };  // The converter has no mtype for audio.
      const data = converter.toORTB({ bidRequests: [each], bidderRequest, context });
      return { method: "POST", url: "/openrtb/bid", data };
    }),
    interpretResponse: ({ body }, { data }) => (body ? converter.fromORTB({ response: body, request: data }).bids : []),
  });
  pbjs.setConfig({ ortb2: { at: 1 }, floors: { data: { default: 5.5 } }, cache: { allowVastXmlOnly: true } });
  pbjs.onEvent("auctionEnd", ({ bidsReceived, bidsRejected }) => resolve(JSON.stringify([bidsReceived, bidsRejected])));
  pbjs.requestBids({ timeout: 30000, adUnits: adUnits.map((each) => ({ ...each, bids: [{ bidder: "bidlens" }] })) });
}).then(JSON.parse)"""
BANNER = {"banner": {"sizes": [[728, 90], [300, 250]]}}
DEAL = {"pmp": {"private_auction": 1, "deals": [{"id": "d1", "at": 3, "bidfloor": 2.5}]}}
PLAYER = {"context": "instream", "playerSize": [640, 360], "mimes": ["video/mp4"], "protocols": [3], "maxduration": 20}


@pytest.mark.slow
def test_prebid_js_accepts_a_bid_of_every_medium(browser, tmp_path):
    units = {
        "banner": {"mediaTypes": BANNER},
        "deal": {"mediaTypes": BANNER, "ortb2Imp": DEAL},
        "video": {"mediaTypes": {"video": PLAYER}},
        "audio": {"mediaTypes": {"audio": {"context": "instream", "mimes": ["audio/mpeg"]}}},
        "native": {"mediaTypes": {"native": {"ortb": {"assets": [TITLE, PICTURE | {"img": {"wmin": 1, "hmin": 1}}]}}}},
    }
    with in_thread(bidder(tmp_path, port := free_port(), BUYER, **ALL)):
        page = open_page(browser, f"http://127.0.0.1:{port}/")  # The bidder's page for a 404, so as to share its origin
        received, rejected = page.evaluate(AUCTION, [{"code": code, **unit} for code, unit in units.items()])
    bids = {bid["adUnitCode"]: bid for bid in received}
    assert not rejected and bids.keys() == units.keys()
    deal = bids.pop("deal")
    assert (deal["dealId"], deal["cpm"]) == ("d1", 2.5)
    for code, bid in bids.items():
        assert (bid["mediaType"], bid["currency"], bid["meta"]["advertiserDomains"]) == (code, "USD", ["ads.example"])
        assert 5.5 <= bid["cpm"] <= 7
    assert (bids["banner"]["size"], bids["video"]["size"], bids["video"]["creativeId"]) == ("300x250", "640x360", "v15")
    assert "/openrtb/start/" in bids["video"]["vastXml"] and bids["native"]["native"]["title"] == "Shoes"
