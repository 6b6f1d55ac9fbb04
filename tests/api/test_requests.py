"""The life of a request: targets, acceptance, declines and cancellation."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from app.bandit.policies import POLICIES
from app.dispatch.scope import reading
from tests.support.api import called, ok, refused


@pytest.fixture
def program(api):
    return api.program(policy="largest-load")


def learned_moves(client, program):
    with reading(client.app.state.services.database, program.id) as scope:
        return np.transpose(scope.posterior().sightings.moves.coordinates).tolist()


@pytest.mark.parametrize(
    ("status", "allowed"),
    [
        ("requested", {"accept", "decline", "report"}),
        ("accepted", {"accept", "report"}),
        ("declined", {"decline"}),
        ("cancelled", set()),
        ("reported", {"report", "correct"}),
    ],
)
def test_a_step_that_the_status_forbids_gets_409(program, status, allowed):
    steps = {
        "accept": lambda number: program.answer("a", number, "accept"),
        "decline": lambda number: program.answer("a", number, "decline"),
        "report": lambda number: program.report("a", number, saved_kwh=1),
        "correct": lambda number: program.send("PUT", f"/sites/a/reports/{number}", {"saved_kwh": 2}),
    }
    reach = {"requested": lambda number: None, "cancelled": lambda number: program.post(f"/rounds/{number}/cancel")}
    reach |= {"accepted": steps["accept"], "declined": steps["decline"], "reported": steps["report"]}
    for t, (name, step) in enumerate(steps.items()):
        reach[status](program.round(t)["round"])
        response = step(t + 1)

        if name in allowed:
            ok(response)
        else:
            refused(response, 409, status)
            assert program.statuses(t + 1)["a"] == status


def test_each_decline_calls_the_next_site_once_and_tells_the_decliner_nothing(program):
    program.round(0)
    answer = ok(program.answer("a", 1, "decline"))

    assert ok(program.answer("a", 1, "decline")) == answer
    assert set(answer) == {"round", "starts_at", "ends_at", "status", "expected_kw", "price_per_mwh", "revision"}
    assert program.statuses(1) == {"a": "declined", "b": "requested"}
    assert program.scores(1)["b"]["reason"] == "replacement"
    program.answer("b", 1, "decline")
    program.answer("c", 1, "decline")
    assert program.statuses(1) == dict.fromkeys("abc", "declined")
    assert ok(program.get("/rounds/1"))["expected_kw"] == 0


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize(("withdraw", "acting"), [("/sites/a/activations/1/decline", [1]), ("/rounds/1/cancel", [])])
def test_a_withdrawn_move_is_learned_as_passive_even_after_the_next_round_opened(
    client, program, late, withdraw, acting
):
    program.round(0)
    if not late:
        ok(program.post(withdraw))
    program.round(1, 0, {site: {"queue_position": 2} for site in "abc"})
    ok(program.post(withdraw))

    assert learned_moves(client, program) == [[site, site in acting, 0, 2] for site in range(3)]


def test_a_cancellation_spares_reports_and_undoes_a_mistyped_year(program):
    program.round(0, 2)
    program.report("a", 1, saved_kwh=5)
    ok(program.post("/rounds/1/cancel"))
    program.round(1)
    ok(program.post("/rounds", {"starts_at": "2062-07-06T02:00:00Z", "budget": 1}), 201)
    refused(program.open(2), 409)

    assert ok(program.post("/rounds/3/cancel")) == ok(program.post("/rounds/3/cancel"))
    assert program.statuses(1) == {"a": "reported", "b": "cancelled"}
    refused(program.open(0.5), 409)  # round 2 still stands
    assert called(program.round(2)) == ["a"]
    assert program.posterior("c")["transitions"] == 2


def test_a_cancelled_start_can_be_opened_again_but_pays_no_site_twice(program):
    program.round(0, 2)
    program.report("a", 1, saved_kwh=5)
    program.post("/rounds/1/cancel")

    assert ok(program.open(0, 2), 200)["cancelled"]
    again = ok(program.open(0, 3), 201)
    assert (called(again), again["skipped"]) == (["b", "c"], {"already_called": 1})


class TestLongPolls:
    def poll(self, program, site="a", **query):
        return [
            (each["round"], each["status"])
            for each in ok(program.get(f"/sites/{site}/activations", site, **query))["items"]
        ]

    def woken_by(self, act, program, **query):
        with ThreadPoolExecutor(1) as pool:
            waiting = pool.submit(self.poll, program, wait=200, **query)
            time.sleep(0.3)
            assert not waiting.done()
            act()
            return waiting.result(timeout=30)

    def test_it_wakes_for_a_round_a_replacement_and_a_cancellation(self, program):
        assert self.woken_by(lambda: program.round(0), program) == [(1, "requested")]
        assert self.woken_by(lambda: program.answer("a", 1, "decline"), program, site="b") == [(1, "requested")]
        assert self.woken_by(lambda: program.post("/rounds/1/cancel"), program, site="b", after=1) == [(1, "cancelled")]

    def test_a_cancellation_between_two_polls_is_told_once(self, program):
        program.round(0)
        program.post("/rounds/1/cancel")

        assert self.poll(program, after=1) == []
        assert self.poll(program, after=1, wait=0.1) == [(1, "cancelled")]
        assert self.poll(program, after=1, wait=0.1) == []

    def test_a_revision_loses_nothing_however_often_it_is_asked(self, program):
        program.round(0)
        seen = program.items("/sites/a/activations")[0]["revision"]
        assert self.poll(program, since=seen) == []
        program.post("/rounds/1/cancel")

        assert self.poll(program, since=seen, wait=5) == self.poll(program, since=seen, wait=5) == [(1, "cancelled")]


class TestTargets:
    def taught(self, api, policy="largest-load"):
        """Return a program of six sites, each of which saves 100 kW."""
        program = api.program([{"id": site, "zone": site} for site in "abcdef"], policy=policy)
        for t in range(10):
            program.round(t, 6)
            ok(
                program.post(
                    "/reports",
                    {"reports": [{"site": s, "round": t + 1, "saved_kwh": 100 + (-1) ** t} for s in "abcdef"]},
                )
            )
        return program

    @pytest.mark.parametrize("policy", POLICIES)
    def test_every_policy_calls_its_best_scored_sites_and_no_more(self, api, policy):
        program = self.taught(api, policy)
        opened = program.round(10, 6, target_kw=250)

        assert (opened["probability"] >= 0.9, opened["shortfall_kw"], opened["expected_kw"]) == (
            True,
            0,
            pytest.approx(300, rel=0.03),
        )
        assert [score["reason"] for score in program.scores(11).values()] == ["selected"] * 3 + ["target_met"] * 3

    def test_a_target_out_of_reach_gets_the_best_effort(self, api):
        opened = self.taught(api).round(10, 4, target_kw=1000)

        assert (len(called(opened)), opened["probability"], opened["shortfall_kw"]) == (
            4,
            0,
            pytest.approx(600, abs=25),
        )

    def test_a_site_with_no_positive_price_is_called_only_if_the_target_needs_it(self, api):
        program, prices = self.taught(api), {"price_per_mwh": -5, "prices_per_mwh": {"e": 40, "f": 40}}

        assert called(program.round(10, None, target_kw=150, **prices)) == ["e", "f"]
        assert called(program.round(11, None, target_kw=250, **prices)) == ["e", "f", "a"]
        program.answer("e", 11, "decline")
        assert program.statuses(11) == {"e": "declined", "f": "requested", "a": "requested"}

    def test_a_record_of_declining_brings_in_a_spare(self, api):
        program = self.taught(api)
        assert called(program.round(10, 6, target_kw=80)) == ["a"]
        for t in range(11, 16):
            program.answer("a", program.round(t)["round"], "decline")

        assert called(program.round(16, 6, target_kw=80)) == ["a", "b"]
