import gzip
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from fastapi.testclient import TestClient
from sqlalchemy import text

from app.dispatch.audit.replaying import audit, program_ids
from app.server import create_app
from app.settings import Settings
from app.store.migrate import known_versions, migrate
from app.store.tables import metadata
from tests.operations import snapshots
from tests.support.api import Program, in_process, live_a_little, ok
from tests.support.places import flexcall, opened


def test_migrations_build_what_the_models_say(empty_url):
    with opened(empty_url) as database:
        assert [migrate(database), migrate(database)] == [True, False]
        with database.read() as connection:
            assert compare_metadata(MigrationContext.configure(connection, opts={"compare_type": True}), metadata) == []


@pytest.mark.parametrize("version", known_versions())
def test_a_populated_database_of_each_version_upgrades_whole_and_goes_on_deciding(empty_url, version):
    snapshot = json.loads(gzip.decompress(snapshots.path_of(version).read_bytes()))
    with opened(empty_url) as database:
        migrate(database, version)
        snapshots.load(database, snapshot["tables"])
        migrate(database)

        with in_process(empty_url) as client:
            program = Program(client, ok(client.get("/v1/programs/kept")), snapshot["tokens"])
            assert program.items("/settlement") == [pytest.approx(row) for row in snapshot["settlement"]]
            assert {site: program.posterior(site)["reports"] for site in program.tokens} == snapshot["reports"]
            assert len(program.scores(1)) == len(program.tokens)
            live_a_little(program, range(snapshots.ROUNDS, snapshots.ROUNDS + 6))
        findings = audit(database, "kept")
        assert (findings.rounds, findings.in_facts, findings.in_summaries) == (snapshots.ROUNDS + 6, [], [])
        assert all(audit(database, each).is_sound for each in program_ids(database) if each != "kept")


@pytest.mark.parametrize("command", ["serve", "migrate", "audit", "token"])
def test_a_database_from_a_newer_release_is_refused_untouched(tmp_path, command):
    path = tmp_path / "future.db"
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.executescript(
            "CREATE TABLE alembic_version (version_num TEXT); INSERT INTO alembic_version VALUES ('9999')"
        )
    before = path.read_bytes()
    result = flexcall(f"sqlite:///{path}", command)

    assert (result.exit_code, "newer release" in result.stderr) == (1, True)
    assert (path.read_bytes(), list(Path(tmp_path).iterdir())) == (before, [path])


def test_a_server_stops_being_ready_when_a_newer_release_migrates_under_it(empty_url):
    with opened(empty_url) as database:
        migrate(database)
        with TestClient(create_app(Settings(database_url=empty_url))) as client:
            assert client.get("/readyz").status_code == 200
            with database.write() as connection:
                connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
            assert client.get("/readyz").status_code == 503
    assert "newer release" in flexcall(empty_url, "migrate").stderr
