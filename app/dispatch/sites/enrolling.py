"""Enrolling sites, and changing their terms and tokens."""

import json
import math
from collections.abc import Sequence
from typing import Any

from app.dispatch.activations.withdrawing import withdraw_later_requests
from app.dispatch.contracts import usage
from app.dispatch.errors import Conflict, Invalid
from app.dispatch.events.answering import release_all
from app.dispatch.installation import access
from app.dispatch.meters import unsettling, verifying
from app.dispatch.scope import Happened, Scope, Written, paged, reading, writing
from app.schemas import bounds
from app.schemas.common import Page, PageQuery
from app.schemas.sites import (
    Enrolled,
    Enrolment,
    Limits,
    Site,
    SitePatch,
    SiteToken,
)
from app.store import Database, former_terms, sites
from app.store.sites import NewSite, SiteRow


def enrol(database: Database, program_id: str, request: Enrolment) -> Written[Enrolled]:
    terms = {site.id: site.model_dump() for site in request.sites}
    with writing(database, program_id) as scope:
        enrolled, named = sites.enrolment_hashes(scope.connection, scope.pk, terms), set()
        for at, site in enumerate(request.sites):
            if site.id in named:
                raise Invalid(f"site {site.id!r} is in this batch twice", f"sites.{at}.id")
            named.add(site.id)
            if site.id in enrolled and enrolled[site.id] != _terms_hash(terms[site.id]):
                raise Conflict(f"site {site.id!r} is enrolled, on other terms; PATCH changes them", f"sites.{at}.id")
            _check_terms(scope, site.capacity_kw, site.limits, f"sites.{at}.")
        tokens = {site: access.new_token("site") for site in terms if site not in enrolled}
        if tokens:
            _check_room(scope, scope.row.sites + len(tokens))
            add_sites(scope, [terms[site] for site in tokens], [access.digest(token) for token in tokens.values()])
    return Written(Enrolled(sites=[SiteToken(id=site, token=tokens.get(site)) for site in terms]), bool(tokens))


def add_sites(scope: Scope, terms: Sequence[dict[str, Any]], token_hashes: Sequence[str]) -> None:
    new = [
        NewSite(SiteRow(slot, **site, enabled=True), token_hash, _terms_hash(site))
        for slot, (site, token_hash) in enumerate(zip(terms, token_hashes, strict=True), start=scope.row.sites)
    ]
    sites.add(scope.connection, scope.pk, new)
    scope.row.sites += len(new)
    scope.record(Happened.SITES_ENROLLED, sites=terms)


def _terms_hash(terms: dict[str, Any]) -> str:
    return access.digest(json.dumps({name: value for name, value in terms.items() if value}, sort_keys=True))


def _check_terms(scope: Scope, capacity_kw: float | None, limits: Limits | None, prefix: str = "") -> None:
    if capacity_kw is None and scope.program.states.queue_positions is None:
        raise Invalid(
            "is required, since this program's states are bins of power over capacity", f"{prefix}capacity_kw"
        )
    if limits and limits.min_duration_minutes and limits.max_duration_minutes is not None:
        interval = scope.program.interval_minutes
        if math.ceil(limits.min_duration_minutes / interval) * interval > limits.max_duration_minutes:
            message = f"no whole number of {interval}-minute rounds fits min_duration_minutes and max_duration_minutes"
            raise Invalid(message, f"{prefix}limits")


def _check_room(scope: Scope, total: int) -> None:
    states = scope.space.size
    room = min(bounds.SITES, bounds.SITES_TIMES_STATES // states, bounds.SITES_TIMES_STATES_SQUARED // states**2)
    if total > room:
        raise Invalid(f"this would make {total:,} sites, and the limit with {states:,} states is {room:,}", "sites")


def show(row: SiteRow) -> Site:
    return Site.model_validate({name: value for name, value in row._asdict().items() if name != "slot"})


def get(database: Database, program_id: str, site_id: str) -> Site:
    with reading(database, program_id) as scope:
        return show(scope.site(site_id))


def page(database: Database, program_id: str, query: PageQuery, containing: str = "") -> Page[Site]:
    with reading(database, program_id) as scope:
        rows = sites.page(scope.connection, scope.pk, query.position, query.limit + 1, containing)
    return paged(rows, query.limit, lambda row: row.slot + 1, show)


def change(database: Database, program_id: str, site_id: str, patch: SitePatch) -> Site:
    changes = patch.model_dump(include=patch.model_fields_set)
    if "baseline" in patch.model_fields_set:
        changes.setdefault("baseline", None)
    if "limits" in changes:
        changes["limits"] = patch.limits.model_dump() or None if patch.limits else None
    with writing(database, program_id) as scope:
        before = scope.site(site_id)
        after = before._replace(**changes)
        _check_terms(scope, after.capacity_kw, patch.limits)
        if after != before:
            apply_changes(scope, before, changes)
        if before.enabled and not after.enabled:
            release_all(scope, after)
    if "baseline" in changes:
        verifying.catch_up(database, program_id, [after.slot])
    return show(after)


def apply_changes(scope: Scope, site: SiteRow, changes: dict[str, Any]) -> None:
    changed = site._replace(**changes)
    sites.change(scope.connection, scope.pk, site.slot, **changes)
    revision = scope.record(Happened.SITE_CHANGED, site=site.id, changes=changes)
    if (changed.zone, changed.capacity_kw) != (site.zone, site.capacity_kw):
        until_us = scope.now_us if scope.program.live else None
        terms = former_terms.FormerTerms(site.slot, revision, scope.row.rounds, until_us, site.zone, site.capacity_kw)
        former_terms.add(scope.connection, scope.pk, terms)
    if changed.baseline != site.baseline:
        unsettling.wholly(scope, [site.slot])
    if disables := bool(scope.program.live) and site.enabled and not changed.enabled:
        withdraw_later_requests(scope, site)
    if disables or "limits" in changes:
        usage.recount(scope, [changed])


def replace_token(database: Database, program_id: str, site_id: str) -> SiteToken:
    token = access.new_token("site")
    with writing(database, program_id) as scope:
        sites.change(scope.connection, scope.pk, scope.site(site_id).slot, token_hash=access.digest(token))
        scope.record(Happened.TOKEN_REPLACED, site=site_id)
    return SiteToken(id=site_id, token=token)
