"""Templates, and how they word numbers, times and reasons."""

import math
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from app.api.rights import permits
from app.clock import from_us, to_us
from app.metering.baselines import METHODS

REASONS = {
    "selected": "Among the best scored",
    "continuing": "Goes first, to finish its minimum duration",
    "replacement": "Stands in for a site that declined",
    "outranked": "Others scored higher and filled the budget",
    "target_met": "The target was met without it",
    "too_small": "Gave way to larger sites, for the target",
    "disabled": "Disabled",
    "stale": "Stale: no fresh context",
    "unavailable": "Said it is unavailable",
    "no_price": "No price for its zone",
    "price_not_positive": "Its price is zero or less",
    "min_notice_minutes": "Contract: too little notice",
    "min_duration_minutes": "Contract: the call would be too short",
    "max_duration_minutes": "Contract: the call would be too long",
    "min_rest_minutes": "Contract: still resting",
    "max_calls_per_day": "Contract: no calls left that day",
    "max_calls_per_week": "Contract: no calls left that week",
    "max_kwh_per_week": "Contract: too little energy left that week",
    "already_called": "Has already reported for this time",
    "held_back": "Held back for a higher price",
    "booked": "Booked for an event",
    "booked_later": "Contract: too close to its booking",
}
LIMITS = {
    "min_notice_minutes": ("Least notice", "min"),
    "min_duration_minutes": ("Shortest call", "min"),
    "max_duration_minutes": ("Longest call", "min"),
    "min_rest_minutes": ("Least rest", "min"),
    "max_calls_per_day": ("Most calls a day", ""),
    "max_calls_per_week": ("Most calls a week", ""),
    "max_kwh_per_week": ("Weekly energy", "kWh"),
}


def number(value: float | None, places: int | None = None) -> str:
    """Return about three significant digits, and never an exponent."""
    if value is None or not math.isfinite(value):
        return "–"
    if places is None:
        places = 0 if not value else min(6, max(0, 2 - math.floor(math.log10(abs(value)))))
    return f"{value:,.{places}f}".replace("-", "−")


def exact(value: float) -> str:
    return f"{value:,.6f}".rstrip("0").rstrip(".")


def megawatts(kw: float | None) -> str:
    return number(None if kw is None else kw / 1000)


def dollars(value: float | None) -> str:
    return "–" if value is None else f"{'−' if value < 0 else ''}${abs(value):,.2f}"


def local(time: datetime | int, zone: str, form: str = "%a %d %b %Y, %H:%M %Z") -> str:
    return (from_us(time) if isinstance(time, int) else time).astimezone(ZoneInfo(zone)).strftime(form)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


_templates = Environment(
    loader=PackageLoader("app.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters |= {
    "number": number,
    "exact": exact,
    "mw": megawatts,
    "dollars": dollars,
    "local": local,
    "counted": counted,
}
_templates.globals |= {"REASONS": REASONS, "LIMITS": LIMITS, "METHODS": list(METHODS), "zip": zip, "to_us": to_us}


def root_of(request: Request) -> str:
    """Return the prefix of every link."""
    return request.scope.get("root_path", "")


def render(request: Request, template: str, status: int = 200, **context: Any) -> HTMLResponse:
    """Render a page. ``form`` holds the values that its fields show, and ``errors`` what is wrong with them."""
    state = request.state
    shared = {"signed_in": state.signed_in, "csrf": state.csrf, "form": state.form, "errors": {}, "program": None}
    shared |= {"root": root_of(request), "visitor": state.caller}
    shared["may"] = lambda name: (
        state.caller is not None and permits(state.caller, name, request.path_params.get("program"))
    )
    return HTMLResponse(_templates.get_template(template).render(shared | context), status)
