"""What each site did in a period, and what it earned."""

from collections.abc import Sequence

import numpy as np

from app.clock import to_us
from app.dispatch.errors import Invalid
from app.dispatch.meters import verifying
from app.dispatch.payment import metered, spreadsheets
from app.dispatch.scope import Scope, reading
from app.schemas.common import FIRST_TIME, LAST_TIME, Page
from app.schemas.reports import SettlementQuery, SiteSettlement
from app.store import Database, events, sites, totals
from app.store.totals import SiteTotals


def settle(database: Database, program_id: str, query: SettlementQuery, *, whole: bool = False) -> Page[SiteSettlement]:
    """Return a row for each site: a page of them, or the ``whole`` fleet."""
    from_us, to = to_us(query.starts_from or FIRST_TIME), to_us(query.starts_before or LAST_TIME)
    if from_us > to:
        raise Invalid("is later than `to`", "from")
    verifying.catch_up(database, program_id, None if whole else range(query.position, query.position + query.limit))
    with reading(database, program_id) as scope:
        slots = range(scope.row.sites)[slice(None) if whole else slice(query.position, query.position + query.limit)]
        items = rows_of(scope, slots, from_us, to)
    return Page(items=items, next=str(slots.stop) if slots.stop < scope.row.sites else None)


def rows_of(scope: Scope, slots: range, from_us: int, to_us: int) -> list[SiteSettlement]:
    roster = sites.page(scope.connection, scope.pk, slots.start, len(slots))
    sums = totals.by_site(scope.connection, scope.pk, slots, from_us, to_us, scope.interval_us, scope.rules.slack_us)
    withdrawn = events.declined_by_site(scope.connection, scope.pk, from_us, to_us)
    rows = [SiteSettlement(site=site.id, **sums.get(site.slot, SiteTotals())._asdict()) for site in roster]
    is_metered = bool(scope.program.baseline) or sites.any_has_a_baseline(scope.connection, scope.pk)
    on_meter = metered.by_site(scope, roster, from_us, to_us) if is_metered else {}
    for site, row in zip(roster, rows, strict=True):
        row.declined += withdrawn.get(site.slot, 0)
        if own := on_meter.get(site.slot):
            row.verified_kwh, row.rebound_kwh, row.payment = own.verified_kwh, own.rebound_kwh, max(0.0, own.dollars)
            row.unverified = row.calls - own.verified_calls
        elif is_metered:
            row.payment = row.reward
    return rows


def as_csv(rows: Sequence[SiteSettlement]) -> str:
    """Return CSV for a spreadsheet: numbers without exponents, and ids that stay text."""
    is_metered = any(row.payment is not None for row in rows)
    _, *names = (name for name, field in SiteSettlement.model_fields.items() if is_metered or field.is_required())

    def cell(value: float | None) -> str:
        return "" if value is None else np.format_float_positional(value, precision=9, trim="-")

    return spreadsheets.by_site(
        ["site", *names], ([row.site, *(cell(getattr(row, name)) for name in names)] for row in rows)
    )
