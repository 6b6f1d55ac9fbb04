"""Closing periods. A statement never changes: what is corrected later is the next one's adjustment."""

import math
from decimal import ROUND_HALF_UP, Decimal

import numpy as np

from app.bandit.arrays import FloatArray
from app.clock import from_us, to_us
from app.dispatch.errors import Conflict, Invalid, NotFound
from app.dispatch.meters import verifying
from app.dispatch.payment import settlement, spreadsheets
from app.dispatch.scope import Happened, Scope, Written, paged, reading, writing
from app.schemas import bounds
from app.schemas.common import Page, PageQuery
from app.schemas.meters import Statement, StatementLine, StatementRequest
from app.store import Database, meters, sites, statements
from app.store.statements import StatementRow


def close(database: Database, program_id: str, request: StatementRequest) -> Written[Statement]:
    period = to_us(request.starts_from), to_us(request.starts_before)
    if period[0] >= period[1]:
        raise Invalid("must be later than `from`", "to")
    verifying.catch_up(database, program_id)
    # Adding up can take seconds, so it is done on a snapshot, and again under the lock only if a write came between.
    with reading(database, program_id) as seen:
        if earlier := _repeated(seen, request.id, period):
            return Written(_shown(seen, earlier), False)
        cents = None if meters.unsettled(seen.connection, seen.pk) else owed_cents(seen, period)
    with writing(database, program_id) as scope:
        if earlier := _repeated(scope, request.id, period):
            return Written(_shown(scope, earlier), False)
        if cents is None or scope.row.revision != seen.row.revision:
            verifying.finish(scope)
            cents = owed_cents(scope, period)
        return Written(_shown(scope, apply_statement(scope, request.id, period, cents)), True)


def _repeated(scope: Scope, statement_id: str, period: tuple[int, int]) -> StatementRow | None:
    closed = statements.every(scope.connection, scope.pk)
    if same := next((row for row in closed if row.id == statement_id), None):
        if (same.from_us, same.to_us) != period:
            raise Conflict(f"statement {statement_id!r} exists, for another period", "id")
        return same
    if other := next((row for row in closed if row.from_us < period[1] and period[0] < row.to_us), None):
        raise Conflict(f"the period overlaps that of statement {other.id!r}", "from")
    if scope.program.live and not scope.has_passed(period[1]):
        raise Conflict("the period has not ended: the program is live", "to")
    return None


def _whole_cents(scope: Scope, from_us: int, to_us: int) -> FloatArray:
    rows = settlement.rows_of(scope, range(scope.row.sites), from_us, to_us)
    # Rounded to a millionth first, so that half a cent goes up however the sum was taken.
    dollars = (Decimal(f"{row.reward if row.payment is None else row.payment:.6f}") for row in rows)
    return np.array([(100 * each).to_integral_value(ROUND_HALF_UP) for each in dollars], float)


def owed_cents(scope: Scope, period: tuple[int, int]) -> FloatArray:
    """Return each site's payment for the period, and what is owed for earlier periods beyond all that was stated."""
    adjustment = np.zeros(scope.row.sites)
    for row in statements.every(scope.connection, scope.pk):
        stated = statements.cents_of(scope.connection, scope.pk, row.number).sum(axis=1)
        adjustment += _whole_cents(scope, row.from_us, row.to_us)
        adjustment[: len(stated)] -= stated
    return np.column_stack([_whole_cents(scope, *period), adjustment])


def apply_statement(scope: Scope, statement_id: str, period: tuple[int, int], cents: FloatArray) -> StatementRow:
    scope.row.statements += 1
    scope.record(Happened.STATEMENT_CLOSED, id=statement_id, period=period)
    statements.add(scope.connection, scope.pk, row := StatementRow(scope.row.statements, statement_id, *period), cents)
    return row


def _shown(scope: Scope, row: StatementRow, site_id: str | None = None) -> Statement:
    roster = [scope.site(site_id)] if site_id else sites.page(scope.connection, scope.pk)
    cents = statements.cents_of(scope.connection, scope.pk, row.number, roster[0].slot if site_id else None)
    lines = [
        StatementLine(site=site.id, payment=payment / 100, adjustment=adjustment / 100)
        for site, (payment, adjustment) in zip(roster, cents.tolist(), strict=False)
    ]
    period = {"from": from_us(row.from_us), "to": from_us(row.to_us)}
    return Statement.model_validate({"id": row.id, **period, "lines": lines, "total": math.fsum(cents.ravel()) / 100})


def get(database: Database, program_id: str, statement_id: str, site_id: str | None = None) -> Statement:
    """With a site, only its own line."""
    with reading(database, program_id) as scope:
        for row in statements.every(scope.connection, scope.pk):
            if row.id == statement_id:
                return _shown(scope, row, site_id)
    raise NotFound(f"program {program_id!r} has no statement {statement_id!r}")


def page(database: Database, program_id: str, query: PageQuery, site_id: str | None = None) -> Page[Statement]:
    with reading(database, program_id) as scope:
        limit = query.limit if site_id else max(1, min(query.limit, 10 * bounds.BATCH // max(1, scope.row.sites)))
        rows = statements.every(scope.connection, scope.pk)[query.position :]
        return paged(rows, limit, lambda row: row.number, lambda row: _shown(scope, row, site_id))


def as_csv(statement: Statement) -> str:
    rows = ([line.site, f"{line.payment:.2f}", f"{line.adjustment:.2f}"] for line in statement.lines)
    return spreadsheets.by_site(list(StatementLine.model_fields), rows)
