"""The operator's routes for when to call: prices, events and the schedule."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from app.api import problems
from app.api.guard import OperatorRoute
from app.api.parameters import EventId, Paging, ProgramId, Store, answer, retryable
from app.dispatch.events import ending, promising
from app.dispatch.prices import listing, storing
from app.dispatch.schedule import setting
from app.schemas.common import Page
from app.schemas.events import Event, EventRequest
from app.schemas.prices import MarketPrice, PriceBatch, PriceQuery, PriceReceipt
from app.schemas.schedules import Schedule, ScheduleRequest

router = APIRouter(
    prefix="/v1/programs/{program}", tags=["operator"], route_class=OperatorRoute, responses=problems.ANY_ROUTE
)


@router.post("/prices", **retryable(PriceReceipt))
def post_prices(program: ProgramId, body: PriceBatch, store: Store, response: Response) -> PriceReceipt:
    """Store prices, whole or not at all. Another price for the same time is a correction, and both are kept."""
    return answer(response, storing.post(store, program, body))


@router.get("/prices")
def list_prices(program: ProgramId, query: Annotated[PriceQuery, Query()], store: Store) -> Page[MarketPrice]:
    """List the prices as they now stand."""
    return listing.page(store, program, query)


@router.post("/events", **retryable(Event))
def book_event(program: ProgramId, body: EventRequest, store: Store, response: Response) -> Event:
    """Promise megawatts for some hours, and book the sites that will keep the promise."""
    return answer(response, promising.create(store, program, body))


@router.get("/events")
def list_events(program: ProgramId, paging: Paging, store: Store) -> Page[Event]:
    return promising.page(store, program, paging)


@router.get("/events/{event}")
def get_event(program: ProgramId, event: EventId, store: Store) -> Event:
    return promising.get(store, program, event)


@router.post("/events/{event}/cancel")
def cancel_event(program: ProgramId, event: EventId, store: Store) -> Event:
    """End the event. What was cut until now can still be reported, and is paid."""
    return ending.cancel(store, program, event)


@router.put("/schedule")
def set_schedule(program: ProgramId, body: ScheduleRequest, store: Store) -> Schedule:
    """Have the service open every round of a live program."""
    return setting.put(store, program, body)


@router.get("/schedule")
def get_schedule(program: ProgramId, store: Store) -> Schedule:
    return setting.get(store, program)


@router.delete("/schedule", status_code=204)
def end_schedule(program: ProgramId, store: Store) -> None:
    setting.end(store, program)
