"""Opening a round."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace

from app import metrics
from app.dispatch.errors import Conflict, Invalid
from app.dispatch.rounds import observing
from app.dispatch.rounds.deciding import Decision
from app.dispatch.rounds.reading import present, show, sites_of
from app.dispatch.scope import Scope, Written, writing
from app.schemas.common import from_us, to_us
from app.schemas.rounds import Round, RoundRequest
from app.store import Database, activations, former_terms, rounds, sites
from app.store.rounds import RoundRow
from app.store.sites import SiteRow


def open_round(database: Database, program_id: str, request: RoundRequest) -> Written[Round]:
    began, starts_at_us = time.perf_counter(), to_us(request.starts_at)
    with writing(database, program_id) as scope:
        for earlier in reversed(rounds.starting_at(scope.connection, scope.pk, starts_at_us)):
            if RoundRequest.model_validate(earlier.request) == request:
                return Written(_first_answer(scope, earlier), False)
            if not earlier.cancelled:
                raise Conflict(f"round {earlier.round} starts at this time, on other terms", "starts_at")
        roster = sites.page(scope.connection, scope.pk)
        if scope.has_passed(starts_at_us + scope.interval_us):
            now = from_us(scope.now_us).isoformat(timespec="seconds")
            raise Invalid(f"this round has already ended: the program is live, and it is now {now}", "starts_at")
        check_zones(scope, roster, request.prices_per_mwh or {})
        if (busy_until_us := scope.row.busy_until_us) is not None and starts_at_us < busy_until_us:
            raise Conflict(f"is before the last round ends, at {from_us(busy_until_us).isoformat()}", "starts_at")
        decision = Decision(scope, roster, request, observing.observe(scope, roster, request))
        row, made = decision.save()

    metrics.ROUNDS.labels(scope.program.policy.name).inc()
    metrics.ROUND_SECONDS.observe(time.perf_counter() - began)
    metrics.ACTIVATIONS.labels("requested").inc(len(made))
    metrics.NOT_INDEXABLE.inc(decision.scored.scores.not_indexable)
    metrics.SHORTFALLS.inc(bool(row.shortfall_kw))
    for reason, count in row.skipped.items():
        metrics.SKIPPED.labels(reason).inc(count)
    return Written(show(row, made, roster), True)


def check_zones(scope: Scope, roster: Sequence[SiteRow], zones: Iterable[str]) -> None:
    """Refuse a zone that never had a site, which is likely mistyped. One whose last site has moved is harmless."""
    if (empty := set(zones) - {site.zone for site in roster}) and (
        unknown := empty - former_terms.zones(scope.connection, scope.pk)
    ):
        raise Invalid(f"no site is in zone {min(unknown)!r}", "prices_per_mwh")


def _first_answer(scope: Scope, row: RoundRow) -> Round:
    """Answer a repeat as the first request was answered. A cancelled round, though, must not look as if it stood."""
    if row.cancelled:
        return present(scope, row)
    made = [
        replace(each, status="requested", saved_kwh=None, reward=None)
        for each in activations.of_rounds(scope.connection, scope.pk, row.round, row.round)
        if each.replaces_slot is None
    ]
    return show(row, made, sites_of(scope, made))
