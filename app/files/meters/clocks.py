"""From a meter's times as they were written to instants."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from app.files import times
from app.files.times import Order, Stamp

_UNIX = re.compile(r"(\d{9,10})(?:\d{3}|[.,]\d*)?", re.ASCII)
_FRACTION = re.compile(r"(?<=:\d\d:\d\d)[.,]\d+")
_ISO_WITH_OFFSET = re.compile(r"(?:19[7-9]|2[01]\d)\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:Z|[+-]\d\d:\d\d)", re.ASCII)

Written = int | Stamp
"""Seconds since 1970, or a stamp that still needs a zone."""


def parse(text: str) -> Written:
    """Raises ValueError with the rest of a sentence about the cell."""
    if unix := _UNIX.fullmatch(text):
        return int(unix[1])
    if _ISO_WITH_OFFSET.fullmatch(text):  # most loggers, and many times faster
        with suppress(ValueError):
            return int(datetime.fromisoformat(text).timestamp())
    return Stamp.parse(_FRACTION.sub("", text))


def _instants(
    written: Written, order: Order, zone: ZoneInfo, *, is_end: bool = False, days_later: int = 0
) -> Sequence[int]:
    if isinstance(written, int):
        return [written]
    day: date = written.day(order) + timedelta(days_later)
    return (times.end_instants if is_end else times.instants)(day, written.seconds, written.offset_seconds, zone)


def span(start: Written, end: Written | None, order: Order, zone: ZoneInfo, *, is_end: bool) -> tuple[int, int, int]:
    """Return the first and the second instant that a row's time may mean, and its length, or 0 if it has no end."""
    if end is None:
        found = _instants(start, order, zone, is_end=is_end)
        return min(found), max(found), 0
    # A start may be written by the clock that has just gone back, and an end at midnight under the day before.
    for is_by_old_clock, days_later in ((False, 0), (True, 0), (False, 1)):
        starts_s = _instants(start, order, zone, is_end=is_by_old_clock)
        ends_s = _instants(end, order, zone, is_end=True, days_later=days_later)
        if lengths_s := [end_s - start_s for end_s in ends_s for start_s in starts_s if end_s > start_s]:
            if days_later and isinstance(end, Stamp) and end.seconds:
                break
            fitting = [each for each in starts_s if each + min(lengths_s) in ends_s]
            return min(fitting), max(fitting), times.rounded_length_s(min(lengths_s))
    raise ValueError("ends before it starts")
