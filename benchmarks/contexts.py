"""Single context posts a second from 32 clients, each with its own site's token."""

import asyncio
import json
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path

import httpx

from benchmarks.measuring import Result
from benchmarks.servers import scratch_database, scratch_server
from simulator.local_server import free_port

_CLIENTS, _SECONDS, _TURNS = 32, 2.0, 3
_times = (datetime(2026, 1, 5, tzinfo=UTC) + timedelta(seconds=n) for n in count())


async def _client(port: int, site: str, token: str, deadline: float) -> int:
    """Post until the deadline. This speaks HTTP by hand, since httpx would be slower than the servers."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    head = f"POST /v1/programs/p/sites/{site}/context HTTP/1.1\r\nHost: x\r\n"
    head += f"Authorization: Bearer {token}\r\nContent-Type: application/json\r\n"
    posts = 0
    while time.monotonic() < deadline:
        body = json.dumps({"observed_at": next(_times).isoformat(), "power_kw": 1000.5, "queue_position": 3})
        writer.write(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())
        answer = await reader.readuntil(b"\r\n\r\n")
        if not answer.startswith(b"HTTP/1.1 201"):
            raise RuntimeError(f"a post was refused: {answer!r}")
        await reader.readexactly(int(answer.partition(b"content-length: ")[2].partition(b"\r")[0]))
        posts += 1
    writer.close()
    return posts


async def _rate(port: int, tokens: dict[str, str]) -> float:
    began = time.monotonic()
    posts = await asyncio.gather(*(_client(port, site, token, began + _SECONDS) for site, token in tokens.items()))
    return sum(posts) / (time.monotonic() - began)


@contextmanager
def _bare_server(backend: str) -> Iterator[int]:
    port = free_port()
    command = [
        sys.executable,
        "-m",
        "uvicorn",
        "benchmarks.bare_route:app",
        "--port",
        str(port),
        "--log-level",
        "warning",
    ]
    with (
        tempfile.TemporaryDirectory() as folder,
        scratch_database(backend, Path(folder)) as url,
        subprocess.Popen(command, env=os.environ | {"FLEXCALL_DATABASE_URL": url}) as process,
    ):
        try:
            for _ in range(300):
                with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.1)
            yield port
        finally:
            process.terminate()


def run(backend: str) -> Iterator[Result]:
    with scratch_server(backend) as server, _bare_server(backend) as bare_port:
        with httpx.Client(
            base_url=server.url, headers={"Authorization": f"Bearer {server.token}"}, trust_env=False
        ) as http:
            http.post("/v1/programs", json={"id": "p", "states": {"queue_positions": 8}}).raise_for_status()
            enrolled = http.post(
                "/v1/programs/p/sites", json={"sites": [{"id": f"s{n}"} for n in range(_CLIENTS)]}
            ).json()
        tokens = {site["id"]: site["token"] for site in enrolled["sites"]}
        turns = [[asyncio.run(_rate(port, tokens)) for port in (server.port, bare_port)] for _ in range(_TURNS)]
    ours, bare = map(statistics.median, zip(*turns, strict=True))
    yield Result(
        f"{backend}: context posts a second over a bare route's",
        ours / bare,
        0.5,
        True,
        f"{ours:,.0f} against {bare:,.0f}",
        0.8,
    )
