"""A site's bookings: listing them, and its one answer to each."""

from typing import Literal

from app import metrics
from app.bandit.arrays import Records
from app.clock import from_us
from app.dispatch.activations.answering import pass_on
from app.dispatch.activations.polling import Inbox
from app.dispatch.contracts import booked
from app.dispatch.errors import Conflict, NotFound
from app.dispatch.events import planning
from app.dispatch.events.offers import sheet_of
from app.dispatch.scope import Happened, Scope, paged, reading, writing
from app.schemas.events import BookingQuery, SiteBooking
from app.store import Database, activations, events
from app.store.activations import ActivationRow
from app.store.events import BookingRow
from app.store.sightings import load_sightings, save_sightings
from app.store.sites import SiteRow

Withdrawn = Literal["declined", "cancelled"]


def _shown(scope: Scope, site: SiteRow, rows: list[BookingRow]) -> list[SiteBooking]:
    names = {each.number: each.id for each in events.numbered(scope.connection, scope.pk, {row.event for row in rows})}
    return [
        SiteBooking(
            booking=row.booking,
            site=site.id,
            event=names[row.event],
            starts_at=from_us(row.starts_at_us),
            ends_at=from_us(row.ends_at_us),
            expected_kw=row.expected_kw,
            status=row.status,
            revision=row.revision,
        )
        for row in rows
    ]


def read(database: Database, program_id: str, site_id: str, query: BookingQuery) -> Inbox[SiteBooking]:
    with reading(database, program_id) as scope:
        site = scope.site(site_id)
        rows = events.bookings_of_site(scope.connection, scope.pk, site.slot, query.position, query.since)
        page = paged(
            _shown(scope, site, rows[: query.limit + 1]), query.limit, lambda each: each.booking, lambda each: each
        )
    return Inbox(page, scope.pk, site.slot, scope.row.revision)


def booking_of(scope: Scope, site: SiteRow, number: int) -> BookingRow:
    if (row := events.booking(scope.connection, scope.pk, number)) is None or row.slot != site.slot:
        raise NotFound(f"site {site.id!r} has no booking {number}")
    return row


def answer(
    database: Database, program_id: str, site_id: str, number: int, word: Literal["accepted", "declined"]
) -> SiteBooking:
    with writing(database, program_id) as scope:
        site = scope.site(site_id)
        booking = booking_of(scope, site, number)
        if is_new := booking.status != word:
            if not booking.stands or scope.has_passed(booking.ends_at_us):
                state = "over" if booking.stands else booking.status
                raise Conflict(f"the booking is {state}, so it can no longer be {word}", "status")
            if word == "accepted":
                apply_acceptance(scope, site, booking)
            else:
                release(scope, site, booking, word)
        (shown,) = _shown(scope, site, [booking])
    metrics.BOOKINGS.labels(word).inc(is_new)
    return shown


def requests_of(scope: Scope, booking: BookingRow, after_us: int) -> list[ActivationRow]:
    """Return the booking's unreported activations that start after a time."""
    half_us = scope.interval_us // 2
    later = activations.open_after(
        scope.connection, scope.pk, [booking.slot], max(after_us, booking.starts_at_us - half_us - 1)
    )
    return [each for each in later if each.starts_at_us + half_us < booking.ends_at_us]


def apply_acceptance(scope: Scope, site: SiteRow, booking: BookingRow) -> None:
    booking.status, requests = "accepted", requests_of(scope, booking, -(2**62))
    scope.record(Happened.BOOKING_ACCEPTED, site=site.id, booking=booking.booking)
    events.save_bookings(scope.connection, scope.pk, [booking])
    for each in requests:
        each.status = "accepted"
    activations.save(scope.connection, scope.pk, requests)


def release(scope: Scope, site: SiteRow, booking: BookingRow, status: Withdrawn) -> None:
    """Take a site out of an event. Others are booked for the rounds to come, and asked for those already open."""
    apply_withdrawal(scope, site, booking, status, planner_without(scope, booking, status).plan())
    while status == "declined" and (requests := requests_of(scope, booking, scope.present_us())):
        pass_on(scope, site, requests[-1])  # from the end, so that no later request is left to start a new call


def release_all(scope: Scope, site: SiteRow) -> None:
    for booking in booked.pending(scope, scope.present_us()):
        if booking.slot == site.slot:
            release(scope, site, booking, "cancelled")


def planner_without(scope: Scope, booking: BookingRow, status: Withdrawn) -> planning.Planner:
    (event,), booking.status = events.numbered(scope.connection, scope.pk, [booking.event]), status
    events.save_bookings(scope.connection, scope.pk, [booking])
    bookings = events.bookings_of(scope.connection, scope.pk, [event.number])
    return planning.Planner(scope, event, sheet_of(scope, event), bookings)


def apply_withdrawal(scope: Scope, site: SiteRow, booking: BookingRow, status: Withdrawn, turns: Records) -> None:
    """Finish what ``planner_without`` began."""
    (event,) = events.numbered(scope.connection, scope.pk, [booking.event])
    detail = {"site": site.id, "booking": booking.booking, "status": status}
    planning.book(scope, event, sheet_of(scope, event), turns, Happened.BOOKING_WITHDRAWN, **detail)
    if status == "cancelled":
        booking.revision = scope.row.revision
        events.save_bookings(scope.connection, scope.pk, [booking])
        return
    sightings = load_sightings(scope.connection, scope.pk, [site.slot], scope.space.size)
    sightings.age(scope.row.clock)
    for tally in ("asked", "declined"):
        sightings.summary[tally] += 1
    save_sightings(scope.connection, scope.pk, [site.slot], sightings)
