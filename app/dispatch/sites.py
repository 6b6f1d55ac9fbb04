"""Enrolling sites, and changing their terms, tokens and priors."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from app.bandit.beliefs import site_beliefs
from app.bandit.moves import MoveTable
from app.dispatch import access, contracts
from app.dispatch.errors import Conflict, Invalid
from app.dispatch.scope import Happened, Scope, Written, paged, reading, writing
from app.schemas import bounds
from app.schemas.common import Page, PageQuery
from app.schemas.rounds import DEFAULT_PRICE_PER_MWH
from app.schemas.sites import (
    Enrolled,
    Enrolment,
    Limits,
    Prior,
    PriorReceipt,
    Site,
    SitePatch,
    SitePosterior,
    SiteToken,
    StateBelief,
)
from app.store import Database, posteriors, sites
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
    if "limits" in changes:
        changes["limits"] = patch.limits.model_dump() or None if patch.limits else None
    with writing(database, program_id) as scope:
        before = scope.site(site_id)
        after = before._replace(**changes)
        _check_terms(scope, after.capacity_kw, patch.limits)
        if after != before:
            apply_changes(scope, before, changes)
        return show(after)


def apply_changes(scope: Scope, site: SiteRow, changes: dict[str, Any]) -> None:
    sites.change(scope.connection, scope.pk, site.slot, **changes)
    scope.record(Happened.SITE_CHANGED, site=site.id, changes=changes)
    if "limits" in changes:
        contracts.recount(scope, [site._replace(**changes)])


def replace_token(database: Database, program_id: str, site_id: str) -> SiteToken:
    token = access.new_token("site")
    with writing(database, program_id) as scope:
        sites.change(scope.connection, scope.pk, scope.site(site_id).slot, token_hash=access.digest(token))
    return SiteToken(id=site_id, token=token)


def upload_prior(database: Database, program_id: str, site_id: str, prior: Prior) -> PriorReceipt:
    with writing(database, program_id) as scope:
        table = apply_prior(scope, scope.site(site_id), prior)
        return PriorReceipt(site=site_id, states=table.states, feasible_moves=len(table.keys))


def apply_prior(scope: Scope, site: SiteRow, prior: Prior) -> MoveTable:
    table = _prior_table(prior, scope.space.size)
    stored = posteriors.load_priors(scope.connection, scope.pk, [site.slot], table.states)
    if not (np.array_equal(stored.keys, table.keys) and np.array_equal(stored.weights, table.weights)):
        posteriors.save_prior(scope.connection, scope.pk, site.slot, table)
        scope.record(Happened.PRIOR_UPLOADED, site=site.id, prior=prior.model_dump())
    return table


def _prior_table(prior: Prior, states: int) -> MoveTable:
    shares: dict[int, float] = {}
    for action, (name, rows) in enumerate((("passive", prior.passive), ("active", prior.active))):
        if len(rows) != states:
            raise Invalid(f"has {len(rows)} rows, and the program has {states} states", name)
        for origin, row in enumerate(rows):
            if (last := max(map(int, row))) >= states:
                raise Invalid(f"names state {last}, and states run from 0 to {states - 1}", f"{name}.{origin}")
            if not (total := math.fsum(row.values())):
                raise Invalid("has no positive weight", f"{name}.{origin}")
            shares |= {(action * states + origin) * states + int(to): weight / total for to, weight in row.items()}
    keys = sorted(shares)
    return MoveTable(states, np.array(keys), np.array([shares[key] for key in keys]))


def posterior(database: Database, program_id: str, site_id: str, *, pooled: bool) -> SitePosterior:
    """Describe what is known of a site. Unless ``pooled``, that draws on nothing that other sites have told."""
    with reading(database, program_id) as scope:
        slot = scope.site(site_id).slot
        known, row = (scope.posterior(), slot) if pooled else (scope.posterior([slot]), 0)
    known.age(scope.row.clock)
    if not pooled:
        known.sightings.summary["misreport_evidence"] = 0  # it was weighed against the fleet's moves
    beliefs = site_beliefs(known, scope.program.policy, row, DEFAULT_PRICE_PER_MWH)
    visits, reports = known.sightings.cells["count"][row], known.savings.cells["count"][row]
    return SitePosterior(
        reports=reports.sum(),
        transitions=known.sightings.summary["transitions"][row],
        indexable=beliefs.indexable,
        states=[
            StateBelief(
                state=state,
                label=scope.program.states.label(state),
                visits=visits[state],
                reports=reports[state],
                saved_kwh_mean=beliefs.saved_kwh_mean[state],
                saved_kwh_sd=beliefs.saved_kwh_sd[state],
                whittle_index=beliefs.whittle_index_kwh[state],
            )
            for state in range(scope.space.size)
        ],
    )
