"""Setting, reading and ending a program's schedule."""

from dataclasses import asdict, dataclass
from typing import Any

from app.clock import MINUTE_US, from_us
from app.dispatch.errors import Conflict, NotFound
from app.dispatch.schedule.grid import RoundGrid
from app.dispatch.scope import Happened, Scope, reading, writing
from app.schemas.schedules import Schedule, ScheduleRequest
from app.store import Database


@dataclass(frozen=True)
class State:
    """A schedule as it is stored on its program."""

    terms: dict[str, Any]
    next_start_us: int
    missed: int = 0
    last_missed_us: int | None = None

    @property
    def notice_us(self) -> int:
        return round(self.terms["notice_minutes"] * MINUTE_US)

    @property
    def due_us(self) -> int:
        return self.next_start_us - self.notice_us

    def show(self) -> Schedule:
        last_missed_at = None if self.last_missed_us is None else from_us(self.last_missed_us)
        return Schedule(
            **self.terms, next_round_at=from_us(self.next_start_us), missed=self.missed, last_missed_at=last_missed_at
        )


def state_of(scope: Scope) -> State | None:
    return State(**scope.row.schedule) if scope.row.schedule else None


def grid_of(scope: Scope) -> RoundGrid:
    return RoundGrid(scope.interval_us, scope.program.timezone)


def put(database: Database, program_id: str, request: ScheduleRequest) -> Schedule:
    with writing(database, program_id) as scope:
        if not scope.program.live:
            raise Conflict('a schedule needs the clock: PATCH the program with {"live": true} first', "live")
        terms, before = request.model_dump(mode="json"), state_of(scope)
        if before and before.terms == terms:
            return before.show()
        start_us = grid_of(scope).first_from(scope.now_us + round(request.notice_minutes * MINUTE_US))
        state = State(terms, start_us)
        if before:
            # A round that is due stays due, and none that was dealt with comes again.
            same_notice = before.notice_us == state.notice_us
            start_us = before.next_start_us if same_notice else max(start_us, before.next_start_us)
            state = State(terms, start_us, before.missed, before.last_missed_us)
        apply_state(scope, Happened.SCHEDULE_SET, asdict(state))
        return state.show()


def find(database: Database, program_id: str) -> Schedule | None:
    with reading(database, program_id) as scope:
        return state.show() if (state := state_of(scope)) else None


def get(database: Database, program_id: str) -> Schedule:
    if (schedule := find(database, program_id)) is None:
        raise NotFound(f"program {program_id!r} has no schedule")
    return schedule


def end(database: Database, program_id: str) -> None:
    with writing(database, program_id) as scope:
        if scope.row.schedule:
            apply_state(scope, Happened.SCHEDULE_SET, None)


def apply_state(scope: Scope, kind: Happened, schedule: dict[str, Any] | None) -> None:
    scope.row.schedule = schedule
    scope.record(kind, schedule=schedule)
