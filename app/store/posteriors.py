"""Each site's savings and prior, as one row of bytes per table.

Functions take ascending ``slots``, and work with arrays that have a row for each. A ``range`` is the whole fleet.
"""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np
from sqlalchemy import Connection, Table, delete, select

from app.bandit import codec
from app.bandit.arrays import IntArray
from app.bandit.moves import MoveTable
from app.bandit.savings import Savings
from app.store import bulk, tables

SUMMARY_TABLES = (
    tables.sightings,
    tables.sighting_blocks,
    tables.savings,
    tables.watches,
    tables.since_change,
    tables.priors,
    tables.usage,
    tables.price_days,
    tables.reading_days,
    tables.calls,
    tables.trust,
    tables.unsettled,
)


def read_blobs(
    connection: Connection, table: Table, program_pk: int, slots: Sequence[int], skip: int = 3
) -> tuple[IntArray, list[Any]]:
    """Return the rows among ``slots`` that are stored, and a list for each column after the first ``skip``."""
    query = select(table.c.slot, *list(table.c)[skip:]).where(table.c.program_pk == program_pk)
    if isinstance(slots, range):
        query = query.where(table.c.slot.between(slots[0], slots[-1]) if slots else table.c.slot < 0)
    else:
        query = query.where(bulk.among(connection, table.c.slot, slots))
    found = sorted(bulk.plain_rows(connection, query), key=itemgetter(0))
    stored, *blobs = zip(*found, strict=True) if found else [()] * (len(table.c) - skip + 1)
    return np.searchsorted(np.array(slots, np.intp), np.array(stored, np.intp)), blobs


def write_blobs(connection: Connection, table: Table, program_pk: int, slots: IntArray, **blobs: list[bytes]) -> None:
    columns: dict[str, list[Any]] = {"slot": slots.tolist(), "format": [codec.FORMAT] * len(slots), **blobs}
    bulk.put(connection, table, program_pk, columns, "replace")


def load_savings(connection: Connection, program_pk: int, slots: Sequence[int], states: int) -> Savings:
    savings = Savings.blank(len(slots), states)
    rows, (summaries, cells) = read_blobs(connection, tables.savings, program_pk, slots)
    codec.decode_statistics(savings, rows, summaries, cells)
    return savings


def correct_by_meters(connection: Connection, program_pk: int, slots: Sequence[int], savings: Savings) -> None:
    """Scale each site's reports by how far they hold, or put what its meter alone has taught in their place."""
    rows, (factor, factor_sd, summaries, cells) = read_blobs(connection, tables.trust, program_pk, slots, skip=2)
    savings.discount(rows, np.array(factor, float), np.array(factor_sd, float))
    if unreported := [at for at, summary in enumerate(summaries) if summary]:
        savings.forget(rows[unreported])
        codec.decode_statistics(
            savings, rows[unreported], [summaries[at] for at in unreported], [cells[at] for at in unreported]
        )


def load_priors(connection: Connection, program_pk: int, slots: Sequence[int], states: int) -> MoveTable:
    rows, (moves,) = read_blobs(connection, tables.priors, program_pk, slots)
    return codec.decode_moves(states, rows, moves)


def save_savings(connection: Connection, program_pk: int, slots: Sequence[int], savings: Savings) -> None:
    summary, cells = codec.encode_statistics(savings, np.arange(len(slots)))
    write_blobs(connection, tables.savings, program_pk, np.array(slots), summary=summary, cells=cells)


def save_prior(connection: Connection, program_pk: int, slot: int, prior: MoveTable) -> None:
    write_blobs(connection, tables.priors, program_pk, np.array([slot]), moves=codec.encode_moves(prior, np.arange(1)))


def copy_summaries(source: Connection, source_pk: int, target: Connection, target_pk: int) -> None:
    """Replace a program's summaries with those of a program in another database."""
    for table in SUMMARY_TABLES:
        names = [column.name for column in table.c][1:]
        rows = source.execute(select(table).where(table.c.program_pk == source_pk)).all()
        target.execute(delete(table).where(table.c.program_pk == target_pk))
        bulk.put(target, table, target_pk, bulk.as_columns(rows, names))
