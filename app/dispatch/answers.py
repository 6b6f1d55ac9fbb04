"""What becomes of a request before any report: it is accepted, declined and replaced, or cancelled."""

from collections.abc import Sequence

import numpy as np

from app import metrics
from app.bandit.arrays import Records
from app.bandit.rounds import generator, make_tickets
from app.bandit.sightings import Sightings
from app.bandit.target import Deliveries, Target
from app.dispatch import contracts, limits, observing
from app.dispatch import rounds as round_views
from app.dispatch.deciding import new_activations
from app.dispatch.errors import Conflict
from app.dispatch.inbox import for_site
from app.dispatch.scope import Happened, Scope, writing
from app.schemas.rounds import Round, SiteActivation
from app.store import Database, activations, posteriors, rounds, sheets, sites
from app.store.activations import ActivationRow, Status
from app.store.rounds import RoundRow
from app.store.sites import SiteRow

_CANDIDATES_AT_A_TIME = 16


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
        if not (repeat := _is_repeat(activation, "declined")):
            stand_in = next_eligible(scope, activation)
            apply_decline(scope, site, activation, stand_in)
    metrics.ACTIVATIONS.labels("declined").inc(not repeat)
    metrics.ACTIVATIONS.labels("requested").inc(stand_in is not None)
    return for_site(activation, scope.interval_us)


def next_eligible(scope: Scope, declined: ActivationRow) -> SiteRow | None:
    """Return the best-ranked site not yet asked in the round that can be called as things stand now."""
    row, sheet = scope.round(declined.round), sheets.load(scope.connection, scope.pk, declined.round)
    asked = activations.of_rounds(scope.connection, scope.pk, row.round, row.round)
    waiting = sheet["rank"] > 0
    waiting[[each.slot for each in asked]] = False
    unpaid = waiting & (sheet["reason"] == sheets.Reason.PRICE_NOT_POSITIVE)
    if unpaid.any() and _target_holds(
        scope, row, sheet, [e.slot for e in asked if e.stands and e.slot != declined.slot]
    ):
        waiting &= ~unpaid
    candidates = np.flatnonzero(waiting)[np.argsort(sheet["rank"][waiting])].tolist()

    interval, is_latest = contracts.interval_at(scope, row.starts_at_us), row.ends_at_us == scope.row.busy_until_us
    for start in range(0, len(candidates), _CANDIDATES_AT_A_TIME):
        slots = candidates[start : start + _CANDIDATES_AT_A_TIME]
        roster = sites.by_slot(scope.connection, scope.pk, slots)
        group = [roster[slot] for slot in slots]
        blocked = limits.blocking(
            limits.as_records([site.limits for site in group]),
            contracts.standing_from_history(scope, group, interval),
            interval,
            row.request["notice_minutes"],
            sheet["expected_kw"][slots] * scope.interval_hours,
            can_go_on=is_latest,
        )
        for site, reason in zip(group, blocked, strict=True):
            if site.enabled and not reason:
                return site
    return None


def _target_holds(scope: Scope, row: RoundRow, sheet: Records, slots: Sequence[int]) -> bool:
    deliveries = Deliveries(sheet["expected_kw"], sheet["sd_kw"], sheet["shared_sd_kw"], sheet["acceptance"])
    target = Target(
        row.request["target_kw"], row.request["confidence"], deliveries, generator(scope.program.seed, row.round)
    )
    return target.is_met(np.array(slots, np.intp))


def apply_decline(scope: Scope, site: SiteRow, activation: ActivationRow, stand_in: SiteRow | None) -> None:
    row = scope.round(activation.round)
    scope.record(Happened.DECLINED, site=site.id, round=row.round, replacement=stand_in.id if stand_in else None)
    _withdraw(scope, row, [activation], "declined")
    if stand_in is None:
        return
    sheet, slots = sheets.load(scope.connection, scope.pk, row.round), np.array([stand_in.slot])
    observation = observing.as_observation(sheet, row.round, row.starts_at_us, row.ends_at_us, row.clock)
    tickets = make_tickets(observation, sheet["confidence"], slots)
    (made,) = new_activations(row, sheet, slots, tickets, scope.row.revision, replaces_slot=site.slot)
    made.unannounced = True
    activations.save(scope.connection, scope.pk, [made])
    _relearn(scope, row, [stand_in.slot], "requested")
    contracts.recount(scope, [stand_in])


def cancel(database: Database, program_id: str, number: int) -> Round:
    with writing(database, program_id) as scope:
        row = scope.round(number)
        withdrawn = 0 if row.cancelled else apply_cancellation(scope, row)
        answer = round_views.present(scope, row._replace(cancelled=True))
    metrics.ACTIVATIONS.labels("cancelled").inc(withdrawn)
    return answer


def apply_cancellation(scope: Scope, row: RoundRow) -> int:
    rounds.mark_cancelled(scope.connection, scope.pk, row.round)
    standing = rounds.latest_standing(scope.connection, scope.pk, limit=1)
    scope.row.busy_until_us = standing[0].ends_at_us if standing else None
    scope.record(Happened.ROUND_CANCELLED, round=row.round)
    unanswered = [
        each for each in activations.of_rounds(scope.connection, scope.pk, row.round, row.round) if each.is_open
    ]
    _withdraw(scope, row, unanswered, "cancelled")
    return len(unanswered)


def _withdraw(scope: Scope, row: RoundRow, requests: Sequence[ActivationRow], status: Status) -> None:
    """Withdraw requests of one round, and with them any later ones that their sites' limits now rule out."""
    _set_aside(scope, row, requests, status)
    roster = sites.by_slot(scope.connection, scope.pk, [each.slot for each in requests])
    limited = [roster[each.slot] for each in requests if roster[each.slot].limits]
    for site in limited:
        while misfit := contracts.first_misfit(scope, site, row.starts_at_us):
            _set_aside(scope, scope.round(misfit.round), [misfit], "cancelled")
    contracts.recount(scope, limited)


def _set_aside(scope: Scope, row: RoundRow, requests: Sequence[ActivationRow], status: Status) -> None:
    for each in requests:
        each.status, each.unannounced = status, status == "cancelled"
        if status == "cancelled":
            each.revision = scope.row.revision
    activations.save(scope.connection, scope.pk, requests)
    if requests:
        _relearn(scope, row, sorted(each.slot for each in requests), status)


def _relearn(scope: Scope, row: RoundRow, slots: Sequence[int], status: Status) -> None:
    """Tell the posterior that these sites do, or do not, act in a round after all."""
    sightings = posteriors.load_sightings(scope.connection, scope.pk, slots, scope.space.size)
    sightings.age(scope.row.clock)
    everyone, weight = np.arange(len(slots)), 2.0 ** (row.clock - scope.row.clock)
    if status == "requested":
        sightings.call(everyone, row.round, weight)
    else:
        sightings.withdraw(everyone, row.round, weight, declined=status == "declined")
    _relabel_moves(scope, row, np.array(slots), sightings, active=status == "requested")
    posteriors.save_sightings(scope.connection, scope.pk, slots, sightings)


def _relabel_moves(scope: Scope, row: RoundRow, slots: np.ndarray, sightings: Sightings, *, active: bool) -> None:
    """Mend the moves out of a round that the next one has already learned under the other action."""
    for later in rounds.starting_at(scope.connection, scope.pk, row.ends_at_us):
        if later.round > row.round:
            origin, arrival = (sheets.load(scope.connection, scope.pk, each.round)[slots] for each in (row, later))
            moved, weight = np.flatnonzero(arrival["moved_from"] == row.round), 2.0 ** (later.clock - scope.row.clock)
            sightings.relabel(moved, origin["state"][moved], arrival["state"][moved], weight, active=active)
