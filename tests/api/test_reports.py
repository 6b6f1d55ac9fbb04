import csv
import io

import pytest

from tests.support.api import called, ok, refused


def numbers(posterior):
    return [value for state in posterior["states"] for name, value in state.items() if name != "label"]


@pytest.mark.parametrize(
    ("figures", "reward"),
    [
        ({"saved_kwh": 500, "delay_cost": 4}, 36),
        ({"saved_kwh": 10, "delay_cost": 4}, 0),
        ({"saved_kwh": -50}, 0),
        ({"reward": 7}, 7),
    ],
)
def test_the_reward_is_energy_at_its_price_less_delay(api, figures, reward):
    program = api.program(["a"])
    program.round(0, price_per_mwh=80)

    assert ok(program.report("a", 1, **figures), 201)["reward"] == reward
    assert program.statuses(1) == {"a": "reported"}


def test_a_report_counts_once(api):
    program = api.program(["a"])
    program.round(0)
    first = ok(program.report("a", 1, saved_kwh=5), 201)

    assert ok(program.report("a", 1, saved_kwh=5, delay_cost=0), 200) == first
    refused(program.report("a", 1, saved_kwh=6), 409, "PUT corrects")
    assert program.posterior("a")["reports"] == 1


@pytest.mark.parametrize(
    ("report", "status", "naming"),
    [
        ({"site": "b", "saved_kwh": 1}, 409, "not activated"),
        ({"round": 2, "saved_kwh": 1}, 409, "not activated"),
        ({"site": "nobody", "saved_kwh": 1}, 422, "reports.1.site"),
        ({"saved_kwh": 250.1}, 422, "reports.1.saved_kwh"),
        ({"reward": 7.6}, 422, "reports.1.reward"),
        ({"saved_kwh": 1, "reward": 1}, 422, "not both"),
        ({}, 422, "saved_kwh or reward"),
        ({"saved_kwh": 1, "delay_cost": -1}, 422, "delay_cost"),
    ],
)
def test_one_bad_report_refuses_its_batch(api, report, status, naming):
    program = api.program([{"id": "a", "capacity_kw": 1000}, "c", "b"], policy="largest-load", interval_minutes=15)
    program.round(0, 2)

    batch = [{"site": "c", "round": 1, "saved_kwh": 1}, {"site": "a", "round": 1} | report]
    refused(program.post("/reports", {"reports": batch}), status, naming)
    assert program.statuses(1) == {"a": "requested", "c": "requested"}
    ok(program.report("a", 1, saved_kwh=250), 201)


class TestWhatIsLearned:
    def posterior(self, api, report=lambda t, kwh: {"saved_kwh": kwh}, price=lambda t: 30, late=(), fix=None):
        program, waiting = api.program(["a", "b"], policy={"name": "pooled-whittle", "half_life_rounds": 10}), []
        for t in range(8):
            program.round(t, 2, {site: {"queue_position": t % 3} for site in "ab"}, price_per_mwh=price(t))
            ok(program.report("b", t + 1, saved_kwh=50))
            if figures := report(t, 100 + 10 * t):
                (waiting.append if t in late else lambda body: ok(program.post("/sites/a/reports", body)))(
                    {"round": t + 1, **figures}
                )
        for body in reversed(waiting):
            ok(program.post("/sites/a/reports", body))
        if fix:
            assert ok(program.send("PUT", "/sites/a/reports/3", fix, "a"))["version"] == 2
        return numbers(program.posterior("a")) + numbers(program.posterior("b"))

    def test_a_price_spike_teaches_what_a_quiet_hour_does(self, api):
        assert self.posterior(api, price=lambda t: 9000 if t % 2 else 30) == pytest.approx(self.posterior(api))

    def test_a_bare_reward_is_learned_relative_to_its_price(self, api):
        bare = self.posterior(api, report=lambda t, kwh: {"reward": kwh * (1 + t)}, price=lambda t: 1000 * (1 + t))
        assert bare == pytest.approx(self.posterior(api))

    def test_late_reports_teach_the_same(self, api):
        assert self.posterior(api, late=(0, 2, 3)) == pytest.approx(self.posterior(api))

    def test_a_correction_leaves_no_trace_of_an_absurd_figure(self, api):
        corrected = self.posterior(
            api, report=lambda t, kwh: {"saved_kwh": 1e12 if t == 2 else kwh}, fix={"saved_kwh": 120}
        )
        assert corrected == pytest.approx(self.posterior(api))

    def test_a_missing_report_is_not_a_zero(self, api):
        program = api.program(["a"])
        for t in range(10):
            program.round(t)
            if t % 3 == 0:
                program.report("a", t + 1, saved_kwh=100)

        state = program.posterior("a")["states"][0]
        assert (state["visits"], state["reports"], state["saved_kwh_mean"]) == (10, 4, pytest.approx(100, rel=0.01))


def test_a_correction_keeps_both_versions_and_can_be_retried(api):
    program = api.program(["a"])
    program.round(0)
    refused(program.send("PUT", "/sites/a/reports/1", {"saved_kwh": 9}), 409, "no report to correct")
    first = ok(program.report("a", 1, saved_kwh=5))
    second = ok(program.send("PUT", "/sites/a/reports/1", {"saved_kwh": 9}))

    assert ok(program.send("PUT", "/sites/a/reports/1", {"round": 1, "saved_kwh": 9})) == second
    assert ok(program.report("a", 1, saved_kwh=5), 200) == first  # a retry that was delayed must not undo it
    assert (program.items("/settlement")[0]["saved_kwh"], program.posterior("a")["reports"]) == (9, 1)


class TestSettlement:
    @pytest.fixture
    def program(self, api):
        program = api.program(["a", "b", "idle"], policy="largest-load")
        for t in (0, 1, 2, 4, 5):
            assert called(program.round(t, 2, {"a": {}, "b": {}}, price_per_mwh=100)) == ["a", "b"]
        for number, kwh in [(1, 10), (2, 999), (3, -5), (4, 40)]:
            program.report("a", number, saved_kwh=kwh)
        program.send("PUT", "/sites/a/reports/2", {"saved_kwh": 20, "delay_cost": 0.5})
        program.answer("b", 2, "decline")
        program.report("b", 1, reward=3)
        program.post("/rounds/5/cancel")
        return program

    def test_it_is_the_sum_of_the_corrected_reports(self, program):
        assert program.items("/settlement") == [
            {"site": "a", "calls": 2, "declined": 0, "unreported": 0, "saved_kwh": 65, "reward": 6.5, "activations": 4},
            {"site": "b", "calls": 3, "declined": 1, "unreported": 2, "saved_kwh": 0, "reward": 3, "activations": 3},
            {"site": "idle", "calls": 0, "declined": 0, "unreported": 0, "saved_kwh": 0, "reward": 0, "activations": 0},
        ]

    def test_periods_add_up(self, program):
        early, late = (program.items("/settlement", **{edge: program.time(1)})[0] for edge in ("to", "from"))

        assert [(row["calls"], row["saved_kwh"]) for row in (early, late)] == [(1, 10), (1, 55)]
        refused(program.get("/settlement", **{"from": program.time(2), "to": program.time(1)}), 422, "from")
        refused(program.get("/settlement", to="2026-07-06T00:00:00"), 422, "offset")

    def test_the_csv_has_every_site_and_keeps_ids_as_text(self, program):
        ids = ["007", "1e5", "2026-07-06", "mar-1", "1.10", "TRUE", "12", "dc-1", "marble-1"]
        program.post("/sites", {"sites": [{"id": site} for site in ids]})
        response = program.client.get(f"{program.path}/settlement?limit=1", headers={"Accept": "text/csv"})
        rows = list(csv.reader(io.StringIO(response.text)))

        assert response.headers["content-type"].startswith("text/csv")
        assert rows[:2] == [
            ["site", "calls", "declined", "unreported", "saved_kwh", "reward", "activations"],
            ["a", "2", "0", "0", "65", "6.5", "4"],
        ]
        assert [row[0] for row in rows[4:]] == [*(f'="{site}"' for site in ids[:6]), *ids[6:]]
