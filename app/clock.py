"""The one place where the service reads the time of day. Tests put a clock of their own in its place."""

import time
from collections.abc import Callable

Clock = Callable[[], int]
"""Returns microseconds since 1970 in UTC."""

SECOND_US = 1_000_000
MINUTE_US = 60 * SECOND_US
HOUR_US = 60 * MINUTE_US
DAY_US = 24 * HOUR_US


def now_us() -> int:
    return time.time_ns() // 1000
