"""Real server processes: races, restarts and signals."""

import asyncio
import json
import re
import resource
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest

from app.schemas import bounds
from simulator.local_server import LocalServer
from simulator.soak import soak
from tests.support.api import OPERATOR_TOKEN, Api, bearer, called, connect, ok, refused
from tests.support.places import flexcall, new_database


def waiting_polls(client):
    return float(re.search(r"^flexcall_long_polls (\S+)", client.get("/metrics").text, re.MULTILINE)[1])


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def cluster(request, tmp_path_factory):
    """Two servers, one of them with two workers, started at the same moment on an empty database."""
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:
        url = stack.enter_context(new_database(request.param, folder))
        servers = [LocalServer(url, OPERATOR_TOKEN, folder / f"{n}.log", workers=n).launch() for n in (1, 2)]
        for server in servers:
            stack.callback(server.stop)
        yield url, servers, [stack.enter_context(connect(server.wait_until_ready())) for server in servers]


def race(clients, act, times=12):
    with ThreadPoolExecutor(times) as pool:
        return list(pool.map(lambda n: act(clients[n % 2], n), range(times)))


def test_racing_requests_give_one_decision_and_each_report_is_learned_once(cluster):
    url, _, clients = cluster
    program = Api(clients[0]).program([f"s{n}" for n in range(12)])
    for t in range(4):
        program.observe(t)
        rounds = race(clients, lambda client, n, t=t: program.through(client).open(t, 6))
        assert sorted(each.status_code for each in rounds) == [200] * 11 + [201]
        assert len({each.text for each in rounds}) == 1

        first, *sites = called(rounds[0].json())
        assert all(
            each.is_success
            for each in race(clients, lambda c, n, t=t, first=first: program.through(c).answer(first, t + 1, "decline"))
        )
        assert len(program.statuses(t + 1)) == 7
        reports = race(
            clients, lambda c, n, t=t, sites=sites: program.through(c).report(sites[n % 5], t + 1, saved_kwh=50), 20
        )
        assert sorted(each.status_code for each in reports) == [200] * 15 + [201] * 5

    assert sum(program.posterior(site)["reports"] for site in program.tokens) == 20
    assert flexcall(url, "audit", "--program", program.id).exit_code == 0


def test_of_racing_writes_that_disagree_exactly_one_wins(cluster):
    _, _, clients = cluster
    program = Api(clients[0]).program()
    writes = [
        lambda client, n: client.post("/v1/programs", json={"id": f"{program.id}-2", "seed": n}),
        lambda client, n: program.through(client).post("/sites", {"sites": [{"id": "z", "capacity_kw": n + 1}]}),
        lambda client, n: program.through(client).post(
            "/sites/a/context", {"observed_at": program.time(0), "power_kw": n, "queue_position": 0}
        ),
        lambda client, n: program.through(client).open(0, n + 1),
        lambda client, n: program.through(client).report("a", 1, saved_kwh=n),
    ]
    for write in writes:
        assert sorted(each.status_code for each in race(clients, write)) == [201] + [409] * 11


def test_a_thousand_long_polls_starve_nothing_and_wake_for_another_servers_round(cluster):
    _, (server, _), (here, elsewhere) = cluster
    program = Api(here).program([f"s{n}" for n in range(1000)], policy="random")
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)

    async def poll(site, token):
        reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
        head = f"GET {program.path}/sites/{site}/activations?wait=200 HTTP/1.1\r\nHost: x\r\nConnection: close\r\n"
        writer.write(f"{head}Authorization: Bearer {token}\r\n\r\n".encode())
        answer = await reader.read()
        writer.close()
        return json.loads(answer.partition(b"\r\n\r\n")[2])["items"]

    async def everyone():
        return await asyncio.gather(*(poll(*each) for each in program.tokens.items()))

    with ThreadPoolExecutor(1) as pool:
        polls = pool.submit(asyncio.run, everyone())
        until(lambda: waiting_polls(here) == 1000)
        program.observe(0)
        assert (here.get("/readyz").status_code, len(program.items("/sites")), polls.done()) == (200, 1000, False)
        ok(program.through(elsewhere).open(0, 1000), 201)

        assert [[each["round"] for each in items] for items in polls.result(timeout=100)] == [[1]] * 1000


def test_metrics_add_up_over_workers_and_logs_are_json_without_tokens(cluster):
    _, (_, server), (_, client) = cluster
    program = Api(client).program(policy="round-robin")
    for t in range(6):
        with connect(server) as fresh:  # a new connection may reach either worker
            program.through(fresh).round(t)
    secret = program.tokens["a"]
    program.get(f"/sites/{secret}", token=secret)
    program.get("/sites/a/activations", "a")
    until(lambda: "activations" in server.log.read_text())

    assert 'flexcall_rounds_total{policy="round-robin"} 6.0' in client.get("/metrics").text
    lines = [json.loads(line) for line in server.log.read_text().splitlines()]
    assert any(line.get("program") == program.id and line["status"] == 201 for line in lines)
    assert secret not in server.log.read_text()
    assert OPERATOR_TOKEN not in server.log.read_text()


def test_sigterm_finishes_what_is_in_flight_and_releases_long_polls(empty_url, serve):
    server = serve(empty_url)
    with connect(server) as client, ThreadPoolExecutor(2) as pool:
        program = Api(client).program()
        body = json.dumps({"observed_at": program.time(0), "power_kw": 1, "queue_position": 0}).encode()

        def slowly():
            yield body[:5]
            until(lambda: waiting_polls(client) == 1)
            server.process.terminate()
            time.sleep(0.5)
            yield body[5:]

        poll = pool.submit(program.get, "/sites/b/activations", wait=250)
        ok(
            client.post(
                f"{program.path}/sites/a/context", content=slowly(), headers={"Content-Type": "application/json"}
            ),
            201,
        )

        assert ok(poll.result(timeout=30))["items"] == []
    assert server.process.wait(30) == 0


def test_sigkill_under_load_loses_nothing(empty_url, tmp_path):
    verdict = soak(empty_url, kills=3, seed=1, folder=tmp_path)

    assert (verdict.kills, verdict.faults) == (3, [])
    assert verdict.rounds >= 3


def test_the_first_start_prints_a_token_once_and_the_command_replaces_it(tmp_path):
    url, log = f"sqlite:///{tmp_path / 'new.db'}", tmp_path / "server.log"
    for _ in range(2):
        with LocalServer(url, "", log) as server:
            (server.token,) = re.findall(r"fc_op_\w+", log.read_text())
            with connect(server) as client:
                ok(client.get("/v1/programs"))
    with LocalServer(url, "", log) as server, httpx.Client(base_url=server.url, trust_env=False) as client:
        new = flexcall(url, "token").stdout.strip()

        refused(client.get("/v1/programs", headers=bearer(re.search(r"fc_op_\w+", log.read_text())[0])), 401)
        ok(client.get("/v1/programs", headers=bearer(new)))


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="limits on another process need Linux")
def test_oversized_requests_are_refused_under_a_cap_on_memory(serve, tmp_path):
    server = serve(f"sqlite:///{tmp_path / 'capped.db'}")
    with connect(server) as client:
        program = Api(client).program()
        program.round(0)
        in_use = int(re.search(r"VmData:\s+(\d+)", Path(f"/proc/{server.process.pid}/status").read_text())[1]) * 1024
        resource.prlimit(server.process.pid, resource.RLIMIT_DATA, (in_use + 200 * 2**20,) * 2)
        unknown_fields = json.dumps({f"k{n}": 0 for n in range(400_000)})
        for body, status in [
            ("[" * 8_000_000, 413),
            ("[" + "[]," * 2_500_000 + "[]]", 413),
            (unknown_fields, 422),
            (" " * 5 * bounds.BODY_BYTES, 413),
        ]:
            refused(
                client.post(f"{program.path}/sites", content=body, headers={"Content-Type": "application/json"}),
                status,
                "limit",
            )

        assert called(program.round(1))


@pytest.mark.parametrize(
    ("url", "environment", "naming"),
    [
        ("mysql://host/db", {}, "sqlite or postgresql"),
        ("sqlite://", {}, "needs a file"),
        ("sqlite:///{folder}/missing/x.db", {}, "unable to open"),
        ("sqlite:///{folder}/text.db", {}, "not a database"),
        ("sqlite:///{folder}/x.db", {"FLEXCALL_LOCK_TIMEOUT_SECONDS": "soon"}, "FLEXCALL_LOCK_TIMEOUT_SECONDS"),
    ],
)
def test_a_bad_setting_ends_in_one_clear_line(tmp_path, url, environment, naming):
    (tmp_path / "text.db").write_text("these are my notes, and they are long enough to be taken for a header" * 9)
    result = flexcall(url.format(folder=tmp_path), "migrate", **environment)

    assert (result.exit_code, len(result.stderr.splitlines())) == (1, 1)
    assert naming in result.stderr
