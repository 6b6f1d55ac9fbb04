"""What rounds have taught about each site.

A round changes every site, so it stores the fleet in blocks of whole arrays, at no cost for each site. A decline
changes one, which gets a row of its own. Such a row goes before its block, until the next round takes it in.
"""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection, delete, select

from app.bandit import codec
from app.bandit.arrays import IntArray
from app.bandit.moves import MoveTable
from app.bandit.sightings import Sightings
from app.store import bulk, tables
from app.store.posteriors import read_blobs, write_blobs

_SITES_A_BLOCK = 256  # part of the stored format


def load_sightings(connection: Connection, program_pk: int, slots: Sequence[int], states: int) -> Sightings:
    """``slots`` are ascending, and the arrays have a row for each."""
    sightings, wanted, blocks = Sightings.blank(len(slots), states), np.array(slots, np.int64), tables.sighting_blocks
    numbers = np.unique(wanted // _SITES_A_BLOCK).tolist()
    query = select(blocks.c.block, blocks.c.summary, blocks.c.cells, blocks.c.moves).where(
        blocks.c.program_pk == program_pk, bulk.among(connection, blocks.c.block, numbers)
    )
    stored = sorted(bulk.plain_rows(connection, query))
    codec.decode_blocks(sightings, wanted, [(block * _SITES_A_BLOCK, *blobs) for block, *blobs in stored])

    rows, (summaries, cells, moves) = read_blobs(connection, tables.sightings, program_pk, slots)
    if len(rows):
        sightings.cells[rows] = 0
        codec.decode_statistics(sightings, rows, summaries, cells)
        sightings.moves = _with_sites_replaced(sightings.moves, rows, codec.decode_moves(states, rows, moves))
    return sightings


def _with_sites_replaced(table: MoveTable, sites: IntArray, newer: MoveTable) -> MoveTable:
    is_kept = ~np.isin(table.keys // table.keys_per_site, sites)
    keys, weights = table.keys[is_kept], table.weights[is_kept]
    at = np.searchsorted(keys, newer.keys)
    return MoveTable(table.states, np.insert(keys, at, newer.keys), np.insert(weights, at, newer.weights))


def save_fleet(connection: Connection, program_pk: int, sightings: Sightings) -> None:
    summary, cells, moves = codec.encode_blocks(sightings, _SITES_A_BLOCK)
    columns = {"block": list(range(len(summary))), "format": [codec.FORMAT] * len(summary)}
    blobs = {"summary": summary, "cells": cells, "moves": moves}
    bulk.put(connection, tables.sighting_blocks, program_pk, {**columns, **blobs}, "replace")
    connection.execute(delete(tables.sightings).where(tables.sightings.c.program_pk == program_pk))


def save_sightings(
    connection: Connection, program_pk: int, slots: Sequence[int], sightings: Sightings, only: IntArray | None = None
) -> None:
    rows = np.arange(len(slots)) if only is None else only
    summary, cells = codec.encode_statistics(sightings, rows)
    moves = codec.encode_moves(sightings.moves, rows)
    write_blobs(
        connection, tables.sightings, program_pk, np.array(slots)[rows], summary=summary, cells=cells, moves=moves
    )
