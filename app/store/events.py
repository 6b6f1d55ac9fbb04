"""Events and their bookings."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, func, insert, select, update

from app.bandit.arrays import Records
from app.store import bulk, packing
from app.store.sheets import OBSERVED, SHEET
from app.store.tables import bookings, events


class EventRow(NamedTuple):
    number: int
    id: str
    starts_at_us: int
    ends_at_us: int
    request: dict[str, Any]
    probability: float
    shortfall_kw: float
    cancelled: bool
    told_at_us: int
    """From when its sites may have known of it."""


@dataclass(slots=True)
class BookingRow:
    booking: int
    event: int
    slot: int
    starts_at_us: int
    ends_at_us: int
    expected_kw: float
    status: Literal["requested", "accepted", "declined", "cancelled"]
    revision: int

    @property
    def stands(self) -> bool:
        return self.status in ("requested", "accepted")


_FIELDS = [field.name for field in fields(BookingRow)]


def sheet_dtype(rounds: int) -> np.dtype[np.void]:
    """An event's record of one site: what it saw, and what it expects in each round of a call."""
    offers = [(name, "<f4", (rounds,)) for name in ("expected_kw", "sd_kw", "shared_sd_kw")]
    seen = [(name, SHEET[name]) for name in OBSERVED]
    return np.dtype(
        [*seen, ("rank", "<i4"), ("stand_in_rounds", "<i4"), ("acceptance", "<f8"), ("capacity_kw", "<f8"), *offers]
    )


def add(connection: Connection, program_pk: int, row: EventRow, sheet: Records) -> None:
    connection.execute(insert(events), {"program_pk": program_pk, **row._asdict(), "sheet": packing.pack(sheet)})


def change(connection: Connection, program_pk: int, number: int, **values: Any) -> None:
    connection.execute(
        update(events).where(events.c.program_pk == program_pk, events.c.number == number).values(values)
    )


def sheet(connection: Connection, program_pk: int, number: int, rounds: int) -> Records:
    data = connection.scalar(select(events.c.sheet).where(events.c.program_pk == program_pk, events.c.number == number))
    return packing.unpack(data or b"", sheet_dtype(rounds))


def _events(connection: Connection, program_pk: int, *conditions: ColumnElement[bool]) -> list[EventRow]:
    query = select(*(events.c[name] for name in EventRow._fields)).where(events.c.program_pk == program_pk, *conditions)
    return sorted(map(EventRow._make, connection.execute(query)), key=lambda row: row.number)


def find(connection: Connection, program_pk: int, event_id: str) -> EventRow | None:
    return next(iter(_events(connection, program_pk, events.c.id == event_id)), None)


def numbered(connection: Connection, program_pk: int, numbers: Collection[int]) -> list[EventRow]:
    return _events(connection, program_pk, bulk.among(connection, events.c.number, numbers))


def running_at(connection: Connection, program_pk: int, at_us: int) -> list[EventRow]:
    return _events(
        connection, program_pk, events.c.ends_at_us > at_us, events.c.starts_at_us <= at_us, ~events.c.cancelled
    )


def save_bookings(connection: Connection, program_pk: int, rows: Sequence[BookingRow]) -> None:
    bulk.put(connection, bookings, program_pk, bulk.as_columns(rows, _FIELDS), "replace")


def _bookings(connection: Connection, program_pk: int, *conditions: ColumnElement[bool]) -> list[BookingRow]:
    query = select(*(bookings.c[name] for name in _FIELDS)).where(bookings.c.program_pk == program_pk, *conditions)
    return sorted((BookingRow(*row) for row in connection.execute(query)), key=lambda row: row.booking)


def booking(connection: Connection, program_pk: int, number: int) -> BookingRow | None:
    return next(iter(_bookings(connection, program_pk, bookings.c.booking == number)), None)


def bookings_of(connection: Connection, program_pk: int, event_numbers: Collection[int]) -> list[BookingRow]:
    return _bookings(connection, program_pk, bulk.among(connection, bookings.c.event, event_numbers))


def bookings_of_site(
    connection: Connection, program_pk: int, slot: int, after: int = 0, since: int = 0
) -> list[BookingRow]:
    later = bookings.c.booking > after, bookings.c.revision > since
    return _bookings(connection, program_pk, bookings.c.slot == slot, *later)


def standing_after(connection: Connection, program_pk: int, at_us: int) -> list[BookingRow]:
    """Return the bookings that stand and end after a time."""
    stands = bookings.c.status.in_(("requested", "accepted"))
    return _bookings(connection, program_pk, bookings.c.ends_at_us > at_us, stands)


def declined_by_site(connection: Connection, program_pk: int, from_us: int, to_us: int) -> dict[int, int]:
    query = select(bookings.c.slot, func.count()).where(
        bookings.c.program_pk == program_pk,
        bookings.c.status == "declined",
        bookings.c.starts_at_us.between(from_us, to_us - 1),
    )
    return dict(connection.execute(query.group_by(bookings.c.slot)).all())
