"""Prices and meter readings: each batch as it came, and all of them as they now stand, a row for a series and day."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, Table, func, insert, select

from app import spans
from app.bandit.arrays import IntArray, Records, runs
from app.clock import DAY_US
from app.spans import SPAN
from app.store import bulk, packing, tables

PRICES, READINGS = tables.price_days, tables.reading_days
TABLES = {"prices": PRICES, "readings": READINGS}


def add_batch(connection: Connection, program_pk: int, revision: int, batch: Records) -> None:
    row = {"program_pk": program_pk, "revision": revision, "spans": packing.pack(batch)}
    connection.execute(insert(tables.span_batches), row)


def batch_at(connection: Connection, program_pk: int, revision: int) -> Records:
    kept = tables.span_batches.c
    data = connection.scalar(select(kept.spans).where(kept.program_pk == program_pk, kept.revision == revision))
    return packing.unpack(data or b"", SPAN)


def _of_series(connection: Connection, table: Table, series: Collection[int]) -> ColumnElement[bool]:
    # Without the bounds, PostgreSQL reads a freshly filled table by day, and so all sites' rows for every batch.
    bounds = table.c.series.between(min(series, default=0), max(series, default=0))
    return bounds & bulk.among(connection, table.c.series, series)


def load(
    connection: Connection, table: Table, program_pk: int, series: Collection[int] | None, days: range | IntArray
) -> Records:
    """Return the spans of these series, or of all, on these days."""
    query = select(*list(table.c)[1:]).where(table.c.program_pk == program_pk)
    if isinstance(days, range):
        query = query.where(table.c.day.between(days.start, days.stop - 1))
    else:
        query = query.where(bulk.among(connection, table.c.day, days.tolist()))
    if series is not None:
        query = query.where(_of_series(connection, table, series))
    return _decode(sorted(connection.execute(query).all(), key=lambda row: (row[0], row[1])))


def continued(connection: Connection, table: Table, program_pk: int, series: Collection[int], day: int) -> Records:
    """Return the rest of the spans that were cut at the end of a day."""
    parts = [np.empty(0, SPAN)]
    while len(series):
        day += 1
        found = load(connection, table, program_pk, series, range(day, day + 1))
        parts.append(found := found[found["continues"] & (found["starts_us"] == day * DAY_US)])
        series = found["series"][found["ends_us"] == (day + 1) * DAY_US].tolist()
    return np.concatenate(parts)


def days_held(connection: Connection, table: Table, program_pk: int, days: range | None = None) -> IntArray:
    query = select(table.c.day).where(table.c.program_pk == program_pk).distinct().order_by(table.c.day)
    if days is not None:
        query = query.where(table.c.day.between(days.start, days.stop - 1))
    return np.array(connection.scalars(query).all(), np.int64)


def bytes_held(
    connection: Connection, table: Table, program_pk: int, series: Collection[int], days: range
) -> dict[int, int]:
    query = select(table.c.series, func.sum(func.length(table.c.spans))).where(
        table.c.program_pk == program_pk,
        _of_series(connection, table, series),
        table.c.day.between(days.start, days.stop - 1),
    )
    return dict(connection.execute(query.group_by(table.c.series)).all())


def has_any(connection: Connection, table: Table, program_pk: int, series: Sequence[int]) -> bool:
    query = select(table.c.day).where(table.c.program_pk == program_pk, table.c.series.in_(series)).limit(1)
    return connection.scalar(query) is not None


def last_day(connection: Connection, table: Table, program_pk: int, series: int | None = None) -> int | None:
    query = select(func.max(table.c.day)).where(table.c.program_pk == program_pk)
    return connection.scalar(query if series is None else query.where(table.c.series == series))


def _decode(rows: Sequence[Sequence[Any]]) -> Records:
    if not rows:
        return np.empty(0, SPAN)
    *numbers, blobs = zip(*rows, strict=True)
    series, _, starts_us, step_us = np.array(numbers, np.int64)
    counts = np.fromiter(map(len, blobs), np.int64, len(blobs)) // np.where(step_us > 0, 8, SPAN.itemsize)
    row, nth = runs(np.zeros_like(counts), counts)
    found, is_even = np.zeros(len(row), SPAN), (step_us > 0)[row]
    found["series"], found["starts_us"] = series[row], starts_us[row] + nth * step_us[row]
    found["ends_us"] = found["starts_us"] + step_us[row]
    even, uneven = (
        b"".join(blobs[at] for at in np.flatnonzero(which).tolist()) for which in (step_us > 0, step_us == 0)
    )
    found["value"][is_even] = np.frombuffer(even, "<f8")
    if uneven:
        found[~is_even] = np.frombuffer(uneven, SPAN)
    return found


def save(connection: Connection, table: Table, program_pk: int, standing: Records) -> None:
    """Replace the days that these spans are in. Evenly spaced ones are kept as their values alone."""
    if not len(standing):
        return
    keys, length_us = spans.day_keys(standing), standing["ends_us"] - standing["starts_us"]
    is_first = np.diff(keys, prepend=keys[0] - 1) != 0
    firsts = np.flatnonzero(is_first)
    follows = (standing["starts_us"] == np.roll(standing["ends_us"], 1)) & (length_us == np.roll(length_us, 1))
    is_even = np.logical_and.reduceat((is_first | follows) & ~standing["continues"], firsts)
    values, heads = np.ascontiguousarray(standing["value"]).tobytes(), standing[firsts]
    blobs = [
        values[8 * first : 8 * stop] if even else standing[first:stop].tobytes()
        for first, stop, even in zip(firsts.tolist(), [*firsts[1:].tolist(), len(keys)], is_even.tolist(), strict=True)
    ]
    columns = {
        "series": heads["series"].tolist(),
        "day": (heads["starts_us"] // DAY_US).tolist(),
        "starts_us": heads["starts_us"].tolist(),
        "step_us": (length_us[firsts] * is_even).tolist(),
    }
    bulk.put(connection, table, program_pk, columns | {"spans": blobs}, "replace")


def paint(connection: Connection, table: Table, program_pk: int, batch: Records) -> Records:
    """Lay a tidy batch over what is stored, and return the part of it that changed anything."""
    days = np.unique(batch["starts_us"] // DAY_US)
    old = load(connection, table, program_pk, np.unique(batch["series"]).tolist(), days)
    new = batch[~spans.are_among(batch, old)]
    save(connection, table, program_pk, spans.painted(old[np.isin(spans.day_keys(old), spans.day_keys(new))], new))
    return new


def price_zones(connection: Connection, program_pk: int) -> dict[str, int]:
    """Return the number of each zone that has had a price. They count from 1, and 0 stands for no zone."""
    zones = tables.price_zones.c
    query = select(zones.zone, zones.number).where(zones.program_pk == program_pk).order_by(zones.number)
    return dict(connection.execute(query).all())


def add_price_zones(connection: Connection, program_pk: int, zones: Mapping[str, int]) -> None:
    bulk.put(connection, tables.price_zones, program_pk, {"number": list(zones.values()), "zone": list(zones)})
