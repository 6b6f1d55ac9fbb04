"""Statements. Nothing here changes one."""

from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, insert, select

from app.bandit.arrays import FloatArray
from app.store import bulk
from app.store.tables import statement_lines, statements


class StatementRow(NamedTuple):
    number: int
    id: str
    from_us: int
    to_us: int


def add(connection: Connection, program_pk: int, row: StatementRow, cents: FloatArray) -> None:
    """``cents`` has each site's payment and adjustment."""
    connection.execute(insert(statements), {"program_pk": program_pk, **row._asdict()})
    keys = {"number": [row.number] * len(cents), "slot": list(range(len(cents)))}
    amounts = {"payment_cents": cents[:, 0].tolist(), "adjustment_cents": cents[:, 1].tolist()}
    bulk.put(connection, statement_lines, program_pk, keys | amounts)


def every(connection: Connection, program_pk: int) -> list[StatementRow]:
    query = select(*(statements.c[name] for name in StatementRow._fields)).where(statements.c.program_pk == program_pk)
    return sorted(map(StatementRow._make, connection.execute(query)))


def cents_of(connection: Connection, program_pk: int, number: int, slot: int | None = None) -> FloatArray:
    """Return the lines of all sites that were then enrolled, or of one."""
    lines = statement_lines.c
    query = select(lines.payment_cents, lines.adjustment_cents).where(
        lines.program_pk == program_pk, lines.number == number
    )
    query = query.order_by(lines.slot) if slot is None else query.where(lines.slot == slot)
    return np.array(list(map(tuple, connection.execute(query))), float).reshape(-1, 2)
