"""The contexts that sites have posted, kept in order of time."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, delete, func, select, tuple_
from sqlalchemy.dialects.postgresql import distinct_on

from app.store import bulk
from app.store.tables import contexts, sites


class ContextRow(NamedTuple):
    observed_at_us: int
    slot: int
    power_kw: float
    utilization: float | None
    core_hours: float | None
    interactive_share: float | None
    queue_position: int | None
    operation_type: str | None
    available: bool

    @property
    def key(self) -> tuple[int, int]:
        return self.observed_at_us, self.slot


_COLUMNS = [contexts.c[name] for name in ContextRow._fields]


def add_missing(connection: Connection, program_pk: int, rows: Sequence[ContextRow], received_at_us: int) -> int:
    """Insert those of these distinct rows whose key is free, and return how many that was."""
    ordered = sorted(rows, key=lambda row: row.key)  # so that two overlapping batches cannot deadlock
    columns: dict[str, Sequence[Any]] = dict(zip(ContextRow._fields, zip(*ordered, strict=True), strict=True))
    return bulk.put(
        connection, contexts, program_pk, columns | {"received_at_us": [received_at_us] * len(rows)}, "keep"
    )


def by_key(
    connection: Connection, program_pk: int, keys: Collection[tuple[int, int]]
) -> dict[tuple[int, int], tuple[ContextRow, int]]:
    """Return the stored contexts with these keys, each with the time at which it was received."""
    query = select(*_COLUMNS, contexts.c.received_at_us).where(contexts.c.program_pk == program_pk)
    rows = bulk.with_pairs(connection, query, contexts.c.observed_at_us, contexts.c.slot, keys)
    return {(row[0], row[1]): (ContextRow._make(row[:-1]), row[-1]) for row in rows}


def newest(
    connection: Connection, program_pk: int, after_us: int, through_us: int, slots: Collection[int] | None = None
) -> Sequence[Sequence[Any]]:
    """Return each site's newest context within the span, with the fields of ``ContextRow``."""
    time = contexts.c.observed_at_us
    if connection.dialect.name == "sqlite":  # which takes the other columns from the row that holds the maximum
        query = select(func.max(time), *_COLUMNS[1:]).group_by(contexts.c.slot)
    else:
        query = select(*_COLUMNS).ext(distinct_on(contexts.c.slot)).order_by(contexts.c.slot, time.desc())
    if slots is not None:
        query = query.where(bulk.among(connection, contexts.c.slot + 0, slots))  # + 0: the index leads with time
    return bulk.plain_rows(
        connection, query.where(contexts.c.program_pk == program_pk, time > after_us, time <= through_us)
    )


def observed_before(connection: Connection, program_pk: int, before_us: int) -> Iterator[tuple[ContextRow, str, int]]:
    """Stream the contexts observed before a time, each with its site's id and the time at which it was received."""
    query = (
        select(*_COLUMNS, sites.c.id, contexts.c.received_at_us)
        .join_from(contexts, sites)
        .where(contexts.c.program_pk == program_pk, contexts.c.observed_at_us < before_us)
        .order_by(contexts.c.observed_at_us, contexts.c.slot)
    )
    for row in connection.execute(query.execution_options(yield_per=5000)):
        yield ContextRow._make(row[:-2]), row[-2], row[-1]


def remove(connection: Connection, program_pk: int, keys: Sequence[tuple[int, int]]) -> None:
    """Delete exactly these contexts, and none that has arrived among them since they were read."""
    time = contexts.c.observed_at_us
    for start in range(0, len(keys), 500):
        part = keys[start : start + 500]
        span = time.between(min(part)[0], max(part)[0])
        chosen = tuple_(time, contexts.c.slot).in_(part)
        connection.execute(delete(contexts).where(contexts.c.program_pk == program_pk, span, chosen))
