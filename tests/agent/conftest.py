import subprocess
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.slurm import cluster


@pytest.fixture
def start(tmp_path):
    """Starts processes in the test's folder, with their output in agent.log, and kills what is left of them."""
    processes = []

    def start(command, **options):
        with (tmp_path / "agent.log").open("a") as log:
            processes.append(subprocess.Popen(command, cwd=tmp_path, stdout=log, stderr=log, **options))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()
    print((tmp_path / "agent.log").read_text() if processes else "")


@pytest.fixture(scope="module")
def _cluster():
    with cluster() as running:
        yield running


@pytest.fixture
def slurm(_cluster, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", str(_cluster.conf))
    yield _cluster
    _cluster.clear()


def open_round_ending_in(program, seconds, **request):
    """A round lasts at least a minute, so this opens one that has nearly run out."""
    program.first_start = datetime.now(UTC) - timedelta(seconds=60 - seconds)
    return program.open(0, len(program.tokens), **request)
