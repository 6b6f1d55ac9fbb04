"""From times as they were written to instants, through both changes of the clocks."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from app.bandit.arrays import BoolArray, IntArray
from app.files import times
from app.files.errors import InputError
from app.files.prices.quotes import FROM_OFFSETS, Quotes
from app.files.prices.series import DEFAULT_TIMEZONE, time_zone
from app.files.tables import ReadOptions
from app.files.times import Order, Stamp

_US_MARKETS = (DEFAULT_TIMEZONE, "America/New_York", "America/Los_Angeles", "EST")
_HOUR_S = 3600


@dataclass(frozen=True)
class Timed:
    """The quotes that have a time, by their numbers."""

    quote: IntArray
    stamp_s: IntArray
    length_s: IntArray
    """0 where the file does not say."""
    is_end: BoolArray
    is_since_last: BoolArray
    timezone: str


def timed(found: Quotes, location: IntArray, options: ReadOptions) -> Timed:
    clocks, when = _Clocks(found, options), np.asarray(found.when)
    has_price = np.isin(np.arange(len(found.whens)), when[~np.isnan(np.asarray(found.price))])
    spans = np.full((len(found.whens), 3), -1)
    for number in range(len(found.whens)):
        try:
            spans[number] = clocks.span(number) or -1
        except InputError:
            if has_price[number]:  # a sheet may have empty cells in the hour that clocks skip
                raise
    kept = np.flatnonzero((location >= 0) & (spans[when, 0] >= 0))
    first_s, second_s, length_s = spans[when[kept]].T
    stamp_s = np.where(_repeats(found, kept, location, first_s, first_s != second_s), second_s, first_s)
    is_end, is_since_last = np.array([(each.is_end, each.is_since_last) for each, _ in found.whens])[when[kept]].T
    return Timed(kept, stamp_s, length_s, is_end, is_since_last, clocks.tell_zones())


def _repeats(found: Quotes, kept: IntArray, location: IntArray, first_s: IntArray, in_doubt: BoolArray) -> BoolArray:
    """Tell a clock time that comes twice with no flag by the order of the rows."""
    table, nights = np.asarray(found.table)[kept], defaultdict(list)
    for at in np.flatnonzero(in_doubt).tolist():
        nights[table[at], location[kept[at]], first_s[at] // 86400].append(at)
    is_repeat = np.zeros(len(kept), bool)
    for (its_table, *_), rows in nights.items():
        top, bottom = np.searchsorted(table, [its_table, its_table + 1])
        ordered = rows if first_s[top] <= first_s[bottom - 1] else rows[::-1]
        is_repeat[ordered] = times.are_repeats(first_s[ordered].tolist())
    if is_repeat.any():
        found.notes.append("the hour that comes twice when clocks go back was told apart by the order of its rows")
    return is_repeat


class _Clocks:
    def __init__(self, found: Quotes, options: ReadOptions) -> None:
        self._found, self._stamps = found, dict[str, Stamp]()
        self._hours: dict[str, set[int]] = defaultdict(set)
        self._repeated_hours: dict[str, set[int]] = defaultdict(set)
        for number, (when, _) in enumerate(found.whens):
            for text in {when.stamp, when.stamp if when.end is None else when.end} - self._stamps.keys():
                with self._about(number, text):
                    self._stamps[text] = Stamp.parse(text)
            if when.is_ercot:
                (self._repeated_hours if when.is_repeat else self._hours)[when.stamp].add(
                    when.plus_seconds // _HOUR_S + 1
                )
        self._order = options.date_order or self._date_order()
        self._zones = {
            name: time_zone(options.timezone or (self._zone_of_offsets() if name == FROM_OFFSETS else name))
            for name in dict.fromkeys(clock.timezone for _, clock in found.whens)
        }

    @contextmanager
    def _about(self, number: int, text: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise self._error(number, f"the time {text[:40]!r} {error}") from None

    def _error(self, number: int, cause: str) -> InputError:
        return self._found.error(self._found.first_quote[number], cause)

    def _date_order(self) -> Order:
        doubtful = [
            (number, when, clock.is_month_first or self._stamps[when.stamp].is_twelve_hour)
            for number, (when, clock) in enumerate(self._found.whens)
            if self._stamps[when.stamp].order is None or (when.end and self._stamps[when.end].order is None)
        ]
        is_us = all(is_month_first for *_, is_month_first in doubtful)
        order = times.evident_order(self._stamps.values())
        if order == "dmy" and is_us and all(each.first <= 12 for each in self._stamps.values()):
            order = None  # a market's files for the first of several months are no run of days
        if order == "dmy":
            self._found.notes.append("dates were read with the day first (--date-order changes that)")
        elif order is None and is_us:
            self._found.notes.append("dates were read with the month first, as in the US (--date-order changes that)")
        elif order is None:
            number, when, _ = doubtful[0]
            cause = f"the date {when.stamp[:40]!r} could have its month or its day first; give --date-order mdy or dmy"
            raise self._error(number, cause)
        return order or "mdy"

    def _zone_of_offsets(self) -> str:
        written = {(each.year, each.first, each.second): each for each in self._stamps.values()}.values()

        def agreeing(name: str) -> int:
            zone, count = ZoneInfo(name), 0
            for each in written:
                with suppress(ValueError):
                    noon = datetime.combine(each.day(self._order), time(12), zone)
                    count += noon.utcoffset() == timedelta(seconds=each.offset_seconds or 0)
            return count

        return max(_US_MARKETS, key=agreeing)

    def tell_zones(self) -> str:
        """Note which clocks were taken, and return the one whose days count."""
        names = list(dict.fromkeys(zone.key for zone in self._zones.values()))
        if any(self._stamps[when.stamp].offset_seconds is None and not when.is_utc for when, _ in self._found.whens):
            note = f"times without an offset were taken to be in {' and '.join(names)}"
        else:
            note = f"times carry their own offsets; days are those of {names[0]}"
        self._found.notes.append(f"{note} (--timezone changes that)")
        return names[0]

    def span(self, number: int) -> tuple[int, int, int] | None:
        """Return the first and second instant that a written time may mean, and its length. None drops its rows."""
        when, clock = self._found.whens[number]
        zone, stamp = self._zones[clock.timezone], self._stamps[when.stamp]
        with self._about(number, when.stamp):
            day = stamp.day(self._order)
        if when.is_ercot and stamp.offset_seconds is None:
            span = self._numbered_hour(number, day, zone)
        elif when.end is not None:
            span = self._between(number, when.end, zone)
        else:
            span = (*self._instants(number, when.stamp, zone, is_end=when.is_end), 60 * (when.minutes or 0))
        if span is None:
            self._found.notes.append(f"rows of no length on {day} were dropped")
            return None
        first_s, second_s, length_s = span
        return second_s if when.is_repeat else first_s, first_s if when.is_repeat is False else second_s, length_s

    def _instants(self, number: int, text: str, zone: ZoneInfo, *, is_end: bool = False) -> tuple[int, int]:
        when, stamp = self._found.whens[number][0], self._stamps[text]
        offset_s = 0 if when.is_utc and stamp.offset_seconds is None else stamp.offset_seconds
        with self._about(number, text):
            read = times.end_instants if is_end else times.instants
            return read(stamp.day(self._order), stamp.seconds + when.plus_seconds, offset_s, zone)

    def _between(self, number: int, end: str, zone: ZoneInfo) -> tuple[int, int, int] | None:
        when = self._found.whens[number][0]
        ends_s = self._instants(number, end, zone, is_end=True)
        if len({*self._instants(number, when.stamp, zone, is_end=True), *ends_s}) == 1:
            return None
        starts_s = self._instants(number, when.stamp, zone)
        if not (lengths_s := [end_s - start_s for end_s in ends_s for start_s in starts_s if end_s > start_s]):
            raise self._error(number, f"the interval ends at {end[:40]!r}, before it starts")
        return *starts_s, times.rounded_length_s(min(lengths_s))

    def _numbered_hour(self, number: int, day: date, zone: ZoneInfo) -> tuple[int, int, int] | None:
        """On the days when clocks change, files number their hours by the clock or straight through."""
        when = self._found.whens[number][0]
        hours, hour, length_s = self._hours[when.stamp], when.plus_seconds // _HOUR_S + 1, 60 * (when.minutes or 0)
        midnight_s, next_s = (times.instants(day, seconds, None, zone)[0] for seconds in (0, 86400))
        hours_in_day = (next_s - midnight_s) // _HOUR_S
        if hour == 25 and (hours_in_day != 25 or self._repeated_hours[when.stamp] - {3}):
            why = "that day flags its repeated hour" if hours_in_day == 25 else f"that day has {hours_in_day} hours"
            raise self._error(number, f"the hour ending 25 cannot be: {why}")
        if hours_in_day != 24 and max(hours, default=0) == hours_in_day and (hours_in_day == 25 or {2, 3} <= hours):
            return midnight_s + when.plus_seconds, midnight_s + when.plus_seconds, length_s
        try:
            return *times.instants(day, when.plus_seconds, None, zone), length_s
        except ValueError:  # the hour that clocks skip, unless it stands for the one before
            start_s = midnight_s + when.plus_seconds - _HOUR_S
            return None if hour - 1 in hours else (start_s, start_s, length_s)
