"""Requests to cut load, and the reports that answer them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, Select, func, select, text, update

from app.store import bulk
from app.store.tables import activations, programs, reports

Status = Literal["requested", "accepted", "declined", "cancelled", "reported"]
WITHDRAWN = ("declined", "cancelled")
_SLOTS_PER_QUERY = 5000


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


def standing_between(
    connection: Connection, program_pk: int, slots: Sequence[int], from_us: int, to_us: int
) -> list[ActivationRow]:
    """Return these sites' activations that start within the span and were not withdrawn, in order of time."""
    query = _query(program_pk, STANDING, activations.c.starts_at_us.between(from_us, to_us))
    rows = []
    for start in range(0, len(slots), _SLOTS_PER_QUERY):
        rows += _rows(connection, query.where(activations.c.slot.in_(slots[start : start + _SLOTS_PER_QUERY])))
    return sorted(rows, key=lambda row: row.starts_at_us)


def last_standing_start_us(connection: Connection, program_pk: int, slot: int) -> int | None:
    start = activations.c.starts_at_us
    query = select(start).where(activations.c.program_pk == program_pk, activations.c.slot == slot, STANDING)
    return connection.scalar(query.order_by(start.desc()).limit(1))


def changed_since(connection: Connection, program_pk: int, revision: int) -> tuple[int, dict[int, int]]:
    """Return the program's revision, and by slot the revision of the latest activation made or cancelled since."""
    latest = connection.execute(select(programs.c.revision).where(programs.c.pk == program_pk)).scalar_one()
    if latest <= revision:
        return latest, {}
    query = select(activations.c.slot, activations.c.revision).where(
        activations.c.program_pk == program_pk, activations.c.revision > revision
    )
    return latest, dict(connection.execute(query.order_by(activations.c.revision)).all())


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
