"""Rounds that are opened before the earlier ones have run."""

import numpy as np

from tests.support.api import called, ok

RESTED_KW, TIRED_KW = 2000, 200


def open_ahead(program, first, count, **request):
    return [ok(program.open(first + n, notice_minutes=60 * n, **request), 201) for n in range(count)]


def test_one_context_shows_no_move(api):
    program = api.program()
    program.observe(0)
    open_ahead(program, 0, 16)

    assert program.posterior("a")["transitions"] == 0
    assert program.differences() == []


class TiringFleet:
    """A site is tired after a call. Each round at rest, it recovers with some chance."""

    def __init__(self, api, sites, recovery=1.0, noise=0.0):
        self.program = api.program([f"s{n}" for n in range(sites)], states={"queue_positions": 2})
        self.tired, self.rng = dict.fromkeys(self.program.tokens, False), np.random.default_rng(0)
        self.recovery, self.noise = recovery, noise

    def observe(self, t):
        self.program.observe(t, {s: {"queue_position": int(x), "power_kw": 10_000} for s, x in self.tired.items()})

    def run(self, round_):
        kwh = {
            site: (TIRED_KW if self.tired[site] else RESTED_KW) * self.rng.normal(1, self.noise)
            for site in called(round_)
        }
        self.tired = {s: s in kwh or (x and self.rng.random() >= self.recovery) for s, x in self.tired.items()}
        if reports := [{"site": site, "round": round_["round"], "saved_kwh": each} for site, each in kwh.items()]:
            ok(self.program.post("/reports", {"reports": reports}))
        return sum(kwh.values())

    def learn(self, rounds):
        for t in range(rounds):
            self.observe(t)
            self.run(ok(self.program.open(t, int(self.rng.integers(1, len(self.tired))))))


def test_each_round_rolls_the_state_through_the_calls_already_made(on_sqlite):
    fleet = TiringFleet(on_sqlite, 4)
    fleet.learn(100)
    fleet.observe(100)
    fleet.run(ok(fleet.program.open(100, 0)))
    fleet.observe(101)
    rounds = open_ahead(fleet.program, 101, 16, budget=None, target_kw=3000)

    assert [fleet.run(each) >= 3000 for each in rounds] == [True] * 16
    assert min(each["probability"] for each in rounds) >= 0.9


def test_the_chance_of_a_round_ahead_is_calibrated(on_sqlite):
    fleet, stated, met = TiringFleet(on_sqlite, 12, recovery=0.5, noise=0.15), [], []
    fleet.learn(40)
    for first in range(40, 160, 8):
        fleet.observe(first)
        for t, each in enumerate(open_ahead(fleet.program, first, 8, budget=None, target_kw=3000, confidence=0.8)):
            fleet.observe(first + t)
            stated.append(each["probability"])
            met.append(fleet.run(each) >= 3000)

    assert abs(np.mean(met) - np.mean(stated)) < 0.07  # two standard errors
