"""The seven limits of a contract, checked for many sites at once. Nothing here touches the database."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray, IntArray, Records, ratio
from app.clock import MINUTE_US, SECOND_US, from_us, to_us
from app.timing import holding
from app.timing.reasons import Reason

SLACK_US = 10 * SECOND_US
"""Rounds that are no further apart than this are adjacent."""

_UNLIMITED = {
    "min_notice_minutes": 0.0,
    "min_duration_minutes": 0.0,
    "max_duration_minutes": np.inf,
    "min_rest_minutes": 0.0,
    "max_calls_per_day": np.inf,
    "max_calls_per_week": np.inf,
    "max_kwh_per_week": np.inf,
}
_LIMITS = np.dtype([(name, "f8") for name in _UNLIMITED])

USAGE = np.dtype(
    [
        ("slot", "i8"),
        ("ends_at_us", "i8"),
        ("call_us", "i8"),  # the length of the call that the activation ends
        ("calls_in_day", "i8"),  # in the day, and below the week, in which the activation starts
        ("calls_in_week", "i8"),
        ("kwh_in_week", "f8"),
    ]
)
"""A site's running totals, as of its latest activation."""

STANDING = np.dtype(
    [
        ("rest_before_us", "f8"),  # 0 if a call ends as the interval starts, and less if one overlaps it
        ("call_before_us", "f8"),  # the length of that adjoining call
        ("rest_after_us", "f8"),
        ("call_after_us", "f8"),
        ("calls_in_day", "i8"),
        ("calls_in_week", "i8"),
        ("kwh_in_week", "f8"),
        ("rest_to_booking_us", "f8"),
    ]
)
"""A site's other activations and its bookings, as they bear on calling it in one interval."""


@dataclass(frozen=True)
class Interval:
    """A round's span, and the local day and week in which it starts. Days may have 23 or 25 hours."""

    starts_us: int
    ends_us: int
    day_us: range
    week_us: range
    slack_us: int = SLACK_US
    """A gap no longer than this does not end a call."""

    @classmethod
    def at(cls, starts_us: int, length_us: int, timezone: str, slack_us: int = SLACK_US) -> Self:
        zone = ZoneInfo(timezone)
        today = from_us(starts_us).astimezone(zone).date()

        def span(first: date, days: int) -> range:
            return range(*(to_us(datetime.combine(day, time(), zone)) for day in (first, first + timedelta(days))))

        return cls(
            starts_us, starts_us + length_us, span(today, 1), span(today - timedelta(today.weekday()), 7), slack_us
        )

    @property
    def length_us(self) -> int:
        return self.ends_us - self.starts_us

    @property
    def rounds_left_in_week(self) -> int:
        return -(-(self.week_us.stop - self.starts_us) // self.length_us)

    def rest_us(self, gap_us: IntArray) -> IntArray:
        return np.where((gap_us >= 0) & (gap_us <= self.slack_us), 0, gap_us)


def as_records(limits: Sequence[Mapping[str, float] | None]) -> Records:
    kinds: dict[tuple[tuple[str, float], ...], int] = {}  # a fleet has far fewer contracts than sites
    kind_of = [kinds.setdefault(tuple(each.items()) if each else (), len(kinds)) for each in limits]
    return np.array([tuple((_UNLIMITED | dict(kind)).values()) for kind in kinds], _LIMITS)[np.array(kind_of, np.intp)]


def reach_us(limits: Records) -> int:
    """Return how far from an interval another activation can matter to these limits, beyond its own week."""
    minutes = np.array([limits[name] for name in ("min_duration_minutes", "max_duration_minutes", "min_rest_minutes")])
    return int(minutes[np.isfinite(minutes)].max(initial=0.0) * MINUTE_US)


def blocking(
    limits: Records,
    standing: Records,
    interval: Interval,
    notice_minutes: float,
    expected_kwh: FloatArray,
    *,
    can_go_on: bool = True,
) -> IntArray:
    """Return for each site the ``Reason`` that forbids calling it, or 0.

    Args:
        can_go_on: Whether the next round is still to be decided, so that a short call can be made up there.
    """
    before, after = standing["rest_before_us"], standing["rest_after_us"]
    starts_a_call = before != 0
    call_minutes = (standing["call_before_us"] + interval.length_us + standing["call_after_us"]) / MINUTE_US
    rounds_owed = np.ceil(
        np.maximum(0.0, limits["min_duration_minutes"] - call_minutes) * MINUTE_US / interval.length_us
    )
    shortest_rest_us = np.minimum(np.where(before == 0, np.inf, before), np.where(after == 0, np.inf, after))
    # A call begins only if the week has room for its minimum duration.
    kwh = standing["kwh_in_week"] + expected_kwh * (1 + rounds_owed * starts_a_call)
    rules = {
        Reason.ALREADY_CALLED: before < 0,
        Reason.MIN_NOTICE_MINUTES: notice_minutes < limits["min_notice_minutes"],
        Reason.MAX_DURATION_MINUTES: call_minutes > limits["max_duration_minutes"],
        Reason.MIN_REST_MINUTES: shortest_rest_us < limits["min_rest_minutes"] * MINUTE_US,
        Reason.MAX_CALLS_PER_DAY: starts_a_call & (standing["calls_in_day"] >= limits["max_calls_per_day"]),
        Reason.MAX_CALLS_PER_WEEK: starts_a_call & (standing["calls_in_week"] >= limits["max_calls_per_week"]),
        Reason.MAX_KWH_PER_WEEK: kwh > limits["max_kwh_per_week"],
        Reason.MIN_DURATION_MINUTES: (rounds_owed > 0) & (not can_go_on),
        Reason.BOOKED_LATER: standing["rest_to_booking_us"] - rounds_owed * interval.length_us
        < _apart_us(limits, interval),
    }
    return np.select(list(rules.values()), [int(reason) for reason in rules], 0)


def _apart_us(limits: Records, interval: Interval) -> FloatArray:
    """Return how far a booking must be from any other call. Where calls are counted or timed, two never touch."""
    counted = np.minimum(limits["max_calls_per_day"], limits["max_calls_per_week"])
    is_own_call = np.isfinite(counted) | np.isfinite(limits["max_duration_minutes"]) | (limits["min_rest_minutes"] > 0)
    return np.maximum(limits["min_rest_minutes"] * MINUTE_US, is_own_call * (interval.slack_us + 1.0))


def shortest_rounds(limits: Records, length_us: int) -> FloatArray:
    return np.maximum(1, np.ceil(limits["min_duration_minutes"] * MINUTE_US / length_us))


def bookable_rounds(
    limits: Records, standing: Records, interval: Interval, notice_minutes: float, round_kwh: FloatArray
) -> FloatArray:
    """Return for how many rounds each site could be booked from the interval on, whatever its shortest call."""
    apart_us = _apart_us(limits, interval)
    can_start = (
        (standing["rest_before_us"] >= apart_us)
        & (notice_minutes >= limits["min_notice_minutes"])
        & (standing["calls_in_day"] < limits["max_calls_per_day"])
        & (standing["calls_in_week"] < limits["max_calls_per_week"])
    )
    rounds = [
        limits["max_duration_minutes"] * MINUTE_US / interval.length_us,
        1 + (standing["rest_after_us"] - apart_us) / interval.length_us,
        ratio(limits["max_kwh_per_week"] - standing["kwh_in_week"], round_kwh, np.inf),
    ]
    return np.where(can_start, np.floor(np.min(rounds, axis=0)).clip(0), 0)


def is_short(limits: Records, standing: Records) -> BoolArray:
    """Return whether each site is in a call that has not yet lasted its minimum."""
    return (standing["rest_before_us"] == 0) & (standing["call_before_us"] < limits["min_duration_minutes"] * MINUTE_US)


def is_in_counted_call(limits: Records, standing: Records) -> BoolArray:
    """Return whether each site is in a call, after which another would have a cost."""
    counted = np.isfinite(np.minimum(limits["max_calls_per_day"], limits["max_calls_per_week"]))
    return (standing["rest_before_us"] == 0) & (counted | (limits["min_rest_minutes"] > 0))


def allowances(terms: Records, used: Records, interval: Interval) -> Records:
    """Return what is left of each contract, in the terms of a plan."""
    length_us = interval.length_us
    left = np.zeros(len(terms), holding.STANDING)
    left["shortest"] = shortest_rounds(terms, length_us)
    left["longest"] = np.floor(terms["max_duration_minutes"] * MINUTE_US / length_us)
    left["rest"] = np.ceil(terms["min_rest_minutes"] * MINUTE_US / length_us)
    left["calls_a_day"] = terms["max_calls_per_day"]
    left["calls_left_today"] = np.maximum(0, terms["max_calls_per_day"] - used["calls_in_day"])
    left["calls_left_this_week"] = np.maximum(0, terms["max_calls_per_week"] - used["calls_in_week"])
    left["kwh_left"] = np.maximum(0, terms["max_kwh_per_week"] - used["kwh_in_week"])
    left["rounds_so_far"] = np.round(used["call_before_us"] / length_us)
    return left


def idle(sites: int) -> Records:
    standing = np.zeros(sites, STANDING)
    standing["rest_before_us"] = standing["rest_after_us"] = standing["rest_to_booking_us"] = np.inf
    return standing


def standing_after(usage: Records, interval: Interval) -> Records:
    """Return the standing of sites whose activations all end before the interval, from their running totals alone."""
    standing, last_start_us = idle(len(usage)), usage["ends_at_us"] - interval.length_us
    standing["rest_before_us"] = interval.rest_us(interval.starts_us - usage["ends_at_us"])
    standing["call_before_us"] = usage["call_us"] * (standing["rest_before_us"] == 0)
    standing["calls_in_day"] = usage["calls_in_day"] * (last_start_us >= interval.day_us.start)
    for name in ("calls_in_week", "kwh_in_week"):
        standing[name] = usage[name] * (last_start_us >= interval.week_us.start)
    return standing


def standings(sites: int, row: IntArray, starts_us: IntArray, kwh: FloatArray, interval: Interval) -> Records:
    """Return the standing of sites from their activations near the interval, which are in order of ``row`` and time."""
    standing = idle(sites)
    opens = (np.diff(row, prepend=-1) != 0) | (
        interval.rest_us(np.diff(starts_us, prepend=0) - interval.length_us) != 0
    )
    first = np.flatnonzero(opens)
    rounds = np.diff(first, append=len(row))
    site, start, end = row[first], starts_us[first], starts_us[first + rounds - 1] + interval.length_us

    before, after = interval.rest_us(interval.starts_us - end), interval.rest_us(start - interval.ends_us)
    # Where a site is assigned to several times, the last stays: so the nearest call comes last.
    earlier, later = np.flatnonzero(start < interval.ends_us), np.flatnonzero(start >= interval.ends_us)[::-1]
    for side, calls, rest in (("before", earlier, before), ("after", later, after)):
        standing[f"rest_{side}_us"][site[calls]] = rest[calls]
        standing[f"call_{side}_us"][site[calls]] = (rounds * interval.length_us * (rest == 0))[calls]

    def within(times: IntArray, span: range) -> BoolArray:
        return (times >= span.start) & (times < span.stop)

    apart = after != 0  # a call that starts as the interval ends would become part of the interval's own
    standing["calls_in_day"] = np.bincount(site[apart & within(start, interval.day_us)], minlength=sites)
    standing["calls_in_week"] = np.bincount(site[apart & within(start, interval.week_us)], minlength=sites)
    standing["kwh_in_week"] = np.bincount(row, kwh * within(starts_us, interval.week_us), minlength=sites)
    return standing


def note_bookings(standing: Records, row: IntArray, starts_us: IntArray, interval: Interval) -> None:
    """Add to the standing how soon each site's next booked round starts."""
    later = starts_us > interval.starts_us
    np.minimum.at(standing["rest_to_booking_us"], row[later], np.maximum(0, starts_us[later] - interval.ends_us))


def usage_with(slots: IntArray, standing: Records, interval: Interval, kwh: FloatArray) -> Records:
    """Return the running totals of sites once they are called in the interval, which is their latest."""
    usage = np.zeros(len(slots), USAGE)
    usage["slot"], usage["ends_at_us"] = slots, interval.ends_us
    usage["call_us"] = standing["call_before_us"] + interval.length_us
    usage["kwh_in_week"] = standing["kwh_in_week"] + kwh
    for name in ("calls_in_day", "calls_in_week"):
        usage[name] = standing[name] + (standing["rest_before_us"] != 0)
    return usage
