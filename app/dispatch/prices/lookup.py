"""Finding the stored prices, or the forecast, for some zones and rounds."""

import math
from collections.abc import Iterable
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from app import spans
from app.bandit.arrays import FloatArray, IntArray
from app.clock import DAY_US
from app.dispatch.scope import Scope
from app.store import spans as stored
from app.timing.forecast import Forecast, Grid


class Source(IntEnum):
    """A stored series is numbered by its zone and its source."""

    REAL_TIME = 0
    DAY_AHEAD = 1
    NAMED = 2
    """By rounds that held back. Such prices are history to learn from, and nothing is settled at them."""

    def series(self, zone_numbers: Any) -> Any:
        return len(Source) * zone_numbers + int(self)


class ZonePrices:
    """Arrays have a row for each of ``numbers``. The first is for sites with no price of their own."""

    def __init__(self, scope: Scope, zones: Iterable[str | None]) -> None:
        self._scope, known = scope, stored.price_zones(scope.connection, scope.pk)
        self.zones = sorted(zone for zone in set(zones) if zone is not None and zone in known)
        self.numbers: IntArray = np.array([0, *(known[zone] for zone in self.zones)])
        self.row_of: dict[str | None, int] = {zone: row for row, zone in enumerate(self.zones, start=1)}

    def _load(self, sources: Iterable[Source], from_us: int, to_us: int) -> np.ndarray:
        series = [each for source in sources for each in source.series(self.numbers).tolist()]
        days = range(from_us // DAY_US, (to_us - 1) // DAY_US + 1)
        found = stored.load(self._scope.connection, stored.PRICES, self._scope.pk, series, days)
        return found[(found["ends_us"] > from_us) & (found["starts_us"] < to_us)]

    def published(self, source: Source, starts_us: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return each round's mean price, and the share of the round that it covers."""
        return self.means(source, np.arange(len(self.numbers))[:, None], starts_us, starts_us + self._scope.interval_us)

    def means(
        self, source: Source, rows: IntArray, starts_us: IntArray, ends_us: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        series = source.series(self.numbers)
        own = self._load([source], int(starts_us.min()), int(ends_us.max()))
        shared = own[own["series"] == series[0]]
        everywhere = np.tile(shared, len(series))
        everywhere["series"] = np.repeat(np.sort(series), len(shared))
        return spans.averages(spans.painted(everywhere, own), series[rows], starts_us, ends_us)

    def on_grid(self, starts_us: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return real-time and day-ahead prices for a forecast, where part of a round will do for the whole."""
        ends_us = starts_us + self._scope.interval_us
        found, layers = self._load(Source, int(starts_us[0]), int(ends_us[-1])), []
        for source in Source:
            own = found[found["series"] % len(Source) == source]
            mean = spans.averages(own, source.series(self.numbers)[:, None], starts_us, ends_us)[0]
            layers.append(np.where(np.isnan(mean), mean[0], mean))
        real_time, day_ahead, named = layers
        return np.where(np.isnan(real_time), named, real_time), day_ahead

    def as_terms(self, per_mwh: FloatArray) -> dict[str, Any]:
        """Return a price for each row as a round's request would name them."""
        default, *own = (None if math.isnan(price) else price for price in per_mwh.tolist())
        by_zone = {zone: price for zone, price in zip(self.zones, own, strict=True) if price is not None}
        return {"price_per_mwh": default, "prices_per_mwh": by_zone or None}


def blended(mean: FloatArray, share: FloatArray, otherwise: FloatArray) -> FloatArray:
    """Return the mean where it covers its round, with ``otherwise`` for the part that it does not."""
    mixed = np.where((share >= 1) | np.isnan(otherwise), mean, share * mean + (1 - share) * otherwise)
    return np.where(share > 0, mixed, otherwise)


class RoundPrices(ZonePrices):
    """What can be known of prices when one round is decided. History is read only if it is needed."""

    def __init__(self, scope: Scope, zones: Iterable[str | None], starts_us: int) -> None:
        super().__init__(scope, zones)
        self._starts_us = starts_us

    @cached_property
    def real_time(self) -> tuple[FloatArray, FloatArray]:
        mean, share = self.published(Source.REAL_TIME, np.array([self._starts_us]))
        return mean[:, 0], share[:, 0]

    @cached_property
    def forecasts(self) -> list[Forecast]:
        starts_us, grid = Grid.around(self._starts_us, self._scope.interval_us, self._scope.program.timezone)
        return [Forecast(grid, *each) for each in zip(*self.on_grid(starts_us), strict=True)]

    def best_per_mwh(self) -> FloatArray:
        """Return the real-time price where it is known, and else the best forecast, or NaN."""
        mean, share = self.real_time
        if (share[1:] >= 1).all() and (share[0] >= 1 or (self.zones and not self._has_default())):
            return mean
        return blended(mean, share, np.array([each.best_guess_per_mwh() for each in self.forecasts]))

    def _has_default(self) -> bool:
        series = [source.series(0) for source in Source]
        return stored.has_any(self._scope.connection, stored.PRICES, self._scope.pk, series)
