"""A program's local days and times of day, for many instants at once."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from app.bandit.arrays import IntArray
from app.clock import DAY_US, MINUTE_US

_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_CHANGES_ON_US = 15 * MINUTE_US  # clocks change on a quarter of an hour


def wall_us(instants_us: IntArray, timezone: str) -> IntArray:
    """Return what the local clock shows, as microseconds since it showed 1970. Divide by ``DAY_US`` for the day."""
    zone = ZoneInfo(timezone)

    def offset_us(at_us: int) -> int:
        return ((_EPOCH + at_us * _MICROSECOND).astimezone(zone).utcoffset() or timedelta()) // _MICROSECOND

    walls = np.array(instants_us, np.int64)
    days, day_of = np.unique(walls // DAY_US, return_inverse=True)
    first, last = np.array([[offset_us((day + end) * DAY_US) for day in days.tolist()] for end in (0, 1)], np.int64)
    offsets, changing = first[day_of], (first != last)[day_of]
    quarters, quarter_of = np.unique(walls[changing] // _CHANGES_ON_US, return_inverse=True)
    offsets[changing] = np.array([offset_us(each * _CHANGES_ON_US) for each in quarters.tolist()], np.int64)[quarter_of]
    return walls + offsets
