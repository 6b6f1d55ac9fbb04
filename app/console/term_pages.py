"""Editing a program's and a site's terms."""

from typing import Any

from fastapi import APIRouter, Request, Response

from app.api.parameters import ProgramId, SiteId, Store
from app.bandit.policies import POLICIES
from app.console import forms, sessions
from app.console.forms import Form
from app.console.rendering import render
from app.console.site_pages import terms_typed, token_page
from app.dispatch.programs import settings as programs
from app.dispatch.sites import enrolling
from app.schemas.programs import ProgramPatch
from app.schemas.sites import SitePatch

router = APIRouter(prefix="/programs/{program}", route_class=sessions.SignedInPage)


@router.get("/settings")
def settings_form(request: Request, store: Store, program: ProgramId) -> Response:
    settings = programs.get(store, program)
    shown = (
        dict(settings)
        | dict(settings.baseline or {})
        | {"policy": settings.policy.name, "half_life_rounds": settings.policy.half_life_rounds}
    )
    return render(request, "program_settings.html", program=settings, policies=POLICIES, form=forms.filled(shown))


@router.post("/settings")
def change_settings(request: Request, store: Store, program: ProgramId) -> Response:
    settings, form = programs.get(store, program), Form.posted(request)
    try:
        # The policy's other settings are not in the form, and stay unless it is replaced.
        name = form.text("policy") or settings.policy.name
        policy: dict[str, Any] = settings.policy.model_dump() if name == settings.policy.name else {"name": name}
        switches = {each: bool(form.text(each)) for each in ("live", "hold_back")}
        patch = {
            "policy": policy | {"half_life_rounds": form.number("half_life_rounds")},
            "baseline": forms.baseline(form),
            "discount": form.number("discount"),
            "context_max_age_minutes": form.number("context_max_age_minutes"),
            **{each: is_on for each, is_on in switches.items() if is_on != bool(getattr(settings, each))},
        }
        programs.change(store, program, ProgramPatch.model_validate(patch))
    except forms.MISTAKES as mistake:
        status, errors = forms.explain(mistake, {"name": "policy"})
        return render(request, "program_settings.html", status, program=settings, policies=POLICIES, errors=errors)
    return sessions.redirect(f"/programs/{program}")


@router.get("/sites/{site}/terms")
def terms_form(request: Request, store: Store, program: ProgramId, site: SiteId) -> Response:
    found = enrolling.get(store, program, site)
    form = forms.filled(dict(found) | dict(found.limits or {}) | dict(found.baseline or {}))
    return render(request, "site_terms.html", program=programs.get(store, program), site=site, form=form)


@router.post("/sites/{site}/terms")
def change_terms(request: Request, store: Store, program: ProgramId, site: SiteId) -> Response:
    form = Form.posted(request)
    try:
        patch = SitePatch.model_validate(terms_typed(form) | {"enabled": bool(form.text("enabled"))})
        enrolling.change(store, program, site, patch)
    except forms.MISTAKES as mistake:
        status, errors = forms.explain(mistake, {"limits": "min_duration_minutes"})
        return render(
            request, "site_terms.html", status, program=programs.get(store, program), site=site, errors=errors
        )
    return sessions.redirect(f"/programs/{program}/sites/{site}")


@router.post("/sites/{site}/token")
def replace_token(request: Request, store: Store, program: ProgramId, site: SiteId) -> Response:
    token = enrolling.replace_token(store, program, site)
    return token_page(request, programs.get(store, program), token)
