"""Outcomes that arrive in quick succession share one write to the journal."""

import asyncio

from bidlens import BidlensError, Desk, InputError
from bidlens_adapters.messages import decode_batch, outcomes_of
from bidlens_adapters.mqtt import messages

_LONGEST_WAIT = 0.05  # Seconds. A crash may lose what waits, which the exchange then repeats.
_IDLE_GAP, _BUSY_GAP = 0.2, 0.025  # The mean gap between messages, in seconds: at most, and before any waits
_MEMORY = 0.9  # Of that mean, so that it takes twenty quick messages to get from one to the other
_ENOUGH = 100  # Outcomes for which one write is cheap enough


class Reporter:
    """Takes the exchange's reports to the desk.

    Args:
        desk: Where they go.
    """

    def __init__(self, desk: Desk) -> None:
        self._desk, self._loop = desk, asyncio.get_running_loop()
        self._waiting: list[messages.Outcome] = []
        self._timer: asyncio.TimerHandle | None = None
        self._gap, self._last_at = _IDLE_GAP, 0.0

    def take(self, payload: bytes) -> None:
        """Report the outcomes in `payload`: at once, or with the next few if messages are coming fast.

        Raises:
            msgspec.DecodeError: If it is no report at all.
        """
        self._waiting += decode_batch(payload, messages.Report, self._desk.skip).outcomes
        now = self._loop.time()
        self._gap = min(_MEMORY * self._gap + (1 - _MEMORY) * (now - self._last_at), _IDLE_GAP)
        self._last_at = now
        if self._gap > _BUSY_GAP or len(self._waiting) >= _ENOUGH:
            self.flush()
        elif not self._timer:
            self._timer = self._loop.call_later(_LONGEST_WAIT, self.flush)

    def flush_before(self, offer: messages.Offer) -> None:
        """Report what waits if `offer` repeats one of its auctions, which must not get a bid again."""
        if self._waiting and not {each.auction for each in self._waiting}.isdisjoint(a.id for a in offer.auctions):
            self.flush()

    def flush(self) -> None:
        """Report what waits."""
        if self._timer:
            self._timer.cancel()
        outcomes, self._waiting, self._timer = self._waiting, [], None
        try:
            self._desk.report(outcomes_of(outcomes))
        except BidlensError as error:  # The run itself reports a storage fault, and ends.
            self._desk.skip("malformed" if isinstance(error, InputError) else "fault", str(error))
