"""Bringing a database to this release's schema."""

import time
from functools import cache
from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, inspect, text

from app.store.database import Database
from app.store.errors import Unavailable, UnusableDatabase
from app.store.tables import metadata

_MIGRATION_LOCK = 0x666C6578  # "flex"
_PATIENCE_SECONDS = 600.0


def _config(connection: Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config


@cache
def known_versions() -> list[str]:
    """Return this release's schema versions, oldest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()][::-1]


def stored_version(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.scalar(text("SELECT version_num FROM alembic_version"))


def _refuse_strangers(connection: Connection) -> str | None:
    version = stored_version(connection)
    if version is not None and version not in known_versions():
        raise UnusableDatabase(
            f"the database has schema version {version}, from a newer release of flexcall or another program."
            f" This release knows versions up to {known_versions()[-1]}, and has changed nothing."
        )
    if version is None and (taken := sorted(set(inspect(connection).get_table_names()) & set(metadata.tables))):
        raise UnusableDatabase(f"the database already has a table {taken[0]!r} that flexcall did not make")
    return version


def require_current(database: Database) -> None:
    with database.read() as connection:
        if _refuse_strangers(connection) != known_versions()[-1]:
            raise UnusableDatabase("the database is empty or from an earlier release: run `flexcall migrate`")


def migrate(database: Database, version: str = "head") -> bool:
    """Upgrade in one transaction, and return whether there was anything to do. Servers may call this together."""
    with database.read() as connection:
        current = _refuse_strangers(connection) == known_versions()[-1]
    if database.is_sqlite:
        _use_write_ahead_log(database)
    if current:
        return False
    with database.write(timeout_seconds=_PATIENCE_SECONDS) as connection:
        if not database.is_sqlite:
            connection.exec_driver_sql("SET LOCAL lock_timeout = 0; SET LOCAL statement_timeout = 0")
            connection.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _MIGRATION_LOCK})
        before = _refuse_strangers(connection)
        command.upgrade(_config(connection), version)
        return stored_version(connection) != before


def _use_write_ahead_log(database: Database) -> None:
    """Let readers and the writer proceed together. SQLite does not wait for the lock that this takes, so we do."""
    for attempts_left in range(100, -1, -1):
        try:
            with database.read() as connection:
                connection.exec_driver_sql("COMMIT")  # the mode cannot change inside a transaction
                connection.exec_driver_sql("PRAGMA journal_mode = WAL").all()
            return
        except Unavailable as fault:
            if not attempts_left or "locked" not in str(fault):
                raise
            time.sleep(0.1)
