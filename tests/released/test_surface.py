"""No released route, field, command, flag, function, class or argument goes or changes."""

import copy
import json
import os
import subprocess
import sys

import pytest

from tests.released import surface


@pytest.fixture(scope="module")
def released(release):
    command = [sys.executable, "-P", surface.__file__]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(release)}))


def test_all_that_was_released_is_still_offered(released):
    names = [name for name in released["code"] if "." not in name.partition(":")[2]]

    assert {"app.bandit:whittle_indices", "simulator.readers.prices:read_prices"} < set(names)
    assert list(surface.losses(released, surface.describe(names))) == []


ROUNDS = "POST /v1/programs/{program}/rounds"
INDICES = "app.bandit:whittle_indices"


@pytest.mark.parametrize(
    ("damage", "naming"),
    [
        (lambda new: new["code"].pop("simulator.client:SiteClient.news"), "news is gone"),
        (lambda new: new["code"][INDICES].reverse(), "whittle_indices has changed"),
        (lambda new: new["code"][INDICES].append(["more", "KEYWORD_ONLY", None]), "whittle_indices has changed"),
        (lambda new: new["commands"]["app audit"].pop("--repair"), "app audit has changed"),
        (lambda new: new["commands"]["app serve"].update({"--port": [False, "80"]}), "app serve has changed"),
        (lambda new: new["routes"].pop(f"{ROUNDS} answers 201 application/json.skipped"), "skipped is gone"),
        (lambda new: new["routes"][f"{ROUNDS} takes.confidence"].update(default=0.5), "confidence has changed"),
        (lambda new: new["routes"].update({f"{ROUNDS} takes.more": {"required": True}}), "more is newly required"),
    ],
)
def test_the_guard_notices_each_kind_of_break(released, damage, naming):
    damaged = copy.deepcopy(released)
    damage(damaged)

    (loss,) = surface.losses(released, damaged)
    assert loss.endswith(naming)
