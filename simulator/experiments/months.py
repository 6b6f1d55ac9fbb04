"""Months of real-time prices with their day-ahead ones, each to be played with no history."""

from dataclasses import dataclass, replace

import numpy as np

from app.bandit.arrays import FloatArray, IntArray
from app.clock import DAY_US, MINUTE_US, SECOND_US
from app.files.errors import InputError
from app.files.prices.series import Prices
from app.schemas.sites import Limits
from app.wall_clock import wall_us
from simulator.experiments.study import Study
from simulator.play_on_terms import Market
from simulator.synthetic_prices import synthetic_market
from simulator.terms import Terms, Whims

_SYNTHETIC_DAYS, _HUBS = 28, ("HB_HOUSTON", "HB_WEST")


@dataclass(frozen=True)
class Month:
    name: str
    real_time: Prices
    day_ahead: Prices | None
    zones: list[str]
    intervals: IntArray
    """Those in which every zone has a price."""

    @property
    def starts_us(self) -> IntArray:
        return self.real_time.first_start_s * SECOND_US + self.intervals * self.real_time.interval_minutes * MINUTE_US

    def per_mwh(self, zone_by_site: list[str]) -> FloatArray:
        return self.real_time.per_mwh[self.intervals][:, [self.real_time.column_of(each) for each in zone_by_site]]

    def terms(self, contracts: list[Limits | None]) -> Terms:
        shape, length_us = (len(self.intervals), len(contracts)), self.real_time.interval_minutes * MINUTE_US
        return Terms(
            self.starts_us, length_us, self.real_time.timezone, contracts, Whims.none(shape), np.zeros(shape, bool)
        )

    def market(self, zone_by_site: list[str]) -> Market:
        """Return this month's prices alone."""
        whole, first_us, last_us = Market.of(self.real_time, self.day_ahead, zone_by_site), *self.starts_us[[0, -1]]
        real_time, day_ahead = (
            each[(each["ends_us"] > first_us) & (each["starts_us"] <= last_us)]
            for each in (whole.real_time, whole.day_ahead)
        )
        return replace(whole, real_time=real_time, day_ahead=day_ahead)


def months_of(study: Study) -> list[Month]:
    if study.prices is None and study.day_ahead is not None:
        raise InputError("--day-ahead needs the real-time prices of the same days, from --prices")
    prices, ahead = (
        (study.prices, study.day_ahead) if study.prices else synthetic_market(study.first_seed, _SYNTHETIC_DAYS)
    )
    columns = [
        prices.column_of(each) for each in study.locations or (_HUBS if set(_HUBS) <= set(prices.locations) else ())
    ]
    columns = columns or np.unique(prices.columns_for(2)).tolist()
    usable = prices.complete(prices.first_days(None if study.prices else _SYNTHETIC_DAYS), np.array(columns))
    whole = Month("", prices, ahead, [prices.locations[each] for each in columns], usable)
    if not len(usable):
        raise InputError(f"{prices.source}: no interval has a price for all of {', '.join(whole.zones)}")
    month = (wall_us(whole.starts_us, prices.timezone) // DAY_US).astype("M8[D]").astype("M8[M]")
    return [
        replace(whole, name=str(each), intervals=usable[month == each][: study.rounds]) for each in np.unique(month)
    ]
