"""The zones and capacities that sites had before they were changed."""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, insert, select

from app.store import bulk
from app.store.tables import former_terms


class FormerTerms(NamedTuple):
    slot: int
    revision: int
    """Of the change that ended them."""
    through_round: int
    """The last round that was opened under them."""
    until_us: int | None
    """When they ended, in a live program."""
    zone: str | None
    capacity_kw: float | None


def add(connection: Connection, program_pk: int, terms: FormerTerms) -> None:
    connection.execute(insert(former_terms), {"program_pk": program_pk, **terms._asdict()})


def of_sites(connection: Connection, program_pk: int, slots: Collection[int]) -> dict[int, list[FormerTerms]]:
    """Return each site's former terms, oldest first."""
    query = select(*(former_terms.c[name] for name in FormerTerms._fields)).where(
        former_terms.c.program_pk == program_pk, bulk.among(connection, former_terms.c.slot, slots)
    )
    found = defaultdict(list)
    for row in connection.execute(query.order_by(former_terms.c.revision)):
        found[row.slot].append(FormerTerms._make(row))
    return found


def zones_in_round(connection: Connection, program_pk: int, number: int) -> dict[int, str | None]:
    """Return the zone in a round of each site whose terms have changed since."""
    query = select(former_terms.c.slot, former_terms.c.zone).where(
        former_terms.c.program_pk == program_pk, former_terms.c.through_round >= number
    )
    return dict(connection.execute(query.order_by(former_terms.c.revision.desc())).all())


def zones(connection: Connection, program_pk: int) -> set[str | None]:
    return set(
        connection.scalars(select(former_terms.c.zone).where(former_terms.c.program_pk == program_pk).distinct())
    )
