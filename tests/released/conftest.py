"""The released commit, unpacked from git so that its own code can be run beside today's."""

import io
import subprocess
import tarfile

import pytest

from tests.support.places import ROOT, lacking

RELEASE = "9096022"


@pytest.fixture(scope="session")
def release(request):
    """The folder of the released code. It is kept between runs, so that its kernels are compiled once."""
    folder = request.config.cache.mkdir(f"release-{RELEASE}")
    if not (folder / "unpacked").exists():
        archive = subprocess.run(
            ["git", "-C", ROOT, "archive", RELEASE, "app", "migrations", "simulator"], capture_output=True
        )
        if archive.returncode:
            lacking(f"commit {RELEASE} is not in this clone; fetch the whole history")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        (folder / "unpacked").touch()
    return folder
