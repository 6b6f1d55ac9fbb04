"""The routes that need the operator's token."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from app.api import problems
from app.api.downloads import MAY_BE_CSV, csv_file, prefers_csv
from app.api.guard import OperatorRoute
from app.api.parameters import Paging, ProgramId, RoundNumber, SiteId, Store, answer, retryable
from app.dispatch.activations import reporting
from app.dispatch.payment import settlement
from app.dispatch.programs import settings as programs
from app.dispatch.rounds import cancelling, correcting, opening, reading
from app.dispatch.sites import contexts, enrolling
from app.schemas.common import Page
from app.schemas.contexts import ContextBatch, ContextReceipt
from app.schemas.programs import Program, ProgramCreate, ProgramPatch
from app.schemas.reports import ReportBatch, Reports, SettlementQuery, SiteSettlement
from app.schemas.rounds import Round, RoundPatch, RoundRequest, Score
from app.schemas.sites import Enrolled, Enrolment, Site, SitePatch, SiteToken

_UNASKED: Any = None  # for a program that calls the function itself
router = APIRouter(prefix="/v1/programs", tags=["operator"], route_class=OperatorRoute, responses=problems.ANY_ROUTE)


@router.post("", **retryable(Program))
def create_program(body: ProgramCreate, store: Store, response: Response) -> Program:
    return answer(response, programs.create(store, body))


@router.get("")
def list_programs(paging: Paging, store: Store, request: Request = _UNASKED) -> Page[Program]:
    return programs.page(store, paging, request.state.caller.program if request else None)


@router.get("/{program}")
def get_program(program: ProgramId, store: Store) -> Program:
    return programs.get(store, program)


@router.patch("/{program}")
def change_program(program: ProgramId, body: ProgramPatch, store: Store) -> Program:
    return programs.change(store, program, body)


@router.post("/{program}/sites", **retryable(Enrolled))
def enrol_sites(program: ProgramId, body: Enrolment, store: Store, response: Response) -> Enrolled:
    """Enrol sites, and show each one's token this once."""
    return answer(response, enrolling.enrol(store, program, body))


@router.get("/{program}/sites")
def list_sites(program: ProgramId, paging: Paging, store: Store) -> Page[Site]:
    return enrolling.page(store, program, paging)


@router.get("/{program}/sites/{site}")
def get_site(program: ProgramId, site: SiteId, store: Store) -> Site:
    return enrolling.get(store, program, site)


@router.patch("/{program}/sites/{site}")
def change_site(program: ProgramId, site: SiteId, body: SitePatch, store: Store) -> Site:
    return enrolling.change(store, program, site, body)


@router.post("/{program}/sites/{site}/token")
def replace_token(program: ProgramId, site: SiteId, store: Store) -> SiteToken:
    """Give a site a new token. The old one stops working at once."""
    return enrolling.replace_token(store, program, site)


@router.post("/{program}/contexts", **retryable(ContextReceipt))
def post_contexts(program: ProgramId, body: ContextBatch, store: Store, response: Response) -> ContextReceipt:
    """Post contexts for many sites, as a gateway would. The batch is stored whole or not at all."""
    return answer(response, contexts.post_batch(store, program, body))


@router.post("/{program}/rounds", **retryable(Round))
def open_round(program: ProgramId, body: RoundRequest, store: Store, response: Response) -> Round:
    """Choose the sites to ask for a load reduction in one interval."""
    return answer(response, opening.open_round(store, program, body))


@router.get("/{program}/rounds")
def list_rounds(program: ProgramId, paging: Paging, store: Store) -> Page[Round]:
    return reading.page(store, program, paging)


@router.get("/{program}/rounds/{round}")
def get_round(program: ProgramId, round: RoundNumber, store: Store) -> Round:
    return reading.get(store, program, round)


@router.patch("/{program}/rounds/{round}")
def correct_round(program: ProgramId, round: RoundNumber, body: RoundPatch, store: Store) -> Round:
    """Correct the price that a round is settled at. Its decision stands."""
    return correcting.correct(store, program, round, body)


@router.get("/{program}/rounds/{round}/scores")
def list_scores(program: ProgramId, round: RoundNumber, paging: Paging, store: Store) -> Page[Score]:
    """Explain why each site was or was not called."""
    return reading.scores(store, program, round, paging)


@router.post("/{program}/rounds/{round}/cancel")
def cancel_round(program: ProgramId, round: RoundNumber, store: Store) -> Round:
    """Withdraw the round's unreported activations."""
    return cancelling.cancel(store, program, round)


@router.post("/{program}/reports", **retryable(Reports))
def post_reports(program: ProgramId, body: ReportBatch, store: Store, response: Response) -> Reports:
    """Post reports for many sites. The batch is stored whole or not at all."""
    return answer(response, reporting.post_batch(store, program, body))


@router.get(
    "/{program}/settlement",
    response_model=Page[SiteSettlement],
    responses=MAY_BE_CSV,
)
def get_settlement(
    program: ProgramId, query: Annotated[SettlementQuery, Query()], store: Store, request: Request
) -> Page[SiteSettlement] | Response:
    """Add up each site's corrected reports. With `Accept: text/csv`, the whole fleet comes as one file."""
    if not prefers_csv(request):
        return settlement.settle(store, program, query)
    return csv_download(program, settlement.settle(store, program, query, whole=True))


def csv_download(program: str, page: Page[SiteSettlement]) -> Response:
    return csv_file(f"{program}-settlement", settlement.as_csv(page.items))
