"""What the operators' day-matching rules share: kinds of day, earlier days side by side, and same-day adjustment."""

from collections.abc import Callable
from datetime import date, timedelta
from functools import cache

import numpy as np

from app.bandit.arrays import BoolArray, FloatArray, IntArray
from app.metering.history import LOOK_BACK_DAYS, STEPS_AN_HOUR, Estimate, History, Lacking, mean_of_known, spread_of

_NERC = ("New Year's Day", "Memorial Day", "Independence Day", "Labor Day", "Thanksgiving", "Christmas Day")
WEEKDAY, SATURDAY, SUNDAY_OR_HOLIDAY = range(3)
_BEFORE = 4 * STEPS_AN_HOUR  # no rule's adjustment looks further back


@cache
def _holidays(year: int) -> set[date]:
    """NERC's six. One on a Sunday moves to Monday, and one on a Saturday stays."""
    import holidays  # here, since loading every country's would slow all commands

    found = holidays.country_holidays("US", years=year, observed=False, language="en_US")
    return {day + timedelta(day.weekday() == 6) for day, name in found.items() if any(each in name for each in _NERC)}


def kind_of(day: date) -> int:
    return SUNDAY_OR_HOLIDAY if day.weekday() == 6 or day in _holidays(day.year) else int(day.weekday() == 5)


class Days:
    """The call's hours on its own day and on each before. Arrays are by days back, so the newest comes first."""

    def __init__(self, history: History, adjusted_hours: tuple[int, int]) -> None:
        """The adjustment compares the load from and to so many hours before the call."""
        self._history, calendar = history, history.calendar
        at = calendar.same_time[:, None] + np.arange(-_BEFORE, history.steps)
        self._raw_kw, self._kw = (
            np.append(each, np.nan)[np.minimum(at, len(each))] for each in (history.load_kw, history.clean_kw)
        )
        self._call = slice(_BEFORE, _BEFORE + history.call_steps)
        self._adjusted = slice(*(_BEFORE - hours * STEPS_AN_HOUR for hours in adjusted_hours))
        self.kind: IntArray = np.array([kind_of(day) for day in calendar.dates])
        self.call_kw: FloatArray = self._raw_kw[:, self._call].mean(axis=1)
        self.had_call: BoolArray = self.by_day(history.in_call) > 0
        self.had_call |= np.isnan(self._kw[:, self._call]).any(axis=1) & ~np.isnan(self.call_kw)

    def by_day(self, values: FloatArray | BoolArray) -> FloatArray:
        return np.bincount(self._history.calendar.days_back[:-1], values, LOOK_BACK_DAYS + 3)[
            : LOOK_BACK_DAYS + 1
        ].astype(float)

    def like(self, is_alike: BoolArray) -> IntArray:
        """Return the days of that kind that had no call, and have readings for all of the call's hours."""
        return np.flatnonzero(is_alike & ~self.had_call & ~np.isnan(self.call_kw))

    def like_by_business(self) -> BoolArray:
        return (self.kind == WEEKDAY) == (self.kind[0] == WEEKDAY)

    def filled(self, chosen: IntArray, is_alike: BoolArray, least: int) -> IntArray:
        """Make up the least number of days with those of the highest load among the days that had a call."""
        spare = np.flatnonzero(is_alike & self.had_call & ~np.isnan(self.call_kw))
        spare = spare[np.argsort(-self.call_kw[spare], kind="stable")][: max(0, least - len(chosen))]
        self._kw[spare] = self._raw_kw[spare]
        return self.at_least(np.concatenate([chosen, spare]), least)

    def at_least(self, chosen: IntArray, least: int) -> IntArray:
        if len(chosen) < least:
            raise Lacking(
                f"it needs readings for these hours on {least} like days in the {LOOK_BACK_DAYS} before, and has"
                f" {len(chosen)}"
            )
        return chosen

    def scaled(self, chosen: IntArray, least: float, most: float) -> Estimate:
        def factor(actual_kw: FloatArray, usual_kw: FloatArray) -> FloatArray:
            return np.clip(np.nan_to_num(actual_kw / np.where(usual_kw > 0, usual_kw, np.nan), nan=1.0), least, most)

        return self._estimate(chosen, factor, np.multiply)

    def shifted(self, chosen: IntArray) -> Estimate:
        return self._estimate(chosen, lambda actual_kw, usual_kw: np.nan_to_num(actual_kw - usual_kw), np.add)

    def _estimate(
        self, chosen: IntArray, adjust: Callable[[FloatArray, FloatArray], FloatArray], apply: np.ufunc
    ) -> Estimate:
        if np.isnan(self._raw_kw[0, self._adjusted]).all():
            raise Lacking("it needs readings for the hours before the call, which adjust the baseline")
        usual_kw, days = mean_of_known(self._kw[chosen], axis=0), np.append(0, chosen)
        actual_kw = self._kw[days, self._adjusted]
        alike_kw = np.where(np.isnan(actual_kw), np.nan, usual_kw[self._adjusted])
        adjustments = adjust(mean_of_known(np.where(np.isnan(alike_kw), np.nan, actual_kw)), mean_of_known(alike_kw))
        kw = apply(usual_kw[_BEFORE:], adjustments[0])
        # Each chosen day is part of the mean that it is compared with, which hides a share of its error.
        errors_kw = (
            (apply(usual_kw[self._call].mean(), adjustments[1:]) - self.call_kw[chosen])
            * len(chosen)
            / (len(chosen) - 1)
        )
        dates = sorted(self._history.calendar.dates[back] for back in chosen.tolist())
        return Estimate(kw, spread_of(errors_kw, float(kw[0])), dates, float(adjustments[0]))
