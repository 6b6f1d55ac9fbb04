from contextlib import ExitStack, contextmanager
from datetime import datetime

import pytest

from app.clock import HOUR_US, MINUTE_US, to_us
from app.dispatch.schedule import running
from app.dispatch.schedule.grid import RoundGrid
from app.store.migrate import migrate
from tests.support.api import Api, Clock, called, in_process, ok, refused
from tests.support.places import opened


class Servers:
    """Servers on one database and one clock, which the test moves."""

    def __init__(self, url):
        self.url, self.clock, self.running = url, Clock(), []

    @contextmanager
    def one_more(self):
        with in_process(self.url, self.clock) as client:
            self.running.append(client.app.state.services.scheduler)
            yield Api(client, self.clock)
            self.running.pop()

    def reach(self, time):
        self.clock.set(time)
        for scheduler in self.running:
            scheduler._look()  # so that all of them race for it
        for scheduler in self.running:
            scheduler.catch_up()


@pytest.fixture
def servers(empty_url):
    with opened(empty_url) as database:
        migrate(database)
    return Servers(empty_url)


def scheduled(api, sites="abc", **terms):
    program = api.program(sites, live=True)
    api.clock.set(program.time(0, 1))
    ok(program.send("PUT", "/schedule", {"budget": 1} | terms))
    return program


def starts(program):
    return [each["starts_at"][11:16] for each in program.items("/rounds")]


def test_three_servers_open_each_round_once_at_its_notice(servers):
    with ExitStack() as stack:
        *_, api = (stack.enter_context(servers.one_more()) for _ in range(3))
        program = scheduled(api, notice_minutes=10)
        assert ok(program.get("/schedule"))["next_round_at"] == "2026-07-06T01:00:00Z"
        for t in (1, 2, 3):
            servers.reach(program.time(t, -10.1))
            assert len(starts(program)) == t - 1
            program.observe(t, minutes=-11)
            servers.reach(program.time(t, -10))
        assert [len(called(each)) for each in program.items("/rounds")] == [1] * 3
        assert program.send("DELETE", "/schedule").status_code == program.send("DELETE", "/schedule").status_code == 204
        servers.reach(program.time(4, -10))
        refused(program.get("/schedule"), 404, "no schedule")
        assert (starts(program), program.differences()) == (["01:00", "02:00", "03:00"], [])


def test_rounds_that_passed_with_no_server_are_counted_and_never_opened(servers):
    with servers.one_more() as api:
        program = scheduled(api)
        ok(program.open(2))
        before = missed_in_metrics(api)
    servers.clock.set(program.time(4, 0.5))
    with servers.one_more() as api:
        program = program.through(api.client)
        for time in (program.time(4, 0.5), program.time(4, 2), program.time(5)):
            servers.reach(time)
        schedule = ok(program.get("/schedule"))
        assert (starts(program), schedule["missed"], schedule["last_missed_at"][11:16]) == (
            ["02:00", "05:00"],
            3,
            "04:00",
        )
        assert missed_in_metrics(api) - before == 3


def missed_in_metrics(api):
    lines = api.client.get("/metrics").text.splitlines()
    return float(next(line for line in lines if line.startswith("flexcall_rounds_missed_total")).split()[1])


def test_a_failure_is_undone_and_tried_again_and_stops_no_other_program(servers, monkeypatch):
    with servers.one_more() as api:
        broken, sound, record = scheduled(api), scheduled(api), running.apply_state

        def fail_after_the_round_is_written(scope, *rest):
            if scope.program.id == broken.id:
                raise RuntimeError("as if the server were killed here")
            record(scope, *rest)

        with monkeypatch.context() as patch:
            patch.setattr(running, "apply_state", fail_after_the_round_is_written)
            servers.reach(sound.time(1))
            assert (starts(broken), starts(sound)) == ([], ["01:00"])
        servers.reach(sound.time(1, 0.2))
        assert (starts(broken), broken.differences()) == (["01:00"], [])


def test_a_low_price_only_observes_but_keeps_minimums_bookings_and_the_operators_round(servers):
    with servers.one_more() as api:
        program = scheduled(api, [{"id": "a", "limits": {"min_duration_minutes": 120}}], call_above_per_mwh=100)
        ok(program.prices("day-ahead", [20, 20, 500, 20, 20, 20, 20, 20, 20]))
        program.observe(0)
        ok(program.book("e", 7, 2, 1, confidence=0.5))
        for t in range(1, 9):
            program.observe(t, minutes=-1)
            if t == 5:
                ok(program.open(5, 0, price_per_mwh=999))
            servers.reach(program.time(t))
        rounds = program.items("/rounds")
        assert [len(called(each)) for each in rounds] == [0, 1, 1, 0, 0, 0, 1, 1]
        assert (rounds[0]["budget"], rounds[4]["price_per_mwh"], ok(program.get("/schedule"))["missed"]) == (0, 999, 0)
        assert program.differences() == []


def test_a_schedule_needs_a_live_program(servers):
    with servers.one_more() as api:
        refused(api.program().send("PUT", "/schedule", {"budget": 1}), 409, "live")
        refused((program := scheduled(api)).send("PATCH", "", {"live": False}), 409, "schedule")
        refused(program.send("PUT", "/schedule", {}), 422, "budget is required")


@pytest.mark.parametrize(
    ("zone", "minutes", "midnight", "hours", "rounds"),
    [
        ("America/Chicago", 60, "2026-03-08T06:00Z", 23, 23),
        ("America/Chicago", 120, "2026-11-01T05:00Z", 25, 12),
        ("Asia/Kathmandu", 60, "2026-07-05T18:15Z", 24, 24),
        ("UTC", 7, "2026-07-06T00:00Z", 24, 205),
    ],
)
def test_the_grid_starts_again_at_each_local_midnight(zone, minutes, midnight, hours, rounds):
    grid, start_us = RoundGrid(minutes * MINUTE_US, zone), to_us(datetime.fromisoformat(midnight))
    count, last_us = grid.between(start_us, start_us + hours * HOUR_US)
    assert (count, last_us) == (rounds, start_us + (rounds - 1) * minutes * MINUTE_US)
    assert grid.first_from(last_us + 1) == start_us + hours * HOUR_US
