"""Storing the contexts that sites post. These writes do not wait for the program's turn."""

from collections.abc import Sequence
from typing import NamedTuple

from app import metrics
from app.clock import to_us
from app.dispatch.errors import Conflict, Invalid, NotFound, Refusal
from app.dispatch.scope import Scope, Written
from app.dispatch.sites.capacity import Capacities
from app.schemas.contexts import Context, ContextBatch, ContextReceipt
from app.store import Database, contexts, sites
from app.store.contexts import ContextRow
from app.store.sites import SiteRow

_MOST_CAPACITIES = 2
_TAKEN = "this site already posted another context for this time"


class Post(NamedTuple):
    program: str
    site: str
    context: Context


def post_batch(database: Database, program_id: str, batch: ContextBatch) -> Written[ContextReceipt]:
    with database.write() as connection:
        scope = Scope.of(connection, program_id, database=database)
        known = sites.by_id(connection, scope.pk, {context.site for context in batch.contexts})
        rows = []
        for at, context in enumerate(batch.contexts):
            if context.site not in known:
                raise Invalid(f"program {program_id!r} has no site {context.site!r}", f"contexts.{at}.site")
            rows.append(_row(scope, known[context.site], context, f"contexts.{at}."))
        outcomes = _store(scope, rows)
        if None in outcomes:
            raise Conflict(_TAKEN, f"contexts.{outcomes.index(None)}.observed_at")
    metrics.CONTEXTS.inc(outcomes.count(True))
    return Written(ContextReceipt(contexts=len(rows)), any(outcomes))


def post_each(database: Database, posts: Sequence[Post]) -> list[bool | Refusal]:
    """Store unrelated posts under one commit. Return for each whether it is new, or why it is refused."""
    results: dict[int, bool | Refusal] = {}
    with database.write() as connection:
        for program_id in sorted({post.program for post in posts}):
            mine = {at: post for at, post in enumerate(posts) if post.program == program_id}
            try:
                results |= _post_to(Scope.of(connection, program_id, database=database), mine)
            except NotFound as refusal:
                results |= dict.fromkeys(mine, refusal)
    metrics.CONTEXTS.inc(sum(result is True for result in results.values()))
    return [results[at] for at in range(len(posts))]


def _post_to(scope: Scope, posts: dict[int, Post]) -> dict[int, bool | Refusal]:
    known = sites.by_id(scope.connection, scope.pk, {post.site for post in posts.values()})
    results: dict[int, bool | Refusal] = {}
    rows = {}
    for at, post in posts.items():
        try:
            site = known.get(post.site) or scope.site(post.site)
            rows[at] = _row(scope, site, post.context)
        except Refusal as refusal:
            results[at] = refusal
    for at, outcome in zip(rows, _store(scope, list(rows.values())), strict=True):
        results[at] = Conflict(_TAKEN, "observed_at") if outcome is None else outcome
    return results


def _row(scope: Scope, site: SiteRow, context: Context, prefix: str = "") -> ContextRow:
    states = scope.program.states
    if (positions := states.queue_positions) is not None:
        if context.queue_position is None or context.queue_position >= positions:
            raise Invalid(f"must be from 0 to {positions - 1} in this program", f"{prefix}queue_position")
        if states.operation_types and context.operation_type not in states.operation_types:
            raise Invalid(f"must be one of {', '.join(states.operation_types)}", f"{prefix}operation_type")
    row = ContextRow(
        to_us(context.observed_at),
        site.slot,
        context.power_kw,
        context.utilization,
        context.core_hours,
        context.interactive_share,
        context.queue_position,
        context.operation_type,
        context.available,
    )
    if site.capacity_kw is not None and row.power_kw > _MOST_CAPACITIES * site.capacity_kw:
        _refuse_unless_once_allowed(scope, site, row, prefix)
    return row


def _refuse_unless_once_allowed(scope: Scope, site: SiteRow, row: ContextRow, prefix: str) -> None:
    capacity_kw = Capacities(scope, [site.slot]).since_kw(site, row.observed_at_us)
    is_repeat = row.key in contexts.by_key(scope.connection, scope.pk, [row.key])
    if row.power_kw > (most_kw := _MOST_CAPACITIES * capacity_kw) and not is_repeat:
        raise Invalid(
            f"is more than {most_kw:g} kW, twice the site's capacity of {capacity_kw:g} kW", f"{prefix}power_kw"
        )


def _store(scope: Scope, rows: Sequence[ContextRow]) -> list[bool | None]:
    """Return for each row whether it is new, or None if its key holds other content."""
    if not rows:
        return []
    firsts, received_at_us = {row.key: row for row in reversed(rows)}, scope.now_us
    if contexts.add_missing(scope.connection, scope.pk, list(firsts.values()), received_at_us) == len(firsts):
        stored = {key: (row, received_at_us) for key, row in firsts.items()}
    else:
        stored = contexts.by_key(scope.connection, scope.pk, firsts)
    outcomes: list[bool | None] = []
    for row in rows:
        kept, kept_since_us = stored.get(row.key, (row, 0))  # it is absent only if it has just been archived
        outcomes.append(kept_since_us == received_at_us and row is firsts[row.key] if kept == row else None)
    return outcomes
