import threading
from contextlib import contextmanager

import numpy as np
import pytest
from sqlalchemy import event

from app.bandit import kernels
from app.bandit.pooling import kernels as pooling
from app.bandit.states import FEATURES
from simulator.experiments.study import every_policy
from simulator.play import Game, play
from simulator.sites import families
from simulator.sites.prior import as_upload
from tests.support.api import called, live_a_little, ok, refused


def test_a_context_is_stored_once_and_its_time_is_an_instant(api):
    program, body = api.program(), {"power_kw": 5, "queue_position": 1}

    first = ok(program.post("/sites/a/context", body | {"observed_at": "2026-07-05T19:00:00-05:00"}, "a"), 201)
    assert first["observed_at"] == "2026-07-06T00:00:00Z"
    assert ok(program.post("/sites/a/context", body | {"observed_at": "2026-07-06T00:00:00Z"}, "a"), 200) == first
    refused(
        program.post("/sites/a/context", body | {"observed_at": "2026-07-06T02:00:00+02:00", "power_kw": 6}),
        409,
        "observed_at",
    )


@pytest.mark.parametrize(
    ("fault", "status"),
    [
        ({"site": "nobody"}, 422),
        ({"queue_position": 4}, 422),
        ({"queue_position": None}, 422),
        ({"site": "a", "power_kw": 1}, 409),
    ],
)
def test_a_batch_of_contexts_is_stored_whole_or_not_at_all(api, fault, status):
    program = api.program()
    good = {"site": "a", "observed_at": program.time(0), "power_kw": 5, "queue_position": 0}

    refused(program.post("/contexts", {"contexts": [good, good | {"site": "b"} | fault]}), status, "contexts.1.")
    assert ok(program.open(0))["skipped"] == {"stale": 3}


def test_a_round_sees_the_newest_context_within_an_interval_of_its_notice(api):
    program = api.program(["edge", "old", "early", "both"])
    for site, minutes, position in [
        ("edge", -30, 1),
        ("old", -90, 1),
        ("early", -29.99, 1),
        ("both", -40, 2),
        ("both", -89, 3),
        ("both", -10, 1),
    ]:
        program.observe(0, {site: {"queue_position": position}}, minutes)
    ok(program.open(0, notice_minutes=30))

    assert {site: score["state"] for site, score in program.scores(1).items()} == {
        "edge": 1,
        "old": None,
        "early": None,
        "both": 2,
    }


def test_product_states_and_bins(api):
    typed = api.program(states={"queue_positions": 4, "operation_types": ["training", "inference"]})
    typed.round(0, contexts={"a": {"queue_position": 3, "operation_type": "inference"}})
    binned = api.program(
        [{"id": s, "capacity_kw": 1000} for s in "abc"], states={"load_bins": 10, "interactive_bins": 2}
    )
    binned.round(
        0,
        contexts={
            "a": {"power_kw": 300},
            "b": {"power_kw": 1200, "interactive_share": 1},
            "c": {"power_kw": 0, "interactive_share": 0.5},
        },
    )

    assert typed.scores(1)["a"]["state"] == 7
    assert typed.posterior("a")["states"][7]["label"] == "inference, position 3"
    refused(
        typed.post("/sites/a/context", {"observed_at": typed.time(1), "power_kw": 1, "queue_position": 0}),
        422,
        "operation_type",
    )
    assert {site: score["state"] for site, score in binned.scores(1).items()} == {"a": 3, "b": 19, "c": 10}


def test_every_site_has_a_reason(api):
    zones = {"best": "n", "second": "n", "off": "n", "quiet": "n", "busy": "n", "unpriced": "s", "windy": "w"}
    program = api.program([{"id": site, "zone": zone} for site, zone in zones.items()], policy="largest-load")
    ok(program.send("PATCH", "/sites/off", {"enabled": False}))
    contexts = {site: {"available": site != "busy"} for site in zones if site != "quiet"}
    opened = program.round(0, 1, contexts, prices_per_mwh={"n": 50, "w": 0})

    assert called(opened) == ["best"]
    assert opened["skipped"] == {"disabled": 1, "stale": 1, "unavailable": 1, "no_price": 1, "price_not_positive": 1}
    assert [score["reason"] for score in program.scores(1).values()] == [
        "selected", "outranked", "disabled", "stale", "unavailable", "no_price", "price_not_positive",
    ]  # fmt: skip


def test_a_site_takes_its_zones_price_then_the_rounds_then_thirty(api):
    program = api.program([{"id": "a", "zone": "west"}, "b"])

    def prices(t, **request):
        return {each["site"]: each["price_per_mwh"] for each in program.round(t, 9, **request)["activations"]}

    assert prices(0) == {"a": 30, "b": 30}
    assert prices(1, price_per_mwh=70, prices_per_mwh={"west": 5}) == {"a": 5, "b": 70}
    assert prices(2, prices_per_mwh={"west": 5}) == {"a": 5}
    refused(program.open(3, prices_per_mwh={"wets": 5}), 422, "wets")


def test_a_repeated_round_gets_its_first_answer_and_rounds_never_overlap(api):
    program = api.program()
    first = program.round(5, 2)
    program.answer(called(first)[0], 1, "decline")
    program.report(called(first)[1], 1, saved_kwh=5)

    assert ok(program.open(5, 2), 200) == first
    assert (first["round"], first["ends_at"]) == (1, "2026-07-06T06:00:00Z")
    refused(program.open(5, 3), 409, "starts_at")
    refused(program.open(5.5), 409, "before the last round ends")
    refused(program.open(2), 409)
    assert ok(program.open(6), 201)["round"] == 2


def test_moves_are_learned_between_adjacent_rounds_that_both_saw_the_site(api):
    program = api.program()
    for t, seen in [(0, "abc"), (1, "ab"), (2, "ac"), (4, "abc")]:
        assert called(program.round(t, 0, {site: {} for site in seen})) == []

    assert [program.posterior(site)["transitions"] for site in "abc"] == [2, 1, 0]
    assert program.posterior("a")["states"][0]["visits"] == 4


def test_a_round_with_no_sites_is_empty(api):
    program = api.program([])

    assert ok(program.open(0, target_kw=5))["shortfall_kw"] == 5
    assert program.items("/rounds/1/scores") == []


@pytest.mark.parametrize("name", every_policy())
def test_a_policy_makes_the_same_choices_over_http_as_in_an_experiment(api, name):
    fleet, rng = families.stepping(np.random.default_rng(4), 4, 4), np.random.default_rng(0)
    policy = every_policy()[name].model_copy(update={"half_life_rounds": 30.0})
    game, sites = Game(fleet, rng.uniform(-5, 80, (14, 4)), 2, seed=9), list("abcd")
    program = api.program([{"id": site, "zone": site} for site in sites], policy=policy.model_dump(), seed=9)
    for at, site in enumerate(sites):
        ok(
            program.send(
                "PUT", f"/sites/{site}/prior", as_upload(fleet.priors.dense(np.array([at]), np.zeros(1, int), 4)[:, 0])
            )
        )

    run = fleet.start(9)
    for t, expected in enumerate(play(game, policy).called):
        contexts = {
            site: {
                "queue_position": int(state),
                **{k: v for k, v in zip(FEATURES, features.tolist(), strict=True) if v == v},
            }
            for site, state, features in zip(sites, *run.look(), strict=True)
        }
        chosen = called(
            program.round(t, 2, contexts, prices_per_mwh=dict(zip(sites, game.prices_per_mwh[t].tolist(), strict=True)))
        )
        assert np.isin(sites, chosen).tolist() == expected.tolist()
        outcome = run.step(expected)
        for site in chosen:
            ok(program.report(site, t + 1, saved_kwh=outcome.reported_kwh[sites.index(site)]))


@contextmanager
def statements(client):
    engine, seen = client.app.state.services.database.engine, []

    def note(_connection, cursor, statement, *_):
        if threading.current_thread().name != "scheduler":
            seen.append(statement)

    event.listen(engine, "before_cursor_execute", note)
    yield seen
    event.remove(engine, "before_cursor_execute", note)


def test_a_round_is_the_same_statements_for_any_fleet_and_reads_no_history(api, client):
    runs = []
    for size in (5, 1500):
        program = api.program([{"id": f"s{n}", "limits": {"max_calls_per_day": 5}} for n in range(size)])
        program.round(0, size // 2)
        program.observe(1)
        with statements(client) as seen:
            ok(program.open(1, size // 2))
        runs.append([each for each in seen if "plan_cache_mode" not in each])  # which a large write sets, once

    assert runs[0] == runs[1]
    assert not [
        each
        for each in runs[0]
        if any(f"FROM {table}" in each for table in ("activations", "reports", "journal", "score_sheets"))
    ]


def test_no_round_has_to_compile_a_kernel_that_the_warm_up_missed(api):
    live_a_little(api.program(), range(5))
    api.program(states={"queue_positions": 30}).round(0)

    compiled = (kernels.across_arms, kernels.along_rows, pooling.reweigh, pooling.blend, pooling.follow)
    assert [len(kernel.signatures) for kernel in compiled] == [1] * 5
