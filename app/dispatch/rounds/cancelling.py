"""Cancelling a round."""

from app import metrics
from app.dispatch.activations.withdrawing import withdraw
from app.dispatch.rounds.reading import present
from app.dispatch.scope import Happened, Scope, writing
from app.schemas.rounds import Round
from app.store import Database, activations, rounds
from app.store.rounds import RoundRow


def cancel(database: Database, program_id: str, number: int) -> Round:
    with writing(database, program_id) as scope:
        row = scope.round(number)
        withdrawn = 0 if row.cancelled else apply_cancellation(scope, row)
        answer = present(scope, row._replace(cancelled=True))
    metrics.ACTIVATIONS.labels("cancelled").inc(withdrawn)
    return answer


def apply_cancellation(scope: Scope, row: RoundRow) -> int:
    rounds.mark_cancelled(scope.connection, scope.pk, row.round)
    standing = rounds.latest_standing(scope.connection, scope.pk, limit=1)
    scope.row.busy_until_us = standing[0].ends_at_us if standing else None
    scope.record(Happened.ROUND_CANCELLED, round=row.round)
    unanswered = [
        each for each in activations.of_rounds(scope.connection, scope.pk, row.round, row.round) if each.is_open
    ]
    withdraw(scope, row, unanswered, "cancelled")
    return len(unanswered)
