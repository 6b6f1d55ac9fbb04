"""Restores, secrets, and what the service must not assume of its machine, its database or its proxy."""

import os
import re
import shutil
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing

import psycopg
import pytest
from sqlalchemy import event, make_url

from app import metrics
from app.store import Database, Unavailable
from app.store.migrate import migrate
from benchmarks.servers import POSTGRES_URL
from simulator.client import ApiError, Connection, SiteClient
from simulator.local_server import free_port
from tests.support.api import OPERATOR_TOKEN, Api, connect, in_process, ok
from tests.support.places import ROOT, flexcall, new_database, opened


def test_a_restore_hides_nothing_from_a_site_that_remembers_later_revisions(tmp_path):
    url = f"sqlite:///{tmp_path / 'live.db'}"
    flexcall(url, "migrate")
    with in_process(url) as client:
        program = Api(client).program("a")
        program.round(0)
        assert flexcall(url, "backup", tmp_path / "copy.db").exit_code == 0
        for t in range(1, 5):
            program.round(t)
        since = program.items("/sites/a/activations")[-1]["revision"]
    shutil.copy(tmp_path / "copy.db", tmp_path / "live.db")

    with in_process(url) as client:
        (program := program.through(client)).round(5)
        assert [each["round"] for each in program.items("/sites/a/activations", since=since)] == [2]
        assert program.differences() == []


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me@127.0.0.1:{}/db?password=hunter2",
        "postgresql://me:front@hunter2@127.0.0.1:{}/db",
        "postgresql://me:hunter2@127.0.0.1:{}/db?sslmode=nonsense",
        "postgresql://me:hunter2@127.0.0.1:{}x/db",
    ],
)
def test_no_error_shows_a_password(url):
    result = flexcall(url.format(free_port()), "migrate")

    assert (result.exit_code, "error" in result.output, "hunter2" in result.output) == (1, True, False)


def test_the_client_strips_a_token_and_does_not_retry_a_hopeless_one(live, monkeypatch):
    with connect(live) as client, Connection(live.url) as connection:
        program = Api(client).program("a")
        monkeypatch.setattr(time, "sleep", pytest.fail)

        assert SiteClient(connection, program.id, "a", program.tokens["a"] + "\n").news() == []
        with pytest.raises(ApiError) as caught:
            SiteClient(connection, program.id, "a", "hunter2\nmore").news()
        assert "hunter2" not in str(caught.value)


def test_it_runs_with_one_warning_where_nothing_can_be_written(tmp_path):
    """Root may write anywhere, so files stand where the folders would have to be."""
    shutil.copytree(ROOT / "app", tmp_path / "app", ignore=shutil.ignore_patterns("__pycache__"))
    for folder in {path.parent for path in tmp_path.rglob("*.py")}:
        (folder / "__pycache__").touch()
    nowhere = str(tmp_path / "app" / "cli.py" / "home")
    environment = {"PATH": os.environ["PATH"], "HOME": nowhere, "XDG_CACHE_HOME": nowhere}
    command = [sys.executable, "-c", "import app.bandit.kernels, app.cli; app.cli.cli(['--help'])"]
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    assert (result.returncode, result.stderr.count("warning")) == (0, 1)


def test_an_old_sqlite_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))

    assert "3.35 or later" in flexcall(f"sqlite:///{tmp_path / 'a.db'}", "serve").stderr


@pytest.mark.parametrize(("version", "takes_turns"), [((3, 50, 6), True), ((3, 50, 7), False), ((3, 51, 2), True)])
def test_writers_take_turns_on_a_sqlite_that_has_the_wal_race(tmp_path, monkeypatch, version, takes_turns):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", version)
    url = f"sqlite:///{tmp_path / 'a.db'}"
    with opened(url) as one, closing(Database(url, 0.01)) as other, one.write():
        cause = "another process" if takes_turns else "locked"
        with pytest.raises(Unavailable, match=cause), other.write():
            pass


def test_the_service_sets_what_it_relies_on_in_postgresql(tmp_path):
    with new_database("postgresql", tmp_path) as url:
        with psycopg.connect(url, autocommit=True) as admin:
            for setting in ("synchronous_commit = off", "default_transaction_isolation = 'repeatable read'"):
                admin.execute(f"ALTER DATABASE {make_url(url).database} SET {setting}")
        with opened(url) as database, database.write() as connection:
            names = ("synchronous_commit", "transaction_isolation")
            assert [connection.exec_driver_sql(f"SHOW {name}").scalar() for name in names] == ["on", "read committed"]


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_a_postgresql_database_that_is_not_utf8_is_refused(tmp_path, encoding):
    with new_database("postgresql", tmp_path) as url:
        with psycopg.connect(POSTGRES_URL, autocommit=True) as admin:
            admin.execute(f"DROP DATABASE {(name := make_url(url).database)}")
            admin.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")

        assert f"encoding is {encoding}" in flexcall(url, "serve").stderr


def test_cancelling_takes_the_same_statements_and_parameters_for_any_fleet(api):
    def cost(sites):
        program = api.program([{"id": f"s{n}", "limits": {"min_rest_minutes": 60}} for n in range(sites)])
        for t in range(2):
            program.round(t, sites)
        parameters = []

        def note(_connection, _cursor, statement, *_):
            if threading.current_thread().name != "scheduler" and "plan_cache_mode" not in statement:
                parameters.append(len(re.findall(r"[?%]", statement)))

        event.listen(program.database.engine, "before_cursor_execute", note)
        ok(program.post("/rounds/1/cancel"))
        event.remove(program.database.engine, "before_cursor_execute", note)
        return len(parameters), max(parameters)

    assert cost(3) == cost(300)


def test_the_console_works_under_a_root_path(tmp_path):
    with opened(url := f"sqlite:///{tmp_path / 'a.db'}") as database:
        migrate(database)
    with in_process(url, root_path="/flexcall/") as client:
        program = Api(client).program()
        signed_in = client.post("/flexcall/sign-in", data={"token": OPERATOR_TOKEN})
        page = client.get(f"/flexcall/programs/{program.id}")
        links = re.findall(r'(?:href|action)="(/[^"]*)"', signed_in.text + page.text)

        assert (page.status_code, len(links) > 5) == (200, True)
        assert [link for link in links if not link.startswith("/flexcall/")] == []
        assert client.get("/healthz").is_success  # from a proxy that strips the prefix


def test_probes_may_ask_for_the_head_and_alerts_find_their_series(client):
    assert [client.head(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]
    assert 'flexcall_rounds_total{policy="random"}' in client.get("/metrics").text


def test_a_dead_workers_long_polls_are_not_counted(tmp_path, monkeypatch):
    monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", str(tmp_path))
    waits = "from app import metrics; metrics.LONG_POLLS.inc(); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", waits], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:
        worker.stdout.readline()
        assert b"flexcall_long_polls 1.0" in metrics.exposition()
        worker.kill()

    assert b"flexcall_long_polls 1.0" not in metrics.exposition()


@pytest.mark.parametrize("command", ["app.cli", "simulator.cli"])
def test_the_commands_start_without_numba_or_scipy(command):
    code = f"import sys, {command}; print(sorted({{'numba', 'scipy'}} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
