"""One zone's coming prices, as a path and a Markov chain of errors around it. docs/timing.md explains the model.

Prices are modelled on a log scale. The path is the day-ahead price or, where there is none, the usual day. Its error
is learned from the prices so far: its bias, its size by time of day, how fast it fades and how far it jumps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.bandit.arrays import FloatArray, IntArray
from app.clock import DAY_US, MINUTE_US
from app.wall_clock import wall_us

_HISTORY_DAYS, _HORIZON_DAYS = 21, 9  # a week, with room for a long day and for a call that runs past its end
_MOST_ROUNDS_OF_HISTORY = 8 * 24 * 60
LEVELS = np.array([-1.6, -1.1, -0.75, -0.5, -0.32, -0.16, 0, 0.16, 0.34, 0.58, 0.9, 1.3, 1.8, 2.4, 3.2, 4.2])
"""Of the error, in usual sizes for the time of day. They reach further up than down, as prices do."""

_SHIFT_PER_MWH = 10.0
_LEAST_CEILING_PER_MWH = 5000.0  # markets cap their prices, and a forecast may not pass the cap
_USUAL_DAYS, _SLOTS = 7, 96
_SMOOTHING = np.hanning(11)[1:-1] / np.hanning(11).sum()  # over an hour each way
_FEWEST_ERRORS = 8
# The priors, for a quarter of an hour, and how many hours of prices each counts as.
_PERSISTENCE, _JUMP, _WILDER_BY_LEVEL, _SLOPE = 0.92, 0.042, 1.5, -0.1
_PRIOR_HOURS, _SLOPE_HOURS, _TIME_OF_DAY_DAYS = 50.0, 12.0, 15.0
_USUAL_LEVEL, _MEAN_SIZE_OF_T3 = 0.2, 2 * 3**0.5 / np.pi
_CORE_SHARE = 0.85  # of the mean jump; the chain's coarse levels add the rest

_FINE = np.linspace(-3, 5, 201)
_FINE_EDGES = np.concatenate([[-1e6], (_FINE[1:] + _FINE[:-1]) / 2, [1e6]])
_TO_LEVELS = np.array([np.interp(_FINE, LEVELS, unit) for unit in np.eye(len(LEVELS))]).T


@dataclass(frozen=True)
class Grid:
    """The rounds before and after the one that is being decided."""

    wall_us: IntArray
    """What the local clock shows as each starts."""
    present: int
    interval_minutes: float

    @classmethod
    def around(cls, starts_us: int, length_us: int, timezone: str) -> tuple[IntArray, "Grid"]:
        """Return when each round starts, and the grid."""
        before = min(_HISTORY_DAYS * DAY_US // length_us, _MOST_ROUNDS_OF_HISTORY)
        times_us = starts_us + length_us * np.arange(-before, _HORIZON_DAYS * DAY_US // length_us + 2)
        return times_us, cls(wall_us(times_us, timezone), before, length_us / MINUTE_US)

    @cached_property
    def day(self) -> IntArray:
        return self.wall_us // DAY_US - self.wall_us[0] // DAY_US

    @cached_property
    def slot(self) -> IntArray:
        return self.wall_us % DAY_US // (15 * MINUTE_US)


def _logged(per_mwh: FloatArray) -> FloatArray:
    """The log goes on as a straight line below zero, and ends there: a call is worth nothing either way."""
    return np.log1p(np.maximum(per_mwh, 0) / _SHIFT_PER_MWH) + np.clip(per_mwh / _SHIFT_PER_MWH, -1, 0)


def _unlogged(logs: FloatArray) -> FloatArray:
    return _SHIFT_PER_MWH * (np.expm1(np.clip(logs, 0, 30)) + np.minimum(logs, 0))


def _around_the_clock(by_slot: FloatArray | IntArray) -> FloatArray:
    reach = len(_SMOOTHING) // 2
    return np.convolve(np.concatenate([by_slot[-reach:], by_slot, by_slot[:reach]]), _SMOOTHING, "valid")


def _usual_day(grid: Grid, logs: FloatArray) -> FloatArray:
    """Return the median by time of day over the last days that have prices. A mean would expect each spike again."""
    known = np.flatnonzero(~np.isnan(logs))
    known = known[known > known[-1] - _USUAL_DAYS * 24 * 60 / grid.interval_minutes]
    days = np.full((_USUAL_DAYS + 2, _SLOTS), np.nan)
    days[grid.day[known] - grid.day[known[0]], grid.slot[known]] = logs[known]
    days.sort(axis=0)
    counts = (~np.isnan(days)).sum(axis=0)
    slots = np.flatnonzero(counts)
    medians = (days[(counts[slots] - 1) // 2, slots] + days[counts[slots] // 2, slots]) / 2
    return np.interp(np.arange(_SLOTS), slots, medians, period=_SLOTS)


def _chain(persistence: float, jump: float) -> FloatArray:
    """Return the transitions of an AR(1) whose jumps are Student's t with 3 degrees of freedom."""
    x = (_FINE_EDGES - persistence * LEVELS[:, None]) / (
        jump * (1 + _WILDER_BY_LEVEL * np.abs(LEVELS[:, None])) * 3**0.5
    )
    return np.diff((x / (1 + x * x) + np.arctan(x)) / np.pi, axis=1) @ _TO_LEVELS


class Forecast:
    def __init__(self, grid: Grid, real_time: FloatArray, day_ahead: FloatArray) -> None:
        """Both series are in $/MWh on the grid, with NaN where unknown. No real-time price from now on is read."""
        self.grid, self._day_ahead = grid, day_ahead
        past = real_time[: grid.present]
        self._seen = np.flatnonzero(~np.isnan(past))
        self.has_history = bool(len(self._seen) or not np.isnan(day_ahead).all())
        if self.has_history:
            self._ceiling = max(_LEAST_CEILING_PER_MWH, np.nanmax(np.concatenate([past, day_ahead])))
            self._fit(_logged(past), _logged(day_ahead))

    def _fit(self, real: FloatArray, ahead: FloatArray) -> None:
        grid, seen, hours = self.grid, self._seen, self.grid.interval_minutes / 60
        unknown = np.isnan(ahead)
        usual = _around_the_clock(_usual_day(grid, real)) if unknown.all() else _usual_day(grid, ahead)
        self._plain = path = np.where(unknown, usual[grid.slot], ahead)

        # Day-ahead prices carry a premium when the grid is tight, so the path is drawn toward its middle.
        height, prior_rounds = path - np.median(usual), _PRIOR_HOURS / hours
        error, held = real[seen] - path[seen], _SLOPE_HOURS / hours
        path = path + height * (height[seen] @ error + held * _SLOPE) / (height[seen] @ height[seen] + held)
        self._path = path + (real[seen] - path[seen]).sum() / (len(seen) + prior_rounds)
        error = real[seen] - self._path[seen]

        held = _TIME_OF_DAY_DAYS / max(1.0, 4 * hours) * max(1.0, 1 / (4 * hours))
        size = np.abs(error) / max(1e-3, np.abs(error).sum() / max(1, len(seen)))
        sums, counts = (_around_the_clock(np.bincount(grid.slot[seen], each, _SLOTS)) for each in (size, None))
        self._scale = ((sums + held) / (counts + held))[grid.slot]
        self._levels = levels = np.clip(error / self._scale[seen], LEVELS[0], LEVELS[-1])

        follows = np.diff(seen) == 1
        before, after = levels[:-1][follows], levels[1:][follows]
        calm, persistence = 1 + _WILDER_BY_LEVEL * np.abs(before), _PERSISTENCE ** (4 * hours)
        jump = _JUMP * np.sqrt((1 - persistence**2) / (1 - _PERSISTENCE**2))
        weight, held = before / calm**2, prior_rounds * _USUAL_LEVEL**2
        self._persistence = float(np.clip((weight @ after + held * persistence) / (weight @ before + held), 0, 0.999))
        jumps = _CORE_SHARE / _MEAN_SIZE_OF_T3 * np.abs(after - self._persistence * before) / calm
        self.transitions = _chain(self._persistence, (jumps.sum() + prior_rounds * jump) / (len(jumps) + prior_rounds))

    @property
    def rounds_since_seen(self) -> int:
        return self.grid.present - int(self._seen[-1] if len(self._seen) else -1)

    def present_by_level(self, lag: int) -> FloatArray:
        """Return the present round's median price, by the level of the error ``lag`` rounds ago."""
        now = self.grid.present
        return _unlogged(self._path[now] + self._scale[now] * self._persistence**lag * LEVELS)

    def best_guess_per_mwh(self) -> float:
        """Return the present round's likeliest price, or NaN if there is nothing to go by."""
        now = self.grid.present
        if not self.has_history:
            return np.nan
        if len(self._seen) < _FEWEST_ERRORS or self.rounds_since_seen * self.grid.interval_minutes > 24 * 60:
            is_published = not np.isnan(self._day_ahead[now])
            return float(self._day_ahead[now] if is_published else _unlogged(self._plain[now]).round(2))
        level = self._persistence**self.rounds_since_seen * self._levels[-1]
        return round(min(self._ceiling, float(_unlogged(self._path[now] + self._scale[now] * level))), 2)

    def path_per_mwh(self) -> FloatArray:
        """Return the median price of each round from the present one on."""
        return np.minimum(self._ceiling, _unlogged(self._path[self.grid.present :]))

    def worth_by_level(self, lag: int) -> FloatArray:
        """Return what a MWh is expected to earn in each round from now, by the level ``lag`` rounds before it."""
        now = self.grid.present
        prices = np.clip(_unlogged(self._path[now:, None] + self._scale[now:, None] * LEVELS), 0, self._ceiling)
        return prices @ np.linalg.matrix_power(self.transitions, lag).T if lag else prices
