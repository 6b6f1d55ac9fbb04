"""ERCOT's middle 8-of-10: ten like days less those of the most and the least energy, scaled to match the morning."""

import numpy as np

from app.metering.history import Estimate, History
from app.metering.like_days import Days

NAME = "ercot-middle-8-of-10"
_FEWEST_DAYS = 5


def estimate(history: History) -> Estimate:
    days, is_known = Days(history, adjusted_hours=(3, 1)), ~np.isnan(history.clean_kw)
    latest = days.at_least(days.like(days.like_by_business())[:10], _FEWEST_DAYS)
    mean_kw = days.by_day(np.nan_to_num(history.clean_kw))[latest] / np.maximum(1, days.by_day(is_known)[latest])
    return days.scaled(latest[np.argsort(mean_kw, kind="stable")][1:-1], 0.0, np.inf)
