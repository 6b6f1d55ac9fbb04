"""Requests to cut load, and the reports that answer them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, Select, func, select, text, true, union_all, update

from app.bandit.arrays import Records
from app.store import bulk
from app.store.tables import activations, bookings, programs, reports, sites

Status = Literal["requested", "accepted", "declined", "cancelled", "reported"]
WITHDRAWN = ("declined", "cancelled")


@dataclass(slots=True)
class ActivationRow:
    round: int
    slot: int
    starts_at_us: int
    rank: int
    replaces_slot: int | None
    score: float
    expected_kw: float
    expected_reward: float
    price_per_mwh: float
    ticket: bytes
    status: Status
    revision: int
    unannounced: bool = False
    report_version: int = 0
    saved_kwh: float | None = None
    delay_cost: float | None = None
    reward: float | None = None
    rounds_back: int = 0
    """How many intervals before the round the site's state was last seen."""
    told_at_us: int | None = None

    @property
    def stands(self) -> bool:
        return self.status not in WITHDRAWN

    @property
    def is_open(self) -> bool:
        return self.status in ("requested", "accepted")


class ReportRow(NamedTuple):
    round: int
    slot: int
    version: int
    revision: int
    saved_kwh: float | None
    delay_cost: float | None
    reward: float


_FIELDS = [field.name for field in fields(ActivationRow)]
_ACTIVATIONS = select(*(activations.c[name] for name in _FIELDS))
_REPORTS = select(*(reports.c[name] for name in ReportRow._fields))
CUT = np.dtype(
    [
        *((name, "i8") for name in ("slot", "starts_at_us", "round")),
        *((name, "f8") for name in ("expected_kw", "price_per_mwh", "saved_kwh", "reward")),
    ]
)
"""As much of an activation that stands as contracts need. What has not been reported is NaN."""
_CUTS = select(*(activations.c[name] for name in CUT.names or ()))
STANDING = activations.c.status.not_in(WITHDRAWN)


def _query(program_pk: int, *conditions: ColumnElement[bool]) -> Select[*tuple[Any, ...]]:
    return _ACTIVATIONS.where(activations.c.program_pk == program_pk, *conditions)


def _rows(connection: Connection, query: Select[*tuple[Any, ...]]) -> list[ActivationRow]:
    return [ActivationRow(*row) for row in connection.execute(query)]


def save(connection: Connection, program_pk: int, rows: Sequence[ActivationRow]) -> None:
    bulk.put(connection, activations, program_pk, bulk.as_columns(rows, _FIELDS), "replace")


def by_key(
    connection: Connection, program_pk: int, keys: Collection[tuple[int, int]]
) -> dict[tuple[int, int], ActivationRow]:
    """Return the activations with these (round, slot) keys."""
    rows = bulk.with_pairs(connection, _query(program_pk), activations.c.round, activations.c.slot, keys)
    return {(row.round, row.slot): ActivationRow(*row) for row in rows}


def of_rounds(connection: Connection, program_pk: int, first: int, last: int) -> list[ActivationRow]:
    """Return these rounds' activations, each round's best first and its replacements last."""
    rows = _rows(connection, _query(program_pk, activations.c.round.between(first, last)))
    return sorted(rows, key=lambda row: (row.round, row.replaces_slot is not None, row.rank))


def of_site(
    connection: Connection, program_pk: int, slot: int, after_round: int = 0, limit: int | None = None, since: int = 0
) -> list[ActivationRow]:
    """Return a site's activations in order, from those made or cancelled after revision ``since``."""
    query = _query(program_pk, activations.c.slot == slot, activations.c.round > after_round)
    if since:
        query = query.where(activations.c.revision > since)
    return _rows(connection, query.order_by(activations.c.round).limit(limit))


def latest_of_site(connection: Connection, program_pk: int, slot: int, before: int, limit: int) -> list[ActivationRow]:
    query = _query(program_pk, activations.c.slot == slot, activations.c.round < before)
    return _rows(connection, query.order_by(activations.c.round.desc()).limit(limit))


def unannounced(connection: Connection, program_pk: int, slot: int) -> list[ActivationRow]:
    return _rows(connection, _query(program_pk, activations.c.slot == slot).where(text("unannounced")))


def mark_announced(connection: Connection, program_pk: int, slot: int, rounds: Collection[int], revision: int) -> None:
    """Note that a site was told of these activations as they stood at a revision."""
    these = (activations.c.program_pk == program_pk) & (activations.c.slot == slot) & activations.c.round.in_(rounds)
    connection.execute(update(activations).where(these, activations.c.revision <= revision).values(unannounced=False))


def reported_by(connection: Connection, program_pk: int, slots: Collection[int]) -> list[ActivationRow]:
    """Return all of these sites' activations that have a report, in order."""
    query = _query(program_pk, bulk.among(connection, activations.c.slot, slots), activations.c.report_version > 0)
    return sorted(_rows(connection, query), key=lambda row: (row.slot, row.round))


def open_after(connection: Connection, program_pk: int, slots: Collection[int], after_us: int) -> list[ActivationRow]:
    """Return these sites' unreported requests that stand and start later, in order of time."""
    query = _query(program_pk, bulk.among(connection, activations.c.slot, slots), activations.c.starts_at_us > after_us)
    return sorted((row for row in _rows(connection, query) if row.is_open), key=lambda row: row.starts_at_us)


def _cuts(
    connection: Connection, program_pk: int, query: Select[*tuple[Any, ...]], dtype: np.dtype[np.void] = CUT
) -> Records:
    rows = connection.execute(query.where(activations.c.program_pk == program_pk, STANDING)).all()
    cuts = np.array(list(map(tuple, rows)), dtype)
    return cuts[np.lexsort((cuts["starts_at_us"], cuts["slot"]))]


def cuts_between(connection: Connection, program_pk: int, slots: Collection[int], from_us: int, to_us: int) -> Records:
    """Return these sites' cuts that start within the span, by site and time."""
    these = bulk.among(connection, activations.c.slot, slots)
    return _cuts(connection, program_pk, _CUTS.where(these, activations.c.starts_at_us.between(from_us, to_us)))


ASKED = np.dtype([*CUT.descr, ("told_at_us", "f8")])


def asked_between(connection: Connection, program_pk: int, slots: Collection[int], from_us: int, to_us: int) -> Records:
    """As ``cuts_between``, with when each site was told, or NaN if that was at the round's stated notice."""
    query = _CUTS.add_columns(activations.c.told_at_us).where(
        bulk.among(connection, activations.c.slot, slots), activations.c.starts_at_us.between(from_us, to_us)
    )
    return _cuts(connection, program_pk, query, ASKED)


def tickets_from(
    connection: Connection, program_pk: int, slots: Collection[int], from_us: int
) -> dict[tuple[int, int], bytes]:
    """Return by slot and start the tickets of these sites' cuts from a time on."""
    query = select(activations.c.slot, activations.c.starts_at_us, activations.c.ticket).where(
        activations.c.program_pk == program_pk,
        bulk.among(connection, activations.c.slot, slots),
        activations.c.starts_at_us >= from_us,
        STANDING,
    )
    return {(slot, starts_us): ticket for slot, starts_us, ticket in connection.execute(query)}


def cuts_of_rounds(connection: Connection, program_pk: int, numbers: Collection[int]) -> Records:
    return _cuts(connection, program_pk, _CUTS.where(bulk.among(connection, activations.c.round, numbers)))


def latest_cuts(connection: Connection, program_pk: int, slots: Collection[int], span_us: int) -> Records:
    """Return each of these sites' latest cut, and those that start within ``span_us`` before it, by site and time."""
    start = activations.c.starts_at_us
    own = select(start).where(activations.c.program_pk == program_pk, activations.c.slot == sites.c.slot, STANDING)
    latest = (
        select(sites.c.slot, own.order_by(start.desc()).limit(1).scalar_subquery().label("us"))
        .where(sites.c.program_pk == program_pk, bulk.among(connection, sites.c.slot, slots))
        .cte("latest")
        .prefix_with("MATERIALIZED")
    )
    near = (activations.c.slot == latest.c.slot) & (start >= latest.c.us - span_us)
    # The same condition again, or a planner that has no statistics may read every site's history to join it.
    these = bulk.among(connection, activations.c.slot, slots) if connection.dialect.name != "sqlite" else true()
    return _cuts(connection, program_pk, _CUTS.join_from(latest, activations, near).where(these))


def changed_since(connection: Connection, program_pk: int, revision: int) -> tuple[int, dict[int, int]]:
    """Return the program's revision, and by slot that of the latest request or booking made or cancelled since."""
    latest = connection.execute(select(programs.c.revision).where(programs.c.pk == program_pk)).scalar_one()
    if latest <= revision:
        return latest, {}
    changes = union_all(
        *(
            select(table.c.slot, table.c.revision).where(table.c.program_pk == program_pk, table.c.revision > revision)
            for table in (activations, bookings)
        )
    )
    return latest, dict(sorted(map(tuple, connection.execute(changes)), key=lambda row: row[1]))


def add_reports(connection: Connection, program_pk: int, rows: Sequence[ReportRow]) -> None:
    bulk.put(connection, reports, program_pk, bulk.as_columns(rows, ReportRow._fields))


def report_versions(
    connection: Connection, program_pk: int, keys: Collection[tuple[int, int]]
) -> dict[tuple[int, int], list[ReportRow]]:
    """Return every version of the reports with these (round, slot) keys, oldest first."""
    versions: dict[tuple[int, int], list[ReportRow]] = {}
    query = _REPORTS.where(reports.c.program_pk == program_pk)
    rows = map(ReportRow._make, bulk.with_pairs(connection, query, reports.c.round, reports.c.slot, keys))
    for row in sorted(rows, key=lambda row: row.version):
        versions.setdefault((row.round, row.slot), []).append(row)
    return versions


def reports_at(connection: Connection, program_pk: int, revision: int) -> list[ReportRow]:
    query = _REPORTS.where(reports.c.program_pk == program_pk, reports.c.revision == revision)
    return sorted(map(ReportRow._make, connection.execute(query)), key=lambda row: (row.round, row.slot))


def count_reports(connection: Connection, program_pk: int) -> int:
    return connection.execute(select(func.count()).where(reports.c.program_pk == program_pk)).scalar_one()
