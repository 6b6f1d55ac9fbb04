"""Opening the rounds that are due.

A round and the schedule's step past it are one transaction, under the program's lock. So any number of servers may
try, and be killed at any moment, and the round still opens once.
"""

import time
from dataclasses import asdict, replace

from app import metrics
from app.clock import SECOND_US, from_us
from app.dispatch.events import due
from app.dispatch.prices.settling import price_in
from app.dispatch.rounds import terms
from app.dispatch.rounds.opening import Opened
from app.dispatch.schedule.setting import State, apply_state, grid_of, state_of
from app.dispatch.scope import Happened, Scope, writing
from app.schemas.rounds import RoundRequest
from app.store import Database, programs, rounds, sites

_MOST_LATE_US = 60 * SECOND_US  # for a server that was running, but busy
_MOMENT_US = 5 * SECOND_US


def programs_due(database: Database) -> list[str]:
    with database.read() as connection:
        found, now_us = programs.schedules(connection), database.clock()
    return [program_id for program_id, schedule in found if State(**schedule).due_us <= now_us]


def advance(database: Database, program_id: str, running_since_us: int) -> None:
    """Count the rounds whose time has passed, and open the one that is due."""
    began, opened = time.perf_counter(), None
    with writing(database, program_id) as scope:
        if (before := state_of(scope)) is None:
            return
        state = _past_missed(scope, before)
        if running_since_us - _MOMENT_US <= state.due_us <= scope.now_us:
            start_us, busy_until_us = state.next_start_us, scope.row.busy_until_us
            state = replace(state, next_start_us=grid_of(scope).first_from(start_us + scope.interval_us))
            if not rounds.overlapping(scope.connection, scope.pk, start_us, scope.interval_us):
                if busy_until_us is None or busy_until_us <= start_us:
                    opened = _open(scope, state, start_us)
                else:  # the operator has opened a later round, and rounds go in order
                    state = replace(state, missed=state.missed + 1, last_missed_us=start_us)
        if state != before:
            apply_state(scope, Happened.SCHEDULE_ADVANCED, asdict(state))
    metrics.MISSED.inc(state.missed - before.missed)
    if opened:
        opened.count(time.perf_counter() - began)


def _past_missed(scope: Scope, state: State) -> State:
    too_late_us = scope.now_us + state.notice_us - min(_MOST_LATE_US, scope.interval_us // 2)
    if state.next_start_us >= too_late_us:
        return state
    count, last_us = grid_of(scope).between(state.next_start_us, too_late_us)
    by_hand = rounds.starting_between(scope.connection, scope.pk, state.next_start_us, last_us)
    count = max(0, count - len({row.starts_at_us for row in by_hand}))
    return State(
        state.terms,
        grid_of(scope).first_from(too_late_us),
        state.missed + count,
        last_us if count else state.last_missed_us,
    )


def _open(scope: Scope, state: State, start_us: int) -> Opened:
    wanted, roster = dict(state.terms), sites.page(scope.connection, scope.pk)
    trigger_per_mwh, in_event = wanted.pop("call_above_per_mwh"), bool(due.events_at(scope, start_us))
    if in_event:
        wanted["budget"] = None  # a promise comes before the routine budget
    agreed = terms.complete(scope, roster, RoundRequest(starts_at=from_us(start_us), **wanted), is_scheduled=True)
    prices = [price_in(agreed.supplied, zone) for zone in {site.zone for site in roster}]
    if trigger_per_mwh is not None and all(price is None or price < trigger_per_mwh for price in prices):
        idle = agreed.asked.model_copy(update={"budget": None if in_event else 0, "target_kw": None})
        agreed = terms.complete(scope, roster, idle, is_scheduled=True) if in_event else replace(agreed, asked=idle)
    return Opened.on(scope, roster, agreed)
