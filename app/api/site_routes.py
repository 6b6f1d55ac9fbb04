"""The routes that a site's own token opens."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.api import problems
from app.api.guard import SiteRoute
from app.api.long_polls import long_poll
from app.api.parameters import ProgramId, RoundNumber, SiteId, Store, answer, retryable
from app.api.services import services_of
from app.dispatch.activations import answering, polling, reporting
from app.dispatch.errors import Refusal
from app.dispatch.events import answering as bookings
from app.dispatch.installation.access import Right
from app.dispatch.scope import Written
from app.dispatch.sites import beliefs, contexts
from app.schemas.common import Page
from app.schemas.contexts import Context
from app.schemas.events import BookingQuery, SiteBooking
from app.schemas.reports import Correction, Report, ReportRequest
from app.schemas.rounds import ActivationQuery, SiteActivation
from app.schemas.sites import Prior, PriorReceipt, SitePosterior

router = APIRouter(
    prefix="/v1/programs/{program}/sites/{site}", tags=["site"], route_class=SiteRoute, responses=problems.ANY_ROUTE
)


@router.post("/context", **retryable(Context))
async def post_context(
    program: ProgramId, site: SiteId, body: Context, request: Request, response: Response
) -> Context:
    """Say how things stand. A round uses the newest context from the interval before its notice."""
    outcome = await services_of(request).context_writer.submit(contexts.Post(program, site, body))
    if isinstance(outcome, Refusal):
        raise outcome
    return answer(response, Written(body, outcome))


@router.get("/activations")
async def list_activations(
    program: ProgramId, site: SiteId, query: Annotated[ActivationQuery, Query()], store: Store, request: Request
) -> Page[SiteActivation]:
    """List the site's requests. With `wait`, hold on until there is a new one, or one is cancelled."""
    if not request.state.caller.may(Right.ADMINISTER) and request.state.caller.is_operator and query.since is None:
        query.since = 0  # an onlooker must not use up the news that the site is told only once
    return await long_poll(request, query.wait, partial(polling.read, store, program, site, query))


@router.get("/bookings")
async def list_bookings(
    program: ProgramId, site: SiteId, query: Annotated[BookingQuery, Query()], store: Store, request: Request
) -> Page[SiteBooking]:
    """List the site's parts in events. With `wait`, hold on until one is made or cancelled."""
    return await long_poll(request, query.wait, lambda _: bookings.read(store, program, site, query))


@router.post("/bookings/{booking}/accept")
def accept_booking(program: ProgramId, site: SiteId, booking: RoundNumber, store: Store) -> SiteBooking:
    return bookings.answer(store, program, site, booking, "accepted")


@router.post("/bookings/{booking}/decline")
def decline_booking(program: ProgramId, site: SiteId, booking: RoundNumber, store: Store) -> SiteBooking:
    """Say no, even after accepting. Others are booked instead, if their notice allows."""
    return bookings.answer(store, program, site, booking, "declined")


@router.post("/activations/{round}/accept")
def accept(program: ProgramId, site: SiteId, round: RoundNumber, store: Store) -> SiteActivation:
    return answering.accept(store, program, site, round)


@router.post("/activations/{round}/decline")
def decline(program: ProgramId, site: SiteId, round: RoundNumber, store: Store) -> SiteActivation:
    """Say no. The next eligible site is asked instead."""
    return answering.decline(store, program, site, round)


@router.post("/reports", **retryable(Report))
def post_report(program: ProgramId, site: SiteId, body: ReportRequest, store: Store, response: Response) -> Report:
    """Say what a cut was worth. A late report counts like any other."""
    return answer(response, reporting.post(store, program, site, body))


@router.put("/reports/{round}")
def correct_report(program: ProgramId, site: SiteId, round: RoundNumber, body: Correction, store: Store) -> Report:
    """Correct a report. Both versions are kept, and the model is as if only the last had come."""
    return reporting.correct(store, program, site, round, body)


@router.get("/posterior")
def get_posterior(program: ProgramId, site: SiteId, store: Store, request: Request) -> SitePosterior:
    """Show what is learned of the site. Its own token gets estimates from its own data alone."""
    return beliefs.posterior(store, program, site, pooled=request.state.caller.is_operator)


@router.put("/prior")
def upload_prior(program: ProgramId, site: SiteId, body: Prior, store: Store) -> PriorReceipt:
    """Upload the site's likely moves, as built by `flexcall-sim prior`."""
    return beliefs.upload_prior(store, program, site, body)
