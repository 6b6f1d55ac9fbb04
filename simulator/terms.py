"""The terms that every player of a game must keep, and the ledger that holds an in-memory player to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from app import spans
from app.bandit.arrays import BoolArray, FloatArray, IntArray, Records
from app.clock import DAY_US, MINUTE_US, SECOND_US, from_us, to_us
from app.files.prices.series import Prices
from app.schemas.sites import Limits
from app.timing import limits
from app.timing.limits import Interval

_PUBLISHED_AT = time(14)


def as_spans(prices: Prices, locations: Sequence[str]) -> Records:
    """Return these locations' prices, with a series for each."""
    per_mwh = prices.per_mwh[:, [prices.column_of(each) for each in locations]].T
    series, at = np.nonzero(~np.isnan(per_mwh))
    starts_us = prices.first_start_s * SECOND_US + at * prices.interval_minutes * MINUTE_US
    return spans.make(series, starts_us, starts_us + prices.interval_minutes * MINUTE_US, per_mwh[series, at])


def published_until_us(at_us: int, timezone: str) -> int:
    """Return how far day-ahead prices are known: to midnight, and from 14:00 to the end of tomorrow."""
    now = from_us(at_us).astimezone(ZoneInfo(timezone))
    return to_us(datetime.combine(now.date() + timedelta(1 + (now.time() >= _PUBLISHED_AT)), time(), now.tzinfo))


@dataclass(frozen=True)
class Whims:
    """What the sites do of their own accord, by round and site. It does not depend on who is called."""

    declines: BoolArray
    is_silent: BoolArray
    """It neither answers, cuts nor reports."""
    posts: BoolArray
    report_delay: IntArray

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Whims":
        return cls(np.zeros(shape, bool), np.zeros(shape, bool), np.ones(shape, bool), np.zeros(shape, int))


@dataclass(frozen=True)
class Terms:
    starts_us: IntArray
    """Of each round."""
    length_us: int
    timezone: str
    contracts: Sequence[Limits | None]
    whims: Whims
    booked: BoolArray
    """By round and site."""
    target_kw: float | None = None
    observes_between_calls: bool = True

    @cached_property
    def limits(self) -> Records:
        return limits.as_records([each.model_dump() if each else None for each in self.contracts])

    def interval(self, t: int) -> Interval:
        return Interval.at(int(self.starts_us[t]), self.length_us, self.timezone)


class Ledger:
    """What each site has been asked for, checked by the service's own rules."""

    def __init__(self, terms: Terms) -> None:
        self._terms, self._limited = terms, np.flatnonzero([each is not None for each in terms.contracts])
        self.asked, self.kwh = terms.booked.copy(), np.zeros(terms.booked.shape)
        self._reach_us = 8 * DAY_US + limits.reach_us(terms.limits)

    def standing(self, t: int) -> Records:
        terms, interval = self._terms, self._terms.interval(t)
        first, stop = np.searchsorted(terms.starts_us, interval.starts_us + np.array([-1, 1]) * self._reach_us)
        self.asked[t] = False
        row, at = np.nonzero(self.asked[first:stop, self._limited].T)
        site, at = self._limited[row], at + first
        standing = limits.standings(len(terms.contracts), site, terms.starts_us[at], self.kwh[at, site], interval)
        elsewhere = ~terms.booked[t, site]
        limits.note_bookings(standing, site[elsewhere], terms.starts_us[at[elsewhere]], interval)
        return standing

    def blocked(self, t: int, standing: Records, expected_kwh: FloatArray) -> IntArray:
        terms = self._terms
        # A booking gave its notice, and the rest of it is no other call.
        return limits.blocking(terms.limits, standing, terms.interval(t), 0, expected_kwh) * ~terms.booked[t]
