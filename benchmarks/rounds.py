"""Whole rounds on a real server: HTTP, the default policy, and the commit."""

import json
import statistics
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from typing import Any

import httpx
import numpy as np

from benchmarks.measuring import Result, peak_megabytes, peer_seconds_an_arm, seconds
from benchmarks.servers import scratch_server
from simulator.local_server import LocalServer
from simulator.sites import families

_STATES, _BATCH, _BUDGET_SHARE = 8, 10_000, 0.1
START = datetime(2026, 1, 5, tzinfo=UTC)


def _one_in_ten(site: int) -> dict[str, Any]:
    limits = {"max_duration_minutes": 120, "min_rest_minutes": 30, "max_calls_per_day": 8, "max_kwh_per_week": 1e9}
    return {"limits": None if site % 10 else limits}


class Fleet:
    """Synthetic sites that post context every round and report every call. By default one in ten has limits."""

    def __init__(
        self,
        server: LocalServer,
        name: str,
        sites: int,
        terms: Callable[[int], dict[str, Any]] = _one_in_ten,
        **settings: Any,
    ) -> None:
        headers = {"Authorization": f"Bearer {server.token}", "Content-Type": "application/json"}
        self._http = httpx.Client(base_url=f"{server.url}/v1/programs", headers=headers, timeout=300, trust_env=False)
        self._name, self._sites, self._rounds = name, sites, 0
        self._first_start = START
        self._run = families.stepping(np.random.default_rng(0), sites, _STATES).start(0)
        self._http.post(
            str(self._http.base_url).rstrip("/"),
            json={"id": name, "states": {"queue_positions": _STATES}, "seed": 0, **settings},
        ).raise_for_status()
        self.batches("sites", [{"id": f"s{n}", **terms(n)} for n in range(sites)])

    def post(self, kind: str, body: dict[str, Any]) -> Any:
        return self._http.post(f"/{self._name}/{kind}", content=json.dumps(body)).raise_for_status().json()

    def patch(self, changes: dict[str, Any]) -> None:
        self._http.patch(f"/{self._name}", json=changes).raise_for_status()

    @property
    def latest_start(self) -> datetime:
        return self._first_start + timedelta(minutes=15 * self._rounds)

    def batches(self, kind: str, items: list[dict[str, Any]]) -> None:
        for start in range(0, len(items), _BATCH):
            self.post(kind, {kind: items[start : start + _BATCH]})

    def leap(self, gap: timedelta) -> None:
        self._first_start += gap

    def play(self, share: float = _BUDGET_SHARE) -> float:
        """Play a round, and return the seconds that opening it took."""
        self._rounds += 1
        starts_at, (states, features) = self.latest_start.isoformat(), self._run.look()
        self.batches(
            "contexts",
            [
                {
                    "site": f"s{n}",
                    "observed_at": starts_at,
                    "queue_position": state,
                    "power_kw": kw,
                    "core_hours": hours,
                    "interactive_share": share,
                }
                for n, (state, (kw, _, hours, share)) in enumerate(zip(states.tolist(), features.tolist(), strict=True))
            ],
        )
        request, answers = {"starts_at": starts_at, "budget": round(share * self._sites)}, []
        taken = seconds(lambda: answers.append(self._http.post(f"/{self._name}/rounds", json=request)))
        called = [int(each["site"][1:]) for each in answers[0].raise_for_status().json()["activations"]]
        saved_kwh = self._run.step(np.isin(np.arange(self._sites), called)).reported_kwh / 4
        self.batches("reports", [{"site": f"s{n}", "round": self._rounds, "saved_kwh": saved_kwh[n]} for n in called])
        return taken

    def skip(self, rounds: int) -> None:
        for _ in range(rounds):
            self.play()

    def median(self, rounds: int) -> float:
        return statistics.median(self.play() for _ in range(rounds))


def by_size(backend: str) -> Iterator[Result]:
    sizes = (1000, 10_000, 100_000)
    with ExitStack() as stack:
        servers = {sites: stack.enter_context(scratch_server(backend)) for sites in sizes}
        fleets = {sites: Fleet(server, "fleet", sites) for sites, server in servers.items()}
        # The sizes take turns, so that a busy minute falls on all alike.
        turns = [[fleet.play() for fleet in fleets.values()] for _ in range(8)]
        young = dict(zip(sizes, np.median(turns[3:], axis=0), strict=True))
        peak = {sites: peak_megabytes(server.process.pid) for sites, server in servers.items()}
    yield from _against_the_peer(backend, 10_000)
    for small, large in ((1000, 10_000), (10_000, 100_000)):
        label = f"{large:,} sites over {small:,}"
        yield Result(
            f"{backend}: time, {label}",
            young[large] / young[small],
            12,
            False,
            f"{young[large]:.3f} s against {young[small]:.3f}",
        )
        yield Result(
            f"{backend}: memory, {label}",
            peak[large] / peak[small],
            12,
            False,
            f"{peak[large]:.0f} MB against {peak[small]:.0f}",
        )


def _against_the_peer(backend: str, sites: int) -> Iterator[Result]:
    with scratch_server(backend) as server:
        fleet = Fleet(server, "fleet", sites)
        fleet.skip(48)  # until most states and moves of most sites have been seen
        ours, peer = fleet.median(7), sites * peer_seconds_an_arm(_STATES)
        megabytes = peak_megabytes(server.process.pid)
    work, detail = f"{backend}: a {sites:,}-site round over the peer's indices", f"{ours:.3f} s against {peer:.2f}"
    yield Result(work, ours / peer, 0.14, False, detail, 0.1)
    yield Result(f"{backend}: that server's peak memory over 1 GB", megabytes / 1000, 1, False, f"{megabytes:.0f} MB")


def by_age(backend: str) -> Iterator[Result]:
    with scratch_server(backend) as old_server, scratch_server(backend) as new_server:
        old, new = Fleet(old_server, "old", 30), Fleet(new_server, "new", 30)
        old.skip(4975)
        new.skip(75)
        # Each goes first as often as the other, since whichever follows a pause runs on colder caches.
        turns = [(old.play(), new.play()) if turn % 2 else (new.play(), old.play())[::-1] for turn in range(50)]
        late, early = np.median(turns, axis=0)
    yield Result(
        f"{backend}: round 5,000 over round 100, 30 sites",
        late / early,
        1.2,
        False,
        f"{1e3 * late:.1f} ms against {1e3 * early:.1f}",
    )
