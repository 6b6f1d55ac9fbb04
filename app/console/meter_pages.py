"""A site's meter and its calls, and uploading readings."""

from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Path, Request, Response

from app import spans
from app.api.parameters import ProgramId, SiteId, Store
from app.clock import HOUR_US, MINUTE_US, to_us
from app.console import forms, sessions
from app.console.forms import Form
from app.console.program_pages import Cursor
from app.console.rendering import render
from app.console.round_pages import Search
from app.console.time_charts import TimeAxis, axis_for
from app.console.uploads import Upload, read_options
from app.dispatch.meters import showing, storing
from app.dispatch.programs import settings as programs
from app.dispatch.sites import enrolling
from app.files.meters.reading import read_meters
from app.schemas.meters import CallQuery

router = APIRouter(prefix="/programs/{program}", route_class=sessions.UploadPage)
_CALLS_SHOWN, _GAPS_SHOWN, _MOST_STEPS = 20, 8, 400


@router.get("/sites/{site}/meter")
def meter_page(request: Request, store: Store, program: ProgramId, site: SiteId, cursor: Cursor = None) -> Response:
    settings, (until_us, gaps) = programs.get(store, program), showing.gaps(store, program, site)
    tried = [each for each in showing.accuracies(store, program, site).items if each.rrmse is not None]
    return render(
        request,
        "meter.html",
        program=settings,
        site=site,
        rule=enrolling.get(store, program, site).baseline or settings.baseline,
        calls=showing.calls(
            store, program, site, CallQuery.model_validate({"limit": _CALLS_SHOWN, "cursor": cursor}), newest_first=True
        ),
        accuracies=sorted(tried, key=lambda each: each.rrmse or 0.0),
        until_us=until_us,
        gaps=gaps[::-1][:_GAPS_SHOWN],
        gap_count=len(gaps),
    )


@router.get("/sites/{site}/calls/{call}")
def call_page(
    request: Request, store: Store, program: ProgramId, site: SiteId, call: Annotated[int, Path(ge=0, le=2**57)]
) -> Response:
    """A call is known by when it starts, in microseconds."""
    settings, (found, compared, readings) = programs.get(store, program), showing.comparison(store, program, site, call)
    until_us = int(compared.edges_us[-1]) if compared else to_us(found.ends_at)
    times = TimeAxis(call - 4 * HOUR_US, until_us + HOUR_US, settings.timezone)
    step_us = min(settings.interval_minutes, 15) * MINUTE_US
    edges_us = np.arange(
        times.from_us, times.to_us + 1, step_us * -((times.from_us - times.to_us) // (step_us * _MOST_STEPS))
    )
    series = readings["series"][0] if len(readings) else 0
    load_mw = spans.averages(readings[readings["value"] != 0], series, edges_us[:-1], edges_us[1:])[0] / 1000
    page: dict[str, Any] = {"times": times, "edges_us": edges_us, "load_mw": load_mw, "compared": compared}
    drawn = [load_mw]
    if compared:
        page["baseline_mw"], page["metered_mw"] = (
            kwh * HOUR_US / np.diff(compared.edges_us) / 1000 for kwh in (compared.baseline_kwh, compared.metered_kwh)
        )
        drawn.append(page["baseline_mw"])
    return render(request, "call.html", program=settings, site=site, call=found, megawatts=axis_for(*drawn), **page)


@router.get("/upload-readings")
def reading_form(request: Request, store: Store, program: ProgramId, site: Search = "") -> Response:
    page = {"program": programs.get(store, program), "form": {"site": site}}
    return render(request, "reading_upload.html", 200, carried=None, preview=None, **page)


@router.post("/upload-readings")
def upload_readings(request: Request, store: Store, program: ProgramId) -> Response:
    form, page = Form.posted(request), dict[str, Any](program=programs.get(store, program), carried=None, preview=None)
    try:
        upload, site = Upload.posted(request), form.text("site")
        page["carried"] = upload.carried
        with upload.on_disk() as path:
            read = read_meters(path, read_options(form), form.text("unit"), storing.usual_timezone(page["program"]))
        batch = storing.from_file(store, program, read, site, form.text("meter"))
        if upload.is_confirmed:
            storing.store(store, program, batch)
            return sessions.redirect(f"/programs/{program}/" + (f"sites/{site}/meter" if site else "settlement"))
    except forms.MISTAKES as mistake:
        status, errors = forms.explain(mistake, {"--site": "site", "--meter": "meter", "--unit": "unit"})
        return render(request, "reading_upload.html", status, errors=errors, **page)
    page["preview"] = {
        "notes": read.notes,
        "count": len(batch),
        "sites": len(np.unique(batch["series"])),
        "span_us": (int(batch["starts_us"].min()), int(batch["ends_us"].max())),
        "kw": np.quantile(batch["value"], (0, 0.5, 1)).tolist(),
    }
    return render(request, "reading_upload.html", **page)
