"""What each site did in a period, and what it earned."""

import csv
import io
import re
from collections.abc import Sequence

import numpy as np

from app.clock import to_us
from app.dispatch.errors import Invalid
from app.dispatch.scope import reading
from app.schemas.common import FIRST_TIME, LAST_TIME, Page
from app.schemas.reports import SettlementQuery, SiteSettlement
from app.store import Database, events, sites, totals
from app.store.totals import SiteTotals

_MONTH = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?)"
)
_READ_AS_A_VALUE = re.compile(
    rf"(?![1-9]\d{{0,10}}$|0$)[\d.-]+(e-?\d+)?|true|false|(\d+[.-]?)?{_MONTH}[\d.-]+|\d+[.-]?{_MONTH}", re.IGNORECASE
)


def settle(database: Database, program_id: str, query: SettlementQuery, *, whole: bool = False) -> Page[SiteSettlement]:
    """Return a row for each site: a page of them, or the ``whole`` fleet."""
    from_us, to = to_us(query.starts_from or FIRST_TIME), to_us(query.starts_before or LAST_TIME)
    if from_us > to:
        raise Invalid("is later than `to`", "from")
    with reading(database, program_id) as scope:
        slots = (
            range(scope.row.sites)
            if whole
            else range(query.position, min(scope.row.sites, query.position + query.limit))
        )
        roster = sites.page(scope.connection, scope.pk, slots.start, len(slots))
        sums = totals.by_site(scope.connection, scope.pk, slots, from_us, to, scope.interval_us, scope.rules.slack_us)
        for slot, declined in events.declined_by_site(scope.connection, scope.pk, from_us, to).items():
            own = sums.get(slot, SiteTotals())
            sums[slot] = own._replace(declined=own.declined + declined)
    items = [SiteSettlement(site=site.id, **sums.get(site.slot, SiteTotals())._asdict()) for site in roster]
    return Page(items=items, next=str(slots.stop) if slots.stop < scope.row.sites else None)


def as_csv(rows: Sequence[SiteSettlement]) -> str:
    """Return CSV for a spreadsheet: numbers without exponents, and ids that stay text."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(SiteSettlement.model_fields)
    for row in rows:
        # No id can start a formula, but a spreadsheet would turn 007, 1e5 or mar-1 into a number or a date.
        site = f'="{row.site}"' if _READ_AS_A_VALUE.fullmatch(row.site) else row.site
        numbers = (np.format_float_positional(value, precision=9, trim="-") for _, value in list(row)[1:])
        writer.writerow([site, *numbers])
    return text.getvalue()
