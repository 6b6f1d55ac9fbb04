"""What belongs to no program: the operator's token, console sessions, and the readiness probe."""

from sqlalchemy import Connection, delete, insert, select
from sqlalchemy.dialects import postgresql, sqlite

from app.store.tables import console_sessions, installation


def get(connection: Connection, key: str) -> str | None:
    return connection.scalar(select(installation.c.value).where(installation.c.key == key))


def put(connection: Connection, key: str, value: str, *, overwrite: bool = True) -> bool:
    """Set a value, and return whether it was set."""
    statement = (
        (sqlite if connection.dialect.name == "sqlite" else postgresql)
        .insert(installation)
        .values(key=key, value=value)
    )
    if overwrite:
        statement = statement.on_conflict_do_update(index_elements=["key"], set_={"value": value})
    else:
        statement = statement.on_conflict_do_nothing()
    return bool(connection.execute(statement.returning(installation.c.key)).all())


def open_session(
    connection: Connection, cookie_hash: str, now_us: int, expires_at_us: int, token_hash: str | None = None
) -> None:
    connection.execute(delete(console_sessions).where(console_sessions.c.expires_at_us <= now_us))
    connection.execute(
        insert(console_sessions), {"cookie_hash": cookie_hash, "expires_at_us": expires_at_us, "token_hash": token_hash}
    )


def has_session(connection: Connection, cookie_hash: str, now_us: int) -> bool:
    expiry = connection.scalar(
        select(console_sessions.c.expires_at_us).where(console_sessions.c.cookie_hash == cookie_hash)
    )
    return expiry is not None and expiry > now_us


def token_of_session(connection: Connection, cookie_hash: str) -> str | None:
    return connection.scalar(select(console_sessions.c.token_hash).where(console_sessions.c.cookie_hash == cookie_hash))


def close_session(connection: Connection, cookie_hash: str) -> None:
    connection.execute(delete(console_sessions).where(console_sessions.c.cookie_hash == cookie_hash))
