import pytest
from typer.testing import CliRunner

from simulator.cli import cli


@pytest.fixture
def sim():
    """Runs `flexcall-sim` in this process. An error that would end in a traceback fails the test."""
    return lambda *arguments, **environment: CliRunner().invoke(
        cli, list(map(str, arguments)), env=environment, catch_exceptions=False
    )
