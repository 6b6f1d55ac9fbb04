"""A program's local days and times of day, for many instants at once."""

from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from app.bandit.arrays import IntArray
from app.clock import DAY_US, MINUTE_US, from_us

_CHANGES_ON_US = 15 * MINUTE_US  # clocks change on a quarter of an hour


def wall_us(instants_us: IntArray, timezone: str) -> IntArray:
    """Return what the local clock shows, as microseconds since it showed 1970. Divide by ``DAY_US`` for the day."""
    zone = ZoneInfo(timezone)

    def offset_us(at_us: int) -> int:
        return (from_us(at_us).astimezone(zone).utcoffset() or timedelta()) // timedelta(microseconds=1)

    walls = np.array(instants_us, np.int64)
    days, day_of = np.unique(walls // DAY_US, return_inverse=True)
    first, last = np.array([[offset_us((day + end) * DAY_US) for day in days.tolist()] for end in (0, 1)], np.int64)
    offsets, changing = first[day_of], (first != last)[day_of]
    quarters, quarter_of = np.unique(walls[changing] // _CHANGES_ON_US, return_inverse=True)
    offsets[changing] = np.array([offset_us(each * _CHANGES_ON_US) for each in quarters.tolist()], np.int64)[quarter_of]
    return walls + offsets
