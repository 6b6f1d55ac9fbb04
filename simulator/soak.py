"""Killing a busy server at random moments, and checking that nothing is lost or counted twice.

Clients retry as real ones would. A twin program then gets the same facts with no crash, and must decide the same.
"""

import os
import random
import secrets
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from app.schemas.rounds import Round, RoundRequest
from app.schemas.sites import Limits, SiteCreate
from simulator.client import Connection, OperatorClient
from simulator.local_server import LocalServer

_SITES, _BUDGET, _STATES = 40, 6, 6
_START = datetime(2026, 7, 6, tzinfo=UTC)
_MOST_SECONDS_ALIVE = 0.5
_MOST_ROUNDS = 20_000


@dataclass
class Verdict:
    kills: int = 0
    rounds: int = 0
    writes: int = 0
    faults: list[str] = field(default_factory=list)


class _Traffic:
    """One program's writes. What is sent depends only on the seed and on the server's answers."""

    def __init__(self, connection: Connection, program: str, token: str, seed: int, pool: ThreadPoolExecutor) -> None:
        self._connection, self._token, self._seed, self._pool = connection, token, seed, pool
        self._path, self.operator = f"/v1/programs/{program}", OperatorClient(connection, program, token)
        self.acknowledged: list[tuple[str, Any]] = []
        self.decisions: list[Round] = []
        self.operator.create_program(states={"queue_positions": _STATES}, seed=seed)
        limits = Limits(max_duration_minutes=45, min_rest_minutes=30, max_kwh_per_week=20_000)
        self.operator.enrol([SiteCreate(id=f"s{n}", limits=limits if n % 2 else None) for n in range(_SITES)])

    def _post(self, path: str, body: Any = None) -> None:
        self._connection.request("POST", self._path + path, self._token, body)
        self.acknowledged.append((self._path + path, body))

    def play_round(self) -> None:
        number = len(self.decisions) + 1
        rng, starts_at = np.random.default_rng([self._seed, number]), _START + timedelta(minutes=15 * number)
        contexts = [
            {"observed_at": starts_at.isoformat(), "power_kw": power_kw, "queue_position": int(power_kw) % _STATES}
            for power_kw in rng.uniform(500, 2000, _SITES).tolist()
        ]
        singles = [(f"/sites/s{n}/context", contexts[n]) for n in range(8)]
        batch = ("/contexts", {"contexts": [{"site": f"s{n}", **contexts[n]} for n in range(8, _SITES)]})
        list(self._pool.map(lambda write: self._post(*write), [*singles, batch]))

        opened = self.operator.open_round(RoundRequest(starts_at=starts_at, budget=_BUDGET))
        self.decisions.append(opened)
        self.acknowledged.append((f"{self._path}/rounds", {"starts_at": starts_at.isoformat(), "budget": _BUDGET}))
        sites = [activation.site for activation in opened.activations]
        if sites and number % 3 == 0:
            self._post(f"/sites/{sites.pop()}/activations/{number}/decline")
        reports = [(f"/sites/{site}/reports", {"round": number, "saved_kwh": rng.uniform(10, 200)}) for site in sites]
        list(self._pool.map(lambda write: self._post(*write), reports))


def soak(
    database_url: str, kills: int, seed: int, folder: Path, steps: Callable[[range], Iterator[int]] = iter
) -> Verdict:
    """Run the soak on a database that may be written to. Only the servers that it starts are killed."""
    verdict, token, run = Verdict(), secrets.token_hex(16), secrets.token_hex(3)
    with ExitStack() as stack:
        server = stack.enter_context(LocalServer(database_url, token, folder / "server.log"))
        connection, pool = stack.enter_context(Connection(server.url)), stack.enter_context(ThreadPoolExecutor(9))
        crashed = _Traffic(connection, f"soak-{run}", token, seed, pool)
        _kill_repeatedly(server, crashed, steps(range(kills)), random.Random(seed), verdict)

        verdict.rounds, verdict.writes = len(crashed.decisions), len(crashed.acknowledged)
        verdict.faults += _lost_writes(server, crashed.acknowledged)
        unbroken = _Traffic(connection, f"twin-{run}", token, seed, pool)
        for _ in crashed.decisions:
            unbroken.play_round()
        verdict.faults += _other_decisions("answered", crashed.decisions, unbroken.decisions)
        verdict.faults += _other_decisions("stored", crashed.operator.rounds(), unbroken.operator.rounds())
    command = [sys.executable, "-P", "-m", "app", "audit", "--program", f"soak-{run}"]
    audit = subprocess.run(
        command, env=os.environ | {"FLEXCALL_DATABASE_URL": database_url}, capture_output=True, text=True
    )
    if audit.returncode:
        verdict.faults.append(f"the audit failed: {audit.stdout}{audit.stderr}")
    return verdict


def _kill_repeatedly(
    server: LocalServer, traffic: _Traffic, kills: Iterator[int], rng: random.Random, verdict: Verdict
) -> None:
    enough, moving = threading.Event(), threading.Event()

    def load() -> None:
        try:
            while not enough.is_set() and len(traffic.decisions) < _MOST_ROUNDS:
                traffic.play_round()
                moving.set()
        finally:
            enough.set()
            moving.set()

    with ThreadPoolExecutor(1) as background:
        loading = background.submit(load)
        try:
            for _ in kills:
                # Clients back off while the server is away, so wait until they are busy again.
                moving.clear()
                if enough.is_set() or not moving.wait(120) or enough.wait(rng.uniform(0, _MOST_SECONDS_ALIVE)):
                    verdict.faults.append("the load stopped before the last kill")
                    break
                server.kill()
                verdict.kills += 1
                server.launch().wait_until_ready()
        finally:
            enough.set()
        loading.result()


def _lost_writes(server: LocalServer, acknowledged: list[tuple[str, Any]]) -> Iterator[str]:
    """Send every write again. One that is stored gets 200, and a lost one would be new."""
    with httpx.Client(
        base_url=server.url, headers={"Authorization": f"Bearer {server.token}"}, trust_env=False
    ) as http:
        for path, body in acknowledged:
            if (status := http.post(path, json=body).status_code) != 200:
                yield f"POST {path} was acknowledged, and its repeat got {status}"


def _other_decisions(how: str, crashed: list[Round], unbroken: list[Round]) -> Iterator[str]:
    if len(crashed) != len(unbroken):
        yield f"{len(crashed)} rounds were {how}, and {len(unbroken)} in the unbroken run"
    for ours, theirs in zip(crashed, unbroken, strict=False):
        if ours != theirs:
            yield f"round {ours.round} was {how} otherwise than in the unbroken run"
