"""What a baseline is given, and what it gives."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray, IntArray
from app.clock import DAY_US, MINUTE_US
from app.wall_clock import wall_us

STEP_US, STEPS_AN_HOUR = 15 * MINUTE_US, 4
LOOK_BACK_DAYS = 45
STEPS_BEFORE = (LOOK_BACK_DAYS + 1) * 24 * STEPS_AN_HOUR + STEPS_AN_HOUR


class Lacking(Exception):
    """There is too little data. The message says what is missing."""


@dataclass(frozen=True)
class Calendar:
    """Steps of a quarter of an hour, of which step ``STEPS_BEFORE`` starts the call."""

    starts_us: int
    timezone: str

    @cached_property
    def _wall_us(self) -> IntArray:
        return wall_us(self.starts_us + STEP_US * np.arange(-STEPS_BEFORE, 1), self.timezone)

    @cached_property
    def days_back(self) -> IntArray:
        """By step up to the call's: how many local days before the call's own it lies."""
        return self._wall_us[-1] // DAY_US - self._wall_us // DAY_US

    @cached_property
    def same_time(self) -> IntArray:
        """By days back: the step at which the clock showed the call's start."""
        wanted_us = self._wall_us[-1] - DAY_US * np.arange(LOOK_BACK_DAYS + 1)
        return np.append(STEPS_BEFORE, np.searchsorted(np.maximum.accumulate(self._wall_us), wanted_us[1:]))

    @cached_property
    def dates(self) -> list[date]:
        today = date(1970, 1, 1) + timedelta(int(self._wall_us[-1] // DAY_US))
        return [today - timedelta(back) for back in range(LOOK_BACK_DAYS + 1)]


@dataclass(frozen=True)
class History:
    """One site's load before a call. Arrays have an entry for each step before it."""

    calendar: Calendar
    load_kw: FloatArray
    """NaN where the meter gave nothing, or zero."""
    in_call: BoolArray
    is_disturbed: BoolArray
    """By an earlier call or its rebound."""
    was_warned: BoolArray
    """Between being told of an earlier call and its start."""
    notice_steps: int
    call_steps: int
    steps: int
    """Of the call and of the rebound after it: all that a baseline is wanted for."""
    firm_kw: float | None = None

    @cached_property
    def clean_kw(self) -> FloatArray:
        return np.where(self.is_disturbed, np.nan, self.load_kw)


@dataclass(frozen=True)
class Estimate:
    kw: FloatArray
    """For each of the history's ``steps``."""
    sd_kw: float
    """Of the mean over the call."""
    days: list[date] = field(default_factory=list)
    adjustment: float | None = None


def mean_of_known(values: FloatArray, axis: int = -1) -> FloatArray:
    """As ``nanmean``, which is slower, and warns where there is nothing."""
    known = ~np.isnan(values)
    count = known.sum(axis=axis)
    return np.where(count > 0, np.where(known, values, 0.0).sum(axis=axis) / np.maximum(1, count), np.nan)


def running_mean(values: FloatArray, steps: int) -> FloatArray:
    """Return the mean of the known values in the ``steps`` that end with each. At least half must be known."""
    known = ~np.isnan(values)
    sums, counts = (
        np.cumsum(np.concatenate([np.zeros(steps), each])) for each in (np.where(known, values, 0.0), known)
    )
    count = counts[steps:] - counts[:-steps]
    return np.where(2 * count >= steps, (sums[steps:] - sums[:-steps]) / np.maximum(1, count), np.nan)


def spread_of(errors_kw: FloatArray, level_kw: float) -> float:
    """Return the root mean square of past errors. Until there are a few, it is held toward a tenth of the load."""
    known = errors_kw[~np.isnan(errors_kw)]
    held = 1 / (1 + len(known))
    return float(np.sqrt((known @ known + held * (0.1 * level_kw) ** 2) / (len(known) + held)))
