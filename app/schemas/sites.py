"""Sites, their contracts, and what is believed of them."""

from typing import Annotated, Self

from pydantic import BaseModel, Field, model_validator

from app.schemas import bounds
from app.schemas.common import BATCH, WHOLE, Id, Minutes, Name, Quantity, Request, example, optional
from app.schemas.meters import BaselineRule

_Calls = Annotated[int, Field(ge=0, le=1_000_000), WHOLE]
_Capacity = Annotated[float, Field(gt=0, le=bounds.QUANTITY)]


class Limits(Request):
    """A site's contract. A call is an unbroken run of rounds, and counts in the day and the week in which it starts."""

    min_notice_minutes: Minutes | None = optional()
    min_duration_minutes: Minutes | None = optional()
    max_duration_minutes: Minutes | None = optional()
    min_rest_minutes: Minutes | None = optional()
    max_calls_per_day: _Calls | None = optional()
    max_calls_per_week: _Calls | None = optional()
    max_kwh_per_week: Quantity | None = optional()

    @model_validator(mode="after")
    def _agree(self) -> Self:
        least, most = self.min_duration_minutes, self.max_duration_minutes
        if least is not None and most is not None and least > most:
            raise ValueError(f"min_duration_minutes {least:g} is more than max_duration_minutes {most:g}")
        return self


class SitePatch(Request):
    """Fields that are left out stay as they are, and null clears one. `limits` replaces all the limits."""

    model_config = example(limits={"max_calls_per_day": 2, "min_rest_minutes": 120})

    zone: Name | None = None
    capacity_kw: _Capacity | None = None
    limits: Limits | None = None
    enabled: bool = True
    baseline: BaselineRule | None = optional("In place of the program's.")


class SiteCreate(Request):
    id: Id
    zone: Name | None = None
    capacity_kw: _Capacity | None = None
    limits: Limits | None = None
    baseline: BaselineRule | None = optional("In place of the program's.")


class Site(SiteCreate):
    enabled: bool


class Enrolment(Request):
    model_config = example(sites=[{"id": "abilene", "zone": "LZ_WEST", "capacity_kw": 40000}])

    sites: Annotated[list[SiteCreate], BATCH]


class SiteToken(BaseModel):
    id: str
    token: str | None = optional("Shown once. A repeated enrolment leaves it out.")


class Enrolled(BaseModel):
    sites: list[SiteToken]


_PriorRow = Annotated[dict[Annotated[str, Field(pattern=r"^(0|[1-9][0-9]{0,3})$")], Quantity], Field(min_length=1)]
_PriorRows = Annotated[list[_PriorRow], Field(min_length=1, max_length=bounds.STATES, fail_fast=True)]


class Prior(Request):
    """A row for each state, of weights by next state. A move that a row leaves out is infeasible."""

    model_config = example(passive=[{"1": 1}, {"0": 1}], active=[{"0": 0.3, "1": 0.7}, {"1": 1}])

    passive: _PriorRows
    active: _PriorRows


class PriorReceipt(BaseModel):
    site: str
    states: int
    feasible_moves: int


class StateBelief(BaseModel):
    state: int
    label: str
    visits: int = Field(description="Rounds that saw the site in this state.")
    reports: int
    saved_kwh_mean: float
    saved_kwh_sd: float = Field(description="The doubt about that mean, not the spread of one report.")
    whittle_index: float = Field(description="In kWh an interval, with delay costs converted at $30/MWh.")


class SitePosterior(BaseModel):
    reports: int
    transitions: int
    indexable: bool
    states: list[StateBelief]
