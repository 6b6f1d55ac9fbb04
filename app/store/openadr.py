"""The objects that a VEN has sent: its ven, resources and reports."""

from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, delete, select
from sqlalchemy.dialects import postgresql, sqlite

from app.store.tables import openadr_objects as objects


class ObjectRow(NamedTuple):
    id: str
    kind: str
    body: dict[str, Any]
    created_at_us: int
    modified_at_us: int


def _of(program_pk: int, slot: int) -> ColumnElement[bool]:
    return (objects.c.program_pk == program_pk) & (objects.c.slot == slot)


def put(connection: Connection, program_pk: int, slot: int, row: ObjectRow, most_of_its_kind: int) -> None:
    """Add or replace an object, and forget the oldest of its kind beyond so many."""
    statement = (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(objects)
    changes = {"body": statement.excluded.body, "modified_at_us": row.modified_at_us}
    values = {"program_pk": program_pk, "slot": slot, **row._asdict()}
    connection.execute(
        statement.values(values).on_conflict_do_update(index_elements=["program_pk", "slot", "id"], set_=changes)
    )
    old = (
        select(objects.c.id)
        .where(_of(program_pk, slot), objects.c.kind == row.kind)
        .order_by(objects.c.modified_at_us.desc())
    )
    connection.execute(delete(objects).where(_of(program_pk, slot), objects.c.id.in_(old.offset(most_of_its_kind))))


def of_kinds(
    connection: Connection, program_pk: int, slot: int, kinds: tuple[str, ...], only: str | None = None
) -> list[ObjectRow]:
    query = select(*(objects.c[name] for name in ObjectRow._fields)).where(
        _of(program_pk, slot), objects.c.kind.in_(kinds)
    )
    query = query if only is None else query.where(objects.c.id == only)
    return list(map(ObjectRow._make, connection.execute(query.order_by(objects.c.created_at_us, objects.c.id))))


def remove(connection: Connection, program_pk: int, slot: int, object_id: str) -> None:
    connection.execute(delete(objects).where(_of(program_pk, slot), objects.c.id == object_id))
