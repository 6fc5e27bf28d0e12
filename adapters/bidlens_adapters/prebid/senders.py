"""Who may send events, and how much any one sender may weigh. Addresses stay in memory, for an hour at most."""

import ipaddress
import re
import time
from collections import Counter

from aiohttp import web

from bidlens_adapters.prebid.settings import PrebidSettings

_TERM = 3600  # Seconds after which the shares start again
_MOST_ENTRIES = 500_000  # They start again early rather than grow past this.
_FREE_AUCTIONS, _FREE_SALES = 100, 20  # For a slot in a term, beside the share; the sales are at the highest price
_NEW_SLOTS = 50  # That one sender may bring in a term


class Senders:
    """The guards on events.

    Args:
        settings: The adapter's keys.
        max_price: The most that one sale can count for.
    """

    def __init__(self, settings: PrebidSettings, max_price: float) -> None:
        self._settings, self._free_revenue = settings, _FREE_SALES * max_price
        patterns = (
            re.escape(origin).replace(r"\*\.", r"([\w-]+\.)+").replace(r":\*", r"(:\d+)?")
            for origin in settings.origins
        )
        self._origins = re.compile("|".join(patterns), re.IGNORECASE)
        self._requests: Counter[str] = Counter()
        self._weights: dict[tuple[str, str, str | None], float] = {}  # By what is weighed, label, and sender or None
        self._second, self._term_ends = 0, 0.0

    def from_our_pages(self, incoming: web.Request) -> bool:
        """Whether the browser says that `incoming` comes from one of the publisher's origins."""
        origin = incoming.headers.get("Origin", "")[:300]
        return bool(origin and self._origins.fullmatch(origin))

    def sender(self, incoming: web.Request) -> str:
        """The address from which `incoming` reached the first of our proxies; for IPv6, its network."""
        forwarded = ",".join(incoming.headers.getall("X-Forwarded-For", ())).split(",")
        hops = [*filter(None, map(str.strip, forwarded)), incoming.remote or ""]
        hop = hops[max(len(hops) - 1 - self._settings.proxies, 0)]
        try:
            address = ipaddress.ip_address(hop if hop.count(":") > 1 else hop.partition(":")[0])
        except ValueError:
            return "unreadable"
        return str(address if address.version == 4 else address.ipv4_mapped or int(address) >> 64)

    def within_rate(self, sender: str) -> bool:
        """Count a request from this `sender`, and say whether it may be read."""
        if (second := int(time.monotonic())) != self._second:
            self._second, self._requests = second, Counter()
        self._requests[sender] += 1
        return self._requests[sender] <= self._settings.sender_rate

    def admits_auction(self, sender: str, label: str) -> bool:
        """Count an auction of the slot with this `label`, unless the `sender` has had its share of them."""
        return self._admits("auctions", label, sender, 1, _FREE_AUCTIONS, self._settings.sender_share)

    def admits_revenue(self, sender: str, label: str, revenue: float) -> bool:
        """As `admits_auction`, for the `revenue` of a sale."""
        return self._admits("revenue", label, sender, revenue, self._free_revenue, self._settings.sender_share)

    def admits_slot(self, sender: str) -> bool:
        """Count a slot that no one has reported before, unless the `sender` has brought too many."""
        return self._admits("slots", "", sender, 1, _NEW_SLOTS, self._settings.sender_share)

    def _admits(self, what: str, label: str, sender: str, amount: float, free: float, share: float) -> bool:
        if time.monotonic() >= self._term_ends or len(self._weights) >= _MOST_ENTRIES:
            self._weights, self._term_ends = {}, time.monotonic() + _TERM
        own, everyones = (self._weights.get((what, label, who), 0) + amount for who in (sender, None))
        if own > free + share * everyones:
            return False
        self._weights[what, label, sender], self._weights[what, label, None] = own, everyones
        return True
