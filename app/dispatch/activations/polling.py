"""A site's own view of its activations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic

from app.clock import from_us
from app.dispatch.scope import paged, reading
from app.schemas.common import Item, Page
from app.schemas.rounds import ActivationQuery, SiteActivation
from app.store import Database, activations
from app.store.activations import ActivationRow


@dataclass(frozen=True)
class Inbox(Generic[Item]):
    page: Page[Item]
    program_pk: int
    slot: int
    revision: int
    """Of the program when the page was read. Anything later is news."""


def for_site(row: ActivationRow, interval_us: int) -> SiteActivation:
    return SiteActivation(
        round=row.round,
        starts_at=from_us(row.starts_at_us),
        ends_at=from_us(row.starts_at_us + interval_us),
        status=row.status,
        expected_kw=row.expected_kw,
        price_per_mwh=row.price_per_mwh,
        revision=row.revision,
    )


def read(
    database: Database, program_id: str, site_id: str, query: ActivationQuery, woken_after: int | None = None
) -> Inbox[SiteActivation]:
    """List a site's activations.

    A long poll by round number would never hear of a change to a round that it has passed. So it is also given each
    such change once: whatever no poll has announced, and whatever has changed since it began at ``woken_after``.
    """
    hears_changes = query.wait > 0 and query.since is None and query.cursor is None
    with reading(database, program_id) as scope:
        site = (scope.connection, scope.pk, scope.site(site_id).slot)
        rows = activations.of_site(*site, max(query.after, query.position), query.limit + 1, query.since or 0)
        if hears_changes:
            changed = activations.unannounced(*site) + (
                activations.of_site(*site, since=woken_after) if woken_after else []
            )
            passed = {row.round: row for row in changed if row.round <= query.after}
            rows = [*(passed[number] for number in sorted(passed)), *rows]
    page = paged(rows, query.limit, lambda row: row.round, lambda row: for_site(row, scope.interval_us))
    if hears_changes and (told := [row.round for row in rows[: query.limit] if row.unannounced]):
        with database.write(program_id) as connection:
            activations.mark_announced(connection, *site[1:], told, scope.row.revision)
    return Inbox(page, *site[1:], scope.row.revision)


def changes(database: Database, revisions: Mapping[int, int]) -> dict[int, tuple[int, dict[int, int]]]:
    """For each program's key and revision, return its present revision and the sites that have had news since."""
    with database.read() as connection:
        return {pk: activations.changed_since(connection, pk, revision) for pk, revision in revisions.items()}
