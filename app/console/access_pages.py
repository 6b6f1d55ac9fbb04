"""Managing tokens, and a program's history."""

from typing import Annotated, Any, get_args

from fastapi import APIRouter, Query, Request, Response

from app.api.parameters import ProgramId, Store, TokenName
from app.console import forms, sessions
from app.console.forms import Form
from app.console.program_pages import PAGE_ROWS
from app.console.rendering import render
from app.dispatch.installation import tokens
from app.dispatch.programs import history
from app.dispatch.programs import settings as programs
from app.schemas import bounds
from app.schemas.access import HistoryQuery, Role, TokenRequest
from app.schemas.common import PageQuery

router = APIRouter(route_class=sessions.SignedInPage)


def _tokens(request: Request, store: Store, status: int = 200, **more: Any) -> Response:
    page = tokens.page(store, request.state.caller, PageQuery(limit=bounds.PAGE))
    return render(request, "tokens.html", status, **{"page": page, "roles": get_args(Role), "made": None} | more)


@router.get("/tokens")
def tokens_page(request: Request, store: Store) -> Response:
    return _tokens(request, store)


@router.post("/tokens")
def create_token(request: Request, store: Store) -> Response:
    form, caller = Form.posted(request), request.state.caller
    try:
        asked = forms.given(
            name=form.text("name"), role=form.text("role"), program=caller.program or form.text("program")
        )
        made = tokens.create(store, caller, TokenRequest.model_validate(asked)).answer
    except forms.MISTAKES as mistake:
        status, errors = forms.explain(mistake)
        return _tokens(request, store, status, errors=errors)
    return _tokens(request, store, made=made, form={})


@router.post("/tokens/{name}/revoke")
def revoke_token(request: Request, store: Store, name: TokenName) -> Response:
    tokens.revoke(store, request.state.caller, name)
    return sessions.redirect("/tokens")


@router.get("/programs/{program}/history")
def history_page(
    request: Request,
    store: Store,
    program: ProgramId,
    cursor: Annotated[str | None, Query(pattern=r"^[0-9]{1,18}$")] = None,
) -> Response:
    page = history.page(store, program, HistoryQuery(limit=PAGE_ROWS, cursor=cursor), newest_first=True)
    return render(request, "history.html", program=programs.get(store, program), page=page)
