"""No one value does unbounded harm."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from app.dispatch.rules import RULES
from app.dispatch.scope import Scope
from tests.support.api import called, ok, refused

CONTEXT = {"power_kw": 8000, "core_hours": 500, "utilization": 0.6, "interactive_share": 0.2}
REPORT = {"saved_kwh": 1100, "delay_cost": 1}


def test_capacity_bounds_a_report_in_both_directions(api):
    program = api.program([{"id": "a", "capacity_kw": 10_000}])
    program.round(0, target_kw=100, price_per_mwh=-18)

    refused(program.report("a", 1, saved_kwh=-1e9), 422, "10000 kW of capacity")


def test_capacity_bounds_a_context_and_a_forecast(api):
    program = api.program([{"id": "a", "capacity_kw": 5000}, "b"])
    context = {"observed_at": program.time(0), "queue_position": 0, "power_kw": 3_200_000}
    refused(program.post("/sites/a/context", context, "a"), 422, "twice")
    for t in range(4):
        program.round(t, 2, {"a": {"power_kw": 10_000}, "b": {"power_kw": 10_000}})
        ok(program.report("b", t + 1, saved_kwh=9900))

    assert program.scores(4)["a"]["expected_kw"] <= 5000


class Fleet:
    """Eight sites that give about 1.1 MW each."""

    def __init__(self, api, capacity_kw=None, first_site_times=1):
        self.program = api.program([{"id": site, "capacity_kw": capacity_kw} for site in "abcdefgh"])
        self.rng, self.t, self.sizes = np.random.default_rng(0), 0, [first_site_times] + [1] * 7

    def play(self, field=None, value=None):
        """Call everyone. Site a puts the value in that field, and any refusal of it is returned."""
        program, refusal, t = self.program, None, self.t
        self.t += 1
        contexts = [
            CONTEXT | {name: CONTEXT[name] * size * self.rng.normal(1, 0.05) for name in ("power_kw", "core_hours")}
            | {"site": site, "observed_at": program.time(t), "queue_position": t % 2}
            for site, size in zip(program.tokens, self.sizes, strict=True)
        ]  # fmt: skip
        reports = [
            REPORT | {"site": site, "round": t + 1, "saved_kwh": 1100 * size * self.rng.normal(1, 0.03)}
            for site, size in zip(program.tokens, self.sizes, strict=True)
        ]
        for kind, batch in (("contexts", contexts), ("reports", reports)):
            wild = batch[0]
            if field in wild:
                wild = wild | {field: value}
            elif (field, kind) == ("reward", "reports"):
                wild = {"site": "a", "round": t + 1, "reward": value}
            if not (answer := program.post(f"/{kind}", {kind: [wild, *batch[1:]]})).is_success:
                refusal = answer
                ok(program.post(f"/{kind}", {kind: batch}))
            if kind == "contexts":
                ok(program.open(t, 8))
        return refusal

    def ask(self):
        """Return how many a 3 MW target calls, and the forecasts."""
        program = self.program
        sized = zip(program.tokens, self.sizes, strict=True)
        program.observe(
            self.t, {site: CONTEXT | {"power_kw": 8000 * size, "core_hours": 500 * size} for site, size in sized}
        )
        opened = ok(program.open(self.t, None, target_kw=3000))
        self.t += 1
        assert opened["shortfall_kw"] == 0
        scores = program.scores(opened["round"])
        return len(called(opened)), [scores[site]["expected_kw"] for site in program.tokens]


@settings(max_examples=30)
@given(
    field=st.sampled_from([*CONTEXT, *REPORT, "reward", "queue_position"]),
    value=st.builds(lambda sign, power: sign * 10**power, st.sampled_from([1, 1, -1]), st.integers(5, 13)),
    capacity_kw=st.sampled_from([None, 20_000]),
    rounds_before=st.sampled_from([0, 4]),
    is_stored=st.booleans(),
)
@example(field="saved_kwh", value=1.1e6, capacity_kw=None, rounds_before=4, is_stored=False)
@example(field="saved_kwh", value=-1e9, capacity_kw=None, rounds_before=4, is_stored=True)
@example(field="power_kw", value=1e9, capacity_kw=None, rounds_before=4, is_stored=True)
def test_a_wild_value_is_refused_or_hardly_matters(_on_sqlite, field, value, capacity_kw, rounds_before, is_stored):
    fleet = Fleet(_on_sqlite, capacity_kw)
    with patch.object(Scope, "rules", RULES[1] if is_stored else Scope.rules):  # the first rules screened nothing
        for _ in range(rounds_before):
            fleet.play()
        refusal = fleet.play(field, value)
        for _ in range(4 - rounds_before):
            fleet.play()
    if refusal is not None:
        refused(refusal, 422, field)
        assert any(character.isdigit() for character in refusal.json()["errors"][0]["message"])
    count, forecasts_kw = fleet.ask()

    assert count in (3, 4)
    assert forecasts_kw[1:] == pytest.approx([1100] * 7, rel=0.06)


def test_an_honest_site_a_hundred_times_the_rest_is_learned(on_sqlite):
    fleet = Fleet(on_sqlite, first_site_times=100)
    for _ in range(6):
        fleet.play()

    assert fleet.ask()[1] == pytest.approx([110_000] + [1100] * 7, rel=0.06)
