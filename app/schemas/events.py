"""Events, which promise megawatts ahead, and the bookings that keep the promise."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from app.schemas import bounds
from app.schemas.common import Id, Minutes, PageQuery, Quantity, Request, Time, example

BookingStatus = Literal["requested", "accepted", "declined", "cancelled"]


class EventRequest(Request):
    model_config = example(
        id="peak-0702", starts_at="2026-07-02T22:00:00Z", ends_at="2026-07-03T02:00:00Z", target_kw=5000
    )

    id: Id
    starts_at: Time
    ends_at: Time = Field(description="A whole number of rounds later.")
    target_kw: Quantity
    confidence: float = Field(0.9, gt=0, lt=1, description="With which `target_kw` is to be reached in each round.")
    notice_minutes: Minutes = 0.0


class _Turn(BaseModel):
    booking: int
    site: str
    starts_at: Time
    ends_at: Time
    expected_kw: float = Field(description="The mean over the booking.")
    status: BookingStatus


class Booking(_Turn):
    """One site's unbroken part of an event."""


class SiteBooking(_Turn):
    """A booking as its site sees it."""

    event: str
    revision: int = Field(description="Rises whenever a booking is made or cancelled. See `since`.")


class Event(EventRequest):
    model_config = ConfigDict(extra="ignore")

    cancelled: bool
    probability: float = Field(description="That the bookings reach `target_kw` in the weakest round.")
    shortfall_kw: float = Field(description="`target_kw` less what can be counted on there.")
    bookings: list[Booking]


class BookingQuery(PageQuery):
    since: int = Field(0, ge=0, le=2**62, description="Only bookings made or cancelled after this `revision`.")
    wait: float = Field(0, ge=0, le=bounds.WAIT_SECONDS, description="Seconds to wait if there is nothing to list.")
