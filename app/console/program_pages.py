"""The list of programs, a program at a glance, and its settlement."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from app.api.parameters import ProgramId, Store
from app.api.services import services_of
from app.bandit.policies import DEFAULT_POLICY, POLICIES
from app.console import forms, sessions
from app.console.charts import Timeline
from app.console.forms import Form
from app.console.rendering import render, root_of
from app.dispatch.programs import overview
from app.dispatch.programs import settings as programs
from app.dispatch.schedule import setting
from app.schemas.common import PageQuery
from app.schemas.programs import ProgramCreate, time_zones

router = APIRouter(route_class=sessions.SignedInPage)
Cursor = Annotated[str | None, Query(pattern=r"^[0-9]{1,9}$")]
PAGE_ROWS = 50


@router.get("/")
def home(request: Request, store: Store, cursor: Cursor = None) -> Response:
    return render(
        request,
        "programs.html",
        page=programs.page(store, PageQuery(limit=PAGE_ROWS, cursor=cursor), request.state.caller.program),
    )


@router.post("/sign-out")
def sign_out(request: Request) -> Response:
    services_of(request).gate.sign_out(request.cookies[sessions.SESSION_COOKIE])
    response = sessions.redirect("/sign-in")
    response.delete_cookie(sessions.SESSION_COOKIE, root_of(request) or "/")
    return response


def _program_form(request: Request, status: int = 200, **context: object) -> Response:
    return render(request, "program_new.html", status, policies=POLICIES, zones=sorted(time_zones()), **context)


@router.get("/new-program")
def program_form(request: Request) -> Response:
    return _program_form(
        request,
        form={
            "policy": DEFAULT_POLICY.name,
            "interval_minutes": "15",
            "timezone": "UTC",
            "live": "on",
            "hold_back": "on",
        },
    )


@router.post("/new-program")
def create_program(request: Request, store: Store) -> Response:
    form = Form.posted(request)
    try:
        types = [name.strip() for name in (form.text("operation_types") or "").split(",") if name.strip()]
        asked = forms.given(
            id=form.text("id"),
            policy={"name": form.text("policy") or DEFAULT_POLICY.name},
            states=forms.given(queue_positions=form.number("queue_positions"), operation_types=types or None),
            interval_minutes=form.number("interval_minutes"),
            timezone=form.text("timezone"),
            hold_back=True if form.text("hold_back") else None,
            live=True if form.text("live") else None,
        )
        created = programs.create(store, ProgramCreate.model_validate(asked)).answer
    except forms.MISTAKES as mistake:
        status, errors = forms.explain(mistake, {"states": "queue_positions", "name": "policy"})
        return _program_form(request, status, errors=errors)
    return sessions.redirect(f"/programs/{created.id}")


@router.get("/programs/{program}")
def program_page(
    request: Request, store: Store, program: ProgramId, rounds: Annotated[int, Query(ge=1, le=672)] = 96
) -> Response:
    view = overview.of_program(store, program, rounds)
    chart = Timeline.of(view.lines, view.program.timezone)
    page: dict[str, Any] = {"view": view, "chart": chart, "span": rounds, "shown": overview.NAMES_SHOWN}
    return render(request, "program.html", program=view.program, schedule=setting.find(store, program), **page)
