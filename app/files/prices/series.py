"""Electricity prices by interval and location."""

from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from app.bandit.arrays import FloatArray, IntArray
from app.files.errors import InputError
from app.schemas.programs import time_zones

DEFAULT_TIMEZONE = "America/Chicago"


def time_zone(name: str) -> ZoneInfo:
    if name not in time_zones():
        raise InputError(f"--timezone: {name!r} is not an IANA time zone such as {DEFAULT_TIMEZONE}")
    return ZoneInfo(name)


@dataclass(frozen=True)
class Gap:
    location: str
    starts_at: datetime
    intervals: int


@dataclass(frozen=True)
class Prices:
    locations: list[str]
    first_start_s: int
    interval_minutes: int
    per_mwh: FloatArray
    """By interval and location. NaN is a gap."""
    timezone: str
    source: str
    notes: tuple[str, ...] = ()
    own_minutes: IntArray | None = None
    """Where a market changed its interval: how long the published interval is that each of these is part of."""

    def __len__(self) -> int:
        return len(self.per_mwh)

    def starts_at(self, interval: int) -> datetime:
        return datetime.fromtimestamp(self.first_start_s + 60 * self.interval_minutes * int(interval), UTC)

    def local(self, interval: int) -> datetime:
        return self.starts_at(interval).astimezone(ZoneInfo(self.timezone))

    def interval_at(self, moment: datetime) -> int:
        return int(moment.timestamp() - self.first_start_s) // (60 * self.interval_minutes)

    def published_intervals(self) -> tuple[IntArray, IntArray]:
        """Return the first row of each interval as the market published it, and its minutes."""
        minutes = np.full(len(self), self.interval_minutes) if self.own_minutes is None else self.own_minutes
        rows = np.arange(len(self))
        run_starts = np.maximum.accumulate(np.where(np.diff(minutes, prepend=0) != 0, rows, 0))
        firsts = rows[(rows - run_starts) % (minutes // self.interval_minutes) == 0]
        return firsts, minutes[firsts]

    def first_days(self, days: int | None) -> IntArray:
        """Return the intervals of the first local days, which may have 23 or 25 hours."""
        if days is None:
            return np.arange(len(self))
        end = datetime.combine(self.local(0).date() + timedelta(days), time(), ZoneInfo(self.timezone))
        return np.arange(min(len(self), self.interval_at(end - timedelta(seconds=1)) + 1))

    def column_of(self, location: str | None) -> int:
        """Find a location that a user named. It may go unnamed where there is only one."""
        names, wanted = [name.casefold() for name in self.locations], (location or "").strip().casefold()
        if location is None and len(names) == 1:
            return 0
        if wanted not in names:
            some = ", ".join(self.locations[:12]) + (", …" if len(names) > 12 else "")
            fault = "is needed" if location is None else f"{location!r} is not in the file"
            raise InputError(f"--location {fault}; it has {some}")
        return names.index(wanted)

    def columns_for(self, sites: int) -> IntArray:
        """Deal the locations out to sites: load zones first, then hubs, then nodes."""

        def preference(column: int) -> tuple[bool, bool, bool]:
            name = self.locations[column].upper()
            return bool(np.isnan(self.per_mwh[:, column]).all()), not name.startswith("LZ_"), not name.startswith("HB_")

        ordered = sorted(range(len(self.locations)), key=preference)
        return np.resize([column for column in ordered if not preference(column)[0]], sites)

    def complete(self, intervals: IntArray, columns: IntArray) -> IntArray:
        """Return those of the intervals in which each of these locations has a price."""
        return intervals[~np.isnan(self.per_mwh[np.ix_(intervals, np.unique(columns))]).any(axis=1)]

    def gaps(self, most: int = 100) -> list[Gap]:
        """Return the first runs of missing prices."""
        edges = np.diff(np.isnan(self.per_mwh.T).astype(np.int8), prepend=0, append=0)
        (columns, starts), (_, stops) = np.nonzero(edges == 1), np.nonzero(edges == -1)
        first = np.argsort(starts, kind="stable")[:most]
        return [
            Gap(self.locations[columns[at]], self.starts_at(starts[at]), int(stops[at] - starts[at])) for at in first
        ]
