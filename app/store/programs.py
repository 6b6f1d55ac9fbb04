"""Programs."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, bindparam, select
from sqlalchemy.dialects import postgresql, sqlite

from app.store.tables import programs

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
    written_at_us: int | None = None
    schedule: dict[str, Any] | None = None
    metered_until_us: int | None = None
    """When the latest reading of any site ends."""
    statements: int = 0
    has_prices: bool = False
    events: int = 0
    bookings: int = 0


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


def schedules(connection: Connection) -> list[tuple[str, dict[str, Any]]]:
    """Return the id and the schedule of each program that has one."""
    query = select(programs.c.id, programs.c.schedule).where(programs.c.schedule.is_not(None))
    return [(program_id, schedule) for program_id, schedule in connection.execute(query)]
