import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import ROUND_HALF_UP, Decimal
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import event, text

from app.dispatch.meters import verifying
from tests.support.api import bearer, called, ok, refused
from tests.support.places import flexcall

BEFORE = {"method": "meter-before"}


def called_once(api, baseline=BEFORE, sites="a"):
    """A call of two hours from 05:00, at $100 and then $200."""
    program = api.program(sites, baseline=baseline)
    for t, price in ((5, 100), (6, 200)):
        program.round(t, len(sites), price_per_mwh=price)
    return program


def only_call(program):
    (call,) = program.items("/sites/a/calls")
    return call


def test_a_call_is_paid_on_the_meter_whatever_was_claimed(api):
    program = called_once(api)
    ok(program.report("a", 1, saved_kwh=900))
    assert (only_call(program)["unverified"], program.items("/settlement")[0]["payment"]) == (
        "there are no readings for it yet",
        0,
    )
    ok(program.readings("a", [250] * 4 + [175] * 4 + [260] * 4 + [300] * 4 + [245] * 4, first=4, minutes=15), 201)
    ok(program.readings("a", [250], first=4, minutes=15), 200)

    call, (row,) = only_call(program), program.items("/settlement")
    assert (call["reported_kwh"], call["verified_kwh"], call["rebound_kwh"]) == (900, 300 - 40, 200 - 20)
    assert [row[name] for name in ("reward", "verified_kwh", "rebound_kwh", "unverified", "payment")] == [
        90,
        260,
        180,
        0,
        30 - 8,
    ]
    assert program.items("/settlement", **{"from": program.time(6)})[0]["payment"] == 0
    csv = program.client.get(f"{program.path}/settlement", headers={"Accept": "text/csv"}).text
    assert csv.splitlines()[1] == "a,1,0,1,900,90,2,260,180,0,22"
    assert program.differences() == []


@pytest.mark.parametrize(
    ("kwh", "why"),
    [
        ([1000, 700, None, 1000], "no reading from 2026-07-06T06:00Z"),
        ([1000, 0, 0, 1000], "reads zero from 2026-07-06T05:00Z"),
        ([0, 700, 700, 1000], "before the site was told"),
    ],
)
def test_a_gap_or_a_dead_meter_is_never_paid_until_it_is_corrected(api, kwh, why):
    ok((program := called_once(api)).readings("a", kwh, first=4))
    assert (why in only_call(program)["unverified"], only_call(program)["verified_kwh"]) == (True, None)
    assert [program.items("/settlement")[0][name] for name in ("unverified", "payment")] == [1, 0]
    ok(program.readings("a", [1000, 700, 700], first=4))
    assert program.items("/settlement")[0]["payment"] == 90


def test_a_reading_for_a_whole_day_cannot_show_a_cut(api):
    ok((program := called_once(api)).readings("a", [24_000], minutes=24 * 60))
    assert "cannot show the cut" in only_call(program)["unverified"]


def test_rebound_is_charged_at_the_price_of_when_it_ran(api):
    program = called_once(api, BEFORE | {"charge_rebound": True, "rebound_minutes": 60})
    ok(program.readings("a", [1000, 700, 700], first=4))
    assert "needs readings until" in only_call(program)["unverified"]
    ok(program.readings("a", [1200], first=7))
    assert program.items("/settlement")[0]["payment"] == 90 - 0.2 * 150
    ok(program.prices("real-time", [25], first=7))
    assert program.items("/settlement")[0]["payment"] == 90 - 0.2 * 25


def test_a_site_may_have_a_baseline_of_its_own_and_a_program_with_none_shows_no_new_field(api):
    program = called_once(api, None, "ab")
    ok(program.readings("a", [1000, 700, 700], first=4))
    ok(program.report("b", 1, saved_kwh=50))
    assert "payment" not in program.items("/settlement")[0]
    ok(program.send("PATCH", "/sites/a", {"baseline": {"method": "firm-service-level", "firm_kw": 800}}))
    assert [row["payment"] for row in program.items("/settlement")] == [30, 5]
    ok(program.post("/rounds/2/cancel"))
    assert only_call(program)["verified_kwh"] == 100
    assert "baseline" not in ok(program.send("PATCH", "/sites/a", {"baseline": None}))
    assert (only_call(program)["unverified"], program.differences()) == ("the site has no baseline", [])


def test_bad_readings_are_refused_by_name(api):
    program = api.program([{"id": "a", "capacity_kw": 1000}])
    hour = {"site": "a", "starts_at": program.time(0), "ends_at": program.time(1), "kwh": 900}
    for readings, naming in [
        ([hour, hour | {"site": "z"}], "readings.1.site"),
        ([hour, hour | {"kwh": 901}], "overlaps readings.0"),
        ([hour | {"kwh": 900_000}], "10 times its capacity"),
    ]:
        refused(program.post("/readings", {"readings": readings}), 422, naming)
    refused(program.post("/readings", {"readings": [hour]}, site="a"), 403)
    refused(
        program.get("/sites/a/baseline", "a", **{"from": program.time(1), "to": program.time(2)}),
        409,
        "it needs readings",
    )
    refused(program.send("PATCH", "", {"baseline": {"method": "firm-service-level"}}), 422, "firm_kw")


def test_importing_asks_for_the_unit_and_a_second_import_changes_nothing(api, shared_url, tmp_path):
    program, path = called_once(api), tmp_path / "logger.csv"
    path.write_text("time,total\n" + "".join(f"{program.time(t)},{w}\n" for t, w in ((4, 1e6), (5, 7e5), (6, 7e5))))
    command = shared_url, "import", "readings", path, "--program", program.id, "--site", "a"
    assert "give --unit" in flexcall(*command).stderr
    assert [flexcall(*command, "--unit", "W").stdout.split(". ")[-1][0] for _ in range(2)] == ["3", "0"]
    assert only_call(program)["verified_kwh"] == pytest.approx(600)


def three_days(api, policy="pooled-whittle", **baseline):
    """All are called each afternoon. The liar cuts 20 kWh of 1,000, and the others 200, half of which comes back."""
    program = api.program(["liar", "honest", "silent"], policy=policy, baseline=BEFORE | baseline)
    noise, steps = np.random.default_rng(0).normal(0, 5, 72), {}

    def rounds():
        for day in range(3):
            program.round(24 * day + 16, 3, {site: {"power_kw": 1000} for site in program.tokens})

    def readings():
        for site, cut in (("liar", 20), ("honest", 200), ("silent", 200)):
            ok(program.readings(site, (1000 + noise + np.tile([0] * 16 + [-cut, cut / 2] + [0] * 6, 3)).tolist()))

    def reports():
        claims = [
            {"site": s, "round": n, "saved_kwh": kwh} for s, kwh in (("liar", 600), ("honest", 200)) for n in (1, 2, 3)
        ]
        ok(program.post("/reports", {"reports": claims}))

    steps |= {"rounds": rounds, "readings": readings, "reports": reports}
    return program, steps


def learned(program):
    return {site: program.posterior(site)["states"][0]["saved_kwh_mean"] for site in program.tokens}


def test_the_meter_corrects_what_is_learned_whatever_the_order(api):
    found = []
    for order in (
        each for each in permutations(("rounds", "readings", "reports")) if each.index("rounds") < each.index("reports")
    ):
        program, steps = three_days(api)
        for step in order:
            steps[step]()
        found.append(learned(program))
        assert program.differences() == []
    assert found[0] == found[1] == found[2]
    assert (found[0]["liar"] < 70, found[0]["honest"], found[0]["silent"]) == (True, *[pytest.approx(200, rel=0.1)] * 2)


@pytest.mark.parametrize("policy", ["pooled-whittle", "adaptive-tw", "thompson-whittle", "state-thompson"])
def test_a_liar_stops_being_called(on_sqlite, policy):
    program, steps = three_days(on_sqlite, policy)
    for step in steps.values():
        step()
    assert (
        sum(
            "liar" in called(program.round(t, 1, {s: {"power_kw": 1000} for s in program.tokens}))
            for t in range(80, 100, 2)
        )
        <= 2
    )


def test_with_rebound_charged_the_net_saving_is_learned(api):
    program, steps = three_days(api, charge_rebound=True, rebound_minutes=60)
    for step in steps.values():
        step()
    assert [learned(program)[site] for site in ("honest", "silent")] == [pytest.approx(100, rel=0.2)] * 2


def test_verifying_holds_up_no_round_and_keeps_no_verdict_that_was_overtaken(api, monkeypatch):
    program, judge, meanwhile = called_once(api), verifying.judge, [7]

    def judge_slowly(scope, batch):
        verdicts = judge(scope, batch)
        if meanwhile:
            pool.submit(program.round, meanwhile.pop(), price_per_mwh=100).result(timeout=5)
        return verdicts

    with ThreadPoolExecutor(1) as pool, monkeypatch.context() as patch:
        patch.setattr(verifying, "judge", judge_slowly)
        ok(program.readings("a", [1000, 700, 700, 700], first=4))
    assert (only_call(program)["verified_kwh"], program.differences()) == (900, [])


def test_a_batch_takes_as_many_statements_whatever_its_size(on_sqlite):
    def statements(sites):
        program, seen = called_once(on_sqlite, sites=[f"s{n}" for n in range(sites)]), []
        batch = [
            {"site": s, "starts_at": program.time(t), "ends_at": program.time(t + 1), "kwh": 9}
            for s in program.tokens
            for t in (4, 5, 6)
        ]

        def count(*_):
            seen.append(threading.current_thread().name)

        event.listen(program.database.engine, "before_cursor_execute", count)
        ok(program.post("/readings", {"readings": batch}))
        event.remove(program.database.engine, "before_cursor_execute", count)
        return sum(not name.startswith("schedule") for name in seen)

    assert statements(2) == statements(60)


def test_a_statement_never_changes_and_a_site_sees_only_its_line(api):
    program = called_once(api, sites="ab")
    ok(program.readings("a", [1000, 700, 700], first=4))
    with ThreadPoolExecutor(4) as pool:
        racing = list(pool.map(lambda name: program.close(name, 0, 24), "ssst"))
    assert sorted(each.status_code for each in racing) in ([200, 200, 201, 409], [201, 409, 409, 409])
    (first,) = program.items("/statements")
    ok(program.readings("a", [800], first=6))
    refused(program.close("next", 23, 48), 409, "overlaps")
    assert ok(program.close("next", 24, 48))["lines"][0] == {"site": "a", "payment": 0, "adjustment": -20}
    assert ok(program.get(f"/statements/{first['id']}")) == first
    assert ok(program.get("/statements/next", "b"))["lines"] == [{"site": "b", "payment": 0, "adjustment": 0}]
    assert [each["total"] for each in ok(program.get("/statements", "b"))["items"]] == [0, 0]
    csv = program.client.get(
        f"{program.path}/statements/next", headers=bearer(program.tokens["a"]) | {"Accept": "text/csv"}
    )
    assert csv.text.splitlines() == ["site,payment,adjustment", "a,0.00,-20.00"]

    assert program.differences() == []
    with program.database.write() as connection:
        own = f"program_pk = (SELECT pk FROM programs WHERE id = '{program.id}')"
        connection.execute(text(f"UPDATE statement_lines SET adjustment_cents = 1 WHERE number = 2 AND {own}"))
    assert "statement next has other lines" in program.differences()[0]


CHANGES = st.tuples(
    st.sampled_from(["reading", "price", "report", "close"]), st.integers(0, 7), st.integers(1, 130_000)
)


@settings(max_examples=6)
@given(st.lists(CHANGES, min_size=6, max_size=14))
def test_the_statements_so_far_always_sum_to_what_is_owed(api, changes):
    """One site is paid on its meter, and one on its reports. Each day has two calls of an hour."""
    program = api.program([{"id": "a", "baseline": {"method": "firm-service-level", "firm_kw": 1000}}, "b"])
    hours, price, metered, reported, closed = [12 * n + 3 for n in range(8)], [Decimal(30)] * 8, {}, {}, 0
    for t in hours:
        program.round(t, 2)

    def owed(day):
        calls = (2 * day, 2 * day + 1)
        sums = (
            sum((1000 - metered.get(n, 1000)) * price[n] for n in calls),
            sum(reported.get(n, 0) * price[n] for n in calls),
        )
        return np.array([(max(Decimal(0), each) / 1000).quantize(Decimal("0.01"), ROUND_HALF_UP) for each in sums])

    for kind, n, hundredths in [*changes, ("close", 0, 1)]:
        value = Decimal(hundredths) / 100
        if kind == "reading":
            ok(program.readings("a", [float(value)], first=hours[n]))
            metered[n] = value
        elif kind == "price":
            ok(program.prices("real-time", [float(value)], first=hours[n]))
            price[n] = value
        elif kind == "report":
            figures = {"saved_kwh": float(value)}
            ok(
                program.send("PUT", f"/sites/b/reports/{n + 1}", figures)
                if n in reported
                else program.report("b", n + 1, **figures)
            )
            reported[n] = value
        else:
            ok(program.close(f"day-{closed}", 24 * closed, 24 * (closed := closed + 1)))
            lines = [
                [Decimal(str(line["payment"])) + Decimal(str(line["adjustment"])) for line in each["lines"]]
                for each in program.items("/statements")
            ]
            assert np.sum(lines, axis=0).tolist() == sum(owed(day) for day in range(min(closed, 4))).tolist()
    assert program.differences() == []
