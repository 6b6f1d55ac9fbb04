"""What a cut was worth, and what that adds up to."""

from typing import Annotated, Self

from pydantic import BaseModel, Field, model_validator

from app.schemas import bounds
from app.schemas.common import BATCH, Id, PageQuery, Quantity, Request, RoundNumber, Time, example, optional


class Figures(Request):
    """`saved_kwh` with an optional `delay_cost` or, from a site that tells less, a bare `reward`."""

    saved_kwh: float | None = Field(None, ge=-bounds.QUANTITY, le=bounds.QUANTITY)
    delay_cost: Quantity | None = Field(None, description="In dollars. The default is 0.")
    reward: Quantity | None = Field(None, description="In dollars.")

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.saved_kwh is None) == (self.reward is None):
            raise ValueError("give saved_kwh or reward, and not both")
        if self.reward is not None and self.delay_cost:
            raise ValueError("delay_cost goes with saved_kwh: a bare reward is already net of it")
        self.delay_cost = None if self.saved_kwh is None else self.delay_cost or 0.0
        return self


class ReportRequest(Figures):
    model_config = example(round=1, saved_kwh=1250, delay_cost=4.5)

    round: RoundNumber


class Correction(Figures):
    model_config = example(saved_kwh=1190, delay_cost=4.5)

    round: RoundNumber | None = Field(None, description="If given, it must be the round in the path.")


class SiteReport(ReportRequest):
    model_config = example(site="abilene", round=1, saved_kwh=1250)

    site: Id


class ReportBatch(Request):
    reports: Annotated[list[SiteReport], BATCH]


class Report(BaseModel):
    site: str
    round: int
    version: int = Field(description="1 for the first report, and one more for each correction.")
    saved_kwh: float | None
    delay_cost: float | None
    reward: float


class Reports(BaseModel):
    reports: list[Report]


class SettlementQuery(PageQuery):
    starts_from: Time | None = Field(None, alias="from", description="Rounds that start at or after this time,")
    starts_before: Time | None = Field(None, alias="to", description="and before this one.")


class SiteSettlement(BaseModel):
    site: str
    calls: int = Field(description="Unbroken runs of activated rounds that began in the period.")
    declined: int
    unreported: int
    saved_kwh: float
    reward: float
    activations: int = Field(description="Activated rounds, less those declined or cancelled.")
    verified_kwh: float | None = optional("This and what follows come only with a baseline.")
    rebound_kwh: float | None = optional()
    unverified: int | None = optional("Calls that the meter cannot speak for. They are not paid.")
    payment: float | None = optional("In dollars. A site with no baseline is paid its reward.")
