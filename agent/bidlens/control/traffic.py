"""How many auctions are still to come today: those of the same hours on earlier days, scaled to today's level."""

from dataclasses import dataclass

import numpy as np

from bidlens.auction.days import SLOT, SLOTS_A_DAY, Day
from bidlens.control.days import OFFERED, DayBook

_FIRST_LOOK = 300.0  # Seconds of traffic before its rate is believed
_DAY_WEIGHTS = np.array([1, 0.6, 0.36, 0.22, 0.13, 0.08, 0.6])  # From yesterday back to the same day of last week
_LEVEL_WEIGHTS = 0.5 ** (np.arange(16, 0, -1) / 3)  # The last four hours, fading by half in three quarters of one
_LEVEL_PRIOR = 50  # Auctions that count as having come as usual


@dataclass(frozen=True)
class TrafficForecast:
    """What the slots before one slot say of the rest of its day.

    Attributes:
        slot: The one that it is made in.
        current: The auctions expected in it; None if no earlier day has shown it.
        later: The same for the day's later slots, where earlier days have shown them.
        unseen: How many later slots they have not shown.
        recent: The auctions in the 24 hours before the slot.
    """

    slot: int
    current: float | None
    later: float
    unseen: int
    recent: float

    @classmethod
    def of(cls, book: DayBook, slot: int, day: Day) -> "TrafficForecast":
        """From the traffic in the `book` before this `slot` of this `day`."""
        past, days = len(_LEVEL_WEIGHTS), len(_DAY_WEIGHTS)
        oldest, end = slot - past - days * SLOTS_A_DAY, int(day.end // SLOT)
        counts = np.zeros(end - oldest)
        counts[: slot - oldest] = [book.slots.get(each, [0])[OFFERED] for each in range(oldest, slot)]
        earlier = np.arange(slot - past, end) - SLOTS_A_DAY * np.arange(1, days + 1)[:, None]
        seen = counts[earlier - oldest]
        # A stretch with no traffic at all is taken for an outage, which says nothing of other days.
        known = (earlier * SLOT + SLOT / 10 >= book.first) & (earlier < slot) & seen.any(axis=1, keepdims=True)
        weights = _DAY_WEIGHTS[:, None] * known
        shown = weights.any(axis=0)
        usual = (weights * seen).sum(axis=0) / np.where(shown, weights.sum(axis=0), 1)
        lately = counts[slot - past - oldest : slot - oldest]
        fading = _LEVEL_WEIGHTS * (lately > 0) * (usual[:past] > 0)
        level = float((fading @ lately + _LEVEL_PRIOR) / (fading @ usual[:past] + _LEVEL_PRIOR))
        return cls(
            slot,
            level * float(usual[past]) if shown[past] else None,
            level * float(usual[past + 1 :].sum()),
            int(np.count_nonzero(~shown[past + 1 :])),
            float(counts[slot - SLOTS_A_DAY - oldest : slot - oldest].sum()),
        )

    def rate(self, book: DayBook, time: float) -> float:
        """Auctions a slot, over the 24 hours before this `time` in the slot; 0 if the `book` is too young to say."""
        if (age := time - book.first) < _FIRST_LOOK:
            return 0.0
        slots = min(age / SLOT, SLOTS_A_DAY + time / SLOT - self.slot)
        return (self.recent + book.slots.get(self.slot, [0])[OFFERED]) / slots

    def auctions(self, book: DayBook, time: float) -> float:
        """Those expected from this `time` in the slot to the end of the day; 0 if the `book` is too young to say."""
        if time - book.first < _FIRST_LOOK:
            return 0.0
        rate, left = self.rate(book, time), self.slot + 1 - time / SLOT
        return left * (rate if self.current is None else self.current) + self.later + self.unseen * rate
