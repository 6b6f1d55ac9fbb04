"""The geometry of charts along a true time axis. As in ``charts``, positions are percentages."""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from app.bandit.arrays import FloatArray, IntArray
from app.clock import HOUR_US, MINUTE_US, to_us
from app.console.charts import Axis
from app.console.rendering import exact, local
from app.wall_clock import wall_us

_TICK_MINUTES = (15, 30, 60, 120, 180, 360, 720, 1440)


@dataclass(frozen=True)
class TimeAxis:
    from_us: int
    to_us: int
    timezone: str

    def along(self, time: datetime | int) -> float:
        at_us = to_us(time) if isinstance(time, datetime) else time
        return round(100 * (at_us - self.from_us) / (self.to_us - self.from_us), 3)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Up to four round times, few enough for a phone."""
        length_us, quarter_us = self.to_us - self.from_us, 15 * MINUTE_US
        minutes = next((each for each in _TICK_MINUTES if length_us <= 4.2 * each * MINUTE_US), 1440)
        times_us = np.arange(-(-self.from_us // quarter_us) * quarter_us, self.to_us - length_us // 8, quarter_us)
        round_us = (
            times_us[wall_us(times_us, self.timezone) % (minutes * MINUTE_US) == 0].tolist() if len(times_us) else []
        )
        form = "%a %H:%M" if length_us > 12 * HOUR_US else "%H:%M"
        return [(self.along(each), local(each, self.timezone, form)) for each in round_us or [self.from_us]]

    def steps(self, edges_us: IntArray, values: FloatArray, axis: Axis) -> str:
        """Return an SVG path with a level between each two edges, broken where a value is NaN."""
        path, is_joined = [], False
        for start_us, end_us, value in zip(edges_us.tolist(), edges_us[1:].tolist(), values.tolist(), strict=False):
            if is_known := not math.isnan(value):
                start = f"V{axis.down(value)}" if is_joined else f"M{self.along(start_us)} {axis.down(value)}"
                path.append(f"{start}H{self.along(end_us)}")
            is_joined = is_known
        return "".join(path)

    def bars(self, edges_us: IntArray, lows: FloatArray, highs: FloatArray, axis: Axis) -> str:
        """Return an SVG path that fills from low to high, wherever high is the greater."""
        return "".join(
            f"M{self.along(start_us)} {axis.down(low)}H{self.along(end_us)}V{axis.down(high)}H{self.along(start_us)}Z"
            for start_us, end_us, low, high in zip(
                edges_us.tolist(), edges_us[1:].tolist(), lows.tolist(), highs.tolist(), strict=False
            )
            if high > low
        )


@dataclass(frozen=True)
class LogAxis(Axis):
    """Linear near zero and logarithmic beyond, so that a spike leaves the usual prices readable."""

    def along(self, value: float) -> float:
        low, high, at = (math.asinh(each / self.step) for each in (self.low, self.high, value))
        return round(100 * (at - low) / (high - low), 2)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        powers = [sign * 10.0**power for power in range(1, 11) for sign in (-1, 1)]
        return [(self.down(value), exact(value)) for value in sorted([0.0, *powers]) if self.low <= value <= self.high]


def axis_for(*series: FloatArray, may_be_log: bool = False) -> Axis:
    values = np.concatenate(series)
    values = values[~np.isnan(values)]
    plain = Axis.around(values.tolist())
    if may_be_log and len(values) and np.abs(values).max() > 15 * max(10.0, float(np.median(np.abs(values)))):
        return LogAxis(min(0.0, float(values.min())), max(1.0, float(values.max())), 10.0)
    return plain
