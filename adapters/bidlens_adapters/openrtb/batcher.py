"""Requests and notices that arrive together share one write to the journal."""

import asyncio
import time
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from bidlens import Auctions, BidlensError, Desk, Fate, Outcomes
from bidlens_adapters.openrtb.matching import FIXED_PRICE
from bidlens_adapters.openrtb.notices import News
from bidlens_adapters.openrtb.requests import Impression
from bidlens_adapters.openrtb.settings import OpenRtbSettings

_LEAST_BID = 1e-9  # Exchanges read a price of 0 as no bid.
_PULSE = 0.005  # Seconds between measurements of the loop's lag
_FADE = 0.7  # What is left of a lag one pulse later
_NOTICE_WAIT = 0.01  # Seconds that a notice waits for others
_REST, _LONGEST_REST = 3, 0.005  # After a batch of bids: times its own duration, and at most so many seconds


@dataclass(slots=True)
class _Asked:
    impressions: list[Impression]
    deadline: float
    answer: asyncio.Future[list[float]]


class Batcher:
    """Gathers work for the desk.

    Args:
        desk: The agent.
        settings: They say whether impressions have values and segments, and outcomes a price to win.
    """

    def __init__(self, desk: Desk, settings: OpenRtbSettings) -> None:
        self._settings = settings
        self._desk, self._loop = desk, asyncio.get_running_loop()
        self._asked: list[_Asked] = []
        self._news: list[News] = []
        self._stored: list[asyncio.Future[bool]] = []
        self._rested_at = 0.0
        self._pulse_due, self._lag = time.monotonic(), 0.0

    @property
    def lag(self) -> float:
        """How long a request may have waited in its socket, judged by how late the loop's timers run."""
        return max(self._lag, time.monotonic() - self._pulse_due)

    async def take_pulse(self) -> None:
        """Wait a moment, and update `lag`. Call it over and over."""
        self._pulse_due = time.monotonic() + _PULSE
        await asyncio.sleep(_PULSE)
        self._lag = max(time.monotonic() - self._pulse_due, _FADE * self._lag)

    def prices(self, impressions: list[Impression], deadline: float) -> asyncio.Future[list[float]]:
        """One for each of `impressions`, with NaN for a pass; none at all past `deadline`, on the monotonic clock."""
        if not self._asked:
            self._loop.call_later(max(self._rested_at - time.monotonic(), 0), self._answer)
        self._asked.append(_Asked(impressions, deadline, self._loop.create_future()))
        return self._asked[-1].answer

    def store(self, news: list[News]) -> asyncio.Future[bool]:
        """True once `news` is in the journal. Notices can wait a little, which leaves the disk to the bids."""
        if not self._stored:
            self._loop.call_later(_NOTICE_WAIT, self._report)
        self._news += news
        self._stored.append(self._loop.create_future())
        return self._stored[-1]

    def _answer(self) -> None:
        asked, self._asked, began = self._asked, [], time.monotonic()
        try:
            if voids := self._bid(
                [each for each in asked if not each.answer.done() and time.monotonic() < each.deadline]
            ):
                self.store(voids)
        except BidlensError as error:  # The run itself reports a storage fault, and ends.
            self._desk.skip("fault", str(error))
        finally:
            for each in (each for each in asked if not each.answer.done()):
                self._desk.skip("late", "passed, since an answer would have missed tmax")
                each.answer.set_result([])
            # Under load, a short rest lets more requests share the next write.
            now = time.monotonic()
            self._rested_at = now + min(_REST * (now - began), _LONGEST_REST)

    def _report(self) -> None:
        news, stored, succeeded = self._news, self._stored, False
        self._news, self._stored = [], []
        try:
            outcomes = Outcomes(
                [each.key for each in news],
                [each.fate for each in news],
                [each.winner for each in news],
                np.array([each.price for each in news]),
                np.array([each.paid for each in news]),
                np.array([each.final for each in news]),
                to_win=np.array([each.to_win for each in news]) if "to_win" in self._settings.reveals else None,
            )
            self._desk.report(outcomes)
            succeeded = True
        except BidlensError as error:
            self._desk.skip("fault", str(error))
        finally:
            for future in (future for future in stored if not future.done()):
                future.set_result(succeeded)

    def _bid(self, asked: list[_Asked]) -> list[News]:
        """Answer the requests, and return the voids for bids that were stored too late to send."""
        if not (items := [impression for each in asked for impression in each.impressions]):
            return []
        multipliers = np.array([each.multiplier for each in items])
        windows = np.array([each.billing_window for each in items])
        auctions = Auctions(
            [each.key for each in items],
            _features([each.features for each in items]),
            floors=np.maximum([each.match.floor for each in items], _LEAST_BID),
            multipliers=multipliers if (multipliers != 1).any() else None,
            values=None if self._settings.values is None else np.array([each.value for each in items]),
            segments=[each.segment for each in items] if self._settings.segments else None,
            billing_windows=None if np.isnan(windows).all() else windows,
            baselines=None if self._settings.baselines is None else np.array([each.baseline for each in items]),
            fixed=fixed if any(fixed := [each.match.at == FIXED_PRICE for each in items]) else None,
        )
        bids = self._desk.bid(auctions)
        # A repeated id may be a second auction, and only one win's money is held for it.
        prices = (bids.prices if bids.repeated is None else np.where(bids.repeated, np.nan, bids.prices)).tolist()
        for row in () if bids.repeated is None else np.flatnonzero(bids.repeated):
            self._desk.skip("repeated id", f"auction {items[row].key}")
        voids, now, end = [], time.monotonic(), 0
        for each in asked:
            own = prices[end : (end := end + len(each.impressions))]
            if now < each.deadline:
                each.answer.set_result(own)
            else:
                voids += [
                    News(item.key, Fate.VOID, final=True)
                    for item, price in zip(each.impressions, own, strict=True)
                    if price == price
                ]
        return voids


def _features(rows: list[Any]) -> Any:
    """Columns by name where the impressions' features have names, and otherwise an array or None."""
    if not isinstance(rows[0], dict):
        return None if rows[0] is None else np.array(rows)
    return {name: [row.get(name) for row in rows] for name in dict.fromkeys(chain.from_iterable(rows))}
