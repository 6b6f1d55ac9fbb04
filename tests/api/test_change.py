"""Sites that change, through the API."""

import random

from app.dispatch.audit.replaying import audit
from app.dispatch.programs import overview
from tests.support.api import called, ok

ROUNDS = 24


def saved_kwh(t):
    return (100 if t < 16 else 20) + t % 3


def asked_alone(api, **settings):
    program = api.program("a", **settings)
    for t in range(ROUNDS):
        program.round(t)
    return program


def learned_kwh(program):
    return next(state["saved_kwh_mean"] for state in program.posterior("a")["states"] if state["visits"])


def changed_in(api, program):
    return overview.of_site(api.client.app.state.services.database, program.id, "a", None, 1).changed_in


def test_late_and_corrected_reports_show_the_same_change_as_prompt_ones(api):
    prompt, shuffled, the_papers = asked_alone(api), asked_alone(api), asked_alone(api, policy={"name": "adaptive-tw"})
    for t, other in enumerate(random.Random(0).sample(range(ROUNDS), ROUNDS)):
        for program in (prompt, the_papers):
            ok(program.report("a", t + 1, saved_kwh=saved_kwh(t)))
        ok(shuffled.report("a", other + 1, saved_kwh=20 if other == 15 else saved_kwh(other)))
    assert changed_in(api, shuffled) == 16
    ok(shuffled.send("PUT", "/sites/a/reports/16", {"saved_kwh": saved_kwh(15)}))

    assert (changed_in(api, prompt), changed_in(api, shuffled)) == (17, 17)
    assert abs(learned_kwh(prompt) - learned_kwh(shuffled)) < 1e-9
    assert (round(learned_kwh(prompt)), round(learned_kwh(the_papers), -1)) == (21, 70)
    assert prompt.posterior("a")["reports"] == ROUNDS
    assert audit(api.client.app.state.services.database, shuffled.id).is_sound


def test_a_correction_takes_a_change_back(api):
    program = asked_alone(api)
    ok(
        program.post(
            "/reports", {"reports": [{"site": "a", "round": t + 1, "saved_kwh": saved_kwh(t)} for t in range(19)]}
        )
    )
    assert changed_in(api, program) == 17
    for number in (17, 18):
        ok(program.send("PUT", f"/sites/a/reports/{number}", {"saved_kwh": 100}))
    assert changed_in(api, program) is None


def test_the_calls_go_elsewhere_soon_after_the_best_site_fades(on_sqlite):
    program, calls = on_sqlite.program("ab"), ""
    for t in range(30):
        (site,) = called(program.round(t))
        ok(program.report(site, t + 1, saved_kwh=saved_kwh(t) if site == "a" else 60))
        calls += site
    assert (calls[8:16], calls[20:].count("a") <= 1) == ("a" * 8, True)
