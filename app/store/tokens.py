"""Named tokens. A revoked one stays, as history."""

from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, select, update
from sqlalchemy.dialects import postgresql, sqlite

from app.store.tables import IN_FORCE, tokens


class TokenRow(NamedTuple):
    token_hash: str
    name: str
    role: str
    program: str | None
    created_at_us: int
    created_by: str
    revoked_at_us: int | None = None
    revoked_by: str | None = None


def add(connection: Connection, row: TokenRow) -> bool:
    """Add the token unless its name is taken, and return whether it was added."""
    statement = (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(tokens).values(row._asdict())
    return bool(connection.execute(statement.on_conflict_do_nothing().returning(tokens.c.name)).all())


def every(connection: Connection) -> list[TokenRow]:
    return list(map(TokenRow._make, connection.execute(select(tokens).order_by(tokens.c.created_at_us, tokens.c.name))))


def in_force(connection: Connection, hashes: Collection[str]) -> list[TokenRow]:
    return list(
        map(TokenRow._make, connection.execute(select(tokens).where(tokens.c.token_hash.in_(hashes), IN_FORCE)))
    )


def revoke(connection: Connection, token_hash: str, at_us: int, by: str) -> None:
    this = update(tokens).where(tokens.c.token_hash == token_hash, IN_FORCE)
    connection.execute(this.values(revoked_at_us=at_us, revoked_by=by))
