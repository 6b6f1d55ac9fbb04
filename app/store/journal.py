"""The journal: each program's writes, in the order in which they were made."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

from sqlalchemy import Connection, insert, select, update

from app.store.programs import ProgramRow, now_us
from app.store.tables import journal, programs

_ENTRIES_PER_QUERY = 200


class Entry(NamedTuple):
    revision: int
    kind: str
    detail: dict[str, Any]


def record(connection: Connection, program: ProgramRow, kind: str, detail: dict[str, Any]) -> int:
    """Append an entry for a locked program, save the program as it now stands, and return the entry's revision."""
    program.revision += 1
    state = {name: value for name, value in asdict(program).items() if name not in ("pk", "id")}
    connection.execute(update(programs).where(programs.c.pk == program.pk), state)
    entry = {"program_pk": program.pk, "revision": program.revision, "kind": kind, "detail": detail}
    connection.execute(insert(journal), entry | {"received_at_us": now_us()})
    return program.revision


def history(connection: Connection, program_pk: int, after: int = 0, through: int | None = None) -> Iterator[Entry]:
    query = select(journal.c.revision, journal.c.kind, journal.c.detail).where(journal.c.program_pk == program_pk)
    if through is not None:
        query = query.where(journal.c.revision <= through)
    query = query.order_by(journal.c.revision).limit(_ENTRIES_PER_QUERY)
    while rows := connection.execute(query.where(journal.c.revision > after)).all():
        yield from map(Entry._make, rows)
        after = rows[-1].revision
