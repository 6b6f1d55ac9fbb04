"""Tokens, bad bodies and limits."""

import json
import re

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import select

from app.schemas import bounds
from app.server import create_app
from app.settings import Settings
from app.store.tables import metadata
from tests.support.api import OPERATOR_TOKEN, bearer, ok, refused

JSON = {"Content-Type": "application/json"}


def test_a_site_cannot_tell_which_other_sites_exist(api):
    program = api.program()

    assert program.get("/sites/b/posterior", "a").json() == program.get("/sites/nobody/posterior", "a").json()


def test_a_sites_own_posterior_holds_nothing_of_other_sites(api):
    def views(others_kwh):
        program = api.program()
        for t in range(3):
            program.round(t, 3, {"a": {}, "b": {"queue_position": t * others_kwh % 4}})
            program.report("b", t + 1, saved_kwh=others_kwh)
        return ok(program.get("/sites/a/posterior", "a")), program.posterior("a")

    (own, pooled), (own_again, pooled_again) = views(100), views(301)
    assert own == own_again
    assert pooled != pooled_again


def test_a_replaced_token_stops_at_once_and_no_token_is_stored(api, client):
    program = api.program()
    new = ok(program.post("/sites/a/token"))["token"]

    refused(program.get("/sites/a/activations", "a"), 401)
    ok(client.get(f"{program.path}/sites/a/activations", headers=bearer(new)))
    with client.app.state.services.database.read() as connection:
        stored = "".join(
            str(connection.execute(select(metadata.tables[name])).all())
            for name in ("sites", "journal", "installation")
        )
    assert program.id in stored
    assert not any(token in stored for token in (new, OPERATOR_TOKEN, *program.tokens.values()))


@pytest.mark.parametrize(
    ("field", "literal"),
    [
        *(
            ("power_kw", text)
            for text in ("NaN", "Infinity", "-Infinity", "1e999", "true", '"5"', "null", "-1", "1" + "0" * 400, "[NaN]")
        ),
        *(("queue_position", text) for text in ("1.5", "true", "1e30", "9" * 30)),
        *(
            ("observed_at", f'"{text}"')
            for text in (
                "2026-07-06T00:00:00",
                "2026-07-06",
                "0001-01-01T00:00:00+14:00",
                "9999-12-31T23:59:59-14:00",
                "2026-02-30T00:00:00Z",
            )
        ),
        ("observed_at", "1783296000"),
        ("operation_type", r'"a\u0000b"'),
        ("operation_type", r'"\ud800"'),
        ("available", "1"),
        ("utilization", "1.01"),
        ("surprise", "NaN"),
    ],
)
def test_a_bad_value_gets_422_with_its_field_and_stores_nothing(api, client, field, literal):
    program = api.program()
    fields = {"observed_at": f'"{program.time(0)}"', "power_kw": "5", "queue_position": "0", field: literal}
    body = "{" + ", ".join(f'"{name}": {text}' for name, text in fields.items()) + "}"

    refused(client.post(f"{program.path}/sites/a/context", content=body, headers=JSON), 422, field)
    assert ok(program.open(0))["skipped"] == {"stale": 3}


@pytest.mark.parametrize(
    ("body", "status", "naming"),
    [
        (b"", 422, "required"),
        (b"{", 422, "line 1, column 2"),
        (b"[]", 422, "body"),
        (b'{"id": "\xff"}', 422, "UTF-8"),
        (b'{"id": "a", "id": "b"}', 422, "twice"),
        (rb'{"id": "a", "\ud800": 1}', 422, ""),
        (b'{"seed": ' + b"9" * 5000 + b"}", 422, "digits"),
        (b"[" * 100_000, 422, "nested"),
        (b"[" + b"{}," * bounds.JSON_VALUES + b"{}]", 413, "values"),
        (b" " * (bounds.BODY_BYTES + 1), 413, "bytes"),
        ("in chunks", 413, "bytes"),
    ],
    ids=lambda value: repr(value)[:20] if isinstance(value, bytes) else "",
)
def test_a_bad_body_is_refused_clearly(client, body, status, naming):
    content = body if isinstance(body, bytes) else iter([b" " * bounds.BODY_BYTES, b"{}"])
    refused(client.post("/v1/programs", content=content, headers=JSON), status, naming)


def test_brackets_inside_text_are_not_nesting(api):
    zone = '\\"' + "[" * 100

    assert ok(api.program([{"id": "a", "zone": zone}]).get("/sites/a"))["zone"] == zone


def test_other_mistakes_are_problems_too(api, client):
    program = api.program()

    refused(client.post("/v1/programs", content='{"id": "x"}'), 415, "Content-Type")
    refused(client.delete(program.path), 405)
    refused(client.get("/v1/nothing"), 404)
    refused(client.get("/v1/programs/a%00b"), 422, "program")
    refused(program.get(f"/rounds/{2**31}"), 422, "round")
    refused(program.get("/rounds/7"), 404, "no round 7")
    refused(program.get("/sites/a/activations", wait=bounds.WAIT_SECONDS + 1), 422, "wait")
    refused(program.get("/sites/a/activations", wait="nan"), 422, "wait")
    refused(program.post("/sites", {"sites": [{"id": f"s{n}"} for n in range(bounds.BATCH + 1)]}), 422, "20000")


def test_batches_of_ten_thousand_sites_fit(api):
    program = api.program([f"s{n}" for n in range(10_000)])
    opened = program.round(0, 10_000)
    reports = [{"site": each["site"], "round": 1, "saved_kwh": 1} for each in opened["activations"]]

    assert len(ok(program.post("/reports", {"reports": reports}), 201)["reports"]) == 10_000
    ok(program.post("/reports", {"reports": reports}), 200)


def test_a_site_that_floods_is_slowed_and_no_other(api, shared_url):
    settings = Settings(
        database_url=shared_url, operator_token=OPERATOR_TOKEN, site_requests_per_second=0.01, site_request_burst=3
    )
    with TestClient(create_app(settings), headers=bearer(OPERATOR_TOKEN)) as client:
        program = api.program().through(client)
        responses = [program.get("/sites/a/activations", "a") for _ in range(4)]

        assert [response.status_code for response in responses] == [200, 200, 200, 429]
        assert 0 < int(responses[-1].headers["retry-after"]) <= 100
        ok(program.get("/sites/b/activations", "b"))
        ok(program.get("/sites/a/activations"))


def test_metrics_count_rounds_and_name_nobody(api, client):
    def count():
        found = re.search(r'flexcall_rounds_total\{policy="round-robin"\} (\S+)', client.get("/metrics").text)
        return float(found[1]) if found else 0

    before, program = count(), api.program(policy="round-robin")
    program.round(0)

    assert count() == before + 1
    assert program.id not in client.get("/metrics").text
    assert 'route="/v1/programs/{program}/rounds"' in client.get("/metrics").text


def test_the_examples_in_openapi_are_valid_requests(client):
    spec = client.get("/openapi.json").json()

    def send(method, path, schema):
        return ok(
            client.request(
                method,
                f"/v1/programs{path}",
                content=json.dumps(spec["components"]["schemas"][schema]["examples"][0]),
                headers=JSON,
            )
        )

    send("POST", "", "ProgramCreate")
    send("POST", "/summer-peak/sites", "Enrolment")
    send("POST", "/summer-peak/sites/abilene/context", "Context")
    assert send("POST", "/summer-peak/rounds", "RoundRequest")["activations"][0]["site"] == "abilene"
    send("POST", "/summer-peak/sites/abilene/reports", "ReportRequest")
    send("PUT", "/summer-peak/sites/abilene/reports/1", "Correction")
    send("PATCH", "/summer-peak/sites/abilene", "SitePatch")
    send("PATCH", "/summer-peak", "ProgramPatch")
