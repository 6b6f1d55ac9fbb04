"""Opening a round."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from app import metrics
from app.clock import from_us, to_us
from app.dispatch.errors import Conflict, Invalid
from app.dispatch.rounds import observing, terms
from app.dispatch.rounds.deciding import Decision
from app.dispatch.rounds.reading import present, show, sites_of
from app.dispatch.scope import Scope, Written, writing
from app.schemas.rounds import Round, RoundRequest
from app.store import Database, activations, former_terms, rounds, sites
from app.store.activations import ActivationRow
from app.store.rounds import RoundRow
from app.store.sites import SiteRow


def open_round(database: Database, program_id: str, request: RoundRequest) -> Written[Round]:
    began = time.perf_counter()
    with writing(database, program_id) as scope:
        for earlier in reversed(rounds.starting_at(scope.connection, scope.pk, to_us(request.starts_at))):
            if earlier.request == request.model_dump(mode="json"):
                return Written(_first_answer(scope, earlier), False)
            if not earlier.cancelled:
                raise Conflict(f"round {earlier.round} starts at this time, on other terms", "starts_at")
        roster = sites.page(scope.connection, scope.pk)
        check_zones(scope, roster, request.prices_per_mwh or {})
        check_start(scope, to_us(request.starts_at), "round")
        opened = Opened.on(scope, roster, terms.complete(scope, roster, request))
    opened.count(time.perf_counter() - began)
    return Written(show(opened.row, opened.made, roster), True)


def check_start(scope: Scope, starts_at_us: int, what: str) -> None:
    if scope.has_passed(starts_at_us + scope.interval_us):
        now = from_us(scope.now_us).isoformat(timespec="seconds")
        raise Invalid(f"this {what} has already ended: the program is live, and it is now {now}", "starts_at")
    if (busy_until_us := scope.row.busy_until_us) is not None and starts_at_us < busy_until_us:
        raise Conflict(f"is before the last round ends, at {from_us(busy_until_us).isoformat()}", "starts_at")


@dataclass(frozen=True)
class Opened:
    row: RoundRow
    made: list[ActivationRow]
    not_indexable: int

    @classmethod
    def on(cls, scope: Scope, roster: Sequence[SiteRow], agreed: terms.Terms) -> Self:
        request = agreed.request
        decision = Decision(scope, roster, request, observing.observe(scope, roster, request), agreed)
        return cls(*decision.save(), decision.scored.scores.not_indexable)

    def count(self, seconds: float) -> None:
        """Add to the metrics, once the round is committed."""
        metrics.ROUNDS.labels(self.row.policy["name"]).inc()
        metrics.ROUND_SECONDS.observe(seconds)
        metrics.ACTIVATIONS.labels("requested").inc(len(self.made))
        metrics.NOT_INDEXABLE.inc(self.not_indexable)
        metrics.SHORTFALLS.inc(bool(self.row.shortfall_kw))
        for reason, count in self.row.skipped.items():
            metrics.SKIPPED.labels(reason).inc(count)


def check_zones(scope: Scope, roster: Sequence[SiteRow], zones: Iterable[str]) -> None:
    """Refuse a zone that never had a site, which is likely mistyped. One whose last site has moved is harmless."""
    if (empty := set(zones) - {site.zone for site in roster}) and (
        unknown := empty - former_terms.zones(scope.connection, scope.pk)
    ):
        raise Invalid(f"no site is in zone {min(unknown)!r}", "prices_per_mwh")


def _first_answer(scope: Scope, row: RoundRow) -> Round:
    """Answer a repeat as the first request was answered. But a round that was cancelled or repriced is shown so."""
    if row.cancelled or row.corrected or "events" in (row.supplied or {}):  # booked requests may begin as accepted
        return present(scope, row)
    made = [
        replace(each, status="requested", saved_kwh=None, reward=None)
        for each in activations.of_rounds(scope.connection, scope.pk, row.round, row.round)
        if each.replaces_slot is None
    ]
    return show(row, made, sites_of(scope, made))
