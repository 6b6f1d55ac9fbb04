"""What tests need from outside: databases, programs and other people's data."""

import os
from contextlib import closing
from pathlib import Path

import pytest
from typer.testing import CliRunner

from app.cli import cli
from app.store import Database
from benchmarks.servers import has_postgres, scratch_database

ROOT = Path(__file__).parents[2]


def lacking(what):
    """Skip on a user's machine, and fail in CI."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(what)


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the reference file ../shared/{name} is not here")
    return path


def new_database(backend, folder):
    if backend == "postgresql" and not has_postgres():
        lacking("no PostgreSQL answers; FLEXCALL_TEST_POSTGRES_URL says where to find one")
    return scratch_database(backend, folder)


def opened(url):
    return closing(Database(url))


def flexcall(url, *arguments, **environment):
    """Run `flexcall` in this process. An error that would end in a traceback fails the test."""
    environment["FLEXCALL_DATABASE_URL"] = url
    return CliRunner().invoke(cli, list(map(str, arguments)), env=environment, catch_exceptions=False)
