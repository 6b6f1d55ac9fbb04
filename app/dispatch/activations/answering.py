"""A site's answer to a request: it accepts, or it declines and another is asked."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app import metrics
from app.bandit.rounds import filing_confidence, make_tickets
from app.dispatch.activations.polling import for_site
from app.dispatch.activations.stand_ins import LaterWord, next_eligible
from app.dispatch.activations.withdrawing import relearn, withdraw
from app.dispatch.contracts import usage
from app.dispatch.errors import Conflict
from app.dispatch.meters import unsettling
from app.dispatch.prices import settling
from app.dispatch.rounds import observing
from app.dispatch.rounds.deciding import new_activations
from app.dispatch.scope import Happened, Scope, writing
from app.schemas.rounds import SiteActivation
from app.store import Database, activations, former_terms
from app.store.activations import ActivationRow, Status
from app.store.sites import SiteRow
from app.timing.reasons import Reason


def activation_of(scope: Scope, site: SiteRow, number: int) -> ActivationRow:
    if (
        found := activations.by_key(scope.connection, scope.pk, [(number, site.slot)]).get((number, site.slot))
    ) is None:
        raise Conflict(f"site {site.id!r} was not activated in round {number}", "round")
    return found


def _is_repeat(activation: ActivationRow, answer: Status) -> bool:
    if activation.status not in ("requested", answer):
        raise Conflict(f"the request is {activation.status}, so it can no longer be {answer}", "status")
    return activation.status == answer


def accept(database: Database, program_id: str, site_id: str, number: int) -> SiteActivation:
    with writing(database, program_id) as scope:
        site = scope.site(site_id)
        activation = activation_of(scope, site, number)
        if not (repeat := _is_repeat(activation, "accepted")):
            apply_acceptance(scope, site, activation)
    metrics.ACTIVATIONS.labels("accepted").inc(not repeat)
    return for_site(activation, scope.interval_us)


def apply_acceptance(scope: Scope, site: SiteRow, activation: ActivationRow) -> None:
    activation.status, activation.unannounced = "accepted", False
    scope.record(Happened.ACCEPTED, site=site.id, round=activation.round)
    activations.save(scope.connection, scope.pk, [activation])


def decline(database: Database, program_id: str, site_id: str, number: int) -> SiteActivation:
    with writing(database, program_id) as scope:
        site, stand_in = scope.site(site_id), None
        activation = activation_of(scope, site, number)
        if not (repeat := not _may_withdraw(scope, activation) and _is_repeat(activation, "declined")):
            stand_in = pass_on(scope, site, activation)
    metrics.ACTIVATIONS.labels("declined").inc(not repeat)
    metrics.ACTIVATIONS.labels("requested").inc(stand_in is not None)
    return for_site(activation, scope.interval_us)


def _may_withdraw(scope: Scope, activation: ActivationRow) -> bool:
    """A site that accepted a booking may still withdraw, from all of it or from one round."""
    if activation.status != "accepted" or not scope.row.bookings:
        return False
    return scope.sheet(activation.round)["reason"][activation.slot] == Reason.BOOKED


def pass_on(scope: Scope, site: SiteRow, activation: ActivationRow) -> SiteRow | None:
    """Decline a request, and return the site that is asked instead."""
    unavailable = LaterWord(scope, activation.starts_at_us + scope.interval_us)
    stand_in = next_eligible(scope, activation, unavailable)
    apply_decline(scope, site, activation, stand_in, unavailable.found)
    return stand_in


def apply_decline(
    scope: Scope, site: SiteRow, activation: ActivationRow, stand_in: SiteRow | None, unavailable: Sequence[int] = ()
) -> None:
    row = scope.round(activation.round)
    replacement = stand_in.id if stand_in else None
    scope.record(
        Happened.DECLINED, site=site.id, round=row.round, replacement=replacement, unavailable=list(unavailable)
    )
    withdraw(scope, row, [activation], "declined")
    if stand_in is None:
        return
    sheet, slots = scope.sheet(row.round), np.array([stand_in.slot])
    observation = observing.as_observation(sheet, row.round, row.starts_at_us, row.ends_at_us, row.clock)
    confidence = filing_confidence(sheet["confidence"], sheet["rounds_back"], sheet["likeliest_state"], sheet["state"])
    tickets = make_tickets(replace(observation, state=sheet["likeliest_state"]), confidence, slots)
    (made,) = new_activations(row, sheet, slots, tickets, scope.row.revision, replaces_slot=site.slot)
    made.unannounced, made.told_at_us = True, scope.now_us if scope.program.live else None
    unsettling.around(scope, [made])
    if row.corrected:
        zone = former_terms.zones_in_round(scope.connection, scope.pk, row.round).get(stand_in.slot, stand_in.zone)
        settling.reprice(made, settling.price_in(row.terms, zone))
    activations.save(scope.connection, scope.pk, [made])
    relearn(scope, row, [stand_in.slot], "requested")
    usage.recount(scope, [stand_in])
