"""Connections and transactions, on SQLite and on PostgreSQL."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url

_TURNS = 32
_STATEMENT_TIMEOUT_MS = 120_000
_ABANDONED_TRANSACTION_MS = 600_000


class Unavailable(Exception):
    """The database cannot serve this now. The transaction is whole or absent, so it can be tried again."""


class UnusableDatabase(Exception):
    """The database cannot be used until someone steps in."""


class Database:
    def __init__(self, url: str, lock_timeout_seconds: float = 10.0) -> None:
        self.url, self._lock_timeout_seconds = _parse(url), lock_timeout_seconds
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self.engine = self._sqlite_engine() if self.is_sqlite else self._postgres_engine()
        # Writers of one process queue here first. SQLite's own wait is a sleep and retry, and on PostgreSQL each
        # waiter would hold a connection that readers need.
        self._turns = [threading.Lock() for _ in range(1 if self.is_sqlite else _TURNS)]

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Open one consistent snapshot, which holds up no writer."""
        with _faults_as_unavailable(), self.engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection
            connection.commit()  # a rollback would make psycopg drop its prepared statements

    @contextmanager
    def write(self, program: str | None = None, timeout_seconds: float | None = None) -> Iterator[Connection]:
        """Open a transaction that is on disk when the block ends. Name the ``program`` if its row will be locked."""
        turn = self._turn(program, timeout_seconds) if self.is_sqlite or program else nullcontext()
        with turn, _faults_as_unavailable(), self.engine.begin() as connection:
            if self.is_sqlite:
                self._begin_immediate(connection, timeout_seconds)
            yield connection

    def close(self) -> None:
        self.engine.dispose()

    def copy_to(self, target: Path) -> None:
        """Copy a SQLite database as of one moment, while others go on writing."""
        with self.read() as connection, _faults_as_unavailable(), closing(sqlite3.connect(target)) as copy:
            source = connection.connection.driver_connection
            assert isinstance(source, sqlite3.Connection)
            source.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")  # one file, with nothing beside it to forget
            if (verdict := copy.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
                raise UnusableDatabase(f"the copy is damaged: {verdict}")

    @contextmanager
    def _turn(self, program: str | None, timeout_seconds: float | None) -> Iterator[None]:
        lock = self._turns[hash(program) % len(self._turns)]
        if not lock.acquire(timeout=timeout_seconds or self._lock_timeout_seconds):
            raise Unavailable("timed out waiting for another writer")
        try:
            yield
        finally:
            lock.release()

    def _begin_immediate(self, connection: Connection, timeout_seconds: float | None) -> None:
        if timeout_seconds is None:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            return
        connection.exec_driver_sql(f"PRAGMA busy_timeout = {timeout_seconds * 1000:.0f}")
        try:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        finally:
            connection.exec_driver_sql(f"PRAGMA busy_timeout = {self._lock_timeout_seconds * 1000:.0f}")

    def _sqlite_engine(self) -> Engine:
        # With no isolation level, the driver begins no transaction of its own.
        arguments = {"isolation_level": None, "timeout": self._lock_timeout_seconds}
        engine = create_engine(self.url, connect_args=arguments, pool_size=8, max_overflow=-1, pool_use_lifo=True)

        @event.listens_for(engine, "connect")
        def configure(connection: sqlite3.Connection, _record: Any) -> None:
            for pragma in ("synchronous = FULL", "foreign_keys = ON", "journal_size_limit = 268435456"):
                connection.execute(f"PRAGMA {pragma}")

        return engine

    def _postgres_engine(self) -> Engine:
        # A peer that has vanished must be noticed within seconds. The URL's own parameters come first.
        patience = {"connect_timeout": 5, "tcp_user_timeout": 15_000, "keepalives_idle": 5, "keepalives_interval": 2}
        try:
            engine = create_engine(
                self.url,
                connect_args={name: value for name, value in patience.items() if name not in self.url.query},
                pool_size=8,
                max_overflow=8,
                pool_timeout=self._lock_timeout_seconds,
                pool_pre_ping=True,
                pool_use_lifo=True,
                hide_parameters=True,
            )
        except ImportError:
            raise UnusableDatabase("PostgreSQL needs its driver: install flexcall with the [postgres] extra") from None

        @event.listens_for(engine, "connect")
        def configure(connection: Any, _record: Any) -> None:
            connection.execute(
                f"SET lock_timeout = {self._lock_timeout_seconds * 1000:.0f};"
                f"SET statement_timeout = {_STATEMENT_TIMEOUT_MS};"
                f"SET idle_in_transaction_session_timeout = {_ABANDONED_TRANSACTION_MS};"
                # A plan that was cached while a table was empty would scan it whole once it has grown.
                "SET plan_cache_mode = force_custom_plan; SET jit = off"
            )
            connection.commit()

        return engine


def _parse(text: str) -> URL:
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise UnusableDatabase("the database URL is not like sqlite:///flexcall.db or postgresql://host/name") from None
    backend = url.get_backend_name()
    if backend in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if backend != "sqlite":
        raise UnusableDatabase(f"flexcall runs on sqlite or postgresql, not on {backend}")
    if url.database in (None, "", ":memory:"):
        raise UnusableDatabase("SQLite needs a file, as in sqlite:///flexcall.db: a database in memory keeps nothing")
    return url


@contextmanager
def _faults_as_unavailable() -> Iterator[None]:
    try:
        yield
    except exc.TimeoutError as error:
        raise Unavailable("every database connection is busy") from error
    except (exc.IntegrityError, exc.ProgrammingError, exc.DataError):
        raise  # these are bugs, which trying again would not mend
    except exc.DBAPIError as error:
        raise Unavailable(str(error.orig).partition("\n")[0]) from error
    except sqlite3.DatabaseError as error:
        raise Unavailable(str(error)) from error
