"""The released server and today's, side by side: the same requests get the same answers, and its data opens."""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import httpx
import pytest
from fastapi.testclient import TestClient

from app.bandit.policies import POLICIES
from app.dispatch.rules import TODAY
from app.dispatch.scope import Scope
from app.schemas.rounds import RoundRequest
from app.server import create_app
from app.settings import Settings
from simulator.client import Connection, OperatorClient
from simulator.local_server import LocalServer
from tests.conftest import BACKENDS
from tests.support.api import MONDAY, OPERATOR_TOKEN, Api, bearer, called, connect, live_a_little, ok
from tests.support.places import flexcall, new_database

# A new token is random, and a policy's version says only that some facts, not these, are now decided otherwise.
MAY_DIFFER = ("token", "policy_version")


def alike(value):
    if isinstance(value, dict):
        return {name: name if name in MAY_DIFFER else alike(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(alike, value))
    return float(f"{value:.7g}") if isinstance(value, float) else value


@contextmanager
def transcript(client):
    said = []

    def note(response):
        response.read()
        is_json = response.headers["content-type"].endswith("json")
        body = alike(response.json()) if is_json else response.text
        said.append([response.request.method, response.request.url.path, response.status_code, body])

    client.event_hooks = {"response": [note]}
    yield said
    client.event_hooks = {}


def read_facts(program):
    for path in ("", "/sites", "/sites/a", "/rounds", "/rounds/2", "/rounds/2/scores", "/sites/a/activations"):
        ok(program.get(path))


def ordinary_use(client, tag):
    """Use every released route, well and badly, under every policy."""
    program = Api(client).program("abcd", id=f"{tag}-all")
    live_a_little(program, range(12))
    read_facts(program)
    program.posterior("a")
    program.get("/sites/a/posterior", "a")
    program.get("/sites/b/activations", "b", since=9)
    program.get("/settlement", **{"from": program.time(2)})
    client.get(f"{program.path}/settlement", headers={"Accept": "text/csv"})
    program.post("/sites/b/token")
    for mistake in (program.open(3), program.report("a", 99, saved_kwh=1), program.get("/rounds", "a")):
        assert mistake.is_client_error
    programs = [program]
    for policy in POLICIES:
        sites = [{"id": site, "capacity_kw": 1500, "zone": site} for site in "abc"]
        programs.append(program := Api(client).program(sites, id=f"{tag}-{policy}", policy=policy, states={}))
        for t in range(3):
            contexts = {site: {"power_kw": 700 + 200 * ((t + at) % 3)} for at, site in enumerate("abc")}
            for site in called(program.round(t, 2, contexts, price_per_mwh=40, prices_per_mwh={"a": 50})):
                ok(program.report(site, t + 1, saved_kwh=contexts[site]["power_kw"] / 5))
    return programs


def untidy_use(client):
    """Store what the release learned wrongly from: wild values, rounds ahead and rounds a moment apart."""
    limits = {"max_duration_minutes": 600, "max_calls_per_day": 9, "max_kwh_per_week": 1e12}
    sites = [{"id": site, "zone": site, "limits": limits} for site in "abcd"]
    program = Api(client).program(sites, id="untidy", policy="exp4")
    for t in range(4):
        program.round(
            t + t / 18_000, 4, {site: {"power_kw": 1e11 if (site, t) == ("b", 2) else 900} for site in "abcd"}
        )
        for site in "abcd":
            ok(program.report(site, t + 1, saved_kwh=-1e9 if (site, t) == ("a", 1) else 100))
    ok(program.send("PATCH", "/sites/d", {"capacity_kw": 3000, "zone": "elsewhere"}))
    program.observe(5)
    for t in range(5, 9):
        first = called(ok(program.open(t, 2, notice_minutes=60 * (t - 5), target_kw=150)))[0]
    ok(program.answer(first, 8, "decline"))
    ok(program.post("/rounds/6/cancel"))
    ok(program.send("PATCH", "/sites/d", {"capacity_kw": 500}))
    return program


@pytest.fixture(scope="module")
def written_by_the_release(release, tmp_path_factory):
    """By backend: the URL of a database that the released server wrote, its programs, and what it answered."""
    found, folder = {}, tmp_path_factory.mktemp("released")
    with ExitStack() as databases:

        def write(backend):
            if backend not in found:
                url = databases.enter_context(new_database(backend, folder))
                server = LocalServer(url, OPERATOR_TOKEN, folder / "log", environment={"PYTHONPATH": str(release)})
                with server, connect(server) as client:
                    with transcript(client) as answers:
                        programs = ordinary_use(client, "same")
                    programs.append(untidy_use(client))
                    with transcript(client) as facts:
                        for program in programs:
                            read_facts(program)
                found[backend] = url, programs, answers, facts
            return found[backend]

        yield write


def test_a_request_that_uses_nothing_new_gets_the_released_answer(written_by_the_release, client):
    _, _, released, _ = written_by_the_release(client.app.state.services.database.url.get_backend_name())
    # A better model of moves has since changed the default policy's scores. Under the first, every digit must agree.
    with patch.object(Scope, "rules", replace(TODAY, refines_moves=False)), transcript(client) as today:
        ordinary_use(client, "same")

    assert len(today) == len(released) > 200
    for now, then in zip(today, released, strict=True):
        assert now == then


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_database_that_the_release_wrote_opens_whole_and_passes_the_audit(written_by_the_release, backend):
    url, programs, _, released = written_by_the_release(backend)
    assert flexcall(url, "migrate").exit_code == 0
    before = flexcall(url, "audit")
    app = create_app(Settings(database_url=url, operator_token=OPERATOR_TOKEN))
    with TestClient(app, headers=bearer(OPERATOR_TOKEN)) as client:
        with transcript(client) as today:
            for program in programs:
                read_facts(program.through(client))
        programs[0].tokens["b"] = ok(programs[0].through(client).post("/sites/b/token"))["token"]
        for program in (programs[0], programs[-1]):
            live_a_little(program.through(client), range(12, 16))
    after = flexcall(url, "audit")

    assert today == released
    assert (before.exit_code, before.stdout.count("no differences")) == (0, len(programs)), before.stdout
    assert (after.exit_code, after.stdout.count("no differences")) == (0, len(programs)), after.stdout


def test_the_released_client_works_with_todays_server(release, live):
    command = [sys.executable, "-P", Path(__file__).with_name("old_client.py"), live.url, live.token, "old-client"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(release)}, text=True).splitlines()

    assert Path(printed[0]).is_relative_to(release)
    assert printed[1:] == ["['reported', 'declined', 'cancelled'] cancelled", "1 2.0 True"]


def test_todays_client_ignores_fields_that_it_does_not_know(live, monkeypatch):
    def with_more(value):
        if isinstance(value, list):
            return list(map(with_more, value))
        if isinstance(value, dict) and {"items", "round", "site"} & value.keys():
            return {name: with_more(each) for name, each in value.items()} | {"from_a_later_release": 1}
        return value

    with connect(live) as client:
        program = Api(client).program()
        program.observe(0)
    parse = httpx.Response.json
    monkeypatch.setattr(httpx.Response, "json", lambda response: with_more(parse(response)))

    with Connection(live.url) as connection:
        operator = OperatorClient(connection, program.id, live.token)
        assert [operator.open_round(RoundRequest(starts_at=MONDAY, budget=1))] == operator.rounds()
        assert operator.cancel_round(1).cancelled
        assert len(operator.settlement()) == 3
