from datetime import UTC, datetime, timedelta

import pytest

from app.bandit.policies import POLICIES
from tests.support.api import called, ok

DAILY = {"max_calls_per_day": 1, "max_duration_minutes": 120}
EVENING = [20.0] * 18 + [900.0, 1000.0] + [20.0] * 4


def program_with(api, limits=DAILY, day=EVENING, weekday=0, **settings):
    program = api.program([{"id": "scarce", "limits": limits}, "free"], hold_back=True, **settings)
    program.first_start += timedelta(weekday)
    ok(program.prices("day-ahead", day))
    return program


def hours_called(program, prices, site="scarce"):
    found = []
    for t, price in enumerate(prices):
        ok(program.prices("real-time", [price], first=t))
        found += [t] * (site in called(program.round(t, 2)))
    return found


@pytest.mark.parametrize("policy", POLICIES)
def test_the_one_call_of_the_day_waits_for_the_evening(on_sqlite, policy):
    program = program_with(on_sqlite, policy=policy)
    assert hours_called(program, EVENING) == [18, 19]
    assert program.differences() == []


def test_all_limits_are_planned_together(api):
    """Two calls would do for both of Sunday's peaks, but the week's energy lasts only for the higher."""
    day = [20.0] * 7 + [300.0, 300.0] + EVENING[9:]
    limits = {"max_calls_per_day": 2, "max_duration_minutes": 120}
    plenty, little = (program_with(api, each, day, weekday=6) for each in (limits, limits | {"max_kwh_per_week": 380}))
    assert (hours_called(plenty, day), hours_called(little, day)) == ([7, 8, 18, 19], [18, 19])
    assert little.differences() == []


def test_the_reserve_price_is_the_price_at_which_the_site_is_called(api):
    first = (program := program_with(api)).round(9, 2, price_per_mwh=20)
    scores = program.scores(1)
    assert (called(first), first["skipped"], scores["scarce"]["reason"]) == (["free"], {"held_back": 1}, "held_back")
    assert "reserve_price_per_mwh" not in scores["free"]
    reserve = scores["scarce"]["reserve_price_per_mwh"]
    for price, expected in ((reserve - 0.01, False), (reserve, True)):
        assert ("scarce" in called(program_with(api).round(9, 2, price_per_mwh=price))) is expected


def test_a_target_takes_a_held_site_only_if_it_needs_it(api):
    assert called(program_with(api).round(3, 2, target_kw=1, confidence=0.5)) == ["free"]
    assert called(program_with(api).round(3, 2, target_kw=5000)) == ["free", "scarce"]
    for request, expected in (({}, {}), ({"target_kw": 1, "confidence": 0.5}, {"scarce": "requested"})):
        (program := program_with(api)).round(3, 1, **request)
        ok(program.answer("free", 1, "decline"))
        assert program.statuses(1) == {"free": "declined", **expected}


def test_with_no_history_it_calls_and_then_learns_from_the_prices_that_rounds_name(on_sqlite):
    program = on_sqlite.program([{"id": "scarce", "limits": DAILY}], hold_back=True)
    hours = [t for t, price in enumerate(EVENING * 3) if called(program.round(t, price_per_mwh=price))]
    assert (hours[0], hours[-2:]) == (0, [48 + 18, 48 + 19])
    assert program.differences() == []


def test_no_decision_depends_on_a_price_stored_after_it_or_on_one_for_later(api):
    plain, told = program_with(api), program_with(api)
    ok(told.prices("real-time", [4000] * 12, first=12))
    for program in (plain, told):
        hours_called(program, EVENING[:12])
    decided = [plain.scores(number) for number in range(1, 13)]
    assert [told.scores(number) for number in range(1, 13)] == decided

    for market in ("real-time", "day-ahead"):
        ok(plain.prices(market, [5000] * 48))
    assert [plain.scores(number) for number in range(1, 13)] == decided
    assert plain.differences() == []


@pytest.mark.parametrize(
    ("midnight", "hours"), [(datetime(2026, 3, 8, 6, tzinfo=UTC), 23), (datetime(2026, 11, 1, 5, tzinfo=UTC), 25)]
)
def test_a_call_waits_for_the_last_hour_of_a_short_or_long_day(on_sqlite, midnight, hours):
    limits = {"max_calls_per_day": 1, "max_duration_minutes": 60}
    program = on_sqlite.program([{"id": "scarce", "limits": limits}], hold_back=True, timezone="America/Chicago")
    program.first_start, day = midnight, [-40.0] * 5 + [15.0] * (hours - 6) + [300.0]
    ok(program.prices("day-ahead", day))
    assert hours_called(program, day) == [hours - 1]


def test_days_at_the_price_cap_still_get_their_calls(on_sqlite):
    days = [9000.0] * 48
    assert len(hours_called(program_with(on_sqlite, day=days), days)) >= 3
