"""From pages' events to the agent's auctions and outcomes."""

import math
import time
from dataclasses import dataclass

from bidlens import Auctions, Desk, Fate, Market, Outcomes, Served
from bidlens_adapters.prebid import events
from bidlens_adapters.prebid.files import JOINER, OTHER_SLOTS, Files
from bidlens_adapters.prebid.senders import Senders
from bidlens_adapters.prebid.settings import PrebidSettings

_LONGEST_LABEL, _MOST_LABELS = 200, 10_000  # As many as the agent keeps apart
_ROUNDING = 1e-4  # Prebid rounds floors to this.
_OVER_SHARE = (
    "Some events were dropped because one address sent more than its share. If a proxy stands in front, set "
    "exchange.proxies; for a trial from one browser, set exchange.sender_share = 1."
)
_NOT_ENFORCED = (
    "Some reports show bids that were not held to the floor that was served. Check that floors.enforcement leaves "
    "enforceJS on for every bidder, and that exchange.fields names what the page's floors module looks up."
)
_OUTSIZED = "Some ads were rendered at more than market.max_price, and were counted at that price."
_OTHER_CURRENCY = (
    "Some ads were rendered in another currency, so their revenue is unknown and no floor held them. "
    "Add Prebid's currency module to the page, or change exchange.currency."
)


@dataclass(slots=True)
class _Open:
    """An auction that may yet be rendered, until `due` on the monotonic clock. Without bids, it cannot be."""

    label: str
    sender: str
    served: Served
    floor_min: float
    prices: list[float]
    due: float


class Book:
    """Holds each auction open until its ad is rendered, or its time is up.

    Args:
        settings: The adapter's keys.
        market: The range of prices.
        desk: The agent.
        files: What was served.
        senders: The guards.
    """

    def __init__(self, settings: PrebidSettings, market: Market, desk: Desk, files: Files, senders: Senders) -> None:
        self._settings, self._market, self._desk, self._files, self._senders = settings, market, desk, files, senders
        self._slots = (
            None if settings.slots is None else {each.lower() for each in (*settings.slots, *settings.baselines)}
        )
        self._currency = settings.currency.upper()
        self._new: dict[str, _Open] = {}  # Not yet with the agent
        self._open: dict[str, _Open] = {}  # The oldest first
        self._renders: list[events.RenderEvent] = []

    def take(self, event: events.AuctionEvent | events.RenderEvent, sender: str) -> None:
        """Keep an `event` from this `sender` for the next `flush`, or count why not."""
        skip = self._desk.skip
        if isinstance(event, events.RenderEvent):
            return self._renders.append(event)
        if event.id in self._new or event.id in self._open:
            return skip("repeated", "an auction was reported twice")
        if not (file := self._files.get(event.file)):
            return skip("stale", "an auction names a floors file that is not among those kept")
        rule = self._label(event)
        if not (served := file.served(rule, event.group)):
            return skip("malformed", "an auction names a group that its file does not have")
        label = rule if self._has_segment(rule, sender) else OTHER_SLOTS
        if not self._senders.admits_auction(sender, label):
            return self._over_share()
        floor_min = min(event.floor_min or 0, self._market.max_price)
        self._check_enforcement(event, max(served.price, floor_min))
        prices = [bid.cpm for bid in event.bids if not bid.rejected]
        self._files.auctions[label] += 1
        due = time.monotonic() + self._settings.render_window
        self._new[event.id] = _Open(label, sender, served, floor_min, prices, due)
        return None

    def flush(self, closing: bool = False) -> None:
        """Give the agent what has come, and the auctions whose time is up; all of them, if we are `closing`."""
        revenues: dict[str, float | None] = dict.fromkeys(self._enter())
        renders, self._renders = self._renders, []
        for render in renders:
            if (auction := self._open.get(render.id)) is None:
                self._desk.skip("late", "a render came twice, or after exchange.render_window, or for no auction")
            elif render.cpm not in auction.prices:
                self._desk.skip("malformed", "a render's price is that of none of its auction's bids")
            else:
                revenues[render.id] = self._revenue(render, self._open.pop(render.id))
        now = math.inf if closing else time.monotonic()
        while self._open and self._open[oldest := next(iter(self._open))].due <= now:
            del self._open[oldest]
            revenues[oldest] = None
        fates = [Fate.WON if each is None else Fate.LOST for each in revenues.values()]
        self._desk.report(Outcomes(list(revenues), fates, revenue=[each or 0.0 for each in revenues.values()]))

    def _enter(self) -> list[str]:
        """Record the new auctions at the floors that they had, and return those that no bid can win."""
        new, self._new = self._new, {}
        if not new:
            return []
        raised = [each.floor_min if each.floor_min > each.served.price else math.nan for each in new.values()]
        auctions = Auctions(
            list(new),
            floors=None if all(map(math.isnan, raised)) else raised,
            segments=[each.label for each in new.values()],
            baselines=[self._files.baseline(each.label) for each in new.values()] if self._settings.baselines else None,
            served=[each.served for each in new.values()],
        )
        bids, unsold = self._desk.bid(auctions), []
        for row, (id_, auction) in enumerate(new.items()):
            if bids.repeated is not None and bids.repeated[row]:
                self._desk.skip("repeated", "an auction was reported twice")
            elif math.isnan(bids.prices[row]):  # A limit, which the desk has counted
                continue
            elif auction.prices:
                self._open[id_] = auction
            else:
                unsold.append(id_)
        return unsold

    def _revenue(self, render: events.RenderEvent, auction: _Open) -> float | None:
        """What the sale counts for: NaN if that is unknown, and None if it does not count."""
        revenue = min(render.cpm, self._market.max_price)
        if not self._senders.admits_revenue(auction.sender, auction.label, revenue):
            self._over_share()
            return None
        if render.currency.upper() != self._currency:
            self._desk.warn(_OTHER_CURRENCY)
            return math.nan
        if revenue < render.cpm:
            self._desk.skip("outsized", "a price above market.max_price")
            self._desk.warn(_OUTSIZED)
        return revenue

    def _label(self, event: events.AuctionEvent) -> str:
        """The slot's rule as Prebid spells it; `OTHER_SLOTS` if no rule could match it alone."""
        parts = [(event.slot.get(field) or "*").lower() for field in self._settings.fields]
        label = JOINER.join(parts)
        plain = label.isprintable() and "*" not in label and label.count(JOINER) < len(parts)
        return label if plain and len(label) <= _LONGEST_LABEL else OTHER_SLOTS

    def _has_segment(self, label: str, sender: str) -> bool:
        if self._slots is not None:
            return label in self._slots
        known = self._files.auctions
        return label in known or (len(known) < _MOST_LABELS and self._senders.admits_slot(sender))

    def _check_enforcement(self, event: events.AuctionEvent, floor: float) -> None:
        for bid in event.bids:
            held = not bid.deal and bid.currency.upper() == self._currency and abs(bid.cpm - floor) > _ROUNDING
            if held and bid.rejected != (bid.cpm < floor):
                self._desk.skip("not enforced", f"a bid of {bid.cpm:g} against a floor of {floor:g}")
                return self._desk.warn(_NOT_ENFORCED)
        return None

    def _over_share(self) -> None:
        self._desk.skip("sender share", "one address has sent more than its share of a slot's auctions or revenue")
        self._desk.warn(_OVER_SHARE)
