"""The guides' commands run as written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from app.bandit.policies import POLICIES
from app.settings import Settings
from tests.support.api import Api, connect
from tests.support.places import ROOT, lacking


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def run(command, folder, **environment):
    if not (shutil.which("curl") and shutil.which("jq")):
        lacking("the guides need curl and jq")
    environment |= {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "no_proxy": "127.0.0.1"}
    result = subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def bash(*scripts):
    return ["bash", "-eo", "pipefail", "-c", "\n".join(scripts)]


def test_the_operators_day(live, tmp_path):
    printed = run(bash(*blocks("operator.md", "bash")), tmp_path, URL=live.url, FLEXCALL_OPERATOR_TOKEN=live.token)

    assert blocks("operator.md", "csv")[0] in printed, printed
    assert blocks("operator.md", "json")[0] in printed.replace(".0,", ",").replace(".0}", "}"), printed
    assert '"booked":["denton"]' in printed
    assert (
        '{"round":1,"price_per_mwh":19.52,"called":["irving"],"skipped":{"max_calls_per_day":1,"held_back":1}}'
        in printed
    )


def test_the_data_centers_guide(live, tmp_path):
    (tmp_path / "jobs.csv").write_text("power_kw,core_hours\n" + "".join(f"{n * 7 % 11},{n}\n" for n in range(40)))
    _, posting, *rest = blocks("site.md", "bash")
    with connect(live) as client:
        program = Api(client).program(["a"], states={"queue_positions": 8})
        environment = {"URL": live.url, "PROGRAM": program.id, "SITE": "a", "TOKEN": program.tokens["a"]}
        run(bash(posting), tmp_path, **environment)
        program.open(0)
        assert '"feasible_moves"' in run(bash(posting, *rest), tmp_path, **environment)
        program.round(1)
        run([sys.executable, "-c", blocks("site.md", "python")[0]], tmp_path, **environment)

        assert program.items("/settlement")[0]["saved_kwh"] == 1190 + 1250


USING_THE_EXTENSIONS = """
from pathlib import Path
from app.files.prices.reading import read_prices
from app.store.migrate import migrate
from tests.support.api import Api, called, in_process, ok
from tests.support.places import opened

prices = read_prices(Path("prices.csv"))
print(prices.timezone, prices.locations, prices.per_mwh.ravel().tolist())
with opened(url := "sqlite:///a.db") as database:
    migrate(database)
with in_process(url) as client:
    program = Api(client).program(policy="greedy", baseline={"method": "last-day"})
    print(called(program.round(0, 1, {"a": {"power_kw": 100}, "b": {"power_kw": 900}})))
    reading = {"site": "a", "starts_at": program.time(0), "ends_at": program.time(1), "kwh": 25}
    ok(program.post("/readings", {"readings": [reading]}))
    print(ok(program.get("/sites/a/baseline", **{"from": program.time(2), "to": program.time(4)}))["baseline_kwh"])
"""


def test_a_policy_a_baseline_and_a_market_are_each_one_file(tmp_path):
    shutil.copytree(ROOT / "app", tmp_path / "app")
    for block in blocks("extending.md", "python"):
        (tmp_path / block.splitlines()[0].removeprefix("# ")).write_text(block)
    (tmp_path / "prices.csv").write_text(
        "Begin Local,Pricing Point,Clearing Price\n2026-01-05 00:00,N,20\n2026-01-05 01:00,N,35\n"
    )

    assert run([sys.executable, "-c", USING_THE_EXTENSIONS], tmp_path, PYTHONPATH=str(ROOT)).splitlines() == [
        "America/Denver ['N'] [20.0, 35.0]",
        "['b']",
        "50.0",
    ]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("method.md", [*POLICIES, *{name for policy in POLICIES.values() for name in policy.model_fields}]),
        ("deployment.md", [f"FLEXCALL_{name.upper()}" for name in Settings.model_fields]),
    ],
)
def test_every_setting_is_documented(page, names):
    text = (ROOT / "docs" / page).read_text()

    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_container_files_agree_with_the_project():
    """No Docker engine is needed, and so nothing is built."""
    dockerfile, services = (
        (ROOT / "Dockerfile").read_text(),
        yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"],
    )
    copied = {name for line in re.findall(r"^COPY (?!--)(.*) \S+$", dockerfile, re.MULTILINE) for name in line.split()}
    allowed = set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))

    assert copied == allowed
    assert all((ROOT / name).exists() for name in copied)
    assert re.findall(r"^USER (\w+)", dockerfile, re.MULTILINE) == ["flexcall"]
    environment = services["service"]["environment"]
    assert environment.pop("FORWARDED_ALLOW_IPS").startswith("${FORWARDED_ALLOW_IPS:-")
    assert {name.removeprefix("FLEXCALL_").lower() for name in environment} <= set(Settings.model_fields)
