"""The journal: each program's writes, in the order in which they were made."""

from collections.abc import Collection, Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

from sqlalchemy import Connection, insert, select, update

from app.store.programs import ProgramRow
from app.store.tables import journal, programs

_ENTRIES_PER_QUERY = 200


class Entry(NamedTuple):
    revision: int
    kind: str
    detail: dict[str, Any]
    received_at_us: int = 0
    rules: int = 1
    follows: int | None = None
    """The revision before, where that is not one less."""
    actor: str | None = None

    @property
    def previous_revision(self) -> int:
        return self.revision - 1 if self.follows is None else self.follows


def append(connection: Connection, program: ProgramRow, entry: Entry) -> None:
    """Add an entry for a locked program, and save the program as it now stands."""
    program.revision, program.written_at_us = entry.revision, entry.received_at_us
    state = {name: value for name, value in asdict(program).items() if name not in ("pk", "id")}
    connection.execute(update(programs).where(programs.c.pk == program.pk), state)
    connection.execute(insert(journal), {"program_pk": program.pk, **entry._asdict()})


def history(connection: Connection, program_pk: int, after: int = 0, through: int | None = None) -> Iterator[Entry]:
    query = select(*(journal.c[name] for name in Entry._fields)).where(journal.c.program_pk == program_pk)
    if through is not None:
        query = query.where(journal.c.revision <= through)
    query = query.order_by(journal.c.revision).limit(_ENTRIES_PER_QUERY)
    while rows := connection.execute(query.where(journal.c.revision > after)).all():
        yield from map(Entry._make, rows)
        after = rows[-1].revision


def page(connection: Connection, program_pk: int, past: int | None, limit: int, *, newest_first: bool) -> list[Entry]:
    query, revision = (
        select(*(journal.c[name] for name in Entry._fields)).where(journal.c.program_pk == program_pk),
        journal.c.revision,
    )
    if past is not None:
        query = query.where(revision < past if newest_first else revision > past)
    return list(
        map(Entry._make, connection.execute(query.order_by(revision.desc() if newest_first else revision).limit(limit)))
    )


def times_of(connection: Connection, program_pk: int, revisions: Collection[int]) -> dict[int, int]:
    query = select(journal.c.revision, journal.c.received_at_us)
    return dict(
        connection.execute(query.where(journal.c.program_pk == program_pk, journal.c.revision.in_(revisions))).all()
    )
