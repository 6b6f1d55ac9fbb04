"""Connections and transactions, on SQLite and on PostgreSQL."""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from pathlib import Path

from filelock import FileLock
from sqlalchemy import Connection, exc

from app.clock import Clock, now_us
from app.store import engines, urls
from app.store.errors import Unavailable, UnusableDatabase

_TURNS = 32


class Database:
    def __init__(self, url: str, lock_timeout_seconds: float = 10.0, clock: Clock = now_us) -> None:
        """``clock`` tells every use case the time."""
        self.url, self._redact, self._lock_timeout_seconds = urls.parse(url), urls.Redactor(url), lock_timeout_seconds
        self.is_sqlite, self.clock = self.url.get_backend_name() == "sqlite", clock
        self.engine = (engines.sqlite_engine if self.is_sqlite else engines.postgres_engine)(
            self.url, lock_timeout_seconds
        )
        self.first_write_us: int | None = None
        """When this process first wrote to a journal. What it found there may have been restored from a backup."""
        # Writers of one process queue here first. SQLite's own wait is a sleep and retry, and on PostgreSQL each
        # waiter would hold a connection that readers need.
        self._turns = [threading.Lock() for _ in range(1 if self.is_sqlite else _TURNS)]
        self._turn_among_processes = None
        if self.is_sqlite and engines.can_lose_writes_between_processes():
            self._turn_among_processes = FileLock(
                f"{os.path.realpath(self.url.database or '')}-turn", thread_local=False
            )

    @property
    def name(self) -> str:
        """Which database this is, in words that hold no secret."""
        return self._redact(self.url.database or "" if self.is_sqlite else f"{self.url.database} on PostgreSQL")

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Open one consistent snapshot, which holds up no writer."""
        with self._faults_as_unavailable(), self.engine.connect() as connection:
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
        with turn, self._faults_as_unavailable(), self.engine.begin() as connection:
            if self.is_sqlite:
                self._begin_immediate(connection, timeout_seconds)
            yield connection

    def close(self) -> None:
        self.engine.dispose()

    def copy_to(self, target: Path) -> None:
        """Copy a SQLite database as of one moment, while others go on writing."""
        with self.read() as connection, self._faults_as_unavailable(), closing(sqlite3.connect(target)) as copy:
            source = connection.connection.driver_connection
            assert isinstance(source, sqlite3.Connection)
            source.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")  # one file, with nothing beside it to forget
            if (verdict := copy.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
                raise UnusableDatabase(f"the copy is damaged: {verdict}")

    @contextmanager
    def _turn(self, program: str | None, timeout_seconds: float | None) -> Iterator[None]:
        lock, seconds = self._turns[hash(program) % len(self._turns)], timeout_seconds or self._lock_timeout_seconds
        with ExitStack() as turns:
            if not lock.acquire(timeout=seconds):
                raise Unavailable("timed out waiting for another writer")
            turns.callback(lock.release)
            if self._turn_among_processes is not None:
                try:
                    turns.enter_context(self._turn_among_processes.acquire(seconds, poll_interval=0.002))
                except TimeoutError:
                    raise Unavailable("timed out waiting for a writer in another process") from None
                except OSError as error:
                    raise Unavailable(f"cannot lock {error.filename}: {error.strerror}") from None
            yield

    @contextmanager
    def _faults_as_unavailable(self) -> Iterator[None]:
        """The driver's error is not chained, since its text may hold part of a password."""
        try:
            yield
        except exc.TimeoutError:
            raise Unavailable("every database connection is busy") from None
        except exc.DBAPIError as error:
            if isinstance(error, exc.IntegrityError | exc.ProgrammingError | exc.DataError) and error.statement:
                raise  # these are bugs, which trying again would not mend
            raise Unavailable(self._redact(str(error.orig)).partition("\n")[0]) from None
        except sqlite3.DatabaseError as error:
            raise Unavailable(str(error)) from None

    def _begin_immediate(self, connection: Connection, timeout_seconds: float | None) -> None:
        if timeout_seconds is None:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            return
        connection.exec_driver_sql(f"PRAGMA busy_timeout = {timeout_seconds * 1000:.0f}")
        try:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        finally:
            connection.exec_driver_sql(f"PRAGMA busy_timeout = {self._lock_timeout_seconds * 1000:.0f}")
