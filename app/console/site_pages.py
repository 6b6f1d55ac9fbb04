"""Finding, reading and enrolling sites."""

from fastapi import APIRouter, Request, Response

from app.api.parameters import ProgramId, SiteId, Store
from app.console import charts, forms, sessions
from app.console.forms import Form
from app.console.program_pages import PAGE_ROWS, Cursor
from app.console.rendering import LIMITS, render, root_of
from app.console.round_pages import Before, Search
from app.dispatch.programs import overview
from app.dispatch.programs import settings as programs
from app.dispatch.sites import beliefs, enrolling
from app.schemas.common import PageQuery
from app.schemas.programs import Program
from app.schemas.sites import Enrolment, SiteToken
from flexcall_site.templates import config_text

router = APIRouter(prefix="/programs/{program}", route_class=sessions.SignedInPage)
_HISTORY_ROWS = 15


@router.get("/sites")
def sites_page(request: Request, store: Store, program: ProgramId, cursor: Cursor = None, q: Search = "") -> Response:
    page = enrolling.page(store, program, PageQuery(limit=PAGE_ROWS, cursor=cursor), q.strip())
    return render(request, "sites.html", program=programs.get(store, program), page=page, form={"q": q})


@router.get("/new-site")
def site_form(request: Request, store: Store, program: ProgramId) -> Response:
    return render(request, "site_new.html", program=programs.get(store, program))


def token_page(request: Request, program: Program, site: SiteToken) -> Response:
    url = f"{request.url.scheme}://{request.url.netloc}{root_of(request)}"
    return render(
        request, "site_token.html", program=program, site=site, url=url, config=config_text(url, program.id, site.id)
    )


def terms_typed(form: Form) -> dict[str, object]:
    limits = forms.given(**{name: form.number(name) for name in LIMITS}) or None
    return {
        "zone": form.text("zone"),
        "capacity_kw": form.number("capacity_kw"),
        "limits": limits,
        "baseline": forms.baseline(form),
    }


@router.post("/new-site")
def enrol_site(request: Request, store: Store, program: ProgramId) -> Response:
    settings, form = programs.get(store, program), Form.posted(request)
    try:
        terms = terms_typed(form) | forms.given(id=form.text("id"))
        (site,) = enrolling.enrol(store, program, Enrolment.model_validate({"sites": [terms]})).answer.sites
    except forms.MISTAKES as mistake:
        status, errors = forms.explain(mistake, {"limits": "min_duration_minutes"})
        return render(request, "site_new.html", status, program=settings, errors=errors)
    return token_page(request, settings, site)


@router.get("/sites/{site}")
def site_page(request: Request, store: Store, program: ProgramId, site: SiteId, before: Before = None) -> Response:
    view = overview.of_site(store, program, site, before, _HISTORY_ROWS)
    posterior = beliefs.posterior(store, program, site, pooled=True)
    bands, axis = charts.bands(posterior.states)
    return render(request, "site.html", program=view.program, view=view, posterior=posterior, bands=bands, axis=axis)
