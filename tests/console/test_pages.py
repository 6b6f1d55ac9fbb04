"""The console over plain HTTP: its guards, and its forms' answers to mistakes."""

import re

import pytest
from fastapi.testclient import TestClient

from app import console
from app.clock import HOUR_US, to_us
from app.console.charts import Axis
from app.console.rendering import LIMITS, REASONS
from app.dispatch.installation import access
from app.schemas.sites import Limits
from app.server import create_app
from app.settings import Settings
from app.store.migrate import migrate
from app.timing.reasons import Reason
from tests.support.api import MONDAY, OPERATOR_TOKEN, live_a_little, ok, use_the_market
from tests.support.places import opened


def submit(browser, path, page=None, **fields):
    csrf = re.search(r'name="csrf" value="(\w+)"', browser.get(page or path).text)[1]
    return browser.post(path, data={"csrf": csrf, **fields}, follow_redirects=False)


@pytest.fixture
def visitor(client):
    return TestClient(client.app)


@pytest.fixture
def operator(client):
    browser = TestClient(client.app)
    submit(browser, "/sign-in", token=OPERATOR_TOKEN)
    return browser


def pages(program, method):
    routes = [route for module in console.SIGNED_IN for route in module.router.routes]
    return [
        route.path.format(
            program=program.id, site="a", round=1, event="e", statement="s", name="n", call=to_us(MONDAY) + 5 * HOUR_US
        )
        for route in routes
        if method in route.methods
    ]


def test_every_page_needs_a_session_and_no_site_token_gives_one(api, visitor, operator):
    program = api.program()
    live_a_little(program, range(3))
    assert submit(visitor, "/sign-in", token=program.tokens["a"]).status_code == 401

    use_the_market(program, 3)
    for method in ("GET", "POST"):
        for path in pages(program, method):
            assert visitor.request(method, path, follow_redirects=False).headers["location"].startswith("/sign-in")
    assert {operator.get(path).status_code for path in pages(program, "GET")} == {200}
    assert operator.get(program.path).status_code == 401  # the cookie does not open the API


def test_every_form_needs_its_csrf_token_and_our_own_origin(api, operator):
    program = api.program()
    program.round(0)
    csrf = re.search(r'name="csrf" value="(\w+)"', operator.get("/").text)[1]

    for path in [*pages(program, "POST"), "/sign-in"]:
        for fields, headers in [
            ({}, {}),
            ({"csrf": "é"}, {}),
            ({"csrf": csrf}, {"Origin": "http://elsewhere.example"}),
        ]:
            assert operator.post(path, data=fields, headers=headers).status_code == 403
    assert set(program.statuses(1).values()) == {"requested"}


def test_the_cookie_is_guarded_and_dies_with_signing_out(visitor):
    response = submit(visitor, "/sign-in", token=OPERATOR_TOKEN, next="//elsewhere.example")
    cookie, kept = response.headers["set-cookie"].lower(), dict(visitor.cookies)

    assert (response.headers["location"], "httponly" in cookie, "samesite=lax" in cookie, OPERATOR_TOKEN in cookie) == (
        "/",
        True,
        True,
        False,
    )
    submit(visitor, "/sign-out", "/")
    assert TestClient(visitor.app, cookies=kept).get("/").url.path == "/sign-in"


def test_replacing_the_operators_token_ends_every_session(tmp_path):
    with opened(url := f"sqlite:///{tmp_path / 'x.db'}") as database:
        migrate(database)
        with TestClient(create_app(Settings(database_url=url))) as browser:
            submit(browser, "/sign-in", token=access.issue_operator_token(database, replace=True))
            assert browser.get("/").url.path == "/"
            access.issue_operator_token(database, replace=True)
            assert browser.get("/").url.path == "/sign-in"


@pytest.mark.parametrize(
    ("page", "fields", "message"),
    [
        ("new-round", {"starts_at": "2026-03-08T02:30", "budget": "1"}, "the clocks skip it"),
        ("new-round", {"starts_at": "2026-07-06T12:00"}, "budget is required"),
        ("new-round", {"starts_at": "2026-07-06T12:00", "target_mw": "nan"}, "must be a number"),
        ("new-round", {"starts_at": "2026-07-06T12:00", "budget": "1,5"}, "must be a number"),
        (
            "new-site",
            {"id": "z", "min_duration_minutes": "90", "max_duration_minutes": "60"},
            "is more than max_duration_minutes",
        ),
        ("new-site", {"id": "a", "zone": "other"}, "is enrolled, on other terms"),
    ],
)
def test_a_mistake_is_explained_and_what_was_typed_is_kept(api, operator, page, fields, message):
    program = api.program(timezone="America/Chicago")
    response = submit(operator, f"/programs/{program.id}/{page}", **fields)

    assert response.status_code in (409, 422)
    assert message in response.text
    assert all(f'value="{value}"' in response.text for value in fields.values())
    assert (program.items("/rounds"), len(program.items("/sites"))) == ([], 3)


def test_both_passes_of_a_repeated_hour_can_be_opened_and_a_day_settles_25_hours(api, operator):
    program = api.program(["a"], timezone="America/Chicago")
    for more in ({}, {"second_pass": "on"}):
        submit(operator, f"/programs/{program.id}/new-round", starts_at="2026-11-01T01:00", budget="1", **more)
    for t in (2861, 2862):  # 23:00 on 1 November in Chicago, and midnight
        program.report("a", program.round(t)["round"], saved_kwh=t)

    starts = [each["starts_at"] for each in program.items("/rounds")]
    assert starts == ["2026-11-01T06:00:00Z", "2026-11-01T07:00:00Z", "2026-11-02T05:00:00Z", "2026-11-02T06:00:00Z"]
    day = operator.get(f"/programs/{program.id}/settlement?from=2026-11-01&to=2026-11-01&csv=true")
    assert day.text.splitlines()[1].split(",")[4] == "2861"


def test_the_overview_and_a_sites_page_say_that_it_seems_to_have_changed(api, operator):
    program = api.program("ab")
    for t in range(18):
        program.round(t, 2)
        for site, saved_kwh in (("a", 100 if t < 14 else 20), ("b", 100)):
            ok(program.report(site, t + 1, saved_kwh=saved_kwh + t % 3))
    home = f"/programs/{program.id}"
    listed = operator.get(home).text.partition("Seem to have changed")[2]

    assert re.findall(r">(\w+)</a> <span class=\"hint\">from round (\d+)", listed) == [("a", "15")]
    assert ["seems to have changed" in operator.get(f"{home}/sites/{site}").text for site in "ab"] == [True, False]


def test_pages_stay_small_with_ten_thousand_sites(api, operator):
    program = api.program([f"s{n}" for n in range(9_999)] + ["a"])
    program.round(0, 3000, {site: {"power_kw": 5} for site in list(program.tokens)[::2]})
    ok(program.book("e", 1, 2, 1000, notice_minutes=60))

    assert max(len(operator.get(path).text) for path in pages(program, "GET")) < 60_000
    assert "s9998" in operator.get(f"/programs/{program.id}/rounds/1?q=S9998").text
    assert "No site matches" in operator.get(f"/programs/{program.id}/rounds/1?q=%25").text


def test_every_reason_and_limit_has_words():
    assert set(REASONS) == {reason.label for reason in Reason} | {"replacement"}
    assert list(LIMITS) == list(Limits.model_fields)


def test_an_axis_ends_on_round_numbers_and_holds_zero():
    assert [label for _, label in Axis.around([-3, 87]).ticks] == ["-25", "0", "25", "50", "75", "100"]
    assert Axis.around([]).down(0) == 100
