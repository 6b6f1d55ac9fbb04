"""Every route and page, walked with every kind of token."""

import re
import secrets
from concurrent.futures import ThreadPoolExecutor

import pytest
from fastapi.routing import iter_route_contexts
from fastapi.testclient import TestClient

from app.api.rights import NEEDS
from tests.console.test_pages import submit
from tests.operations.test_servers import until
from tests.support.api import OPERATOR_TOKEN, bearer, ok, refused, use_the_market

OPEN = re.compile(r"/(healthz|readyz|metrics|openapi.json|docs.*|console.css|sign-in|openadr3/3.1.0/auth/.*)")
# Written from the design's table of roles, and not from the service's own.
OF_A_SITE = re.compile(
    r"GET /v1/.*/statements.*"
    r"|.* /v1/.*/\{site\}/(context|activations|bookings|reports|posterior|prior|baseline|calls).*"
)
FEEDS = re.compile(r"(POST|PUT) /v1/.*/(contexts?|reports|reports/\{round\}|prices|readings)")
DISPATCHES = re.compile(r"(POST|PUT|DELETE) .*/(rounds|events|cancel|schedule)|.* .*/new-(round|event)")
FOR_ADMINS = re.compile(r"GET (.*/tokens|/v1/history|.*/(new-.*|upload-.*|settings|terms))")


def should_admit(role, route):
    reads = (route.startswith("GET") and not FOR_ADMINS.fullmatch(route)) or route == "POST /sign-out"
    rules = {
        "viewer": reads,
        "gateway": FEEDS.fullmatch(route),
        "dispatcher": reads or DISPATCHES.fullmatch(route),
        "admin": True,
    }
    return bool(rules[role])


def token(client, role, **more):
    return ok(client.post("/v1/tokens", json={"name": f"{role}-{secrets.token_hex(4)}", "role": role, **more}), 201)


def walk(client, program):
    """Yield each guarded route's name, its method and pattern, and a path.

    What it names does not exist, so nothing changes.
    """
    for route in iter_route_contexts(client.app.routes):
        for method in sorted(route.methods) if not OPEN.fullmatch(route.path) else ():
            path = re.sub(r"\{\w+\}", "99", route.path.replace("{program}", program.id).replace("{site}", "a"))
            yield route.name, f"{method} {route.path}", path


def test_every_route_and_page_has_a_rule(api, client):
    assert {name for name, route, _ in walk(client, api.program()) if "openadr" not in route} == set(NEEDS)


@pytest.mark.parametrize("role", ["viewer", "gateway", "dispatcher", "admin"])
def test_each_role_opens_what_it_should_and_a_limited_one_only_in_its_program(api, client, role):
    program, other, browser = api.program(), api.program(), TestClient(client.app)
    own = token(client, role, program=program.id)["token"]
    assert submit(browser, "/sign-in", token=own).status_code == (401 if role == "gateway" else 303)
    csrf = re.search(r'name="csrf" value="(\w+)"', browser.get("/").text)[1]

    def is_admitted(route, path):
        if path.startswith(("/v1", "/openadr3")):
            return client.request(route.split()[0], path, json={}, headers=bearer(own)).status_code != 403
        response = browser.request(route.split()[0], path, data={"csrf": csrf}, follow_redirects=False)
        return response.status_code != 403 and "/sign-in" not in response.headers.get("location", "")

    for _, route, path in walk(client, program):
        if route != "POST /sign-out":
            is_beyond = "openadr" in route or route in ("POST /v1/programs", "GET /new-program", "POST /new-program")
            assert is_admitted(route, path) == (should_admit(role, route) and not is_beyond), route
            assert "{program}" not in route or not is_admitted(route, path.replace(program.id, other.id)), route


def test_a_site_opens_only_its_own_and_a_stranger_nothing(api, client):
    program, other = api.program(), api.program()
    for _, route, path in walk(client, program):
        if path.startswith(("/v1", "/openadr3")):
            method = route.split()[0]
            for authorization in ("", "Bearer", "Bearer nonsense", f"Basic {OPERATOR_TOKEN}"):
                refused(client.request(method, path, content="{", headers={"Authorization": authorization}), 401)
            if path.startswith("/v1"):
                tokens = program.tokens["a"], program.tokens["b"], other.tokens["a"]
                admitted = [
                    client.request(method, path, json={}, headers=bearer(each)).status_code != 403 for each in tokens
                ]
                is_own = bool(OF_A_SITE.fullmatch(route))
                assert admitted == [is_own, is_own and "statements" in route, False], route


def test_a_viewer_is_offered_nothing_that_it_may_not_do(api, client):
    program, browser = api.program(), TestClient(client.app)
    use_the_market(program, 0)
    submit(browser, "/sign-in", token=token(client, "viewer", program=program.id)["token"])
    queue, seen = ["/"], {"/"}
    while queue:
        page = browser.get(queue.pop())
        assert page.status_code == 200, page.url
        assert set(re.findall(r"<button[^>]*>([^<]*)", page.text)) <= {"Sign out", "Show", "Find", "Download CSV"}, (
            page.url
        )
        queue += (links := set(re.findall(r'href="(/[^"#?]*)', page.text)) - seen)
        seen |= links
    assert len(seen) > 15


def test_revoking_ends_requests_sign_ins_and_long_polls(api, client):
    program, made, browser = api.program(), token(client, "viewer"), TestClient(client.app)
    submit(browser, "/sign-in", token=made["token"])
    with ThreadPoolExecutor(1) as pool:
        poll = pool.submit(client.get, f"{program.path}/sites/a/activations?wait=100", headers=bearer(made["token"]))
        until(lambda: client.app.state.services.watcher._waiters)
        assert client.delete(f"/v1/tokens/{made['name']}").status_code == 204
        refused(poll.result(timeout=10), 401)
    refused(client.get(program.path, headers=bearer(made["token"])), 401)
    assert browser.get("/").url.path == "/sign-in"
    assert made["name"] not in client.get("/v1/tokens?limit=1000").text


def test_a_token_is_shown_once_and_a_limited_admin_cannot_reach_further(api, client):
    program, wide = api.program(), token(client, "viewer")
    made = token(client, "admin", program=program.id)
    asked, own = {name: made[name] for name in ("name", "role", "program")}, bearer(made["token"])
    assert "token" not in ok(client.post("/v1/tokens", json=asked), 200)
    refused(client.post("/v1/tokens", json=asked | {"role": "viewer"}), 409, "other terms")
    refused(client.post("/v1/tokens", json={"name": "wider", "role": "admin"}, headers=own), 403, "program")
    refused(client.delete(f"/v1/tokens/{wide['name']}", headers=own), 404)
    assert [
        [each.get("name") or each["id"] for each in ok(client.get(path, headers=own))["items"]]
        for path in ("/v1/tokens", "/v1/programs")
    ] == [[made["name"]], [program.id]]
    with program.database.read() as connection:
        assert made["token"] not in str(connection.exec_driver_sql("SELECT * FROM tokens").all())


def test_the_history_says_who_changed_what(api, client):
    program, made = api.program(), token(client, "dispatcher")
    program.observe(0)
    ok(
        client.post(
            f"{program.path}/rounds", json={"starts_at": program.time(0), "budget": 1}, headers=bearer(made["token"])
        )
    )
    ok(program.answer("a", 1, "decline"))
    ok(program.send("PATCH", "/sites/b", {"zone": "west"}))
    *_, opened, declined, changed = program.items("/history")
    assert [(each["who"], each["what"]) for each in (opened, declined, changed)] == [
        (made["name"], "round_opened"),
        ("site:a", "declined"),
        ("operator", "site_changed"),
    ]
    assert changed["detail"] == {"site": "b", "changes": {"zone": "west"}}
