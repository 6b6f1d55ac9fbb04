import pytest
from typer.testing import CliRunner

from app.files.prices.reading import read_prices
from app.files.tables import ReadOptions
from simulator.cli import cli


@pytest.fixture
def sim():
    """Runs `flexcall-sim` in this process. An error that would end in a traceback fails the test."""
    return lambda *arguments, **environment: CliRunner().invoke(
        cli, list(map(str, arguments)), env=environment, catch_exceptions=False
    )


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "prices.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_prices(path, ReadOptions(**options))

    return read
