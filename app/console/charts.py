"""The geometry of the console's charts. Positions are percentages, so a chart fits any width with text at full size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from app.console.rendering import exact, local
from app.dispatch.programs.overview import RoundLine
from app.schemas.sites import StateBelief

_TIME_LABELS = 4
_BAND_SDS = 1.645  # a 90% interval


@dataclass(frozen=True)
class Axis:
    """A scale that holds 0 and all the values, and ends on round numbers."""

    low: float
    high: float
    step: float

    @classmethod
    def around(cls, values: Sequence[float]) -> "Axis":
        low, high = min(0.0, *values, 0.0), max(0.0, *values, 0.0)
        rough = max((high - low) / 4, 1e-6) if high > low else 0.25
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(size * power for size in (1, 2, 2.5, 5, 10) if size * power >= rough)
        low = math.floor(low / step) * step
        return cls(low, max(low + step, math.ceil(high / step) * step), step)

    def along(self, value: float) -> float:
        return round(100 * (value - self.low) / (self.high - self.low), 2)

    def down(self, value: float) -> float:
        return round(100 - self.along(value), 2)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        values = (self.low + at * self.step for at in range(round((self.high - self.low) / self.step) + 1))
        return [(self.down(value), exact(value + 0.0)) for value in values]


@dataclass(frozen=True)
class Column:
    line: RoundLine
    x: float
    width: float


@dataclass(frozen=True)
class Timeline:
    """Megawatts and price over the same span of time."""

    columns: list[Column]
    megawatts: Axis
    price: Axis
    times: list[tuple[float, str]]

    @classmethod
    def of(cls, lines: Sequence[RoundLine], timezone: str) -> "Timeline | None":
        if not (standing := [line for line in lines if not line.cancelled]):
            return None
        # A long pause between rounds is drawn as a short one, or a few calls would shrink to slivers.
        length, places = standing[0].ends_at - standing[0].starts_at, [0.0]
        for before, after in pairwise(standing):
            places.append(places[-1] + min(4.0, (after.starts_at - before.starts_at) / length))
        width = 100 / max(12.0, places[-1] + 1)
        columns = [
            Column(line, round(place * width, 3), round(width, 3)) for line, place in zip(standing, places, strict=True)
        ]
        times: list[tuple[float, str]] = []
        for column in columns:
            if column.x < 85 and (not times or column.x - times[-1][0] >= 100 / _TIME_LABELS - 0.01):
                times.append((column.x, local(column.line.starts_at, timezone, "%a %H:%M")))
        kw = [
            value
            for line in standing
            for value in (line.requested_kw, line.delivered_kw, line.target_kw)
            if value is not None
        ]
        prices = [line.price_per_mwh for line in standing if line.price_per_mwh is not None]
        return cls(columns, Axis.around([value / 1000 for value in kw]), Axis.around(prices), times)

    def steps(self, attribute: str, axis: Axis, scale: float = 1.0, *, joined: bool = False) -> str:
        """Return an SVG path with a level for one figure of each round. Adjacent levels may be ``joined``."""
        path, reached = [], None
        for column in self.columns:
            if (value := getattr(column.line, attribute)) is None:
                reached = None
                continue
            y = axis.down(value * scale)
            start = f"V{y}" if reached == column.line.starts_at else f"M{column.x} {y}"
            path.append(f"{start}H{round(column.x + column.width, 3)}")
            reached = column.line.ends_at if joined else None
        return "".join(path)


@dataclass(frozen=True)
class Band:
    belief: StateBelief
    low_kwh: float
    high_kwh: float


def bands(states: Sequence[StateBelief]) -> tuple[list[Band], Axis]:
    """Return the 90% interval of each state's mean saving, and a scale that holds them all."""
    found = [
        Band(s, s.saved_kwh_mean - _BAND_SDS * s.saved_kwh_sd, s.saved_kwh_mean + _BAND_SDS * s.saved_kwh_sd)
        for s in states
    ]
    return found, Axis.around([value for band in found for value in (band.low_kwh, band.high_kwh)])
