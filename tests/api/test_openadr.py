import asyncio
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import jsonschema
import pytest
import yaml
from openadr3_client import VenClient
from toadr3 import OAuthScopeConfig, ToadrClient, models

from tests.support.api import Api, bearer, connect, ok, refused
from tests.support.places import shared

VTN = "/openadr3/3.1.0"


def hall(*intervals, **resource):
    """Each interval is a dictionary of payloads."""
    listed = [
        {"id": at, "payloads": [{"type": kind, "values": [value]} for kind, value in each.items()]}
        for at, each in enumerate(intervals)
    ]
    return [{"resourceName": "hall", "intervals": listed, **resource}]


class Oa3:
    def __init__(self, url, program):
        self.ven = VenClient(url=url, client_id=f"{program.id}/a", client_secret=program.tokens["a"]).__enter__()
        self.program = program.id
        assert self.ven.register("hall").ven_id == self.ven.register("hall").ven_id
        self.ven.create_resource(
            {"objectType": "VEN_RESOURCE_REQUEST", "venID": self.ven.ven_id, "resourceName": "hall"}
        ).raise_for_status()

    def events(self):
        return self.ven.poll_events(self.program)

    def report(self, event, resources):
        self.ven.create_report({"eventID": event.id, "clientName": "hall", "resources": resources}).raise_for_status()


class Toadr:
    def __init__(self, url, program):
        self.url, self.login = (
            url,
            OAuthScopeConfig(
                f"{url}/auth/token", "client_credentials", "read_all", f"{program.id}/a", program.tokens["a"]
            ),
        )
        self.program = self.run(lambda ven: ven.get_programs())[0].id

    def run(self, work):
        async def session():
            async with ToadrClient(self.url, self.login) as ven:
                return await work(ven)

        with ThreadPoolExecutor(1) as pool:  # the browser's tests may have left a loop running in this thread
            return pool.submit(asyncio.run, session()).result()

    def events(self):
        return self.run(lambda ven: ven.get_events(program_id=self.program))

    def report(self, event, resources):
        report = models.Report(program_id=self.program, event_id=event.id, client_name="hall", resources=resources)
        self.run(lambda ven: ven.post_report(report))


@pytest.mark.parametrize("stock", [Oa3, Toadr])
def test_a_stock_client_is_called_answers_sees_a_cancellation_and_is_settled(live, stock):
    with connect(live) as client:
        program = Api(client).program("a")
        ven = stock(live.url + VTN, program)
        (standing,) = ven.events()
        context = {"DEMAND": 1000, "FLEXCALL_QUEUE_POSITION": 2}
        ven.report(
            standing, hall(context, context, context, intervalPeriod={"start": program.time(0), "duration": "PT1H"})
        )
        for t in range(3):
            ok(program.open(t, price_per_mwh=80))
        first, second, _, _ = ven.events()
        ven.report(first, hall({"OPERATING_STATE": "RUNNING_CURTAILED"}))
        ven.report(second, hall({"OPERATING_STATE": "RUNNING_OPTED_OUT"}))
        ok(program.post("/rounds/3/cancel"))
        assert [program.statuses(number)["a"] for number in (1, 2, 3)] == ["accepted", "declined", "cancelled"]
        assert [each.id for each in ven.events()] == [first.id, standing.id]
        ven.report(first, hall({"DELTA_USAGE": -125.0, "FLEXCALL_DELAY_COST": 1}))
        assert [program.items("/settlement")[0][name] for name in ("saved_kwh", "reward")] == [125, 9]


class Ven:
    def __init__(self, program, site):
        self.program, self.headers = program, bearer(program.tokens[site])

    def send(self, method, path, body=None, **query):
        return self.program.client.request(method, VTN + path, json=body, params=query, headers=self.headers)

    def get(self, path, **query):
        return ok(self.send("GET", path, **query))

    def report(self, event, resources, method="POST", path="", **more):
        return self.send(
            method, f"/reports{path}", {"eventID": event["id"], "clientName": "x", "resources": resources, **more}
        )


def booked(api):
    program = api.program("ab")
    program.observe(0)
    ok(program.prices("day-ahead", [50, 60, 70], first=2))
    ok(program.book("e", 2, 3, 5000, notice_minutes=120))
    return program, Ven(program, "a")


def test_a_booking_is_one_event_whose_intervals_are_reported_and_corrected(api):
    program, ven = booked(api)
    event, _ = ven.get("/events")
    starts = [datetime.fromisoformat(each["intervalPeriod"]["start"]) for each in event["intervals"]]
    assert starts == [program.first_start + timedelta(hours=2 + at) for at in range(3)]
    payloads = {each["type"]: each["values"][0] for each in event["intervals"][1]["payloads"]}
    assert (payloads["SIMPLE"], payloads["PRICE"], payloads["IMPORT_CAPACITY_LIMIT"] + payloads["FLEXCALL_CUT_KW"]) == (
        1,
        0.06,
        1000,
    )
    ok(ven.report(event, hall({"OPERATING_STATE": "IDLE_CURTAILED"})), 201)
    for t in (2, 3):
        ok(program.post("/rounds", {"starts_at": program.time(t)}))
    assert ([each["id"] for each in ven.get("/events")][:-1], program.statuses(2)["a"]) == ([event["id"]], "accepted")

    saved = hall({"DELTA_USAGE": -100}, {"BASELINE": 1000, "USAGE": 850})
    refused(ven.report(event, hall(*[{"DELTA_USAGE": -1}] * 3)), 409, "interval 2")
    ok(program.post("/events/e/cancel"))
    assert event["id"] not in str(ven.get("/events"))
    made = ok(ven.report(event, saved), 201)
    assert ok(ven.report(event, saved), 201)["id"] == made["id"]
    assert (len(ven.get("/reports", eventID=event["id"])), program.items("/settlement")[0]["saved_kwh"]) == (2, 250)
    in_mwh = [{"payloadType": "DELTA_USAGE", "units": "MWH"}]
    ok(ven.report(event, hall({"DELTA_USAGE": -0.03}) * 2, "PUT", f"/{made['id']}", payloadDescriptors=in_mwh), 200)
    assert (program.items("/settlement")[0]["saved_kwh"], program.differences()) == (210, [])


def test_no_site_sees_or_touches_anything_of_another(api):
    program, ven = booked(api)
    events = ven.get("/events")
    own = {
        "events": events[0],
        "reports": ok(ven.report(events[1], hall({"DEMAND": 5, "FLEXCALL_QUEUE_POSITION": 0}))),
        "vens": (registered := ok(ven.send("POST", "/vens", {"venName": "mine", "targets": ["b"]}), 201)),
        "resources": ok(ven.send("POST", "/resources", {"resourceName": "hall", "venID": registered["id"]}), 201),
    }
    assert ("targets" in registered, own["resources"]["clientID"]) == (False, f"{program.id}/a")
    for other in (Ven(program, "b"), Ven(api.program(), "a")):
        for path, made in own.items():
            assert made["id"] not in [each["id"] for each in other.get(f"/{path}", targets=["a", "b"])]
            for method in ("GET", "PUT", "DELETE"):
                assert other.send(method, f"/{path}/{made['id']}", made).status_code in (403, 404)
        for event in events:
            refused(other.report(event, hall({"OPERATING_STATE": "IDLE_OPTED_OUT"})), 400, "eventID")
        refused(other.send("POST", "/resources", {"resourceName": "x", "venID": registered["id"]}), 400, "venID")
    assert all(ven.get(f"/{path}/{made['id']}") == made for path, made in own.items())


def test_tokens_by_form_or_basic_with_any_scope(api, client):
    program, grant = api.program(), {"grant_type": "client_credentials", "scope": "read_all unheard_of"}
    pair, anonymous = (f"{program.id}/a", program.tokens["a"]), {"Authorization": ""}
    by_form = ok(
        client.post(
            f"{VTN}/auth/token", data=grant | {"client_id": pair[0], "client_secret": pair[1]}, headers=anonymous
        )
    )
    assert by_form == ok(client.post(f"{VTN}/auth/token", data=grant, auth=pair))
    assert (by_form["token_type"], by_form["expires_in"] > 86400 * 365) == ("Bearer", True)
    assert (
        client.post(f"{VTN}/auth/token", data=grant, auth=(f"{program.id}/b", pair[1])).json()["error"]
        == "invalid_client"
    )
    ok(program.post("/sites/a/token"))
    refused(client.get(f"{VTN}/events", headers=bearer(by_form["access_token"])), 401)


def test_pages_have_an_order_and_bad_requests_get_400(api):
    program = api.program("a")
    for t in range(5):
        program.round(t)
    ok(program.report("a", 1, saved_kwh=1))
    ven = Ven(program, "a")
    ids = [each["id"] for each in ven.get("/events")]
    assert [each.split("-")[0 if "context" in each else -1] for each in ids] == ["2", "3", "4", "5", "context", "1"]
    assert [each["id"] for skip in (0, 4) for each in ven.get("/events", skip=skip, limit=4, dateStart="x")] == ids
    assert (len(ven.get("/events", active=True)), ven.get("/events", programID="other")) == (5, [])
    refused(ven.send("GET", "/events", limit=51), 400, "limit")
    refused(ven.send("POST", "/reports", {"eventID": ids[0]}), 400, "clientName")
    refused(ven.report({"id": ids[0]}, hall({"DELTA_USAGE": "lots"})), 400, "DELTA_USAGE")
    refused(ven.report({"id": ids[4]}, hall({"DEMAND": 5})), 400, "queue_position")


def test_answers_fit_the_specification(api):
    components = yaml.safe_load(shared("openadr/3.1.0/openadr3.yaml").read_text())["components"]
    for defective in ("BlVenRequest", "BlResourceRequest"):  # as published, no ven or resource can be valid
        del components["schemas"][defective]["properties"]["objectType"]
    program, ven = booked(api)
    program.round(0, 3)
    ok(ven.report(ven.get("/events")[0], hall({"OPERATING_STATE": "NORMAL"})))
    ok(ven.send("POST", "/vens", {"venName": "mine"}))
    ok(ven.send("POST", "/resources", {"resourceName": "hall"}))
    answers = [
        (kind, each) for kind in ("program", "event", "report", "ven", "resource") for each in ven.get(f"/{kind}s")
    ]
    for kind, answer in [
        *answers,
        ("authServerInfo", ven.get("/auth/server")),
        ("notifiersResponse", ven.get("/notifiers")),
    ]:
        jsonschema.Draft4Validator({"$ref": f"#/components/schemas/{kind}", "components": components}).validate(answer)
    assert [answer["objectType"] for _, answer in answers] == ["PROGRAM", *["EVENT"] * 3, "REPORT", "VEN", "RESOURCE"]
