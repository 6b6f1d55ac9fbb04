"""Made-up prices, for when no file is given."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from app.files.prices.series import DEFAULT_TIMEZONE, Prices, time_zone


def synthetic_prices(seed: int, days: int, timezone: str = DEFAULT_TIMEZONE) -> Prices:
    """Return made-up quarter-hour prices for four zones, with an evening peak, a windy west and the odd spike."""
    rng, intervals = np.random.default_rng([seed, 0x9A1D]), 96 * days + 4  # an hour over, in case clocks go back
    hour = np.arange(intervals) / 4 % 24
    shape = 24 + 38 * np.exp(-(((hour - 19.5) / 2.2) ** 2)) - 7 * np.exp(-(((hour - 12.5) / 3) ** 2))
    drift = np.apply_along_axis(np.convolve, 0, rng.normal(0, 1.6, (intervals + 11, 4)), np.ones(12), "valid")
    spikes = (rng.random(intervals) < 0.08 * (shape > 45)) * rng.lognormal(4.3, 0.6, intervals)
    per_mwh = shape[:, None] * [1.1, 1.0, 1.05, 0.7] + drift * [0.6, 0.6, 0.6, 1.6] + spikes[:, None]
    first_start_s = int(datetime(2026, 7, 6, tzinfo=time_zone(timezone)).timestamp())
    return Prices(
        ["coast", "north", "south", "west"], first_start_s, 15, per_mwh.round(2), timezone, "synthetic prices"
    )


def synthetic_market(seed: int, days: int, timezone: str = DEFAULT_TIMEZONE) -> tuple[Prices, Prices]:
    """Return made-up real-time and day-ahead prices. A tight evening may spike far past its forecast."""
    usual, rng = synthetic_prices(seed, days, timezone), np.random.default_rng([seed, 0x5B1C])
    hour, day = np.arange(len(usual)) / 4 % 24, np.arange(len(usual)) // 96
    tightness = rng.lognormal(0, 0.7, days + 1)
    foreseen = 45 * tightness[day] * np.exp(-(((hour - 19.5) / 1.5) ** 2))
    height, when = tightness * rng.lognormal(5, 1.1, days + 1), rng.normal(19, 1.5, days + 1)
    spikes = np.minimum(4800, height[day] * np.exp(-np.abs(hour - when[day]) / 0.5))
    ahead = np.median(usual.per_mwh[: 96 * days].reshape(days, 24, 4, -1), axis=(0, 2))[hour[::4].astype(int)]
    ahead = ahead + 1.5 * foreseen.reshape(-1, 4).mean(axis=1)[:, None]
    real_time = replace(usual, per_mwh=(usual.per_mwh + (foreseen + spikes)[:, None]).round(2))
    return real_time, replace(usual, per_mwh=ahead.round(2), interval_minutes=60)
