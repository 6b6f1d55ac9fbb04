import random
from datetime import UTC, datetime, timedelta
from itertools import groupby, pairwise
from zoneinfo import ZoneInfo

import pytest
from fastapi.testclient import TestClient
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from app.dispatch.audit.replaying import audit
from app.server import create_app
from app.settings import Settings
from tests.support.api import OPERATOR_TOKEN, Api, bearer, called, ok, refused

CHICAGO = ZoneInfo("America/Chicago")


def limited(api, limits, **program):
    """Return a program in which site a is always the first choice, and has these limits."""
    return api.program([{"id": "a", "limits": limits}, "b"], policy="largest-load", **program)


def pattern(program, intervals, **request):
    return "".join("".join(called(program.round(t, **request))) for t in intervals)


@pytest.mark.parametrize(
    ("limits", "expected", "reason"),
    [
        ({"min_notice_minutes": 1}, "bbbbbb", "min_notice_minutes"),
        ({"max_duration_minutes": 150}, "aabaab", "max_duration_minutes"),
        ({"max_duration_minutes": 60, "min_rest_minutes": 120}, "abbabb", "min_rest_minutes"),
        ({"max_duration_minutes": 60, "max_calls_per_day": 2}, "ababbb", "max_calls_per_day"),
        ({"max_duration_minutes": 120, "max_calls_per_week": 1}, "aabbbb", "max_calls_per_week"),
        ({"max_kwh_per_week": 500}, "aaabbb", "max_kwh_per_week"),  # before any report, 15% of 1,000 kW is expected
    ],
)
def test_each_limit_by_hand(api, limits, expected, reason):
    program = limited(api, limits)

    assert pattern(program, range(6)) == expected
    assert ok(program.get("/rounds/6"))["skipped"] == {reason: 1}


def test_a_short_call_goes_first_even_at_no_price_but_within_the_budget(api):
    program = api.program(["a", {"id": "b", "limits": {"min_duration_minutes": 150}}], policy="largest-load")
    program.round(0, contexts={"b": {}})

    assert pattern(program, [1], price_per_mwh=-1) + pattern(program, [2, 3]) == "bba"
    assert program.scores(2)["b"]["reason"] == "continuing"
    program.round(4, contexts={"b": {}})
    assert pattern(program, [5], budget=0) == ""


def test_reported_energy_takes_the_place_of_expected_and_cancelled_counts_for_nothing(api):
    program = limited(api, {"max_kwh_per_week": 400})
    assert pattern(program, range(3)) == "aab"
    program.post("/rounds/2/cancel")
    assert pattern(program, [3]) == "a"
    program.report("a", 1, saved_kwh=390)
    assert pattern(program, [4, 24 * 7]) == "ba"


@pytest.mark.parametrize(
    ("day", "hours"), [(datetime(2026, 3, 8, tzinfo=CHICAGO), 23), (datetime(2026, 11, 1, tzinfo=CHICAGO), 25)]
)
@pytest.mark.parametrize("limit", ["max_calls_per_day", "max_calls_per_week"])
def test_days_and_weeks_end_at_local_midnight_when_the_clocks_change(api, day, hours, limit):
    program = limited(api, {limit: 1}, timezone="America/Chicago")
    program.first_start = day.astimezone(UTC)

    assert pattern(program, [0, hours - 1, hours]) == "aba"


def test_a_replacement_respects_a_call_in_a_round_that_was_opened_ahead(api):
    program = api.program(["a", {"id": "b", "limits": {"min_rest_minutes": 120}}, "c"], policy="largest-load")
    program.round(0)
    program.round(2, contexts={"b": {}})
    program.answer("a", 1, "decline")

    assert program.statuses(1) == {"a": "declined", "c": "requested"}


def test_splitting_a_call_withdraws_the_part_that_would_break_the_rest(api):
    program = limited(api, {"min_rest_minutes": 120})
    assert pattern(program, range(4)) == "aaaa"
    program.post("/rounds/2/cancel")

    assert [program.statuses(number)["a"] for number in range(1, 5)] == [
        "requested",
        "cancelled",
        "cancelled",
        "requested",
    ]


def test_new_limits_count_the_calls_already_made(api):
    program = limited(api, None)
    pattern(program, [0, 2])
    ok(program.send("PATCH", "/sites/a", {"limits": {"max_calls_per_day": 2}}))

    assert pattern(program, [4]) == "b"


@pytest.mark.parametrize(
    "limits",
    [
        {"min_duration_minutes": 90, "max_duration_minutes": 60},
        {"min_duration_minutes": 70, "max_duration_minutes": 110},
        {"max_calls_per_day": -1},
    ],
)
def test_limits_that_cannot_be_kept_get_422(api, limits):
    program = api.program()

    refused(program.post("/sites", {"sites": [{"id": "z", "limits": limits}]}), 422, "limits")
    refused(program.send("PATCH", "/sites/a", {"limits": limits}), 422, "limits")


STEP = timedelta(hours=2)
TERMS = {
    "min_notice_minutes": [30],
    "min_duration_minutes": [200, 240],
    "max_duration_minutes": [240, 400],
    "min_rest_minutes": [240, 500],
    "max_calls_per_day": [1, 2],
    "max_calls_per_week": [1, 2, 4],
    "max_kwh_per_week": [700, 1500],
}


def contract(seed):
    rng = random.Random(seed)
    return {name: rng.choice(values) for name, values in TERMS.items() if rng.random() < 0.5}


def calls_of(starts):
    """Group activation starts into unbroken runs."""
    runs = groupby(enumerate(sorted(starts)), key=lambda each: each[1] - each[0] * STEP)
    return [[start for _, start in run] for _, run in runs]


def week_of(start):
    return start.astimezone(CHICAGO).isocalendar()[:2]


def broken(limits, starts):
    """The naive checker: it looks at all of a site's history, and keeps no totals."""
    calls, get = calls_of(starts), limits.get
    days, weeks = [call[0].astimezone(CHICAGO).date() for call in calls], [week_of(call[0]) for call in calls]
    return (
        any(len(call) * 120 > get("max_duration_minutes", 1e9) for call in calls)
        or any(
            after[0] - before[-1] - STEP < timedelta(minutes=get("min_rest_minutes", 0))
            for before, after in pairwise(calls)
        )
        or any(days.count(day) > get("max_calls_per_day", 1e9) for day in days)
        or any(weeks.count(week) > get("max_calls_per_week", 1e9) for week in weeks)
    )


class Contracts(RuleBasedStateMachine):
    """Rounds, events, declines, cancellations, reports and restarts, around the Sundays on which clocks change."""

    def __init__(self, url, seen):
        super().__init__()
        self.url, self.seen, self.client, self.rounds, self.next = url, seen, None, [], 0
        self.events = []
        self.restart_server()

    def restart_server(self):
        self.teardown_server()
        app = create_app(Settings(database_url=self.url, operator_token=OPERATOR_TOKEN))
        self.client = TestClient(app, headers=bearer(OPERATOR_TOKEN)).__enter__()

    def teardown_server(self):
        if self.client:
            self.client.__exit__(None, None, None)

    def teardown(self):
        if self.rounds:
            findings = audit(self.client.app.state.services.database, self.program.id)
            assert findings.in_facts + findings.in_summaries == []
        self.teardown_server()

    @initialize(
        contracts=st.lists(st.integers(0, 999), min_size=4, max_size=4, unique=True),
        day=st.sampled_from([(3, 8), (11, 1)]),
        policy=st.sampled_from(["random", "largest-load"]),
    )
    def enrol(self, contracts, day, policy):
        self.limits = dict(zip("abcd", map(contract, contracts), strict=True))
        sites = [{"id": site, "limits": limits} for site, limits in self.limits.items()]
        self.program = Api(self.client).program(sites, policy=policy, interval_minutes=120, timezone="America/Chicago")
        self.program.first_start = datetime(2026, *day, tzinfo=UTC)

    def standing(self, site):
        return {
            datetime.fromisoformat(round_["starts_at"]): each
            for round_ in self.rounds
            for each in round_["activations"]
            if each["site"] == site and each["status"] not in ("declined", "cancelled")
        }

    def bookings(self):
        return [b for event in self.events for b in event["bookings"] if b["status"] in ("requested", "accepted")]

    def booked(self, site):
        """Return the starts of the site's booked rounds that are still to be opened."""
        return [
            start
            for each in self.bookings()
            for start in (datetime.fromisoformat(each["starts_at"]) + nth * STEP for nth in range(3))
            if each["site"] == site
            and start < datetime.fromisoformat(each["ends_at"])
            and start >= datetime.fromisoformat(self.program.time(self.next))
        ]

    def kwh_in_week(self, site, start):
        near = [each for at, each in self.standing(site).items() if week_of(at) == week_of(start)]
        return sum(each.get("saved_kwh", 2 * each["expected_kw"]) for each in near)

    def refresh(self):
        """Read all rounds back, and check each activation that is new against the limits on notice and energy."""
        known = {(round_["round"], each["site"]) for round_ in self.rounds for each in round_["activations"]}
        self.rounds, self.events = self.program.items("/rounds"), self.program.items("/events")
        for round_ in self.rounds:
            for each in round_["activations"]:
                if (round_["round"], each["site"]) not in known:
                    limits, start = self.limits[each["site"]], datetime.fromisoformat(round_["starts_at"])
                    is_booked = self.program.scores(round_["round"])[each["site"]]["reason"] == "booked"
                    assert is_booked or round_["notice_minutes"] >= limits.get("min_notice_minutes", 0)
                    assert self.kwh_in_week(each["site"], start) <= limits.get("max_kwh_per_week", 1e9) + 1e-6

    @rule(
        gap=st.sampled_from([0, 0, 0, 1, 4]),
        count=st.integers(1, 3),
        budget=st.integers(1, 3),
        notice=st.sampled_from([0, 30, 30]),
    )
    def open_rounds(self, gap, count, budget, notice):
        self.next += gap
        for _ in range(count):
            start, before = (
                datetime.fromisoformat(self.program.time(self.next)),
                {site: list(self.standing(site)) for site in self.limits},
            )
            booked = {site: self.booked(site) for site in self.limits}
            opened = self.program.round(self.next, budget, notice_minutes=notice)
            self.next += 1
            self.seen.update(opened["skipped"])
            for site, score in self.program.scores(opened["round"]).items():
                limits, last = self.limits[site], calls_of(before[site])[-1:]
                self.seen.add(score["reason"])
                if score["reason"] not in ("min_notice_minutes", "max_kwh_per_week", "booked_later"):
                    # Nor is any site passed over needlessly, or a booking left out.
                    assert (score["rank"] is None) == broken(limits, {*before[site], start, *booked[site]})
                    assert (score["reason"] == "booked") == (start in booked[site] and score["rank"] is not None)
                is_short = (
                    last and last[0][-1] + STEP == start and len(last[0]) * 120 < limits.get("min_duration_minutes", 0)
                )
                if is_short and score["rank"]:
                    self.seen.add("short")
                    assert score["activated"] or all(
                        self.program.scores(opened["round"])[s]["reason"] in ("continuing", "booked")
                        for s in called(opened)
                    )
            self.refresh()

    def unanswered(self):
        return [
            (each["site"], r["round"])
            for r in self.rounds[-4:]
            for each in r["activations"]
            if each["status"] == "requested"
        ]

    @precondition(lambda self: self.unanswered())
    @rule(data=st.data())
    def decline(self, data):
        ok(self.program.answer(*data.draw(st.sampled_from(self.unanswered())), "decline"))
        self.refresh()

    @precondition(lambda self: self.unanswered())
    @rule(data=st.data(), saved_kwh=st.sampled_from([0, 200, 600]))
    def report(self, data, saved_kwh):
        site, number = data.draw(st.sampled_from(self.unanswered()))
        # A site reports in order: what it has delivered cannot be taken back when an earlier request is withdrawn.
        for earlier in [each for each in self.program.items(f"/sites/{site}/activations") if each["round"] <= number]:
            if earlier["status"] == "requested":
                ok(self.program.report(site, earlier["round"], saved_kwh=saved_kwh))
        self.refresh()

    @precondition(lambda self: self.rounds)
    @rule(data=st.data())
    def cancel(self, data):
        ok(self.program.post(f"/rounds/{data.draw(st.sampled_from(self.rounds[-4:]))['round']}/cancel"))
        self.refresh()

    @rule(gap=st.integers(0, 4), rounds=st.integers(1, 3), target_kw=st.sampled_from([40, 150]))
    def book(self, gap, rounds, target_kw):
        self.program.observe(self.next + gap, minutes=-30)
        event = ok(
            self.program.book(
                f"e{len(self.events)}", self.next + gap, rounds, target_kw, notice_minutes=30, confidence=0.6
            )
        )
        for each in event["bookings"]:
            limits, length = (
                self.limits[each["site"]],
                datetime.fromisoformat(each["ends_at"]) - datetime.fromisoformat(each["starts_at"]),
            )
            assert length >= timedelta(minutes=limits.get("min_duration_minutes", 0))
            assert limits.get("min_notice_minutes", 0) <= 30
        self.refresh()

    @precondition(lambda self: self.bookings())
    @rule(data=st.data(), word=st.sampled_from(["accept", "decline", "decline"]))
    def answer_a_booking(self, data, word):
        booking = data.draw(st.sampled_from(self.bookings()[-4:]))
        ok(self.program.post(f"/sites/{booking['site']}/bookings/{booking['booking']}/{word}"))
        self.seen.add(word)
        self.refresh()

    @precondition(lambda self: self.bookings())
    @rule(data=st.data())
    def end_an_event(self, data):
        ok(self.program.post(f"/events/{data.draw(st.sampled_from(self.events[-3:]))['id']}/cancel"))
        self.seen.add("ended")
        self.refresh()

    @rule()
    def restart(self):
        self.restart_server()
        self.program.client = self.client

    @invariant()
    def no_limit_is_broken(self):
        for site, limits in self.limits.items():
            booked = self.booked(site)
            assert not broken(limits, self.standing(site))
            assert len(set(booked)) == len(booked)
            # A site that breaks off its own booked call may lose the rest. Nothing else costs a booking its room.
            begun = [
                b for b in self.bookings() if b["site"] == site and datetime.fromisoformat(b["starts_at"]) not in booked
            ]
            if not any(datetime.fromisoformat(b["ends_at"]) - STEP in booked for b in begun):
                assert not broken(limits, {*self.standing(site), *booked})


def test_no_sequence_of_writes_breaks_a_limit(shared_url):
    seen = set()
    run_state_machine_as_test(
        lambda: Contracts(shared_url, seen), settings=settings(max_examples=8, stateful_step_count=35)
    )

    assert seen >= {
        *("short", "booked", "accept", "decline", "ended"),
        "min_notice_minutes",
        "max_duration_minutes",
        "min_rest_minutes",
        "max_calls_per_day",
        "max_calls_per_week",
        "max_kwh_per_week",
    }
