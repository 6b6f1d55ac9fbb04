"""Turning what was typed into the API's own request models, and their errors back into words beside the fields."""

import math
import re
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from fastapi import Request
from pydantic import ValidationError

from app.api import problems
from app.dispatch.errors import Conflict, Invalid
from app.schemas.common import FIRST_TIME, LAST_TIME

MISTAKES = (Invalid, Conflict, ValidationError)
_WITH_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


class Form:
    """An empty field is None."""

    def __init__(self, fields: Mapping[str, str]) -> None:
        self.fields = fields

    @classmethod
    def posted(cls, request: Request) -> "Form":
        return cls(request.state.form)

    def text(self, name: str) -> str | None:
        return self.fields.get(name) or None

    def number(self, name: str, times: float = 1.0) -> float | None:
        if (text := self.text(name)) is None:
            return None
        try:
            value = float(text.replace(",", "") if _WITH_THOUSANDS.fullmatch(text) else text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise Invalid("must be a number, such as 12.5", name)
        return value * times

    def share(self, name: str) -> float | None:
        if (percent := self.number(name)) is not None and not 0 < percent < 100:
            raise Invalid("must be between 0 and 100", name)
        return None if percent is None else percent / 100

    def midnight(self, name: str, timezone: str, days_later: int = 0) -> datetime | None:
        if (text := self.text(name)) is None:
            return None
        try:
            if not FIRST_TIME.year < (day := date.fromisoformat(text)).year < LAST_TIME.year - 1:
                raise ValueError
            return datetime.combine(day + timedelta(days_later), datetime.min.time(), ZoneInfo(timezone))
        except (ValueError, OverflowError):
            raise Invalid("must be a date, such as 2026-07-01", name) from None

    def time(self, name: str, timezone: str, *, second_pass: bool = False) -> datetime | None:
        """Read a wall-clock time in the program's zone. ``second_pass`` picks the later of one that comes twice."""
        if (text := self.text(name)) is None:
            return None
        try:
            wall = datetime.fromisoformat(text)
        except ValueError:
            raise Invalid("must be a date and time, such as 2026-07-01 17:00", name) from None
        if not FIRST_TIME.year < wall.year < LAST_TIME.year - 1:
            raise Invalid("is in a year out of range", name)
        if wall.tzinfo is not None:
            return wall
        first, second = (wall.replace(tzinfo=ZoneInfo(timezone), fold=fold) for fold in (0, 1))
        if first.timestamp() > second.timestamp():
            raise Invalid(f"does not exist in {timezone}: the clocks skip it", name)
        return datetime.fromtimestamp((second if second_pass else first).timestamp(), UTC)


def given(**values: object) -> dict[str, object]:
    return {name: value for name, value in values.items() if value is not None}


def amounts(form: Form) -> dict[str, object]:
    """Return the terms that rounds and schedules share."""
    return given(
        budget=form.number("budget"),
        target_kw=form.number("target_mw", times=1000),
        confidence=form.share("confidence"),
        notice_minutes=form.number("notice_minutes"),
    )


def filled(values: Mapping[str, object]) -> dict[str, str]:
    """Return present values as a form's fields would hold them."""
    return {
        name: "on" if value is True else f"{value:.15g}" if isinstance(value, float) else str(value)
        for name, value in values.items()
        if value is not None and value is not False
    }


def explain(mistake: Exception, aliases: Mapping[str, str] | None = None) -> tuple[int, dict[str, str]]:
    """Return the status, and a message for each form field. ``aliases`` maps the API's names to the form's."""
    problem, _ = problems.describe(mistake)
    names = ((each.field.rpartition(".")[2], each.message) for each in problem.errors)
    return problem.status, {(aliases or {}).get(name, name): message for name, message in names} or {"": problem.detail}


def baseline(form: Form) -> dict[str, object] | None:
    if (method := form.text("method")) is None:
        return None
    firm_kw = form.number("firm_kw") if method == "firm-service-level" else None
    more = given(rebound_minutes=form.number("rebound_minutes"), firm_kw=firm_kw)
    return {"method": method, "charge_rebound": bool(form.text("charge_rebound")), **more}
