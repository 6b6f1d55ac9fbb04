"""Short ways to drive the API, in process or over a socket."""

import secrets
from datetime import UTC, datetime, timedelta

import httpx
from fastapi.testclient import TestClient

from app.clock import now_us, to_us
from app.dispatch.audit.replaying import audit
from app.server import create_app
from app.settings import Settings

OPERATOR_TOKEN = "operator-token-for-tests"
MONDAY = datetime(2026, 7, 6, tzinfo=UTC)


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def connect(server):
    limits = httpx.Limits(max_connections=None)
    return httpx.Client(base_url=server.url, headers=bearer(server.token), timeout=60, trust_env=False, limits=limits)


def ok(response, status=None):
    assert response.status_code == status if status else response.is_success, response.text
    return response.json()


def refused(response, status, naming=""):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    assert naming in response.json()["detail"]


class Clock:
    def __init__(self):
        self.set(MONDAY)

    def __call__(self):
        return self.now_us

    def set(self, time):
        self.now_us = to_us(datetime.fromisoformat(time) if isinstance(time, str) else time)


def in_process(url, clock=now_us, **settings):
    app = create_app(Settings(database_url=url, operator_token=OPERATOR_TOKEN, **settings), clock=clock)
    return TestClient(app, headers=bearer(OPERATOR_TOKEN))


class Api:
    def __init__(self, client, clock=None):
        self.client, self.clock = client, clock

    def program(self, sites=("a", "b", "c"), **settings):
        """Create an hourly program. A site is an id, or the terms on which it enrols."""
        if isinstance(settings.get("policy"), str):
            settings["policy"] = {"name": settings["policy"]}
        defaults = {
            "id": f"p-{secrets.token_hex(5)}",
            "states": {"queue_positions": 4},
            "interval_minutes": 60,
            "seed": 1,
        }
        program = Program(self.client, ok(self.client.post("/v1/programs", json=defaults | settings), 201))
        if sites:
            enrolled = ok(
                program.post("/sites", {"sites": [{"id": s} if isinstance(s, str) else s for s in sites]}), 201
            )
            program.tokens = {site["id"]: site["token"] for site in enrolled["sites"]}
        return program


class Program:
    def __init__(self, client, settings, tokens=None):
        self.client, self.settings, self.id, self.tokens = client, settings, settings["id"], tokens or {}
        self.path, self.first_start = f"/v1/programs/{self.id}", MONDAY

    def through(self, client):
        return Program(client, self.settings, self.tokens)

    def send(self, method, path, body=None, site=None, **params):
        headers = bearer(self.tokens[site]) if site else {}
        return self.client.request(method, self.path + path, json=body, params=params, headers=headers)

    def get(self, path="", site=None, **params):
        return self.send("GET", path, site=site, **params)

    def post(self, path, body=None, site=None):
        return self.send("POST", path, body, site)

    def items(self, path, **params):
        return ok(self.get(path, limit=1000, **params))["items"]

    def time(self, interval, minutes=0):
        return (
            self.first_start + timedelta(minutes=interval * self.settings["interval_minutes"] + minutes)
        ).isoformat()

    def observe(self, interval, contexts=None, minutes=0):
        """Post contexts. By default all sites are in state 0, and each draws less than the one before."""
        contexts = {site: {} for site in self.tokens} if contexts is None else contexts
        usual = {site: {"power_kw": 1000 * 0.9**at, "queue_position": 0} for at, site in enumerate(self.tokens)}
        batch = [
            {"site": s, "observed_at": self.time(interval, minutes), **usual[s], **more} for s, more in contexts.items()
        ]
        if batch:
            ok(self.post("/contexts", {"contexts": batch}))

    def open(self, interval, budget=1, **request):
        return self.post("/rounds", {"starts_at": self.time(interval), "budget": budget, **request})

    def round(self, interval, budget=1, contexts=None, **request):
        self.observe(interval, contexts, -request.get("notice_minutes", 0))
        return ok(self.open(interval, budget, **request), 201)

    def prices(self, market, by_interval, first=0, zone=None, minutes=None):
        """Post a price for each interval from the first, or for each stretch of so many minutes."""
        length = minutes or self.settings["interval_minutes"]
        batch = [
            {"zone": zone, "market": market, "price_per_mwh": price}
            | {"starts_at": self.time(first, at * length), "ends_at": self.time(first, (at + 1) * length)}
            for at, price in enumerate(by_interval)
        ]
        return self.post("/prices", {"prices": batch})

    def readings(self, site, kwh, first=0, minutes=None):
        length = minutes or self.settings["interval_minutes"]
        batch = [
            {
                "site": site,
                "kwh": each,
                "starts_at": self.time(first, at * length),
                "ends_at": self.time(first, (at + 1) * length),
            }
            for at, each in enumerate(kwh)
            if each is not None
        ]
        return self.post("/readings", {"readings": batch})

    def close(self, statement, first, stop):
        return self.post("/statements", {"id": statement, "from": self.time(first), "to": self.time(stop)})

    def teach(self, saved_kwh, intervals):
        """Call everyone in these intervals, and have each site report its figure."""
        for t in intervals:
            opened = self.round(t, len(self.tokens), price_per_mwh=30)
            reports = [{"site": site, "round": opened["round"], "saved_kwh": saved_kwh} for site in called(opened)]
            ok(self.post("/reports", {"reports": reports}))

    def book(self, event, first, rounds, target_kw, **more):
        times = {"starts_at": self.time(first), "ends_at": self.time(first + rounds)}
        return self.post("/events", {"id": event, "target_kw": target_kw, **times, **more})

    def report(self, site, number, **figures):
        return self.post(f"/sites/{site}/reports", {"round": number, **figures}, site)

    def answer(self, site, number, word):
        return self.post(f"/sites/{site}/activations/{number}/{word}", site=site)

    def statuses(self, number):
        return {each["site"]: each["status"] for each in ok(self.get(f"/rounds/{number}"))["activations"]}

    def scores(self, number):
        return {each["site"]: each for each in self.items(f"/rounds/{number}/scores")}

    def posterior(self, site):
        return ok(self.get(f"/sites/{site}/posterior"))

    @property
    def database(self):
        return self.client.app.state.services.database

    def differences(self):
        """Audit a program that is served in this process."""
        findings = audit(self.database, self.id)
        return findings.in_facts + findings.in_summaries


def called(round_):
    return [each["site"] for each in round_["activations"]]


def use_the_market(program, first):
    """Give a program prices, an event, readings and a statement, in the six intervals from the first."""
    site = next(iter(program.tokens))
    ok(program.send("PATCH", "", {"hold_back": True, "baseline": {"method": "meter-before"}}))
    ok(program.prices("day-ahead", [40, 50, 300, 60, 40, 30], first))
    program.observe(first)
    ok(program.book("e", first + 2, 2, 50, notice_minutes=2 * program.settings["interval_minutes"]))
    for t in range(first + 2, first + 4):
        program.round(t, len(program.tokens))
    ok(program.readings(site, [900, 900, 700, 750, 950, 900], first))
    ok(program.prices("real-time", [410, 90], first + 2))
    ok(program.close("s", first, first + 6))


def live_a_little(program, intervals):
    """Give a program of three or more sites every kind of fact."""
    sites = list(program.tokens)
    rows = [{str((state + 1) % 4): 1, str((state + 2) % 4): 1} for state in range(4)]
    ok(program.send("PUT", f"/sites/{sites[0]}/prior", {"passive": rows, "active": rows}))
    ok(program.send("PATCH", f"/sites/{sites[1]}", {"limits": {"max_duration_minutes": 120, "max_kwh_per_week": 5000}}))
    for t in intervals:
        if t % 7 == 3:
            policy = {"name": "exp4", "prior": "support"} if t % 2 else {"name": "pooled-whittle"}
            ok(program.send("PATCH", "", {"policy": policy | {"half_life_rounds": 20}}))
        contexts = {
            site: {"queue_position": (t + at) % 4, "utilization": (t * 7 + at) % 10 / 10}
            for at, site in enumerate(sites)
        }
        opened = program.round(t, 2, contexts, price_per_mwh=20 + t, **({"target_kw": 150} if t % 5 == 4 else {}))
        number, (first, *others) = opened["round"], called(opened)
        if t % 4 == 1:
            ok(program.answer(first, number, "decline"))
        elif t % 6 == 2:
            ok(program.post(f"/rounds/{number}/cancel"))
        else:
            ok(program.answer(first, number, "accept"))
            ok(program.report(first, number, saved_kwh=100 + 10 * (t % 4), delay_cost=0.5))
            for site in others:
                ok(program.report(site, number, reward=2.5))
            if t % 3 == 0:
                ok(program.send("PUT", f"/sites/{first}/reports/{number}", {"saved_kwh": 90}))
