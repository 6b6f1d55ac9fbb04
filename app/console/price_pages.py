"""Prices with the calls made and planned, and uploading a price file."""

from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from pydantic import TypeAdapter

from app.api.parameters import ProgramId, Store
from app.clock import DAY_US, HOUR_US
from app.console import forms, sessions
from app.console.forms import Form
from app.console.rendering import local, render
from app.console.time_charts import TimeAxis, axis_for
from app.console.uploads import Upload, read_options
from app.dispatch.prices import overview, storing
from app.dispatch.programs import settings as programs
from app.files.prices.reading import read_prices
from app.schemas.prices import Market

router = APIRouter(prefix="/programs/{program}", route_class=sessions.UploadPage)
_PREVIEWED = 12


@router.get("/prices")
def prices_page(
    request: Request,
    store: Store,
    program: ProgramId,
    zone: Annotated[str | None, Query(max_length=200)] = None,
    stored: Annotated[int | None, Query(ge=0)] = None,
) -> Response:
    timezone = programs.get(store, program).timezone
    view = overview.of_days(store, program, Form(request.query_params).midnight("day", timezone), zone)
    first_us, mw = int(view.edges_us[0]), (view.called_kw / 1000, view.planned_kw / 1000)
    before, day, after = (local(first_us + 12 * HOUR_US + n * DAY_US, timezone, "%Y-%m-%d") for n in (-1, 0, 1))
    return render(
        request,
        "prices.html",
        program=view.program,
        view=view,
        times=TimeAxis(first_us, int(view.edges_us[-1]), timezone),
        price=axis_for(view.real_time, view.day_ahead, view.forecast, may_be_log=True),
        megawatts=axis_for(mw[0] + mw[1]),
        mw=mw,
        form={"day": day, "zone": view.zone or ""},
        neighbours=(before, after),
        stored=stored,
    )


@router.get("/upload-prices")
def price_form(request: Request, store: Store, program: ProgramId) -> Response:
    return render(request, "price_upload.html", program=programs.get(store, program), carried=None, preview=None)


@router.post("/upload-prices")
def upload_prices(request: Request, store: Store, program: ProgramId) -> Response:
    form, page = Form.posted(request), dict[str, Any](program=programs.get(store, program), carried=None, preview=None)
    try:
        upload = Upload.posted(request)
        page["carried"] = upload.carried
        market: Market = TypeAdapter(dict[str, Market]).validate_python({"market": form.text("market")})["market"]
        with upload.on_disk() as path:
            read = read_prices(path, read_options(form))
            locations = [location] if (location := form.text("location")) else []
            zones, batch = storing.from_file(read, locations, for_every_zone=bool(form.text("every_zone")))
        if upload.is_confirmed:
            changed = storing.store(store, program, market, zones, batch)
            day = local(int(batch["starts_us"].min(initial=2**57)), page["program"].timezone, "%Y-%m-%d")
            return sessions.redirect(f"/programs/{program}/prices?day={day}&stored={changed}")
    except forms.MISTAKES as mistake:
        status, errors = forms.explain(mistake, {"--every-zone": "location"})
        return render(request, "price_upload.html", status, errors=errors, **page)
    by_zone = ((zone, batch["value"][batch["series"] == at]) for at, zone in enumerate(zones[:_PREVIEWED]))
    page["preview"] = {
        "read": read,
        "count": len(batch),
        "zones": len(zones),
        "notes": [*read.notes, *storing.doubts(store, program, read, zones)],
        "rows": [(zone, len(each), *np.quantile(each, (0, 0.5, 1))) for zone, each in by_zone if len(each)],
    }
    return render(request, "price_upload.html", **page)
