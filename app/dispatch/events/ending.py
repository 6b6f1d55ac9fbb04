"""Ending an event, before it starts or in mid-course."""

from app import metrics
from app.dispatch.activations.withdrawing import withdraw
from app.dispatch.events.promising import find, present
from app.dispatch.scope import Happened, Scope, writing
from app.schemas.events import Event
from app.store import Database, activations, events, rounds
from app.store.events import EventRow
from app.timing.reasons import Reason


def cancel(database: Database, program_id: str, event_id: str) -> Event:
    with writing(database, program_id) as scope:
        event = find(scope, event_id)
        withdrawn = 0 if event.cancelled else apply_cancellation(scope, event)
        (answer,) = present(scope, [event._replace(cancelled=True)])
    metrics.BOOKINGS.labels("cancelled").inc(withdrawn)
    return answer


def apply_cancellation(scope: Scope, event: EventRow) -> int:
    """Rounds that have begun keep their requests, so that what was cut can be reported."""
    present_us, revision = scope.present_us(), scope.record(Happened.EVENT_CANCELLED, event=event.id)
    events.change(scope.connection, scope.pk, event.number, cancelled=True)
    bookings = events.bookings_of(scope.connection, scope.pk, [event.number])
    unfinished = [each for each in bookings if each.stands and each.ends_at_us > present_us]
    for each in unfinished:
        each.status, each.revision = "cancelled", revision
    events.save_bookings(scope.connection, scope.pk, unfinished)

    span = max(present_us + 1, event.starts_at_us - scope.interval_us), event.ends_at_us
    for row in reversed(rounds.starting_between(scope.connection, scope.pk, *span)):
        if event.id not in (within := row.terms.get("events", ())):
            continue
        middle_us, reasons = (
            row.starts_at_us + scope.interval_us // 2,
            scope.sheet(row.round)["reason"],
        )
        own = {each.slot for each in unfinished if each.starts_at_us <= middle_us < each.ends_at_us}
        has_no_other_purpose = len(within) == 1 and not row.request["budget"] and row.request["target_kw"] is None
        requests = [
            each
            for each in activations.of_rounds(scope.connection, scope.pk, row.round, row.round)
            if each.is_open and (each.slot in own or (has_no_other_purpose and reasons[each.slot] != Reason.CONTINUING))
        ]
        withdraw(scope, row, requests, "cancelled")
    return len(unfinished)
