"""The settlement of any period, and statements."""

from typing import Any

from fastapi import APIRouter, Request, Response

from app.api.downloads import csv_file
from app.api.operator_routes import csv_download
from app.api.parameters import ProgramId, StatementId, Store
from app.console import forms, sessions
from app.console.forms import Form
from app.console.program_pages import PAGE_ROWS, Cursor
from app.console.rendering import render
from app.dispatch.payment import settlement, statements
from app.dispatch.programs import settings as programs
from app.schemas.common import PageQuery
from app.schemas.meters import StatementRequest
from app.schemas.reports import SettlementQuery

router = APIRouter(prefix="/programs/{program}", route_class=sessions.SignedInPage)


def _period(form: Form, timezone: str) -> dict[str, object]:
    return forms.given(**{"from": form.midnight("from", timezone), "to": form.midnight("to", timezone, days_later=1)})


@router.get("/settlement")
def settlement_page(
    request: Request, store: Store, program: ProgramId, cursor: Cursor = None, csv: bool = False
) -> Response:
    settings, form = programs.get(store, program), Form(request.query_params)
    page = {"program": settings, "form": dict(request.query_params)}
    try:
        query = SettlementQuery.model_validate(
            _period(form, settings.timezone) | {"limit": PAGE_ROWS, "cursor": cursor}
        )
        rows = settlement.settle(store, program, query, whole=csv)
    except forms.MISTAKES as mistake:
        status, errors = forms.explain(mistake)
        return render(request, "settlement.html", status, errors=errors, rows=None, **page)
    return csv_download(program, rows) if csv else render(request, "settlement.html", 200, rows=rows, **page)


def _statements(
    request: Request, store: Store, program: str, cursor: str | None, status: int = 200, **more: Any
) -> Response:
    page = statements.page(store, program, PageQuery(limit=PAGE_ROWS, cursor=cursor))
    return render(request, "statements.html", status, program=programs.get(store, program), page=page, **more)


@router.get("/statements")
def statements_page(request: Request, store: Store, program: ProgramId, cursor: Cursor = None) -> Response:
    return _statements(request, store, program, cursor)


@router.post("/statements")
def close_period(request: Request, store: Store, program: ProgramId) -> Response:
    form, timezone = Form.posted(request), programs.get(store, program).timezone
    try:
        asked = StatementRequest.model_validate(_period(form, timezone) | forms.given(id=form.text("id")))
        statements.close(store, program, asked)
    except forms.MISTAKES as mistake:
        status, errors = forms.explain(mistake)
        return _statements(request, store, program, None, status, errors=errors)
    return sessions.redirect(f"/programs/{program}/statements/{asked.id}")


@router.get("/statements/{statement}")
def statement_page(
    request: Request, store: Store, program: ProgramId, statement: StatementId, cursor: Cursor = None, csv: bool = False
) -> Response:
    found, first = statements.get(store, program, statement), int(cursor or 0)
    if csv:
        return csv_file(f"{program}-{statement}", statements.as_csv(found))
    stop = first + PAGE_ROWS
    page = {"statement": found, "lines": found.lines[first:stop], "next": stop if stop < len(found.lines) else None}
    return render(request, "statement.html", 200, program=programs.get(store, program), **page)
