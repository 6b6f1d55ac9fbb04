"""Each site's watch for a change, and what it has reported since its last. Rounds read only the latter."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection, delete, select

from app.bandit import codec
from app.bandit.arrays import IntArray
from app.bandit.change.watching import Changes
from app.bandit.savings import Savings
from app.store import bulk
from app.store.posteriors import read_blobs
from app.store.tables import since_change, watches


def load_since(
    connection: Connection, program_pk: int, slots: Sequence[int], states: int
) -> tuple[IntArray, IntArray, Savings]:
    """Return the rows among ``slots`` that have changed, and for each of them the round and the savings since."""
    rows, (changed_in, summaries, cells) = read_blobs(connection, since_change, program_pk, slots)
    since = Savings.blank(len(rows), states)
    codec.decode_statistics(since, np.arange(len(rows)), summaries, cells)
    return rows, np.array(changed_in, np.int64), since


def load(connection: Connection, program_pk: int, slots: Sequence[int], states: int) -> Changes:
    changes = Changes.blank(len(slots), states)
    rows, (blobs,) = read_blobs(connection, watches, program_pk, slots)
    changes.watch[rows] = np.frombuffer(b"".join(blobs), changes.watch.dtype)
    rows, _, since = load_since(connection, program_pk, slots, states)
    changes.since.summary[rows], changes.since.cells[rows] = since.summary, since.cells
    return changes


def save(connection: Connection, program_pk: int, slots: IntArray, changes: Changes) -> None:
    watch, changed_in = [each.tobytes() for each in changes.watch], changes.watch["changed_in"]
    columns = {"slot": slots.tolist(), "format": [codec.FORMAT] * len(slots), "watch": watch}
    bulk.put(connection, watches, program_pk, columns, "replace")

    own = since_change.c.program_pk == program_pk, bulk.among(connection, since_change.c.slot, slots.tolist())
    connection.execute(delete(since_change).where(*own))  # a correction can take a change back
    summary, cells = codec.encode_statistics(changes.since, rows := np.flatnonzero(changed_in))
    columns = {"slot": slots[rows].tolist(), "format": [codec.FORMAT] * len(rows), "round": changed_in[rows].tolist()}
    bulk.put(connection, since_change, program_pk, columns | {"summary": summary, "cells": cells})


def latest(connection: Connection, program_pk: int, limit: int, slot: int | None = None) -> list[tuple[int, int]]:
    """Return the slots that changed most lately, each with the round from which it did."""
    query = select(since_change.c.slot, since_change.c.round).where(since_change.c.program_pk == program_pk)
    if slot is not None:
        query = query.where(since_change.c.slot == slot)
    rows = connection.execute(query.order_by(since_change.c.round.desc(), since_change.c.slot).limit(limit))
    return [(row.slot, row.round) for row in rows]
