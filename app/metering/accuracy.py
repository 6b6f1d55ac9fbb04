"""How well a baseline foretells a site's load when there is no call."""

from contextlib import suppress
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from app.bandit.arrays import FloatArray
from app.clock import DAY_US, HOUR_US, from_us, to_us
from app.metering.history import Lacking
from app.metering.verifying import Meter, Rule

SEARCHED_US = 120 * DAY_US
_MOST_DAYS, _FROM, _HOURS = 60, time(16), 3


def on_quiet_days(meter: Meter, rule: Rule, until_us: int) -> tuple[int, float, float]:
    """Pretend a call from 16:00 to 19:00 on the latest days that had none.

    Return how many days that was, and the root mean square and the mean of the hourly errors, over the mean load.
    """
    zone, errors_kw, loads_kw = ZoneInfo(meter.timezone), list[FloatArray](), list[FloatArray]()
    last_day = from_us(until_us).astimezone(zone).date()
    for day in (last_day - timedelta(back) for back in range(SEARCHED_US // DAY_US)):
        midnight_us, starts_us, next_us = (
            to_us(datetime.combine(*each, zone)) for each in ((day, time()), (day, _FROM), (day + timedelta(1), time()))
        )
        if (
            len(errors_kw) < _MOST_DAYS
            and not ((meter.calls["starts_us"] < next_us) & (meter.calls["ends_us"] > midnight_us)).any()
        ):
            with suppress(Lacking):
                found = meter.verify(
                    Rule(rule.method, rule.rebound_minutes, firm_kw=rule.firm_kw), starts_us, starts_us, _HOURS, HOUR_US
                )
                errors_kw.append(found.verified_kwh)
                loads_kw.append(found.metered_kwh[:_HOURS])
    if not errors_kw or not (load_kw := abs(float(np.mean(loads_kw)))):
        return 0, np.nan, np.nan
    return len(errors_kw), float(np.sqrt(np.mean(np.square(errors_kw)))) / load_kw, float(np.mean(errors_kw)) / load_kw
