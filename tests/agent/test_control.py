"""The agent's decisions, on a clock that the test moves."""

from datetime import UTC, datetime

import pytest

from flexcall_site import Activation, Booking
from flexcall_site.config import Config, Fault, Rules, read_config
from flexcall_site.control import Controller, Now
from flexcall_site.state import Disk
from flexcall_site.templates import config_text

NOON = datetime(2026, 7, 6, 12, tzinfo=UTC).timestamp()


class Site:
    """Draws 1,000 kW, and 400 while it is cut. Its log has the steady minute of each command."""

    def __init__(self, folder, is_dry_run=False, **rules):
        self.steady, self.skew, self.is_cut, self.log, self.failing = 0, 0, False, [], set()
        self.config, self.folder = Config("", "p", "s", "", "", rules=Rules(**rules), folder=folder), folder
        self.disk, self.is_dry_run = None, is_dry_run
        self.restart()

    def restart(self):
        if self.disk:
            self.disk.close()
        self.disk = Disk(self.folder)
        self.agent = Controller(
            self.config,
            self,
            self.disk,
            lambda: Now(NOON + self.steady + self.skew, self.steady),
            is_dry_run=self.is_dry_run,
        )

    def _do(self, what, is_cut):
        self.log.append((what, round(self.steady / 60)))
        if what in self.failing:
            raise Fault(what)
        self.is_cut = is_cut

    def cut(self, *_):
        self._do("cut", True)

    def keep_cut(self, _):
        assert self.is_cut

    def restore(self):
        self._do("restore", False)

    def ask(self, number, first, stop, status="requested", *, is_booking=False):
        times = [datetime.fromtimestamp(NOON + 60 * minute, UTC) for minute in (first, stop)]
        self.agent.hear(
            Booking(*times, status, 500, 1, number, "e", "s")
            if is_booking
            else Activation(*times, status, 500, 1, number, 80)
        )

    def run_until(self, minute):
        while self.steady < 60 * minute:
            self.steady += 1
            if self.steady % 5 == 0:
                self.agent.measure(self.steady, 400 if self.is_cut else 1000)
            self.agent.step()
        self.disk.save()

    @property
    def answers(self):
        return [path[1:] for path, body in self.disk.state.outbox if not body]

    @property
    def reports(self):
        return {body["round"]: round(body["saved_kwh"]) for _, body in self.disk.state.outbox if body}


def test_adjacent_requests_are_one_cut_even_if_the_second_comes_a_moment_late(tmp_path):
    (site := Site(tmp_path)).ask(1, 10, 25)
    site.run_until(25.01)
    site.ask(2, 25, 40)
    site.run_until(45)
    assert (site.log, site.reports) == ([("cut", 10), ("restore", 40)], {1: 150, 2: 150})


def test_a_cancellation_restores_at_once(tmp_path):
    (site := Site(tmp_path)).ask(1, 10, 25)
    site.run_until(12)
    site.ask(1, 10, 25, "cancelled")
    site.run_until(30)
    assert (site.log, site.reports) == ([("cut", 10), ("restore", 12)], {})


def test_a_booking_is_one_cut_and_ending_it_early_reports_what_was_saved(tmp_path):
    (site := Site(tmp_path, least_notice_minutes=30)).ask(1, 60, 120, is_booking=True)
    for number, start in ((7, 60), (8, 75)):
        site.run_until(start + 0.1)
        site.ask(number, start, start + 15, "accepted")
    site.run_until(80)
    site.ask(1, 60, 120, "cancelled", is_booking=True)
    site.run_until(125)
    assert (site.log, site.reports) == (
        [("cut", 60), ("restore", 80)],
        {7: pytest.approx(150, abs=1), 8: pytest.approx(50, abs=1)},
    )


@pytest.mark.parametrize(("skew_minutes", "restored"), [(-600, 25), (600, 15)])
def test_a_clock_that_jumps_never_prolongs_or_repeats_a_cut(tmp_path, skew_minutes, restored):
    (site := Site(tmp_path)).ask(1, 10, 25)
    site.run_until(15)
    site.skew = 60 * skew_minutes
    site.run_until(700)
    assert (site.log, site.reports) == (
        [("cut", 10), ("restore", restored)],
        {1: pytest.approx(10 * (restored - 10), abs=1)},
    )


def test_no_server_gets_past_the_longest_cut(tmp_path):
    site = Site(tmp_path, longest_cut_minutes=30)
    for number, first, stop in ((1, 5, 20), (2, 21, 35), (3, 36, 50), (4, 60, 600), (5, 70, 85)):
        site.ask(number, first, stop)
    assert [each.split("/")[2] for each in site.answers] == ["accept", "accept", "decline", "decline", "accept"]
    site.disk.state.duties["activations/5"].ends += 86400  # as if the first line of defence had failed
    site.run_until(200)
    assert site.log[-2:] == [("cut", 70), ("restore", 100)]


def test_a_cut_that_fails_is_undone_and_reported_as_nothing(tmp_path):
    (site := Site(tmp_path)).ask(1, 10, 25)
    site.failing = {"cut", "restore"}
    site.run_until(11)
    site.ask(2, 30, 45)
    assert (site.answers[-1], site.agent.is_available) == ("activations/2/decline", False)
    site.failing = set()
    site.run_until(30)
    assert (site.log[0], site.log[-1], site.reports, site.agent.is_available) == (
        ("cut", 10),
        ("restore", 11),
        {1: 0},
        True,
    )


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_restart_restores_first_and_claims_only_what_it_measured(tmp_path, is_damaged):
    (site := Site(tmp_path)).ask(1, 10, 25)
    site.run_until(15)
    if is_damaged:
        (tmp_path / "state.json").write_text("{")
    site.steady += 180
    site.restart()
    site.run_until(30)
    assert (site.log, site.reports) == ([("cut", 10), ("restore", 18)], {} if is_damaged else {1: 50})


@pytest.mark.parametrize(
    "rules",
    [
        {"least_notice_minutes": 11},
        {"least_price_per_mwh": 81},
        {"most_cut_kw": 499},
        {"pause_file": "lock"},
        {
            "never_between": (
                "-".join(f"{datetime.fromtimestamp(NOON + later_s).astimezone():%H:%M}" for later_s in (1200, 9000)),
            )
        },
        {"is_dry_run": True},
    ],
)
def test_each_rule_declines(tmp_path, rules):
    (site := Site(tmp_path, **rules)).ask(1, 10, 25)
    site.run_until(30)
    assert (site.answers, site.log, site.reports) == (["activations/1/decline"], [], {})


@pytest.mark.parametrize(
    ("old", "new", "naming"),
    [
        ('site = "s"', "", "site is missing"),
        ('["shed-load"]', '"shed-load --now"', "commands.cut must be a list"),
        ("longest_cut_minutes = 240", "longest_cut = 240", "rules.longest_cut is not a setting"),
        ("# [slurm]", "[slurm]", "leave out commands.cut"),
        ("[rules]", "[rules", "not TOML"),
    ],
)
def test_a_mistake_in_the_config_is_named(tmp_path, old, new, naming):
    (path := tmp_path / "site.toml").write_text(
        config_text("http://127.0.0.1", "p", "s").replace(old, new), encoding="utf-8-sig"
    )
    with pytest.raises(Fault, match=naming):
        read_config(path)
