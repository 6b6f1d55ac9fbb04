"""PJM's three day types: the highest four of five weekdays, or two of three others, shifted to match the morning."""

import numpy as np

from app.metering.history import STEPS_AN_HOUR, Estimate, History
from app.metering.like_days import WEEKDAY, Days

NAME = "pjm-high-4-of-5"


def estimate(history: History) -> Estimate:
    days = Days(history, adjusted_hours=(4, 1))
    kept = 4 if days.kind[0] == WEEKDAY else 2
    clocks_stood = days.by_day(np.ones(len(history.load_kw))) == 24 * STEPS_AN_HOUR
    is_alike = (days.kind == days.kind[0]) & (clocks_stood | (days.kind == WEEKDAY))
    like = days.like(is_alike)
    while (
        len(latest := like[: kept + 1])
        and (low := days.call_kw[latest] < 0.25 * np.abs(days.call_kw[latest]).mean()).any()
    ):
        like = np.delete(like, np.flatnonzero(low))
    highest = latest[np.argsort(-days.call_kw[latest], kind="stable")][:kept]
    return days.shifted(days.filled(highest, is_alike, kept))
