"""The coarse context that a site posts."""

from typing import Annotated

from pydantic import BaseModel, Field

from app.schemas import bounds
from app.schemas.common import BATCH, WHOLE, Id, Name, Quantity, Request, Share, Time, example


class Context(Request):
    model_config = example(observed_at="2026-07-01T21:55:00Z", power_kw=31500, queue_position=3, interactive_share=0.2)

    observed_at: Time
    power_kw: Quantity
    queue_position: Annotated[int, Field(ge=0, lt=bounds.STATES), WHOLE] | None = None
    operation_type: Name | None = None
    utilization: Share | None = None
    core_hours: Quantity | None = None
    interactive_share: Share | None = None
    available: bool = Field(True, description="False asks not to be called.")


class SiteContext(Context):
    model_config = example(site="abilene", observed_at="2026-07-01T21:55:00Z", power_kw=31500, queue_position=3)

    site: Id


class ContextBatch(Request):
    contexts: Annotated[list[SiteContext], BATCH]


class ContextReceipt(BaseModel):
    contexts: int = Field(description="How many the batch held.")
