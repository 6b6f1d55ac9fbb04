"""Market prices."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from app.schemas.common import BATCH, Name, PageQuery, Price, Request, Span, Time, example

Market = Literal["real-time", "day-ahead"]


class MarketPrice(Span):
    zone: Name | None = Field(None, description="None means every site without a price of its own.")
    market: Market
    price_per_mwh: Price


class PriceBatch(Request):
    model_config = example(
        prices=[
            {
                "zone": "LZ_WEST",
                "market": "day-ahead",
                "starts_at": "2026-07-01T22:00:00Z",
                "ends_at": "2026-07-01T23:00:00Z",
                "price_per_mwh": 85.5,
            }
        ]
    )

    prices: Annotated[list[MarketPrice], BATCH]


class PriceReceipt(BaseModel):
    prices: int = Field(description="How many the batch held.")


class PriceQuery(PageQuery):
    cursor: str | None = Field(
        None, pattern=r"^-?[0-9]{1,7}\.[0-9]{1,9}$", description="The `next` of the page before."
    )
    ends_after: Time | None = Field(None, alias="from", description="Prices that hold at some time from this one,")
    starts_before: Time | None = Field(None, alias="to", description="and before this one.")
    zone: Name | None = None
    market: Market | None = None
