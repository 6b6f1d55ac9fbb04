import os
import zlib

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from app.server import spare_the_collector
from app.settings import Settings
from app.store.migrate import migrate
from benchmarks.servers import has_postgres
from simulator.local_server import LocalServer
from tests.support.api import MONDAY, OPERATOR_TOKEN, Api, Clock, in_process
from tests.support.places import new_database, opened

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
BACKENDS = ["sqlite", "postgresql"]


def pytest_collection_modifyitems(config, items):
    """Outside CI, a test that runs on both databases takes one of them, which its name decides."""
    if os.environ.get("CI") or config.getoption("keyword") or not has_postgres():
        return

    def is_spared(item):
        parameters = getattr(item, "callspec", None) and item.callspec.params
        backends = {each for each in (parameters or {}).values() if isinstance(each, str) and each in BACKENDS}
        twin = item.nodeid.replace(BACKENDS[0], "").replace(BACKENDS[1], "")
        return backends == {BACKENDS[zlib.crc32(twin.encode()) % 2]}

    config.hook.pytest_deselected(items=list(filter(is_spared, items)))
    items[:] = [item for item in items if not is_spared(item)]


def pytest_collection_finish():
    spare_the_collector()


@pytest.fixture(autouse=True)
def no_settings_from_the_shell(monkeypatch):
    for name in Settings.model_fields:
        monkeypatch.delenv(f"FLEXCALL_{name.upper()}", raising=False)


@pytest.fixture(scope="session", params=BACKENDS)
def shared_url(request, tmp_path_factory):
    """One migrated database of each kind, for tests that keep to a program of their own."""
    with new_database(request.param, tmp_path_factory.mktemp("db")) as url:
        with opened(url) as database:
            migrate(database)
        yield url


@pytest.fixture(scope="session")
def client(shared_url):
    with in_process(shared_url) as client:
        yield client


@pytest.fixture
def api(client):
    return Api(client)


@pytest.fixture(scope="session")
def _clocked(shared_url):
    with in_process(shared_url, clock := Clock()) as client:
        yield Api(client, clock)


@pytest.fixture
def clocked(_clocked):
    """Like ``api``, on a clock that the test moves. It starts on Monday at midnight."""
    _clocked.clock.set(MONDAY)
    return _clocked


@pytest.fixture(scope="session")
def _on_sqlite(tmp_path_factory):
    with opened(url := f"sqlite:///{tmp_path_factory.mktemp('one') / 'one.db'}") as database:
        migrate(database)
    with in_process(url, clock := Clock()) as client:
        yield Api(client, clock)


@pytest.fixture
def on_sqlite(_on_sqlite):
    """Like ``clocked``, for long tests of numerics, which the database cannot affect."""
    _on_sqlite.clock.set(MONDAY)
    return _on_sqlite


@pytest.fixture(params=BACKENDS)
def empty_url(request, tmp_path):
    with new_database(request.param, tmp_path) as url:
        yield url


@pytest.fixture
def serve(tmp_path):
    """Starts real server processes, and stops them afterwards."""
    with ExitStack() as stack:
        yield lambda url, **options: stack.enter_context(
            LocalServer(url, OPERATOR_TOKEN, tmp_path / "server.log", **options)
        )


@pytest.fixture(scope="session")
def live(shared_url, tmp_path_factory):
    """A real server on the same database as ``client``."""
    with LocalServer(shared_url, OPERATOR_TOKEN, tmp_path_factory.mktemp("live") / "server.log") as server:
        yield server
