"""Real clocks, and terms that change."""

from datetime import timedelta

import numpy as np
import pytest

from tests.support.api import called, ok, refused


def live(api, sites="abc", **settings):
    return api.program(sites, live=True, policy="largest-load", **settings)


def test_a_round_that_has_ended_is_refused_only_in_a_live_program(clocked):
    program, replayed = live(clocked), clocked.program()
    clocked.clock.set(program.time(1))

    refused(program.open(0), 422, "already ended")
    ok(replayed.open(0), 201)
    ok(replayed.send("PATCH", "", {"live": True}))
    clocked.clock.set(program.time(2))
    refused(replayed.open(1), 422, "already ended")
    assert "live" not in clocked.program().settings


def test_nothing_is_owed_for_a_round_that_has_not_begun(clocked):
    program = live(clocked)
    program.observe(0)
    assert called(ok(program.open(18, notice_minutes=18 * 60))) == ["a"]

    refused(program.report("a", 1, saved_kwh=2500), 409, "has not begun")
    ok(program.post("/rounds/1/cancel"))
    assert program.items("/settlement")[0]["reward"] == 0


@pytest.mark.parametrize(("minutes_before", "stand_in"), [(150, "b"), (5, "c")])
def test_a_stand_in_gets_the_notice_that_really_remains(clocked, minutes_before, stand_in):
    program = live(clocked, ["a", {"id": "b", "limits": {"min_notice_minutes": 120}}, "c"])
    program.round(3, notice_minutes=180)
    clocked.clock.set(program.time(3, -minutes_before))
    ok(program.answer("a", 1, "decline"))

    assert program.statuses(1) == {"a": "declined", stand_in: "requested"}
    clocked.clock.set(program.time(999))
    assert program.differences() == []


def test_a_stated_notice_cannot_stand_in_for_a_real_one(clocked):
    program = live(clocked, [{"id": "a", "limits": {"min_notice_minutes": 120}}])

    assert program.round(1, notice_minutes=120)["skipped"] == {"min_notice_minutes": 1}


def test_a_stand_in_that_has_since_said_no_is_skipped(api):
    program = api.program(policy="largest-load")
    program.round(1, notice_minutes=60)
    program.observe(0, {"b": {"available": False}}, minutes=30)
    ok(program.answer("a", 1, "decline"))

    assert program.statuses(1) == {"a": "declined", "c": "requested"}
    assert program.differences() == []


def test_jitter_never_makes_a_site_stale(on_sqlite):
    program, jitter_s = live(on_sqlite, "a"), np.random.default_rng(0).uniform(-2, 2, 49)
    program.observe(-1, minutes=jitter_s[-1] / 60)
    for t in range(48):
        on_sqlite.clock.set(program.time(t))
        if jitter_s[t] <= 0:
            program.observe(t, minutes=jitter_s[t] / 60)
        assert ok(program.open(t, 0))["skipped"] == {}
        program.observe(t, minutes=jitter_s[t] / 60)


def test_the_age_of_a_context_is_a_setting_of_any_program(api):
    program = api.program("a", context_max_age_minutes=150)
    program.observe(0)

    assert [ok(program.open(t))["skipped"] for t in (2, 3)] == [{}, {"stale": 1}]


def test_rounds_a_moment_apart_are_adjacent(api):
    program = api.program([{"id": "a", "limits": {"max_duration_minutes": 10}}], interval_minutes=5)
    calls = []
    for t in range(8):
        program.first_start += timedelta(seconds=0.2)
        calls.append(len(called(program.round(t))))

    assert calls == [1, 1, 0, 1, 1, 0, 1, 1]
    assert (program.items("/settlement")[0]["calls"], program.posterior("a")["transitions"]) == (3, 7)


def test_a_round_is_judged_by_the_capacity_of_its_time(api):
    program = api.program([{"id": "a", "capacity_kw": 10_000}])
    program.round(0)
    ok(program.send("PATCH", "/sites/a", {"capacity_kw": 2000}))
    program.round(1)

    ok(program.report("a", 1, saved_kwh=3000), 201)
    refused(program.report("a", 2, saved_kwh=3000), 422, "2000 kW")
    assert program.differences() == []


def test_a_zone_whose_last_site_has_moved_may_still_be_priced(api):
    program = api.program([{"id": "a", "zone": "west"}])
    ok(program.send("PATCH", "/sites/a", {"zone": "east"}))

    assert called(program.round(0, prices_per_mwh={"west": 1, "east": 2})) == ["a"]
    refused(program.open(1, prices_per_mwh={"wets": 1}), 422, "wets")


def test_disabling_a_site_cancels_its_requests_that_have_not_begun(clocked):
    program = live(clocked, "a")
    program.round(0)
    ok(program.open(1, notice_minutes=60))
    ok(program.send("PATCH", "/sites/a", {"enabled": False}))

    assert [program.statuses(number) for number in (1, 2)] == [{"a": "requested"}, {"a": "cancelled"}]
    assert program.differences() == []
