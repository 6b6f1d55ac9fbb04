"""Who changed what in a program: its journal, for people to read."""

from typing import Any

from app.clock import from_us
from app.dispatch.scope import reading
from app.schemas.access import Change, HistoryQuery
from app.schemas.common import Page
from app.store import Database, journal

_MOST_LISTED = 20
_FOR_THE_AUDIT = {"digest", "seen", "slots", "turns", "unavailable", "prior", "zones", "policy_version"}


def _brief(detail: dict[str, Any]) -> dict[str, Any]:
    if "period" in detail:
        detail = detail | {"period": " to ".join(from_us(each).isoformat() for each in detail["period"])}
    return {
        name: [*value[:_MOST_LISTED], f"and {len(value) - _MOST_LISTED:,} more"]
        if isinstance(value, list) and len(value) > _MOST_LISTED
        else value
        for name, value in detail.items()
        if name not in _FOR_THE_AUDIT
    }


def page(database: Database, program_id: str, query: HistoryQuery, *, newest_first: bool = False) -> Page[Change]:
    with reading(database, program_id) as scope:
        past = int(query.cursor) if query.cursor else None
        entries = journal.page(scope.connection, scope.pk, past, query.limit + 1, newest_first=newest_first)
    items = [
        Change(at=from_us(each.received_at_us), who=each.actor, what=each.kind, detail=_brief(each.detail))
        for each in entries[: query.limit]
    ]
    return Page(items=items, next=str(entries[query.limit - 1].revision) if len(entries) > query.limit else None)
