"""Posteriors as bytes: little-endian records, for only the states and moves that were observed.

The dtypes that this module writes are a stored format. To change one, raise FORMAT and go on reading the old rows.
"""

from collections.abc import Sequence

import numpy as np

from app.bandit.arrays import IntArray, Records, runs
from app.bandit.moves import MoveTable
from app.bandit.savings import Savings
from app.bandit.sightings import Sightings

FORMAT = 2
_ADDED_IN_FORMAT_2 = Sightings.blank(1, 1).summary["recent_amounts"].tobytes()
_MOVE = np.dtype([("key", "<i4"), ("weight", "<f8")])


def _raw(records: Records) -> Records:
    """View records as opaque items, which NumPy copies whole instead of field by field."""
    return records.view(np.dtype((np.void, records.itemsize)))


def _split(records: Records, counts: IntArray) -> list[bytes]:
    data, ends = (
        np.ascontiguousarray(records).view(np.uint8).data,
        (np.cumsum(counts) * records.itemsize).tolist(),
    )
    return [bytes(data[start:end]) for start, end in zip([0, *ends], ends, strict=False)]


def _join(blobs: Sequence[bytes], dtype: np.dtype[np.void], sites: IntArray) -> tuple[IntArray, Records]:
    """Return the site that each record belongs to, and the records."""
    counts = np.fromiter(map(len, blobs), np.int64, len(blobs)) // dtype.itemsize
    return np.repeat(sites, counts), np.frombuffer(b"".join(blobs), dtype)


def _numbered(cell: np.dtype[np.void]) -> np.dtype[np.void]:
    return np.dtype([("state", "<u2"), ("cell", np.void, cell.itemsize)])


def encode_statistics(part: Sightings | Savings, sites: IntArray) -> tuple[list[bytes], list[bytes]]:
    """Return each site's summary, and each site's cells."""
    used = part.cells["count"][sites] > 0
    row, state = np.nonzero(used)
    cells = np.empty(len(row), _numbered(part.cells.dtype))
    cells["state"], cells["cell"] = state, _raw(part.cells)[sites[row], state]
    return _split(_raw(part.summary)[sites], np.ones_like(sites)), _split(cells, used.sum(axis=1))


def decode_statistics(
    part: Sightings | Savings, sites: IntArray, summaries: Sequence[bytes], cells: Sequence[bytes]
) -> None:
    """Fill these sites of a blank ``part``."""
    joined = b"".join(summaries)
    if isinstance(part, Sightings) and len(joined) < len(summaries) * part.summary.itemsize:
        old_size = part.summary.itemsize - len(_ADDED_IN_FORMAT_2)
        joined = b"".join(each + _ADDED_IN_FORMAT_2 * (len(each) == old_size) for each in summaries)
    _raw(part.summary)[sites] = _raw(np.frombuffer(joined, part.summary.dtype))
    site, records = _join(cells, _numbered(part.cells.dtype), sites)
    _raw(part.cells)[site, records["state"]] = records["cell"]


def encode_moves(table: MoveTable, sites: IntArray) -> list[bytes]:
    part = table.take(sites)
    site = part.keys // part.keys_per_site
    records = np.empty(len(site), _MOVE)
    records["key"], records["weight"] = part.keys - site * part.keys_per_site, part.weights
    return _split(records, np.bincount(site, minlength=len(sites)))


def decode_moves(states: int, sites: IntArray, blobs: Sequence[bytes]) -> MoveTable:
    """Return the table of these sites, which are ascending."""
    site, records = _join(blobs, _MOVE, sites.astype(np.int64))
    return MoveTable(states, site * 2 * states**2 + records["key"], records["weight"].copy())


def _block_cell(cell: np.dtype[np.void]) -> np.dtype[np.void]:
    return np.dtype([("at", "<u4"), ("cell", np.void, cell.itemsize)])


def encode_blocks(fleet: Sightings, sites_a_block: int) -> tuple[list[bytes], list[bytes], list[bytes]]:
    """Return each block's summaries, cells and moves. Cells and moves are numbered through the whole fleet."""
    sites, states = fleet.cells.shape
    edges, used = np.append(np.arange(0, sites, sites_a_block), sites), np.flatnonzero(fleet.cells["count"] > 0)
    cells, moves = np.empty(len(used), _block_cell(fleet.cells.dtype)), np.empty(len(fleet.moves.keys), _MOVE)
    cells["at"], cells["cell"] = used, _raw(fleet.cells).ravel()[used]
    moves["key"], moves["weight"] = fleet.moves.keys, fleet.moves.weights
    return (
        _split(_raw(fleet.summary), np.diff(edges)),
        _split(cells, np.diff(np.searchsorted(used, edges * states))),
        _split(moves, np.diff(np.searchsorted(fleet.moves.keys, edges * fleet.moves.keys_per_site))),
    )


def decode_blocks(part: Sightings, sites: IntArray, blocks: Sequence[tuple[int, bytes, bytes, bytes]]) -> None:
    """Fill a blank ``part``, whose rows are these ascending sites, from blocks in order, each with its first site."""
    if not blocks:
        return
    (firsts, summaries, cells, moves), states = zip(*blocks, strict=True), part.cells.shape[1]
    counts = np.array(list(map(len, summaries))) // part.summary.itemsize
    held = runs(np.array(firsts), counts)[1]
    row_of = np.full(max(held[-1], sites[-1]) + 1, -1)
    row_of[sites] = np.arange(len(sites))

    def wanted(numbers: IntArray, per_site: int, values: Records) -> tuple[IntArray, Records]:
        """Number entries by row instead of by site, and drop those of other sites."""
        if len(row_of) == len(sites):
            return numbers, values
        site, within = np.divmod(numbers, per_site)
        is_wanted = row_of[site] >= 0
        return (row_of[site] * per_site + within)[is_wanted], values[is_wanted]

    at, values = wanted(held, 1, _raw(np.frombuffer(b"".join(summaries), part.summary.dtype)))
    _raw(part.summary)[at] = values
    records = np.frombuffer(b"".join(cells), _block_cell(part.cells.dtype))
    at, values = wanted(records["at"].astype(np.int64), states, records["cell"])
    _raw(part.cells).reshape(-1)[at] = values
    records = np.frombuffer(b"".join(moves), _MOVE)
    at, values = wanted(records["key"].astype(np.int64), part.moves.keys_per_site, records["weight"])
    part.moves = MoveTable(states, at, values.astype(float))
