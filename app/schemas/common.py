"""Field types and shapes that all routes share."""

import re
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Generic, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator

from app.schemas import bounds

_SECOND, _LONGEST_SPAN = timedelta(seconds=1), timedelta(bounds.SPAN_DAYS)
_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(\.\d{1,12})?(?P<offset>[Zz]|[+-]\d\d:[0-5]\d)?", re.ASCII)
FIRST_TIME, LAST_TIME = datetime(1900, 1, 1, tzinfo=UTC), datetime(9998, 1, 1, tzinfo=UTC)
ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"


def _utc_time(value: Any) -> datetime:
    if not isinstance(value, datetime):
        if not isinstance(value, str) or not _RFC_3339.fullmatch(value):
            raise ValueError("must be an RFC 3339 time such as 2026-07-01T17:00:00-05:00 (in a URL, write + as %2B)")
        value = datetime.fromisoformat(value.upper())
    if value.tzinfo is None:
        raise ValueError("must end in an offset from UTC, such as Z or -05:00")
    if not FIRST_TIME <= value < LAST_TIME:
        raise ValueError(f"must be in a year from {FIRST_TIME.year} to {LAST_TIME.year - 1}")
    return value.astimezone(UTC)


def _whole(value: Any) -> Any:
    """JSON has one kind of number, so 3.0 is the integer 3."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


WHOLE = BeforeValidator(_whole)
Time = Annotated[datetime, BeforeValidator(_utc_time)]
Id = Annotated[str, Field(pattern=ID_PATTERN, description="1 to 64 letters, digits, `.`, `_` or `-`.")]
Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]+$")]
Quantity = Annotated[float, Field(ge=0, le=bounds.QUANTITY)]
Share = Annotated[float, Field(ge=0, le=1)]
Price = Annotated[float, Field(ge=-bounds.PRICE_PER_MWH, le=bounds.PRICE_PER_MWH)]
Minutes = Annotated[float, Field(ge=0, le=bounds.MINUTES)]
RoundNumber = Annotated[int, Field(ge=1, le=bounds.ROUND_NUMBER), WHOLE]
BATCH = Field(min_length=1, max_length=bounds.BATCH, fail_fast=True)


def optional(description: str | None = None) -> Any:
    """A field that is left out of answers while it is unset."""
    return Field(None, description=description, exclude_if=lambda value: value is None)


def example(**body: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [body]})


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class Span(Request):
    """A stretch of time that a price or a meter reading is for."""

    starts_at: Time
    ends_at: Time

    @field_validator("ends_at")
    @classmethod
    def _follows(cls, ends_at: datetime, info: ValidationInfo) -> datetime:
        if (starts_at := info.data.get("starts_at")) and not _SECOND <= ends_at - starts_at <= _LONGEST_SPAN:
            raise ValueError(f"must be after starts_at, by 1 second to {bounds.SPAN_DAYS} days")
        return ends_at


class PageQuery(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    limit: int = Field(100, ge=1, le=bounds.PAGE)
    cursor: str | None = Field(None, pattern=r"^[0-9]{1,9}$", description="The `next` of the page before.")

    @property
    def position(self) -> int:
        return int(self.cursor or 0)


Item = TypeVar("Item")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="The `cursor` of the next page, or null on the last.")


class FieldError(BaseModel):
    field: str
    message: str


class Problem(BaseModel):
    """An error, as in RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[FieldError] = []
