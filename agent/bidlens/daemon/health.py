"""Whether a run is bidding and, if not, why. Every view of a live run takes its words from here."""

import time
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from bidlens.auction.alerts import Alert
from bidlens.basics.text import counted, duration
from bidlens.daemon.desk import RunDesk
from bidlens.errors import BidlensError

_LULL = 3.0  # Seconds without an auction, or without a bid, after which a run is no longer called active
_FOR_THE_DAY = "Paused for the day"


def health(desk: RunDesk, error: BidlensError | None) -> dict[str, Any]:
    """The state of bidding at this `desk`, and the alerts, for a run that has met this `error` or none."""
    now, live = time.monotonic(), desk.run.adapter.live and not desk.controller.ending
    silence = now - (desk.last_auction_at or desk.opened_at) if live else None
    faults = [Alert("failed", "Failed", str(error), True)] if error else list(_faults(desk, silence))
    state, why = (faults[0].title, faults[0].detail) if faults else _activity(desk, silence, now)
    alerts = [*faults, *desk.alerts.values(), *desk.controller.strategy.alerts()]
    alerts += [Alert("daily-limit", state, why)] * (state == _FOR_THE_DAY)
    return {
        "bidding": state,
        "why": why,
        "healthy": not any(each.unhealthy for each in alerts),
        "alerts": [asdict(each) for each in alerts],
        "silent_seconds": None if silence is None else round(silence, 1),
        "connected": desk.healthy and not _too_long(desk, silence),
        "paused": desk.timeouts.paused and not desk.controller.ending,
        "held_back": None if desk.controller.ending else desk.denial and desk.denial.reason,
    }


def _too_long(desk: RunDesk, silence: float | None) -> bool:
    return silence is not None and silence >= desk.controller.scenario.daemon.unhealthy_after


def _faults(desk: RunDesk, silence: float | None) -> Iterator[Alert]:
    if desk.controller.ending:
        return
    adapter = desk.run.adapter
    if not desk.healthy:
        cause = f": {cause}" if (cause := desk.last_skipped.get("disconnected")) else ""
        yield Alert("disconnected", "Not connected", f"The exchange cannot be reached{cause}.", True)
    if silence is not None and _too_long(desk, silence):
        skipped = [f"Skipped ({kind}): {why}." for kind, why in desk.last_skipped.items() if kind != "disconnected"]
        detail = " ".join(filter(None, [_no_auction(silence), adapter.idle_hint, *skipped[-1:]]))
        yield Alert("no-auctions", "No auctions", detail, True)
    if desk.timeouts.paused:
        detail = f"Outcomes have stopped coming; bidding resumes with the next. {adapter.silence_hint}"
        yield Alert("paused", "Paused", detail.strip(), True)


def _activity(desk: RunDesk, silence: float | None, now: float) -> tuple[str, str]:
    if desk.controller.ending:
        return "Stopped", ""
    if silence is not None and (silence >= _LULL or desk.last_auction_at is None):
        return "Waiting", _no_auction(silence)
    if desk.last_bid_at is not None and now - desk.last_bid_at < _LULL:
        return "Active", f"{counted(desk.ledger.totals.in_flight, 'outcome')} awaited"
    if desk.last_observed_at == desk.last_auction_at is not None:
        return "Observing", "Auctions that were priced elsewhere are coming in."
    if desk.denial and desk.denial.daily:
        until = desk.controller.guard.today(time.time()).end - time.time()
        return _FOR_THE_DAY, f"No bid leaves, because {desk.denial.reason}. The next day begins in {duration(until)}."
    if desk.denial:
        return "Held back", desk.denial.reason
    if desk.last_auction_at is None or now - desk.last_auction_at >= _LULL:
        return "Waiting", "The next prices are being planned."
    return (
        "Passing",
        f"Auctions come, but none has had a bid for {duration(now - (desk.last_bid_at or desk.opened_at))}.",
    )


def _no_auction(seconds: float) -> str:
    return f"No auction has come for {duration(seconds)}."
