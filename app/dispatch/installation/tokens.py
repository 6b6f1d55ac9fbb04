"""Making, listing and revoking named tokens. An admin who is limited to a program manages only that program's."""

from app.clock import from_us
from app.dispatch.errors import Conflict, Forbidden, Invalid, NotFound
from app.dispatch.installation.access import OPERATOR, Caller, digest, new_token
from app.dispatch.scope import Written
from app.schemas.access import Change, Token, TokenRequest
from app.schemas.common import Page, PageQuery
from app.store import Connection, Database, programs, tokens
from app.store.tokens import TokenRow


def _visible(connection: Connection, caller: Caller) -> list[TokenRow]:
    return [row for row in tokens.every(connection) if caller.program in (None, row.program)]


def _shown(row: TokenRow, token: str | None = None) -> Token:
    return Token.model_validate(row._asdict() | {"created_at": from_us(row.created_at_us), "token": token})


def create(database: Database, caller: Caller, request: TokenRequest) -> Written[Token]:
    if caller.program not in (None, request.program):
        raise Forbidden(f"must be {caller.program!r}, to which your own token is limited", "program")
    if request.name.lower() == OPERATOR.name:
        raise Invalid("is that of the operator's own token", "name")
    token = new_token(request.role)
    with database.write() as connection:
        if request.program is not None and programs.find(connection, request.program) is None:
            raise Invalid(f"there is no program {request.program!r}", "program")
        row = TokenRow(digest(token), request.name, request.role, request.program, database.clock(), caller.name)
        if tokens.add(connection, row):
            return Written(_shown(row, token), True)
        for earlier in _visible(connection, caller):
            if earlier.revoked_at_us is None and earlier[1:4] == row[1:4]:
                return Written(_shown(earlier), False)
    raise Conflict(f"a token {request.name!r} exists, on other terms", "name")


def page(database: Database, caller: Caller, query: PageQuery) -> Page[Token]:
    with database.read() as connection:
        rows = [row for row in _visible(connection, caller) if row.revoked_at_us is None]
    stop = query.position + query.limit
    return Page(items=list(map(_shown, rows[query.position : stop])), next=str(stop) if stop < len(rows) else None)


def revoke(database: Database, caller: Caller, name: str) -> None:
    with database.write() as connection:
        if not (rows := [row for row in _visible(connection, caller) if row.name == name]):
            raise NotFound(f"there is no token {name!r}")
        for row in rows:
            tokens.revoke(connection, row.token_hash, database.clock(), caller.name)


def history(database: Database, caller: Caller, query: PageQuery) -> Page[Change]:
    with database.read() as connection:
        rows = _visible(connection, caller)
    changes = [
        Change(
            at=from_us(at_us), who=who, what=what, detail={"name": row.name, "role": row.role, "program": row.program}
        )
        for row in rows
        for what, at_us, who in (
            ("token_created", row.created_at_us, row.created_by),
            ("token_revoked", row.revoked_at_us, row.revoked_by),
        )
        if at_us is not None
    ]
    stop = query.position + query.limit
    return Page(
        items=sorted(changes, key=lambda each: each.at)[query.position : stop],
        next=str(stop) if stop < len(changes) else None,
    )
