"""The site agent's memory, while it posts context, cuts and reports."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

from app.schemas.rounds import RoundRequest
from app.schemas.sites import SiteCreate
from benchmarks.measuring import Result, peak_megabytes
from benchmarks.servers import scratch_server
from flexcall_site.templates import config_text
from simulator.client import Connection, OperatorClient


def run() -> Iterator[Result]:
    with (
        scratch_server("sqlite") as server,
        Connection(server.url) as connection,
        tempfile.TemporaryDirectory() as folder,
    ):
        operator = OperatorClient(connection, "p", server.token)
        operator.create_program(live=True, interval_minutes=1)
        operator.enrol([SiteCreate(id="s", capacity_kw=1000)])
        config = config_text(server.url, "p", "s").replace('"read-power"', '"echo", "900"')
        Path(folder, "site.toml").write_text(config.replace("shed-load", "true").replace("end-shedding", "true"))
        Path(folder, "token").write_text(operator.replace_token("s"))
        with subprocess.Popen(
            [sys.executable, "-m", "flexcall_site", "run"], cwd=folder, stderr=subprocess.DEVNULL
        ) as agent:
            time.sleep(3)
            operator.open_round(RoundRequest(starts_at=datetime.now(UTC) - timedelta(seconds=57), budget=1))
            time.sleep(8)
            megabytes, (row,) = peak_megabytes(agent.pid), operator.settlement()
            agent.terminate()
    detail = f"{megabytes:.0f} MB, with {row.activations - row.unreported} cut reported"
    yield Result("The site agent's peak memory over 60 MB", megabytes / 60, 1, False, detail)
