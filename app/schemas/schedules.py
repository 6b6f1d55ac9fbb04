"""The terms on which the service opens rounds by itself."""

from typing import Annotated, Self

from pydantic import ConfigDict, Field, model_validator

from app.schemas.common import Price, Quantity, Request, Time, example
from app.schemas.rounds import Budget


class ScheduleRequest(Request):
    model_config = example(budget=3, notice_minutes=10, call_above_per_mwh=100)

    budget: Budget | None = None
    target_kw: Quantity | None = None
    confidence: float = Field(0.9, gt=0, lt=1)
    notice_minutes: Annotated[float, Field(ge=0, le=7 * 24 * 60)] = 0.0
    call_above_per_mwh: Price | None = Field(
        None, description="While every site's price is lower, rounds only observe."
    )

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if self.budget is None and self.target_kw is None:
            raise ValueError("budget is required, unless target_kw is given")
        return self


class Schedule(ScheduleRequest):
    model_config = ConfigDict(extra="ignore")

    next_round_at: Time = Field(description="When the next round starts. It opens `notice_minutes` earlier.")
    missed: int = Field(description="Rounds whose time passed unopened.")
    last_missed_at: Time | None = None
