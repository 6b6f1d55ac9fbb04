"""Meter readings, baselines, verified calls and statements."""

from datetime import date
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from app.metering.baselines import METHODS
from app.schemas import bounds
from app.schemas.common import BATCH, Id, Minutes, PageQuery, Quantity, Request, Span, Time, example, optional

if TYPE_CHECKING:
    Method = str
else:
    Method = Literal[tuple(METHODS)]


class BaselineRule(Request):
    method: Method
    rebound_minutes: float = Field(120.0, ge=0, le=24 * 60, description="After a call, in which deferred work may run.")
    charge_rebound: bool = False
    firm_kw: Quantity | None = optional("The agreed load, for `firm-service-level`.")

    @model_validator(mode="after")
    def _has_its_level(self) -> Self:
        if (self.method == "firm-service-level") != (self.firm_kw is not None):
            raise ValueError("firm_kw goes with the method firm-service-level, which needs it")
        return self


class Reading(Span):
    site: Id
    kwh: float = Field(ge=-bounds.QUANTITY, le=bounds.QUANTITY, description="0 counts as no data.")


class ReadingBatch(Request):
    model_config = example(
        readings=[
            {"site": "abilene", "starts_at": "2026-07-01T22:00:00Z", "ends_at": "2026-07-01T22:15:00Z", "kwh": 6620}
        ]
    )

    readings: Annotated[list[Reading], BATCH]


class ReadingReceipt(BaseModel):
    readings: int = Field(description="How many the batch held.")


class BaselineQuery(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    starts_at: Time = Field(alias="from")
    ends_at: Time = Field(alias="to")
    method: Method | None = Field(None, description="The default is the site's own, or else `fitted`.")
    notice_minutes: Minutes = 0.0
    firm_kw: Quantity | None = None


class BaselineInterval(BaseModel):
    starts_at: Time
    baseline_kwh: float
    metered_kwh: float | None


class Baseline(BaseModel):
    method: str
    baseline_kwh: float
    metered_kwh: float | None = Field(description="Null unless the meter covers all of it.")
    sd_kwh: float
    days: list[date] = Field(description="The local days that it was made from.")
    adjustment: float | None = Field(description="A factor under CAISO's and ERCOT's rules, and kW under PJM's.")
    intervals: list[BaselineInterval]


class Accuracy(BaseModel):
    method: str
    days: int
    rrmse: float | None = Field(description="The root mean square error of hourly means, as a share of the mean load.")
    bias: float | None = Field(description="The mean of baseline less metered, as such a share.")


class CallQuery(PageQuery):
    starts_from: Time | None = Field(None, alias="from", description="Calls that start at or after this time,")
    starts_before: Time | None = Field(None, alias="to", description="and before this one.")


class Call(BaseModel):
    starts_at: Time
    ends_at: Time
    reported_kwh: float | None
    verified_kwh: float | None = Field(description="Baseline less metered, with its sign.")
    sd_kwh: float | None
    rebound_kwh: float | None = Field(description="Metered less baseline after the call, with its sign.")
    unverified: str | None = optional("Why the meter cannot speak for this call.")


class StatementRequest(Request):
    model_config = example(id="2026-07", **{"from": "2026-07-01T05:00:00Z", "to": "2026-08-01T05:00:00Z"})

    id: Id
    starts_from: Time = Field(alias="from")
    starts_before: Time = Field(alias="to")


class StatementLine(BaseModel):
    """In dollars and whole cents."""

    site: str
    payment: float
    adjustment: float = Field(description="What has changed in earlier statements' periods since the last one.")


class Statement(StatementRequest):
    model_config = ConfigDict(extra="ignore")

    lines: list[StatementLine]
    total: float
