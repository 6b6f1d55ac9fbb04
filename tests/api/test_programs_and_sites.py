import pytest

from app.schemas import bounds
from tests.support.api import called, ok, refused


def test_a_program_needs_only_an_id_and_a_repeat_gets_the_first_answer(client):
    first = ok(client.post("/v1/programs", json={"id": "bare"}), 201)
    ok(client.patch("/v1/programs/bare", json={"policy": {"name": "random"}}))

    assert (first["policy"]["name"], first["interval_minutes"], first["discount"], first["timezone"]) == (
        "pooled-whittle",
        15,
        0.95,
        "UTC",
    )
    assert first["states"] == {"load_bins": 4, "interactive_bins": 2}
    assert ok(client.post("/v1/programs", json={"id": "bare"}), 200) == first
    refused(client.post("/v1/programs", json={"id": "bare", "discount": 0.5}), 409, "id")


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        ({"id": "-x"}, "id"),
        ({"id": "x\n"}, "id"),
        ({"id": "x" * 65}, "id"),
        ({"discount": 1}, "discount"),
        ({"timezone": "../etc/passwd"}, "timezone"),
        ({"seed": 2**63}, "seed"),
        ({"interval_minutes": 0}, "interval_minutes"),
        ({"policy": {"name": "psychic"}}, "policy.name"),
        ({"policy": {"name": "adaptive-tw", "trust_floor": 2}}, "policy.trust_floor"),
        ({"policy": {"name": "random", "prior": "support"}}, "policy.prior"),
        ({"states": {"queue_positions": 4, "load_bins": 2}}, "states"),
        ({"states": {"operation_types": ["a"]}}, "queue_positions"),
        ({"states": {"queue_positions": 600, "operation_types": ["a", "b"]}}, "1,200 states"),
    ],
)
def test_bad_settings_name_their_field(client, settings, field):
    refused(client.post("/v1/programs", json={"id": "never-made", **settings}), 422, field)
    refused(client.get("/v1/programs/never-made"), 404)


def test_a_change_of_policy_keeps_what_was_learned(api):
    program = api.program(policy="random")
    for t in range(12):
        for site in called(program.round(t, 3)):
            program.report(site, t + 1, saved_kwh=400 if site == "c" else 40)
    before = program.posterior("c")
    ok(program.send("PATCH", "", {"policy": {"name": "adaptive-tw"}}))

    assert program.posterior("c")["states"][0]["saved_kwh_mean"] == before["states"][0]["saved_kwh_mean"]
    assert called(opened := program.round(12)) == ["c"]
    assert (opened["policy"]["name"], ok(program.get("/rounds/1"))["policy"]["name"]) == ("adaptive-tw", "random")


def test_a_repeated_enrolment_shows_no_token_and_a_clash_stores_nothing(api):
    program = api.program([{"id": "a", "zone": "west"}])
    ok(program.send("PATCH", "/sites/a", {"zone": "east"}))

    assert ok(program.post("/sites", {"sites": [{"id": "a", "zone": "west"}]}), 200) == {"sites": [{"id": "a"}]}
    refused(program.post("/sites", {"sites": [{"id": "b"}, {"id": "a"}]}), 409, "sites.1.id")
    refused(program.post("/sites", {"sites": [{"id": "b"}, {"id": "b"}]}), 422, "twice")
    assert [site["id"] for site in program.items("/sites")] == ["a"]


def test_a_patch_changes_only_what_it_names(api):
    program = api.program([{"id": "a", "zone": "<b>'; --", "capacity_kw": 5, "limits": {"max_calls_per_day": 1}}])

    patched = ok(program.send("PATCH", "/sites/a", {"enabled": False, "capacity_kw": None}))

    assert patched == ok(program.get("/sites/a")) == {
        "id": "a", "zone": "<b>'; --", "capacity_kw": None, "limits": {"max_calls_per_day": 1}, "enabled": False,
    }  # fmt: skip


def test_a_program_of_bins_needs_capacities(api):
    program = api.program([{"id": "a", "capacity_kw": 10}], states={})

    refused(program.post("/sites", {"sites": [{"id": "b"}]}), 422, "sites.0.capacity_kw")
    refused(program.send("PATCH", "/sites/a", {"capacity_kw": None}), 422, "capacity_kw")


def test_lists_page_to_their_end(api):
    program = api.program([f"s{n}" for n in range(7)])
    for t in range(7):
        program.round(t, 7)

    for path in ("/sites", "/rounds", "/rounds/1/scores", "/sites/s0/activations", "/settlement"):
        pages = [ok(program.get(path, limit=3))]
        while pages[-1]["next"]:
            pages.append(ok(program.get(path, limit=3, cursor=pages[-1]["next"])))
        assert [len(page["items"]) for page in pages] == [3, 3, 1]
        assert [item for page in pages for item in page["items"]] == program.items(path)
        refused(program.get(path, limit=1001), 422, "limit")
        refused(program.get(path, cursor="9" * 30), 422, "cursor")


def test_the_fleet_is_bounded_by_its_states(api):
    program = api.program([f"s{n}" for n in range(200)], states={"queue_positions": bounds.STATES})

    refused(program.post("/sites", {"sites": [{"id": "one-more"}]}), 422, "the limit with 1,000 states is 200")


class TestPriors:
    STAY = [{"0": 1}, {"1": 1}, {"2": 1}, {"3": 1}]  # noqa: RUF012

    def test_an_uploaded_prior_shapes_the_index(self, api):
        program = api.program(["a"], policy={"name": "adaptive-tw", "prior": "support"})
        for t in range(0, 16, 2):  # with gaps, so that no move is learned
            opened = program.round(t, contexts={"a": {"queue_position": t // 2 % 4}})
            program.report("a", opened["round"], saved_kwh=[400, 10, 10, 10][t // 2 % 4])
        receipt = ok(program.send("PUT", "/sites/a/prior", {"passive": [{"0": 5}] * 4, "active": [{"1": 1}] * 4}, "a"))

        # Resting leads to the rich state 0 and acting away from it, so a poor state's index is r − β(r₀ − r₁).
        rich, poor = program.posterior("a")["states"][:2]
        assert receipt["feasible_moves"] == 8
        assert poor["whittle_index"] == pytest.approx(
            poor["saved_kwh_mean"] - 0.95 * (rich["saved_kwh_mean"] - poor["saved_kwh_mean"])
        )

    @pytest.mark.parametrize(
        "row", [{}, {"4": 1}, {"-1": 1}, {"x": 1}, {"0": -1}, {"0": 0}, {"0": True}, {"00": 1}, [1]]
    )
    def test_a_malformed_row_is_named(self, api, row):
        refused(
            api.program().send("PUT", "/sites/a/prior", {"passive": self.STAY, "active": [*self.STAY[:3], row]}),
            422,
            "active.3",
        )

    def test_every_state_needs_a_row(self, api):
        refused(
            api.program().send("PUT", "/sites/a/prior", {"passive": self.STAY[:3], "active": self.STAY}), 422, "3 rows"
        )
