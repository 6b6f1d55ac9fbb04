"""Booking an event, and reading it back."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from app import metrics
from app.bandit.arrays import Records
from app.bandit.rounds import ScoredRound
from app.bandit.states import UNSEEN
from app.clock import DAY_US, HOUR_US, MINUTE_US, from_us, to_us
from app.dispatch.errors import Conflict, Invalid, NotFound
from app.dispatch.events import planning
from app.dispatch.events.offers import rounds_of
from app.dispatch.rounds import observing
from app.dispatch.rounds.opening import check_start
from app.dispatch.scope import Happened, Scope, Written, reading, writing
from app.schemas import bounds
from app.schemas.common import Page, PageQuery
from app.schemas.events import Booking, Event, EventRequest
from app.schemas.rounds import RoundRequest
from app.store import Database, events, sites
from app.store.events import EventRow
from app.store.sheets import OBSERVED
from app.store.sites import SiteRow
from app.timing.covering import TURN

_SCORED_AT_PER_MWH = 1000.0  # an event is about energy, so sites are ranked at a price that dwarfs their delay costs


def create(database: Database, program_id: str, request: EventRequest) -> Written[Event]:
    with writing(database, program_id) as scope:
        if earlier := events.find(scope.connection, scope.pk, request.id):
            if EventRequest.model_validate(earlier.request) != request:
                raise Conflict(f"event {request.id!r} exists, on other terms", "id")
            return Written(present(scope, [earlier])[0], False)
        _check(scope, request)
        roster, event = sites.page(scope.connection, scope.pk), next_row(scope, request)
        sheet = appraise(scope, roster, event, observing.observe(scope, roster, as_round(request)))
        apply_event(scope, event, sheet, planning.Planner(scope, event, sheet, []).plan())
        answer = present(scope, [find(scope, request.id)])[0]
    metrics.BOOKINGS.labels("requested").inc(len(answer.bookings))
    return Written(answer, True)


def _check(scope: Scope, request: EventRequest) -> None:
    starts_us, minutes = to_us(request.starts_at), scope.program.interval_minutes
    rounds, rest_us = divmod(to_us(request.ends_at) - starts_us, scope.interval_us)
    if rounds < 1 or rest_us:
        raise Invalid(f"must be a whole number of {minutes}-minute rounds after starts_at", "ends_at")
    if rounds > bounds.EVENT_ROUNDS or rounds * scope.interval_us > bounds.EVENT_HOURS * HOUR_US:
        raise Invalid(f"an event may last up to {bounds.EVENT_HOURS} hours and {bounds.EVENT_ROUNDS} rounds", "ends_at")
    if rounds * scope.row.sites > bounds.SITES_TIMES_EVENT_ROUNDS:
        most = bounds.SITES_TIMES_EVENT_ROUNDS // scope.row.sites
        raise Invalid(f"with {scope.row.sites:,} sites, an event may last up to {most} rounds", "ends_at")
    if scope.program.live and starts_us > scope.now_us + bounds.EVENT_DAYS_AHEAD * DAY_US:
        raise Invalid(f"is more than the limit of {bounds.EVENT_DAYS_AHEAD} days ahead", "starts_at")
    check_start(scope, starts_us, "event's first round")


def as_round(request: EventRequest) -> RoundRequest:
    """Return the round whose view of the contexts an event takes."""
    return RoundRequest(
        starts_at=request.starts_at, notice_minutes=request.notice_minutes, price_per_mwh=_SCORED_AT_PER_MWH
    )


def next_row(scope: Scope, request: EventRequest) -> EventRow:
    times = to_us(request.starts_at), to_us(request.ends_at)
    stated_us = times[0] - round(request.notice_minutes * MINUTE_US)
    told_at_us = min(stated_us, scope.now_us) if scope.program.live else stated_us
    return EventRow(
        scope.row.events + 1,
        request.id,
        *times,
        request.model_dump(mode="json"),
        0.0,
        request.target_kw,
        False,
        told_at_us,
    )


def appraise(scope: Scope, roster: Sequence[SiteRow], event: EventRow, seen: Records) -> Records:
    """Return an event's sheet: what was seen, and what each site would deliver if it were called at the start."""
    program, sheet = scope.program, np.zeros(len(roster), events.sheet_dtype(rounds_of(scope, event)))
    for part in OBSERVED:
        sheet[part] = seen[part]
    observation = observing.next_observation(scope, roster, seen, event.starts_at_us)
    scored = ScoredRound(scope.posterior(), program.policy, observation, program.seed)
    for nth, deliveries in enumerate(scored.deliveries_of_a_call(rounds_of(scope, event))):
        for part in ("expected_kw", "sd_kw", "shared_sd_kw"):
            sheet[part][:, nth] = np.nan_to_num(getattr(deliveries, part))
    sheet["acceptance"], sheet["capacity_kw"] = scored.deliveries.acceptance, observation.capacity_kw
    ranked = scored.ranked(
        (seen["state"] != UNSEEN) & seen["available"] & np.array([site.enabled for site in roster], bool)
    )
    sheet["rank"][ranked] = np.arange(1, len(ranked) + 1)
    # A site can be counted on to stand in only if it needs well under the event's own notice.
    half_notice = scope.notice_minutes(event.starts_at_us, event.request["notice_minutes"]) / 2
    prompt = ranked[
        [(roster[slot].limits or {}).get("min_notice_minutes", 0) <= half_notice for slot in ranked.tolist()]
    ]
    room = planning.Planner(scope, event, sheet, []).room(prompt, np.empty(0, TURN))
    sheet["stand_in_rounds"][prompt] = room.longest.max(axis=1)
    return sheet


def apply_event(scope: Scope, event: EventRow, sheet: Records, turns: Records) -> None:
    scope.row.events = event.number
    events.add(scope.connection, scope.pk, event, sheet)
    detail = {"request": event.request, "policy_version": scope.program.policy.version}
    planning.book(scope, event, sheet, turns, Happened.EVENT_BOOKED, **detail)


def find(scope: Scope, event_id: str) -> EventRow:
    if (row := events.find(scope.connection, scope.pk, event_id)) is None:
        raise NotFound(f"program {scope.program.id!r} has no event {event_id!r}")
    return row


def present(scope: Scope, rows: Sequence[EventRow]) -> list[Event]:
    made = events.bookings_of(scope.connection, scope.pk, [row.number for row in rows])
    roster, by_event = sites.by_slot(scope.connection, scope.pk, {each.slot for each in made}), defaultdict(list)
    for each in sorted(made, key=lambda each: each.starts_at_us):
        times = {"starts_at": from_us(each.starts_at_us), "ends_at": from_us(each.ends_at_us)}
        by_event[each.event].append(
            Booking(
                booking=each.booking,
                site=roster[each.slot].id,
                expected_kw=each.expected_kw,
                status=each.status,
                **times,
            )
        )
    return [
        Event(
            **row.request,
            cancelled=row.cancelled,
            probability=row.probability,
            shortfall_kw=row.shortfall_kw,
            bookings=by_event[row.number],
        )
        for row in rows
    ]


def get(database: Database, program_id: str, event_id: str) -> Event:
    with reading(database, program_id) as scope:
        return present(scope, [find(scope, event_id)])[0]


def page(database: Database, program_id: str, query: PageQuery, *, newest_first: bool = False) -> Page[Event]:
    with reading(database, program_id) as scope:
        # Each event may book every site, so a large fleet gets short pages.
        limit = max(1, min(query.limit, 10 * bounds.BATCH // max(1, scope.row.sites)))
        numbers = range(1, scope.row.events + 1)[:: -1 if newest_first else 1][
            query.position : query.position + limit + 1
        ]
        rows = events.numbered(scope.connection, scope.pk, numbers[:limit])
        items = present(scope, rows[::-1] if newest_first else rows)
    return Page(items=items, next=str(query.position + limit) if len(numbers) > limit else None)
