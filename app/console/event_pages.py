"""Booking, reading and ending events, and the schedule."""

import numpy as np
from fastapi import APIRouter, Request, Response

from app.api.parameters import EventId, ProgramId, Store
from app.clock import MINUTE_US, to_us
from app.console import forms, sessions
from app.console.forms import Form
from app.console.program_pages import PAGE_ROWS, Cursor
from app.console.rendering import render
from app.console.time_charts import TimeAxis, axis_for
from app.dispatch.errors import Invalid
from app.dispatch.events import ending, promising
from app.dispatch.programs import settings as programs
from app.dispatch.schedule import setting
from app.schemas.common import PageQuery
from app.schemas.events import EventRequest
from app.schemas.schedules import ScheduleRequest

router = APIRouter(prefix="/programs/{program}", route_class=sessions.SignedInPage)
_IN_MW = {"target_kw": "target_mw"}


@router.get("/events")
def events_page(request: Request, store: Store, program: ProgramId, cursor: Cursor = None) -> Response:
    page = promising.page(store, program, PageQuery(limit=PAGE_ROWS, cursor=cursor), newest_first=True)
    return render(request, "events.html", program=programs.get(store, program), page=page)


@router.get("/new-event")
def event_form(request: Request, store: Store, program: ProgramId) -> Response:
    form = {"confidence": "90", "notice_minutes": "0"}
    return render(request, "event_new.html", program=programs.get(store, program), form=form)


@router.post("/new-event")
def book_event(request: Request, store: Store, program: ProgramId) -> Response:
    settings, form = programs.get(store, program), Form.posted(request)
    try:
        asked = forms.given(
            id=form.text("id"),
            starts_at=form.time("starts_at", settings.timezone),
            ends_at=form.time("ends_at", settings.timezone),
            target_kw=form.number("target_mw", times=1000),
            confidence=form.share("confidence"),
            notice_minutes=form.number("notice_minutes"),
        )
        event = promising.create(store, program, EventRequest.model_validate(asked)).answer
    except forms.MISTAKES as mistake:
        status, errors = forms.explain(mistake, _IN_MW)
        return render(request, "event_new.html", status, program=settings, errors=errors)
    return sessions.redirect(f"/programs/{program}/events/{event.id}")


@router.get("/events/{event}")
def event_page(request: Request, store: Store, program: ProgramId, event: EventId, cursor: Cursor = None) -> Response:
    settings, found, first = programs.get(store, program), promising.get(store, program, event), int(cursor or 0)
    times = TimeAxis(to_us(found.starts_at), to_us(found.ends_at), settings.timezone)
    edges_us = np.arange(times.from_us, times.to_us + 1, settings.interval_minutes * MINUTE_US)
    booked_mw = np.zeros(len(edges_us) - 1)
    for each in found.bookings:
        if each.status in ("requested", "accepted"):
            booked_mw[slice(*np.searchsorted(edges_us, (to_us(each.starts_at), to_us(each.ends_at))))] += (
                each.expected_kw / 1000
            )
    return render(
        request,
        "event.html",
        program=settings,
        event=found,
        bookings=found.bookings[first : first + PAGE_ROWS],
        next=first + PAGE_ROWS if len(found.bookings) > first + PAGE_ROWS else None,
        times=times,
        edges_us=edges_us,
        booked_mw=booked_mw,
        megawatts=axis_for(booked_mw, np.array([found.target_kw / 1000])),
    )


@router.post("/events/{event}/cancel")
def end_event(store: Store, program: ProgramId, event: EventId) -> Response:
    ending.cancel(store, program, event)
    return sessions.redirect(f"/programs/{program}/events/{event}")


@router.get("/schedule")
def schedule_page(request: Request, store: Store, program: ProgramId) -> Response:
    schedule = setting.find(store, program)
    terms = schedule or ScheduleRequest(budget=0)
    shown = {
        "budget": schedule and schedule.budget,
        "target_mw": None if terms.target_kw is None else terms.target_kw / 1000,
        "confidence": 100 * terms.confidence,
        "notice_minutes": terms.notice_minutes,
        "call_above_per_mwh": terms.call_above_per_mwh,
    }
    return render(
        request, "schedule.html", program=programs.get(store, program), schedule=schedule, form=forms.filled(shown)
    )


@router.post("/schedule")
def set_schedule(request: Request, store: Store, program: ProgramId) -> Response:
    form = Form.posted(request)
    try:
        if form.text("stop"):
            setting.end(store, program)
        else:
            asked = forms.amounts(form) | forms.given(call_above_per_mwh=form.number("call_above_per_mwh"))
            if asked.keys().isdisjoint({"budget", "target_kw"}):
                raise Invalid("give a budget, a target, or both", "budget")
            setting.put(store, program, ScheduleRequest.model_validate(asked))
    except forms.MISTAKES as mistake:
        status, errors = forms.explain(mistake, _IN_MW)
        page = {"program": programs.get(store, program), "schedule": setting.find(store, program)}
        return render(request, "schedule.html", status, errors=errors, **page)
    return sessions.redirect(f"/programs/{program}/schedule")
