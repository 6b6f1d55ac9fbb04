"""A real `flexcall serve` process on loopback, for the demo, the tests and the benchmarks."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Self

import httpx

_START_SECONDS = 180.0  # a first start compiles the kernels


def free_port(preferred: int = 0) -> int:
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class LocalServer:
    def __init__(
        self,
        database_url: str,
        token: str,
        log: Path,
        *,
        port: int | None = None,
        workers: int = 1,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self.port, self.token, self.log, self._workers = port or free_port(), token, log, workers
        self.database_url = database_url
        self.url = f"http://127.0.0.1:{self.port}"
        self._environment = {
            "FLEXCALL_DATABASE_URL": database_url,
            "FLEXCALL_OPERATOR_TOKEN": token,
            **(environment or {}),
        }
        self.process: subprocess.Popen[bytes]

    def launch(self) -> Self:
        # -P keeps a folder named `app` in the working directory from being taken for ours.
        command = [
            sys.executable,
            "-P",
            "-m",
            "app",
            "serve",
            "--port",
            str(self.port),
            "--workers",
            str(self._workers),
        ]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                command, env=os.environ | self._environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        return self

    def wait_until_ready(self) -> Self:
        deadline = time.monotonic() + _START_SECONDS
        with httpx.Client(trust_env=False) as http:
            while self.process.poll() is None and time.monotonic() < deadline:
                try:
                    if http.get(f"{self.url}/readyz").is_success:
                        return self
                except httpx.TransportError:
                    pass
                time.sleep(0.05)
        self.kill()
        raise OSError(f"the server did not start. Its log ends:\n{self.log.read_text(errors='replace')[-2000:]}")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(30)
        except subprocess.TimeoutExpired:
            self.kill()

    def __enter__(self) -> Self:
        self.launch()
        try:
            return self.wait_until_ready()
        except BaseException:  # an interrupt, too, must leave no server behind
            self.kill()
            raise

    def __exit__(self, *_: object) -> None:
        self.stop()
