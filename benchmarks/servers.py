"""Throwaway databases and servers, on loopback."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg
from sqlalchemy import make_url

from simulator.local_server import LocalServer

POSTGRES_URL = os.environ.get("FLEXCALL_TEST_POSTGRES_URL", "postgresql://postgres@127.0.0.1:5432/postgres")


def has_postgres() -> bool:
    try:
        psycopg.connect(POSTGRES_URL, connect_timeout=3).close()
    except psycopg.OperationalError:
        return False
    return True


@contextmanager
def scratch_database(backend: str, folder: Path) -> Iterator[str]:
    """Yield the URL of a new, empty database. The tests use this too."""
    name = f"flexcall_scratch_{secrets.token_hex(6)}"
    if backend == "sqlite":
        yield f"sqlite:///{folder / name}.db"
        return
    with psycopg.connect(POSTGRES_URL, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        try:
            yield make_url(POSTGRES_URL).set(database=name).render_as_string(hide_password=False)
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def scratch_server(backend: str) -> Iterator[LocalServer]:
    with (
        tempfile.TemporaryDirectory() as folder,
        scratch_database(backend, Path(folder)) as url,
        LocalServer(url, secrets.token_hex(16), Path(folder) / "server.log") as server,
    ):
        yield server
