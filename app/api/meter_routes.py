"""Readings, baselines, verified calls and statements."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.api import problems
from app.api.downloads import MAY_BE_CSV, csv_file, prefers_csv
from app.api.guard import FleetRoute, OperatorRoute, SiteRoute
from app.api.parameters import Paging, ProgramId, SiteId, StatementId, Store, answer, retryable
from app.dispatch.meters import showing, storing
from app.dispatch.payment import statements
from app.schemas.common import Page
from app.schemas.meters import (
    Accuracy,
    Baseline,
    BaselineQuery,
    Call,
    CallQuery,
    ReadingBatch,
    ReadingReceipt,
    Statement,
    StatementRequest,
)

_PROGRAM = "/v1/programs/{program}"
for_operator = APIRouter(prefix=_PROGRAM, tags=["operator"], route_class=OperatorRoute, responses=problems.ANY_ROUTE)
for_fleet = APIRouter(prefix=_PROGRAM, tags=["site"], route_class=FleetRoute, responses=problems.ANY_ROUTE)
for_site = APIRouter(
    prefix=f"{_PROGRAM}/sites/{{site}}", tags=["site"], route_class=SiteRoute, responses=problems.ANY_ROUTE
)
ROUTERS = for_operator, for_fleet, for_site


@for_operator.post("/readings", **retryable(ReadingReceipt))
def post_readings(program: ProgramId, body: ReadingBatch, store: Store, response: Response) -> ReadingReceipt:
    """Store readings, whole or not at all, and verify the calls that they bear on. A later one corrects an earlier."""
    return answer(response, storing.post(store, program, body))


@for_site.get("/baseline")
def get_baseline(program: ProgramId, site: SiteId, query: Annotated[BaselineQuery, Query()], store: Store) -> Baseline:
    """Show the baseline as if a call ran then. A 409 says what data is lacking."""
    return showing.baseline(store, program, site, query)


@for_site.get("/baseline-accuracy")
def list_accuracies(program: ProgramId, site: SiteId, _paging: Paging, store: Store) -> Page[Accuracy]:
    """Try each method from 16:00 to 19:00 on the site's latest 60 days without a call."""
    return showing.accuracies(store, program, site)


@for_site.get("/calls")
def list_calls(program: ProgramId, site: SiteId, query: Annotated[CallQuery, Query()], store: Store) -> Page[Call]:
    return showing.calls(store, program, site, query)


@for_operator.post("/statements", **retryable(Statement))
def close_period(program: ProgramId, body: StatementRequest, store: Store, response: Response) -> Statement:
    """Close a period for good. What is corrected afterwards is the next statement's adjustment."""
    return answer(response, statements.close(store, program, body))


@for_fleet.get("/statements")
def list_statements(program: ProgramId, paging: Paging, store: Store, request: Request) -> Page[Statement]:
    """A site's token gets its own lines only."""
    return statements.page(store, program, paging, request.state.caller.site)


@for_fleet.get("/statements/{statement}", response_model=Statement, responses=MAY_BE_CSV)
def get_statement(program: ProgramId, statement: StatementId, store: Store, request: Request) -> Statement | Response:
    """A site's token gets its own line only. `Accept: text/csv` gets a file."""
    found = statements.get(store, program, statement, request.state.caller.site)
    return csv_file(f"{program}-{statement}", statements.as_csv(found)) if prefers_csv(request) else found
