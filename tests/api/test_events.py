from collections import Counter
from datetime import datetime

import numpy as np
import pytest
from sqlalchemy import text

from tests.support.api import MONDAY, called, ok, refused

HOUR = {"max_duration_minutes": 60, "max_calls_per_day": 1}
TUESDAY_17 = 41


def fleet(api, limits, count=4, **settings):
    """Equal sites, known to save 100 kWh an hour, whose contracts begin after the lessons of the week before."""
    program = api.program([f"s{n}" for n in range(count)], **settings)
    program.teach(100, range(-30, -18))
    for site in program.tokens if limits else ():
        ok(program.send("PATCH", f"/sites/{site}", {"limits": limits}))
    return program


def book(program, rounds=4, target_kw=70, event="e", first=TUESDAY_17, notice_minutes=24 * 60):
    program.observe(first, minutes=-notice_minutes)
    return ok(program.book(event, first, rounds, target_kw, notice_minutes=notice_minutes), 201)


def hours(booking):
    start, end = (
        int((datetime.fromisoformat(booking[at]) - MONDAY).total_seconds() // 3600) for at in ("starts_at", "ends_at")
    )
    return range(start, end)


def standing(event):
    return [each for each in event["bookings"] if each["status"] in ("requested", "accepted")]


def say(program, booking, word):
    return program.post(f"/sites/{booking['site']}/bookings/{booking['booking']}/{word}", site=booking["site"])


def bare_round(program, t, **request):
    return ok(program.post("/rounds", {"starts_at": program.time(t), **request}), 201)


def test_sites_take_turns_and_rounds_need_only_their_start(api):
    program = fleet(api, HOUR, count=8)
    event = book(program)
    assert (event["probability"] >= 0.9, event["shortfall_kw"]) == (True, 0)
    assert [list(hours(each)) for each in event["bookings"]] == [[TUESDAY_17 + t] for t in range(4)]
    assert ok(program.book("e", TUESDAY_17, 4, 70, notice_minutes=1440), 200) == event == program.items("/events")[0]

    for t, booking in enumerate(event["bookings"], start=TUESDAY_17):
        ok(say(program, booking, "accept"))
        if t % 2:  # a booked site is called even when it is stale
            program.observe(t)
        opened = bare_round(program, t)
        assert (program.statuses(opened["round"]), opened["events"]) == ({booking["site"]: "accepted"}, ["e"])
        assert program.scores(opened["round"])[booking["site"]]["reason"] == "booked"
        ok(program.report(booking["site"], opened["round"], saved_kwh=100))
    refused(program.post("/rounds", {"starts_at": program.time(TUESDAY_17 + 4)}), 422, "budget is required")
    assert program.differences() == []


def test_two_sites_alternate_where_they_may_be_called_again(api):
    event = book(fleet(api, {"max_duration_minutes": 60, "min_rest_minutes": 60}, count=2), target_kw=50)
    assert sorted(t for each in event["bookings"] for t in hours(each)) == list(range(TUESDAY_17, TUESDAY_17 + 4))


def test_no_earlier_round_uses_up_a_booking(api):
    program = fleet(api, {"max_calls_per_day": 1, "max_calls_per_week": 2, "max_duration_minutes": 240}, count=1)
    assert len(book(program, rounds=2, target_kw=50)["bookings"]) == 1
    reasons = {
        t: program.scores(program.round(t)["round"])["s0"]["reason"] for t in (20, 30, TUESDAY_17 - 1, TUESDAY_17)
    }
    assert reasons == {20: "selected", 30: "max_calls_per_day", TUESDAY_17 - 1: "booked_later", TUESDAY_17: "booked"}


def test_a_withdrawal_books_another_if_its_notice_allows(clocked):
    program = fleet(clocked, {"min_notice_minutes": 600}, count=3)
    ok(program.send("PATCH", "", {"live": True}))
    clocked.clock.set(program.time(TUESDAY_17 - 24))
    (first,) = book(program)["bookings"]
    ok(say(program, first, "accept"))
    assert ok(say(program, first, "decline"))["status"] == ok(say(program, first, "decline"))["status"] == "declined"
    refused(say(program, first, "accept"), 409, "declined")
    second, *more = standing(ok(program.get("/events/e")))
    assert (second["site"] != first["site"], hours(second)) == (True, hours(first))

    clocked.clock.set(program.time(TUESDAY_17 - 1))
    for booking in (second, *more):
        ok(say(program, booking, "decline"))
    event = ok(program.get("/events/e"))
    assert (standing(event), event["probability"], event["shortfall_kw"]) == ([], 0, 70)
    assert {row["site"]: row["declined"] for row in program.items("/settlement")}[first["site"]] == 1
    assert program.differences() == []


def test_a_round_adds_others_when_a_booked_site_drops_out(api):
    program = fleet(api, None)
    (booking,) = book(program)["bookings"]
    program.observe(TUESDAY_17, {site: {"available": site != booking["site"]} for site in program.tokens})
    opened = bare_round(program, TUESDAY_17)
    assert (len(called(opened)), booking["site"] in called(opened), opened["shortfall_kw"]) == (1, False, 0)


def test_an_unreachable_event_gets_the_best_effort(api):
    event = book(fleet(api, {"max_duration_minutes": 120, "max_calls_per_day": 1}), target_kw=1000)
    assert Counter(t for each in event["bookings"] for t in hours(each)) == dict.fromkeys(
        range(TUESDAY_17, TUESDAY_17 + 4), 2
    )
    assert (event["probability"], 800 < event["shortfall_kw"] < 920) == (0, True)


def test_overlapping_events_add_up_and_share_no_site(api):
    program = fleet(api, None, count=5)
    one, other = book(program), book(program, event="f", first=TUESDAY_17 + 2)
    assert not {each["site"] for each in one["bookings"]} & {each["site"] for each in other["bookings"]}
    opened = bare_round(program, TUESDAY_17 + 2)
    assert (opened["target_kw"], opened["events"], len(called(opened))) == (140, ["e", "f"], 2)


def test_ending_early_pays_what_was_cut_and_withdraws_the_rest(clocked):
    program = fleet(clocked, None)
    ok(program.send("PATCH", "", {"live": True}))
    clocked.clock.set(program.time(TUESDAY_17 - 24))
    site = book(program)["bookings"][0]["site"]
    (seen,) = ok(program.get(f"/sites/{site}/bookings", site))["items"]
    clocked.clock.set(program.time(TUESDAY_17, -5))
    running, ahead = (bare_round(program, TUESDAY_17 + t)["round"] for t in (0, 1))
    clocked.clock.set(program.time(TUESDAY_17, 30))
    assert ok(program.post("/events/e/cancel")) == ok(program.post("/events/e/cancel"))

    assert (program.statuses(running), program.statuses(ahead)) == ({site: "requested"}, {site: "cancelled"})
    assert [each["status"] for each in program.items(f"/sites/{site}/bookings", since=seen["revision"])] == [
        "cancelled"
    ]
    assert ok(program.report(site, running, saved_kwh=50))["reward"] == 1.5
    refused(program.post("/rounds", {"starts_at": program.time(TUESDAY_17 + 2)}), 422, "budget is required")
    assert program.differences() == []


def test_disabling_a_site_hands_its_booking_on(api):
    program = fleet(api, None)
    (first,) = book(program)["bookings"]
    ok(program.send("PATCH", f"/sites/{first['site']}", {"enabled": False}))
    assert [each["status"] for each in ok(program.get("/events/e"))["bookings"]] == ["cancelled", "requested"]
    assert program.differences() == []


def test_what_cannot_be_booked_is_refused_by_name(api):
    program = fleet(api, None, count=2)
    (booking, *_), times = (
        book(program, target_kw=10)["bookings"],
        {"starts_at": program.time(1), "ends_at": program.time(1, 90)},
    )
    refused(program.book("e", TUESDAY_17, 4, 71), 409, "other terms")
    refused(program.book("long", 1, 25, 1), 422, "24 hours")
    refused(program.book("past", -20, 1, 1), 409, "last round ends")
    refused(program.post("/events", {"id": "odd", "target_kw": 1, **times}), 422, "whole number of 60-minute rounds")
    refused(program.get("/events/none"), 404, "none")
    other = next(site for site in program.tokens if site != booking["site"])
    refused(say(program, booking | {"site": other}, "accept"), 404, "no booking")


def test_the_audit_notices_a_changed_booking(api):
    program = fleet(api, HOUR)
    book(program)
    own = f"program_pk = (SELECT pk FROM programs WHERE id = '{program.id}')"
    with program.database.write() as connection:
        connection.execute(text(f"UPDATE bookings SET ends_at_us = ends_at_us + 3600000000 WHERE {own}"))
    assert program.differences() == ["the bookings of event e are not what the journal gives"]


@pytest.mark.parametrize("tires", [False, True])
def test_a_promise_holds_with_noise_and_declines_and_is_not_lavish(on_sqlite, tires):
    """Sites can last two hours: by contract, or because each round of a call leaves them with less to give."""
    rng, target_kw = np.random.default_rng(0), 500
    limits = None if tires else {"max_duration_minutes": 120, "max_calls_per_day": 1}
    program = on_sqlite.program([f"s{n}" for n in range(24)])
    size, tired = dict(zip(program.tokens, rng.uniform(70, 160, 24), strict=True)), dict.fromkeys(program.tokens, 0)

    def observe(t):
        program.observe(t, {site: {"queue_position": tired[site], "power_kw": 8 * size[site]} for site in size})

    def play(t, **request):
        observe(t)
        number, answered = bare_round(program, t, **request)["round"], set()
        while new := [
            site for site, status in program.statuses(number).items() if status == "requested" and site not in answered
        ]:
            for site in new:
                answered.add(site)
                if rng.random() < 0.05:
                    ok(program.answer(site, number, "decline"))
        cutting = [site for site, status in program.statuses(number).items() if status != "declined"]
        kwh = {site: size[site] * (1, 0.9, 0.2, 0.1)[tired[site]] * rng.normal(1, 0.15) for site in cutting}
        if kwh:
            ok(program.post("/reports", {"reports": [{"site": s, "round": number, "saved_kwh": kwh[s]} for s in kwh]}))
        tired.update({site: min(3, tired[site] + 1) * tires if site in kwh else 0 for site in size})
        return sum(kwh.values())

    for t in range(-60, -24):
        play(t, budget=24 * (t % 6 < 4))
    for site in program.tokens if limits else ():
        ok(program.send("PATCH", f"/sites/{site}", {"limits": limits}))
    delivered = []
    for first in range(TUESDAY_17, TUESDAY_17 + 48 * 10, 48):
        tired.update(dict.fromkeys(size, 0))
        observe(first - 24)
        event = ok(program.book(f"e{first}", first, 4, target_kw, notice_minutes=1440))
        assert event["probability"] >= 0.9
        assert sum(hours(each).start > first for each in event["bookings"]) >= 3
        for booking in event["bookings"]:
            ok(say(program, booking, "decline" if rng.random() < 0.1 else "accept"))
        delivered += [play(t) / target_kw for t in range(first, first + 4)]
    assert (np.mean(np.array(delivered) >= 1) >= 0.85, np.mean(delivered) <= 1.5) == (True, True)
