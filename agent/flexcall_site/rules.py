"""Whether the site's own rules allow a cut."""

from datetime import datetime

from flexcall_site.config import Config
from flexcall_site.state import Duty, State


def is_paused(config: Config) -> bool:
    return bool(config.rules.pause_file) and (config.folder / config.rules.pause_file).exists()


def objection(config: Config, state: State, duty: Duty, price_per_mwh: float | None, now: float) -> str | None:
    """Return why the site says no, or None."""
    rules, others = config.rules, [(each.starts, each.ends) for each in state.duties.values() if not each.is_over]
    goes_on = any(abs(ends - duty.starts) < 1 for _, ends in others)
    began, ends = duty.starts, duty.ends
    for _ in range(len(others) + 1):
        for first, last in [*others, state.last_cut]:
            if max(first - ends, began - last) < max(1, 60 * rules.least_rest_minutes):
                began, ends = min(began, first), max(ends, last)
    local = (
        datetime.fromtimestamp(at).astimezone()
        for at in range(int(duty.starts), int(min(duty.ends, duty.starts + 86400)), 60)
    )
    objections = {
        "the agent is paused": is_paused(config),
        "the cut would pass longest_cut_minutes": ends - began > 60 * rules.longest_cut_minutes + 1,
        "it gives less than least_notice_minutes": 0 < 60 * rules.least_notice_minutes > duty.starts - now + 10
        and not goes_on,
        "its price is below least_price_per_mwh": price_per_mwh is not None
        and price_per_mwh < rules.least_price_per_mwh,
        "it asks for more than most_cut_kw": duty.kw > rules.most_cut_kw,
        "it falls in never_between": not rules.barred_minutes.isdisjoint(60 * at.hour + at.minute for at in local),
    }
    return next((why for why, holds in objections.items() if holds), None)
