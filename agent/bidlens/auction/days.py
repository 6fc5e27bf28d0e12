"""Calendar days, in slots of a quarter of an hour. In every time zone, midnight falls between two slots."""

from datetime import datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

SLOT = 900  # Seconds
SLOTS_A_DAY = 96


class Day(NamedTuple):
    """A day's ISO `date`, and its `start` and `end` in seconds since 1970. They may be 23 or 25 hours apart."""

    date: str
    start: float
    end: float


@lru_cache(maxsize=1024)
def day_of(slot: int, timezone: str) -> Day:
    """The day in this `timezone` of the `slot` with this number, counted from 1970."""
    zone = ZoneInfo(timezone)
    date = datetime.fromtimestamp(slot * SLOT, zone).date()
    start, end = (datetime.combine(each, time(), zone).timestamp() for each in (date, date + timedelta(1)))
    return Day(date.isoformat(), start, end)
