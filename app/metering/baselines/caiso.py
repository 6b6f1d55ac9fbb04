"""CAISO's 10-in-10: the mean of the last ten like days, scaled by up to a fifth to match the morning."""

from app.metering.history import Estimate, History
from app.metering.like_days import WEEKDAY, Days

NAME = "caiso-10-in-10"


def estimate(history: History) -> Estimate:
    days = Days(history, adjusted_hours=(4, 1))
    most, least = (10, 5) if days.kind[0] == WEEKDAY else (4, 4)
    is_alike = days.like_by_business()
    return days.scaled(days.filled(days.like(is_alike)[:most], is_alike, least), 0.8, 1.2)
