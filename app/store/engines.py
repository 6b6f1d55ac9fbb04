"""Connecting to SQLite and to PostgreSQL, with all that flexcall relies on either set or checked."""

import sqlite3
from typing import Any

from sqlalchemy import URL, Engine, create_engine, event

from app.store.errors import UnusableDatabase

_POSTGRES_SETTINGS = {
    "statement_timeout": "120s",
    "idle_in_transaction_session_timeout": "600s",
    "plan_cache_mode": "force_custom_plan",  # a plan cached while a table was empty would scan it whole once it grew
    "jit": "off",
    "default_transaction_isolation": "read committed",  # a writer that waited for its turn must see the last one's work
    "extra_float_digits": "3",  # floats come back to the last bit
    "array_nulls": "on",
}


def can_lose_writes_between_processes() -> bool:
    """Return whether this SQLite has the WAL-reset race, which needs two writers at once (sqlite.org/wal.html)."""
    version = sqlite3.sqlite_version_info
    return version < {(3, 44): (3, 44, 6), (3, 50): (3, 50, 7)}.get(version[:2], (3, 51, 3))


def sqlite_engine(url: URL, lock_timeout_seconds: float) -> Engine:
    if sqlite3.sqlite_version_info < (3, 35):
        found = ".".join(map(str, sqlite3.sqlite_version_info))
        raise UnusableDatabase(
            f"this Python has SQLite {found}, and flexcall needs 3.35 or later, for RETURNING;"
            " upgrade SQLite, or use PostgreSQL"
        )
    # With no isolation level, the driver begins no transaction of its own.
    arguments = {"isolation_level": None, "timeout": lock_timeout_seconds}
    engine = create_engine(url, connect_args=arguments, pool_size=8, max_overflow=-1, pool_use_lifo=True)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: Any) -> None:
        for pragma in ("synchronous = FULL", "foreign_keys = ON", "journal_size_limit = 268435456"):
            connection.execute(f"PRAGMA {pragma}")
        if not connection.execute("SELECT 1 FROM pragma_function_list WHERE name = 'json'").fetchone():
            raise UnusableDatabase("this SQLite was built without its JSON functions, which flexcall needs")

    return engine


def postgres_engine(url: URL, lock_timeout_seconds: float) -> Engine:
    # A peer that has vanished must be noticed within seconds. The URL's own parameters come first.
    patience = {"connect_timeout": 5, "tcp_user_timeout": 15_000, "keepalives_idle": 5, "keepalives_interval": 2}
    arguments = {name: value for name, value in patience.items() if name not in url.query}
    try:
        engine = create_engine(
            url,
            connect_args={**arguments, "client_encoding": "UTF8"},
            isolation_level="READ COMMITTED",
            pool_size=8,
            max_overflow=8,
            pool_timeout=lock_timeout_seconds,
            pool_pre_ping=True,
            pool_use_lifo=True,
            hide_parameters=True,
        )
    except ImportError:
        raise UnusableDatabase("PostgreSQL needs its driver: install flexcall with the [postgres] extra") from None
    settings = _POSTGRES_SETTINGS | {"lock_timeout": f"{lock_timeout_seconds * 1000:.0f}"}

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _record: Any) -> None:
        if (encoding := connection.info.parameter_status("server_encoding")) != "UTF8":
            connection.close()
            raise UnusableDatabase(f"the database's encoding is {encoding}; create it with ENCODING 'UTF8'")
        connection.execute("".join(f"SET {name} = '{value}';" for name, value in settings.items()))
        # Every other value waits for the local disk at least, and a stricter one is the administrator's to keep.
        connection.execute(
            "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'"
        )
        connection.commit()

    @event.listens_for(engine, "before_cursor_execute")
    def choose_format(
        _connection: Any, cursor: Any, _statement: str, _parameters: Any, context: Any, _many: bool
    ) -> None:
        if context.execution_options.get("binary_results"):
            cursor.format = cursor.format.BINARY  # bytes are otherwise sent as hexadecimal text

    return engine
