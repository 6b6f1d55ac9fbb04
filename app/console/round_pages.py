"""Opening, reading and cancelling rounds."""

from typing import Annotated, Any
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Query, Request, Response

from app.api.parameters import ProgramId, RoundNumber, Store
from app.console import forms, sessions
from app.console.forms import Form
from app.console.program_pages import PAGE_ROWS, Cursor
from app.console.rendering import render
from app.dispatch.errors import Archived
from app.dispatch.programs import overview
from app.dispatch.programs import settings as programs
from app.dispatch.programs.overview import RoundDefaults
from app.dispatch.rounds import cancelling, correcting, opening, reading
from app.schemas import bounds
from app.schemas.common import Page, PageQuery
from app.schemas.rounds import RoundPatch, RoundRequest

router = APIRouter(prefix="/programs/{program}", route_class=sessions.SignedInPage)
Before = Annotated[int | None, Query(ge=1, le=bounds.ROUND_NUMBER)]
Search = Annotated[str, Query(max_length=64, pattern=r"^[^\x00-\x1f]*$")]
_ZONE_FIELD = "zone:"
_SCORE_PARTS = {"whittle": "Whittle index", "ucb": "Optimistic reward", "trust": "Trust in index"}


@router.get("/rounds")
def rounds_page(request: Request, store: Store, program: ProgramId, through: Before = None) -> Response:
    settings, lines = overview.round_lines(store, program, through, PAGE_ROWS)
    return render(request, "rounds.html", program=settings, lines=lines[::-1])


def _round_form(request: Request, defaults: RoundDefaults, status: int = 200, **context: Any) -> Response:
    return render(request, "round_new.html", status, program=defaults.program, zones=defaults.zones, **context)


@router.get("/new-round")
def round_form(request: Request, store: Store, program: ProgramId) -> Response:
    defaults = overview.next_round(store, program)
    starts_at = defaults.starts_at.astimezone(ZoneInfo(defaults.program.timezone))
    # Prices are left empty: one that was carried over unnoticed would be paid on.
    form = {
        "starts_at": f"{starts_at:%Y-%m-%dT%H:%M}",
        "second_pass": "on" * starts_at.fold,
        "notice_minutes": f"{defaults.notice_minutes:g}",
        "confidence": "90",
    }
    return _round_form(request, defaults, form=form)


@router.post("/new-round")
def open_round(request: Request, store: Store, program: ProgramId) -> Response:
    defaults, form = overview.next_round(store, program), Form.posted(request)
    try:
        by_zone = {
            name.removeprefix(_ZONE_FIELD): form.number(name) for name in form.fields if name.startswith(_ZONE_FIELD)
        }
        asked = forms.amounts(form) | forms.given(
            starts_at=form.time("starts_at", defaults.program.timezone, second_pass=bool(form.text("second_pass"))),
            price_per_mwh=form.number("price_per_mwh"),
            prices_per_mwh={zone: price for zone, price in by_zone.items() if price is not None},
        )
        opened = opening.open_round(store, program, RoundRequest.model_validate(asked)).answer
    except forms.MISTAKES as mistake:
        status, errors = forms.explain(mistake, {"target_kw": "target_mw"})
        return _round_form(request, defaults, status, errors=errors)
    return sessions.redirect(f"/programs/{program}/rounds/{opened.round}")


@router.get("/rounds/{round}")
def round_page(
    request: Request,
    store: Store,
    program: ProgramId,
    round: RoundNumber,
    cursor: Cursor = None,
    reason: Search = "",
    q: Search = "",
) -> Response:
    query = PageQuery(limit=PAGE_ROWS, cursor=cursor)
    try:
        scores, is_archived = reading.scores(store, program, round, query, reason=reason, containing=q.strip()), False
    except Archived:
        scores, is_archived = Page(items=[], next=None), True
    return render(
        request,
        "round.html",
        program=programs.get(store, program),
        round=reading.get(store, program, round),
        scores=scores,
        is_archived=is_archived,
        score_parts={
            name: label
            for name, label in _SCORE_PARTS.items()
            if any(getattr(s, name) is not None for s in scores.items)
        },
        form={"reason": reason, "q": q},
    )


@router.post("/rounds/{round}/price")
def correct_price(request: Request, store: Store, program: ProgramId, round: RoundNumber) -> Response:
    form = Form.posted(request)
    price, zone = form.number("price_per_mwh"), form.text("zone")
    patch = RoundPatch.model_validate({"prices_per_mwh": {zone: price}} if zone else {"price_per_mwh": price})
    correcting.correct(store, program, round, patch)
    return sessions.redirect(f"/programs/{program}/rounds/{round}")


@router.post("/rounds/{round}/cancel")
def cancel_round(store: Store, program: ProgramId, round: RoundNumber) -> Response:
    cancelling.cancel(store, program, round)
    return sessions.redirect(f"/programs/{program}/rounds/{round}")
