"""The console in a real Chromium, against a real server."""

import shutil
from datetime import datetime
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.api import OPERATOR_TOKEN, Api, Program, connect, live_a_little, ok, use_the_market
from tests.support.places import lacking


@pytest.fixture(scope="module")
def chromium():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")):
        lacking("no Chromium is on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(chromium, live):
    """A page that has signed in by keyboard. Any request elsewhere, or any error in its console, fails the test."""
    context = chromium.new_context(base_url=live.url, timezone_id="Asia/Tokyo")
    page, trouble = context.new_page(), []
    page.on("request", lambda request: request.url.startswith((live.url, "data:")) or trouble.append(request.url))
    page.on(
        "console",
        lambda message: (
            message.type == "error" and "status of 422" not in message.text and trouble.append(message.text)
        ),
    )
    page.goto("/")
    expect(page.get_by_label("Operator token")).to_be_focused()
    page.keyboard.type(OPERATOR_TOKEN)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Programs", exact=True)).to_be_visible()
    yield page
    context.close()
    assert trouble == []


def tab_to(page, text):
    for _ in range(40):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.innerText").strip() == text:
            return page.keyboard.press("Enter")
    raise AssertionError(f"{text!r} cannot be reached by keyboard")


def test_an_operators_first_hour(page, live):
    assert page.evaluate("document.cookie") == ""
    page.get_by_role("link", name="Create a program").click()
    for label, value in [("Program id", "browser"), ("Time zone", "America/Chicago"), ("Queue positions", "4")]:
        page.get_by_label(label).fill(value)
    expect(page.get_by_label("Live")).to_be_checked()
    page.get_by_label("Live").uncheck()  # the day below is past
    page.get_by_role("button", name="Create program").click()
    expect(page.get_by_text("No sites yet")).to_be_visible()

    tokens = {}
    page.get_by_role("link", name="Enrol a site").click()
    for site, label, value in [("abilene", "Zone", "<img src=x>"), ("denton", "Least notice, min", "60")]:
        page.get_by_label("Site id").fill(site)
        page.get_by_label(label).fill(value)
        page.keyboard.press("Enter")
        tokens[site] = page.locator(".token").inner_text()
        expect(page.locator(".config")).to_contain_text(f'url = "{live.url}"')
        page.get_by_role("link", name="Enrol another").click()

    with connect(live) as client:
        program = Program(client, ok(client.get("/v1/programs/browser")), tokens)
        program.first_start = datetime.fromisoformat("2026-07-06T17:00:00-05:00")
        for interval, (label, value) in enumerate([("Budget, sites", "2"), ("Target, MW", "50")]):
            program.observe(interval)
            page.goto("/programs/browser/new-round")
            page.get_by_label("Starts at").fill(program.time(interval)[:16])
            page.get_by_label("Price", exact=True).fill("40")
            page.get_by_label("<img src=x>").fill("1,200")
            page.get_by_label(label).fill(value)
            page.keyboard.press("Enter")
            expect(page.get_by_role("row", name="denton")).to_contain_text("too little notice")
        expect(page.get_by_text("Mon 06 Jul 2026, 17:15 to 17:30 CDT")).to_be_visible()
        expect(page.get_by_text("MW short at 90%")).to_be_visible()

        tab_to(page, "Cancel round…")
        tab_to(page, "Yes, cancel round 2")
        expect(page.get_by_role("heading", level=1)).to_contain_text("cancelled")
        assert program.statuses(2) == {"abilene": "cancelled"}

        page.get_by_role("link", name="Overview").click()
        expect(page.locator("section", has_text="Owe a report")).to_contain_text("abilene 1 round")
        ok(program.report("abilene", 1, saved_kwh=250))
    page.reload()
    expect(page.locator(".figures div", has_text="Delivered")).to_contain_text("1.00 MW")

    tab_to(page, "Settlement")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert Path(download.value.path()).read_text().splitlines()[1] == "abilene,1,0,0,250,300,1"


def test_prices_holding_back_an_event_and_the_schedule(page, live, tmp_path):
    with connect(live) as client:
        program = Api(client).program([{"id": "a", "zone": "west"}, {"id": "b", "zone": "west"}])
        page.goto(f"/programs/{program.id}/settings")
        page.get_by_label("Hold back").check()
        page.get_by_role("button", name="Save settings").click()
        page.goto(f"/programs/{program.id}/sites/a")
        page.get_by_role("link", name="Edit terms").click()
        page.get_by_label("Most calls a day").fill("1")
        page.get_by_role("button", name="Save terms").click()

        rows = [f"{program.time(hour)},west,{900 if hour == 19 else 20}" for hour in range(24)]
        page.goto(f"/programs/{program.id}/upload-prices")
        page.get_by_label("Market").select_option("day-ahead")
        for last_row, words in (
            (f"{program.time(24)},west,<b>", "line 26: the price '<b>'"),
            ("", "24 day-ahead prices for 1 zone"),
        ):
            (path := tmp_path / "prices.csv").write_text("\n".join(["time,zone,price", *rows, last_row]))
            page.locator("#file").set_input_files(path)
            page.get_by_role("button", name="Preview").click()
            expect(page.get_by_text(words)).to_be_visible()
            assert program.items("/prices") == []
        page.get_by_role("button", name="Store these prices").click()
        expect(page.get_by_role("status")).to_contain_text("24 prices stored")

        program.round(9, 2)
        reserve = program.scores(1)["a"]["reserve_price_per_mwh"]
        page.get_by_role("link", name="Prices", exact=True).click()
        page.get_by_role("link", name="All that were held back").click()
        expect(page.get_by_text(f"it would be called at ${reserve:,.2f}/MWh")).to_be_visible()

        program.observe(18, minutes=-500)
        page.goto(f"/programs/{program.id}/new-event")
        typed = {
            "Event id": "peak",
            "Starts at": program.time(18)[:16],
            "Ends at": program.time(20)[:16],
            "Target, MW": "5",
            "Notice": "500",
        }
        for label, value in typed.items():
            page.get_by_label(label).fill(value)
        page.keyboard.press("Enter")
        expect(page.get_by_text("MW short")).to_be_visible()
        expect(page.locator("rect.turn.requested")).to_have_count(2)
        tab_to(page, "End event…")
        tab_to(page, "Yes, end peak")
        expect(page.locator("rect.turn.cancelled")).to_have_count(2)

        ok(program.send("PATCH", "", {"live": True}))
        page.get_by_role("link", name="Schedule").click()
        page.get_by_label("Budget, sites").fill("2")
        page.keyboard.press("Enter")
        expect(page.get_by_text("The next round starts")).to_be_visible()
        assert ok(program.get("/schedule"))["budget"] == 2
        page.get_by_role("button", name="Stop schedule").click()
        expect(page.get_by_role("button", name="Start schedule")).to_be_visible()


def test_readings_a_call_and_a_statement(page, live, tmp_path):
    with connect(live) as client:
        program = Api(client).program("a")
        program.round(5, price_per_mwh=100)
        ok(program.report("a", 1, saved_kwh=900))
    page.goto(f"/programs/{program.id}/settings")
    page.get_by_label("Baseline").select_option("meter-before")
    page.get_by_role("button", name="Save settings").click()
    page.goto(f"/programs/{program.id}/sites/a/meter")
    expect(page.get_by_text("Unverified: there are no readings")).to_be_visible()

    rows = [f"{program.time(t)},{kw}" for t, kw in enumerate([1000, 0, 1000, 1000, 1000, 750, 1100, 1000])]
    (path := tmp_path / "logger.csv").write_text("\n".join(["time,total", *rows]))
    page.get_by_role("link", name="Upload readings").click()
    page.locator("#file").set_input_files(path)
    page.get_by_role("button", name="Preview").click()
    expect(page.get_by_role("alert")).to_contain_text("is not stated")
    page.get_by_label("Unit").fill("kW")
    page.get_by_role("button", name="Preview").click()
    page.get_by_role("button", name="Store these readings").click()
    expect(page.get_by_text("06 Jul, 01:00 to 06 Jul, 02:00")).to_be_visible()
    page.get_by_role("link", name="05:00 to 06:00").click()
    expect(page.locator(".figures")).to_contain_text("Verified250 kWh")
    assert [page.locator(f"path.{kind}").get_attribute("d").count("Z") for kind in ("called", "rebound")] == [1, 1]

    page.get_by_role("link", name="Statements").click()
    for label, value in {"Statement id": "monday", "First day": "2026-07-06", "Last day": "2026-07-06"}.items():
        page.get_by_label(label).fill(value)
    page.get_by_role("button", name="Close the period").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("$25.00")


def test_the_api_docs_load_nothing_from_elsewhere_and_an_admin_manages_tokens(page):
    page.goto("/docs")
    expect(page.get_by_text("Book Event")).to_be_visible()
    page.goto("/tokens")
    page.get_by_label("Name").fill("control-room")
    page.get_by_role("button", name="Make token").click()
    expect(page.locator(".token")).to_contain_text("fc_viewer_")
    page.get_by_role("button", name="Revoke control-room").click()
    expect(page.get_by_text("control-room")).to_have_count(0)


def test_no_page_is_wider_than_a_phone(page, live):
    site = "a-site-with-a-very-long-name-" + "x" * 35
    with connect(live) as client:
        program = Api(client).program(["first", site, "third"])
        live_a_little(program, range(10))
        use_the_market(program, 10)
    page.set_viewport_size({"width": 360, "height": 700})

    for path in [
        "",
        "/rounds",
        "/rounds/10",
        "/new-round",
        "/sites",
        f"/sites/{site}",
        *("/new-site", "/prices", "/upload-prices", "/events", "/events/e", "/new-event", "/schedule", "/settings"),
        *("/sites/first/meter", "/upload-readings", "/statements", "/statements/s", "/history", "/../../tokens"),
        "/settlement",
        "/../../new-program",
        "/../..",
    ]:
        assert page.goto(f"/programs/{program.id}{path}").ok
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path
