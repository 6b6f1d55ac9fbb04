"""Creating and changing programs."""

import secrets
from typing import Any

from app.dispatch.errors import Conflict
from app.dispatch.meters import unsettling, verifying
from app.dispatch.scope import Happened, Scope, Written, paged, reading, writing
from app.schemas.common import Page, PageQuery
from app.schemas.programs import Program, ProgramCreate, ProgramPatch
from app.store import Database, journal, programs


def create(database: Database, request: ProgramCreate) -> Written[Program]:
    asked = request.model_dump(mode="json")
    # A drawn seed stays below 2^53, so that any JSON reader holds it exactly.
    settings = asked | {"seed": secrets.randbits(48) if request.seed is None else request.seed}
    with database.write(request.id) as connection:
        is_new = programs.create(connection, request.id, settings)
        scope = Scope.of(connection, request.id, lock=True, database=database)
        if is_new:
            scope.record(Happened.PROGRAM_CREATED, request=asked, settings=settings)
            return Written(scope.program, True)
        first = next(journal.history(connection, scope.pk, through=1)).detail
        if ProgramCreate.model_validate(first["request"]) != request:
            raise Conflict(f"program {request.id!r} exists, with other settings", "id")
        return Written(Program.model_validate(first["settings"]), False)


def get(database: Database, program_id: str) -> Program:
    with reading(database, program_id) as scope:
        return scope.program


def page(database: Database, query: PageQuery, only: str | None = None) -> Page[Program]:
    if only is not None:
        return Page(items=[get(database, only)], next=None)
    with database.read() as connection:
        rows = programs.page(connection, query.position, query.limit + 1)
    return paged(rows, query.limit, lambda row: row.pk, lambda row: Program.model_validate(row.settings))


def change(database: Database, program_id: str, patch: ProgramPatch) -> Program:
    changes = {name: value for name, value in patch.model_dump(mode="json").items() if value is not None}
    changes = dict.fromkeys(patch.model_fields_set & {"context_max_age_minutes", "baseline"}) | changes
    with writing(database, program_id) as scope:
        if patch.live is False and scope.row.schedule:
            raise Conflict("the program has a schedule, which needs the clock; DELETE that first", "live")
        if any(scope.row.settings.get(name) != value for name, value in changes.items()):
            apply_changes(scope, changes)
    if "baseline" in changes:
        verifying.catch_up(database, program_id)
    return Program.model_validate(scope.row.settings)


def apply_changes(scope: Scope, changes: dict[str, Any]) -> None:
    baseline = scope.row.settings.get("baseline")
    scope.row.settings |= changes
    scope.record(Happened.PROGRAM_CHANGED, changes=changes)
    if scope.row.settings.get("baseline") != baseline:
        unsettling.wholly(scope, range(scope.row.sites))
