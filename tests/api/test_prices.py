import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import text

from app import spans
from app.clock import HOUR_US
from tests.support.api import called, ok, refused
from tests.support.places import flexcall

ZONED = [{"id": "a", "zone": "west"}, {"id": "b", "zone": "north"}, {"id": "c"}]


def paid(round_):
    return {each["site"]: each["price_per_mwh"] for each in round_["activations"]}


def listed(program, **query):
    return [
        (each["starts_at"][8:16], each["ends_at"][8:16], each["price_per_mwh"])
        for each in program.items("/prices", **query)
    ]


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 1), st.integers(-30, 60), st.integers(1, 40), st.integers(0, 3)), min_size=1))
def test_painted_spans_agree_with_an_array_of_hours(writes):
    standing, hours = np.empty(0, spans.SPAN), np.full((2, 132), np.nan)
    for series, start, length, value in writes:
        new = spans.tidied(spans.make([series], start * HOUR_US, (start + length) * HOUR_US, [value]))
        standing = spans.painted(standing, new)
        hours[series, start + 30 : start + 30 + length] = value
    starts_us = np.arange(-30, 102, 4) * HOUR_US
    mean, share = spans.averages(standing, [[0], [1]], starts_us, starts_us + 4 * HOUR_US)
    blocks = hours.reshape(2, -1, 4)
    assert share.tolist() == (~np.isnan(blocks)).mean(axis=2).tolist()
    assert np.nan_to_num(mean * share) == pytest.approx(np.nansum(blocks, axis=2) / 4)


def test_a_round_takes_real_time_then_day_ahead_and_its_own_zone_first(api):
    program = api.program(ZONED)
    assert paid(program.round(0, 3)) == dict.fromkeys("abc", 30)
    ok(program.prices("day-ahead", [41.5, 42.5], first=1), 201)
    ok(program.prices("day-ahead", [51.5, 52.5], first=1, zone="west"), 201)
    ok(program.prices("real-time", [10, 20, 30, 100], first=2, zone="north", minutes=15), 201)

    assert paid(program.round(1, 3)) == {"a": 51.5, "b": 41.5, "c": 41.5}
    assert paid(program.round(2, 3)) == {"a": 52.5, "b": 40, "c": 42.5}
    assert paid(program.round(3, 3, price_per_mwh=30)) == dict.fromkeys("abc", 30)
    assert program.differences() == []


def test_a_zone_with_no_stored_price_is_not_paid_the_default(api):
    program = api.program(ZONED)
    ok(program.prices("real-time", [80], zone="west"))
    opened = program.round(0, 3)
    assert (paid(opened), opened["skipped"], opened["price_per_mwh"]) == ({"a": 80}, {"no_price": 2}, None)


def test_a_round_with_only_the_last_price_expects_part_of_its_surprise_to_last(api):
    program = api.program("a", interval_minutes=15)
    ok(program.prices("day-ahead", [40] * 24, minutes=60))
    ok(program.prices("real-time", [40] * 11 + [900]))
    assert 400 < program.round(12)["price_per_mwh"] < 900


def test_later_real_time_prices_settle_a_round_and_leave_its_decision(api):
    program = api.program(ZONED)
    ok(program.prices("day-ahead", [50, 50]))
    first, named = program.round(0, 2), program.round(1, 3, price_per_mwh=70)
    ok(program.report("a", 1, saved_kwh=1000, delay_cost=5))
    ok(program.report("a", 2, saved_kwh=1000))
    ok(program.send("PATCH", "/sites/a", {"zone": "north"}))
    scores = program.scores(1)

    ok(program.prices("real-time", [200], zone="west", minutes=30))
    assert program.items("/settlement")[0]["reward"] == (125 - 5) + 70
    ok(program.prices("real-time", [300, 300], zone="west"))
    ok(program.prices("real-time", [-20, -20]))
    assert program.items("/settlement")[0]["reward"] == (300 - 5) + 70
    ok(program.answer("b", 1, "decline"))
    assert paid(ok(program.get("/rounds/1"))) == {"a": 300, "b": -20, "c": -20}
    assert (called(first), paid(ok(program.get("/rounds/2")))) == (["a", "b"], paid(named))
    assert program.scores(1)["a"] == scores["a"]
    assert program.differences() == []


def test_a_patch_corrects_a_named_price_and_pins_a_stored_one(api):
    program = api.program(ZONED)
    ok(program.prices("real-time", [60, 60], zone="west"))
    program.round(0, 3, price_per_mwh=10, prices_per_mwh={"west": 20})
    program.round(1, 3)
    ok(program.report("a", 1, saved_kwh=500))
    assert paid(ok(program.send("PATCH", "/rounds/1", {"prices_per_mwh": {"west": 200}}))) == {
        "a": 200,
        "b": 10,
        "c": 10,
    }
    assert paid(ok(program.send("PATCH", "/rounds/2", {"price_per_mwh": 75}))) == {"a": 75}
    ok(program.prices("real-time", [99, 99], zone="west"))
    assert (program.items("/settlement")[0]["reward"], paid(ok(program.get("/rounds/2")))) == (100, {"a": 75})
    refused(program.send("PATCH", "/rounds/1", {}), 422, "give price_per_mwh")
    refused(program.send("PATCH", "/rounds/1", {"prices_per_mwh": {"wets": 1}}), 422, "wets")
    assert program.differences() == []


def test_prices_list_as_they_now_stand_page_by_page(api):
    program = api.program()
    ok(program.prices("real-time", [5], first=20, minutes=3 * 24 * 60), 201)
    ok(program.prices("real-time", [5], first=20, minutes=3 * 24 * 60), 200)
    assert listed(program, **{"from": program.time(80)}) == [("06T20:00", "09T20:00", 5)]
    ok(program.prices("real-time", [7, 8], first=47), 201)
    expected = [
        ("06T20:00", "07T23:00", 5),
        ("07T23:00", "08T00:00", 7),
        ("08T00:00", "08T01:00", 8),
        ("08T01:00", "09T20:00", 5),
    ]
    assert listed(program) == expected
    assert listed(program, **{"from": program.time(47), "to": program.time(48)}) == expected[1:2]
    pages = [ok(program.get("/prices", limit=1))]
    while pages[-1]["next"]:
        pages.append(ok(program.get("/prices", limit=1, cursor=pages[-1]["next"])))
    assert [each["price_per_mwh"] for page in pages for each in page["items"]] == [5, 7, 8, 5]


def test_a_batch_that_contradicts_itself_stores_nothing(api):
    program = api.program()
    hour = {"market": "real-time", "starts_at": program.time(0), "ends_at": program.time(1), "price_per_mwh": 1}
    refused(
        program.post("/prices", {"prices": [hour, hour | {"price_per_mwh": 2}]}),
        422,
        "prices.1.starts_at: overlaps prices.0",
    )
    refused(program.post("/prices", {"prices": [hour | {"ends_at": program.time(0)}]}), 422, "prices.0.ends_at")
    refused(program.post("/prices", {"prices": [hour | {"ends_at": program.time(24 * 32)}]}), 422, "31 days")
    assert listed(program) == []
    ok(program.post("/prices", {"prices": [hour, hour]}), 201)


def test_importing_keeps_a_change_of_interval_and_a_second_import_changes_nothing(api, shared_url, tmp_path):
    program, path = api.program(ZONED), tmp_path / "prices.csv"
    times = ["00:00", "01:00", "02:00", "03:00", "03:15", "03:30", "03:45"]
    rows = [f"2026-07-06T{time}:00Z,west,{10 + at}" for at, time in enumerate(times)]
    command = shared_url, "import", "prices", path, "--program", program.id, "--market", "real-time"
    path.write_text("\n".join(["time,zone,price", *rows[:4], "2026-07-06T03:15:00Z,west,dear", *rows[5:]]))
    result = flexcall(*command)
    assert (result.exit_code, "line 6" in result.stderr, listed(program)) == (1, True, [])

    path.write_text("\n".join(["time,zone,price", *rows]))
    assert "7 were new" in (result := flexcall(*command)).stdout
    assert "no price for the sites in north" in result.stderr
    assert "0 were new" in flexcall(*command).stdout
    assert listed(program)[2:4] == [("06T02:00", "06T03:00", 12), ("06T03:00", "06T03:15", 13)]
    assert paid(program.round(3, 3)) == {"a": 14.5}


@pytest.mark.parametrize(
    ("table", "finding"), [("price_days", "standing prices"), ("span_batches", "not those that were stored")]
)
def test_the_audit_notices_a_changed_price(api, table, finding):
    program = api.program()
    ok(program.prices("real-time", [50]))
    ok(program.prices("day-ahead", [60]))
    own = f"program_pk = (SELECT pk FROM programs WHERE id = '{program.id}')"
    with program.database.write() as connection:
        other = connection.scalars(text(f"SELECT spans FROM {table} WHERE {own}")).all()[-1]
        connection.execute(text(f"UPDATE {table} SET spans = :other WHERE {own}"), {"other": other})
    assert finding in program.differences()[0]
