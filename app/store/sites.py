"""The sites of a program."""

import json
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, func, select, update

from app.store import bulk
from app.store.tables import programs, sites


class SiteRow(NamedTuple):
    slot: int
    id: str
    zone: str | None
    capacity_kw: float | None
    limits: dict[str, float] | None
    enabled: bool
    baseline: dict[str, Any] | None = None


class NewSite(NamedTuple):
    site: SiteRow
    token_hash: str
    enrolment_hash: str


_SITES = select(*(sites.c[name] for name in SiteRow._fields)).where(sites.c.program_pk == bindparam("program"))
_BY_ID = _SITES.where(sites.c.id.in_(bindparam("ids", expanding=True)))
_BY_TOKEN = (
    select(sites.c.token_hash, programs.c.id, sites.c.id)
    .join_from(sites, programs)
    .where(sites.c.token_hash.in_(bindparam("hashes", expanding=True)))
)


def add(connection: Connection, program_pk: int, new: Sequence[NewSite]) -> None:
    columns = bulk.as_columns([each.site for each in new], SiteRow._fields) | bulk.as_columns(new, NewSite._fields[1:])
    for name in ("limits", "baseline"):
        columns[name] = [json.dumps(each) if each else None for each in columns[name]]
    bulk.put(connection, sites, program_pk, columns)


def change(connection: Connection, program_pk: int, slot: int, **values: Any) -> None:
    connection.execute(update(sites).where(sites.c.program_pk == program_pk, sites.c.slot == slot).values(values))


def by_id(connection: Connection, program_pk: int, ids: Collection[str]) -> dict[str, SiteRow]:
    rows = connection.execute(_BY_ID, {"program": program_pk, "ids": list(ids)})
    return {row.id: SiteRow._make(row) for row in rows}


def by_slot(connection: Connection, program_pk: int, slots: Collection[int]) -> dict[int, SiteRow]:
    query = _SITES.where(bulk.among(connection, sites.c.slot, slots))
    return {row.slot: SiteRow._make(row) for row in connection.execute(query, {"program": program_pk})}


def page(
    connection: Connection, program_pk: int, first_slot: int = 0, limit: int | None = None, containing: str = ""
) -> list[SiteRow]:
    query = _SITES.where(sites.c.slot >= first_slot).order_by(sites.c.slot).limit(limit)
    if containing:
        query = query.where(func.lower(sites.c.id).contains(containing.lower(), autoescape=True))
    return list(map(SiteRow._make, connection.execute(query, {"program": program_pk}).all()))


def zones(connection: Connection, program_pk: int, limit: int) -> list[str]:
    query = select(sites.c.zone).where(sites.c.program_pk == program_pk, sites.c.zone.is_not(None))
    return list(connection.scalars(query.distinct().order_by(sites.c.zone).limit(limit)))


def any_has_a_baseline(connection: Connection, program_pk: int) -> bool:
    query = select(sites.c.slot).where(sites.c.program_pk == program_pk, sites.c.baseline.is_not(None))
    return connection.scalar(query.limit(1)) is not None


def enrolment_hashes(connection: Connection, program_pk: int, ids: Collection[str]) -> dict[str, str]:
    query = select(sites.c.id, sites.c.enrolment_hash).where(sites.c.program_pk == program_pk, sites.c.id.in_(ids))
    return dict(connection.execute(query).all())


def token_holders(connection: Connection, hashes: Collection[str]) -> dict[str, tuple[str, str]]:
    """Return the ids of the program and the site that each known token hash belongs to."""
    return {
        digest: (program, site) for digest, program, site in connection.execute(_BY_TOKEN, {"hashes": list(hashes)})
    }
