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

    def midnight(self, name: str, timezone: str, days_later: int = 0) -> datetime | None:
        if (text := self.text(name)) is None:
            return None
        try:
            return datetime.combine(
                date.fromisoformat(text) + timedelta(days_later), datetime.min.time(), ZoneInfo(timezone)
            )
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


def explain(mistake: Exception, aliases: Mapping[str, str] | None = None) -> tuple[int, dict[str, str]]:
    """Return the status, and a message for each form field. ``aliases`` maps the API's names to the form's."""
    problem, _ = problems.describe(mistake)
    names = ((each.field.rpartition(".")[2], each.message) for each in problem.errors)
    return problem.status, {(aliases or {}).get(name, name): message for name, message in names} or {"": problem.detail}
