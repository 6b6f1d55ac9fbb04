"""Programs, and the list of events that orders each one's facts."""

import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, insert, select, update
from sqlalchemy.dialects import postgresql, sqlite

from app.store.tables import events, programs

_EVENTS_PER_QUERY = 200
_BY_ID = select(programs).where(programs.c.id == bindparam("id"))
# FOR NO KEY UPDATE, so that inserts which merely refer to the program need not wait.
_LOCKED = _BY_ID.with_for_update(key_share=True)


@dataclass
class ProgramRow:
    pk: int
    id: str
    settings: dict[str, Any]
    revision: int
    sites: int
    rounds: int
    clock: float
    busy_until_us: int | None
    """When the latest round that is not cancelled ends."""
    archived_before_us: int | None


class Event(NamedTuple):
    revision: int
    kind: str
    detail: dict[str, Any]


def now_us() -> int:
    return time.time_ns() // 1000


def create(connection: Connection, program_id: str, settings: dict[str, Any]) -> bool:
    """Add the program unless its id is taken, and return whether it was added."""
    dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
    row = {"id": program_id, "settings": settings, "revision": 0, "sites": 0, "rounds": 0, "clock": 0.0}
    statement = dialect.insert(programs).values(row).on_conflict_do_nothing().returning(programs.c.pk)
    return bool(connection.execute(statement).all())


def find(connection: Connection, program_id: str, *, lock: bool = False) -> ProgramRow | None:
    row = connection.execute(_LOCKED if lock else _BY_ID, {"id": program_id}).first()
    return ProgramRow(*row) if row else None


def page(connection: Connection, after_pk: int = 0, limit: int | None = None) -> list[ProgramRow]:
    query = select(programs).where(programs.c.pk > after_pk).order_by(programs.c.pk).limit(limit)
    return [ProgramRow(*row) for row in connection.execute(query)]


def record(connection: Connection, program: ProgramRow, kind: str, detail: dict[str, Any]) -> int:
    """Append an event to a locked program, save the program as it now stands, and return the event's revision."""
    program.revision += 1
    state = {name: value for name, value in asdict(program).items() if name not in ("pk", "id")}
    connection.execute(update(programs).where(programs.c.pk == program.pk), state)
    event = {"program_pk": program.pk, "revision": program.revision, "kind": kind, "detail": detail}
    connection.execute(insert(events), event | {"received_at_us": now_us()})
    return program.revision


def history(connection: Connection, program_pk: int, after: int = 0, through: int | None = None) -> Iterator[Event]:
    query = select(events.c.revision, events.c.kind, events.c.detail).where(events.c.program_pk == program_pk)
    if through is not None:
        query = query.where(events.c.revision <= through)
    query = query.order_by(events.c.revision).limit(_EVENTS_PER_QUERY)
    while rows := connection.execute(query.where(events.c.revision > after)).all():
        yield from map(Event._make, rows)
        after = rows[-1].revision
