// bidlens for Prebid.js: fetches the floors to try, and reports each auction. It sends nothing about the visitor,
// and uses no cookie or storage. Call bidlens(pbjs, "https://floors.example.com") before the first auction.
window.bidlens = function (pbjs, server) {
  "use strict";
  const RENDER_WAIT = 1000; // Milliseconds after which a win that has not failed to render counts as rendered
  const MOST_ITEMS = 50, MOST_KEPT = 1000;
  const base = server.replace(/\/+$/, "") + "/prebid";
  const slots = new Map(); // By auction and ad unit

  function slotOf({ auctionId, adUnitCode }) {
    const key = auctionId + " " + adUnitCode;
    if (!slots.has(key)) slots.set(key, {});
    if (slots.size > MOST_KEPT) slots.delete(slots.keys().next().value);
    return slots.get(key);
  }

  // A version is bidlens/FILE/GROUP where Prebid has drawn a group for the whole auction, and otherwise
  // bidlens/FILE/CONTROL_SHARE/TRIALS.
  function versionOf(request) {
    const [provider, ...parts] = String(request?.floorData?.modelVersion).split("/");
    return provider === "bidlens" && !request.floorData.skipped ? parts : [];
  }

  // Each ad unit draws its own group, as the range on the gain requires.
  function groupOf(request) {
    const [file, share, trials] = versionOf(request);
    if (!file || !trials) return share;
    const slot = slotOf(request);
    slot.group ??= Math.random() < Number(share) ? "control" : String(Math.floor(Math.random() * trials));
    return slot.group;
  }

  function send(body) {
    const options = { method: "POST", keepalive: true, credentials: "omit", referrerPolicy: "no-referrer" };
    return fetch(base + "/events", { ...options, body: JSON.stringify({ events: body }) }).catch(() => {});
  }

  // As the floors module saw it, where it did
  function priceOf(bid) {
    const seen = bid.floorData;
    return { cpm: Number(seen?.cpmAfterAdjustments ?? bid.cpm), currency: seen?.floorCurrency ?? bid.currency ?? "USD" };
  }

  function gptSlotOf({ adUnitCode, ortb2Imp }) {
    const adServer = ortb2Imp?.ext?.data?.adserver;
    const matches = (slot) => slot.getAdUnitPath() === adUnitCode || slot.getSlotElementId() === adUnitCode;
    const found = () => window.googletag?.pubads?.().getSlots().find(matches)?.getAdUnitPath();
    return (adServer?.name === "gam" && adServer.adslot) || found();
  }

  function report(auction, request) {
    const slot = slotOf(request), own = (bid) => bid.adUnitCode === request.adUnitCode;
    const underFloor = (bid) => bid.rejectionReason === "Bid does not meet price floor";
    slot.id = Array.from(crypto.getRandomValues(new Uint32Array(4)), (part) => part.toString(36)).join("-");
    return {
      type: "auction",
      id: slot.id,
      file: versionOf(request)[0],
      group: groupOf(request),
      slot: { adUnitCode: request.adUnitCode, gptSlot: gptSlotOf(request), domain: location.hostname },
      floorMin: request.ortb2Imp?.ext?.prebid?.floors?.floorMin ?? request.floorData.floorMin,
      bids: [...auction.bidsReceived, ...auction.bidsRejected.filter(underFloor)]
        .filter((bid) => own(bid) && priceOf(bid).cpm >= 0 && priceOf(bid).cpm < 1e15) // Or the report is refused
        .slice(0, MOST_ITEMS)
        .map((bid) => ({ ...priceOf(bid), rejected: underFloor(bid), deal: Boolean(bid.dealId) })),
    };
  }

  pbjs.onEvent("auctionEnd", (auction) => {
    const priced = auction.bidderRequests.flatMap((each) => each.bids).filter((each) => versionOf(each).length);
    let requests = [...new Map(priced.map((each) => [each.adUnitCode, each])).values()];
    if (requests.length && versionOf(requests[0]).length < 3) { // They share one draw, so only one may count.
      requests = [requests[Math.floor(Math.random() * requests.length)]];
    }
    while (requests.length) {
      const some = requests.splice(0, MOST_ITEMS), sent = send(some.map((each) => report(auction, each)));
      for (const each of some) slotOf(each).sent = sent;
    }
  });

  function rendered(slot) {
    const bid = slot.won;
    slot.won = undefined;
    if (bid) slot.sent?.then(() => send([{ type: "render", id: slot.id, ...priceOf(bid) }]));
  }

  // Video players report a win and nothing after it.
  pbjs.onEvent("bidWon", (bid) => {
    const slot = slotOf(bid);
    slot.won = bid;
    setTimeout(() => rendered(slot), RENDER_WAIT);
  });
  pbjs.onEvent("adRenderSucceeded", ({ bid }) => bid && rendered(slotOf(bid)));
  pbjs.onEvent("adRenderFailed", ({ bid }) => bid && (slotOf(bid).won = undefined));
  addEventListener("pagehide", () => slots.forEach(rendered));

  // The page's own floors stay in force unless the file arrives.
  const own = pbjs.getConfig("floors") ?? {};
  pbjs.setConfig({
    floors: {
      auctionDelay: 200,
      ...own,
      endpoint: { url: base + "/floors.json?draw=slot" },
      additionalSchemaFields: { ...own.additionalSchemaFields, bidlensGroup: groupOf },
    },
  });
};
