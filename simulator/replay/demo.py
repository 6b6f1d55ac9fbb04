"""The demo's world: one call a day, spiky synthetic prices, the odd decline, a liar and one event."""

from app.schemas.meters import BaselineRule
from app.schemas.sites import Limits
from simulator.jobs import synthetic_jobs
from simulator.replay.plan import Habits, Plan, Promise
from simulator.sites.building import SiteModel
from simulator.synthetic_prices import synthetic_market

_SITES, _ROUNDS_AN_HOUR = 8, 4


def demo_plan(days: int, seed: int) -> Plan:
    real_time, day_ahead = synthetic_market(seed, days)
    limits = Limits(max_calls_per_day=1, min_duration_minutes=30, max_duration_minutes=120)
    last_midnight = 24 * (days - 1)
    booked_in, first, stop = (max(0, last_midnight + hour) * _ROUNDS_AN_HOUR for hour in (-2, 17, 21))
    return Plan(
        "demo",
        synthetic_jobs(seed),
        real_time,
        days,
        sites=_SITES,
        budget=_SITES,
        habits=Habits(limits, decline_rate=0.02, late_rate=0.1),
        seed=seed,
        hold_back=True,
        day_ahead=day_ahead,
        event=Promise(booked_in, range(first, stop), target_kw=500),
        site_model=SiteModel.METERED,
        liars=1,
        baseline=BaselineRule(method="fitted"),
    )
