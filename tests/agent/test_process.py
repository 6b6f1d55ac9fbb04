"""The agent as a real process, against a real server."""

import json
import signal
import subprocess
import sys

import pytest

from tests.agent.conftest import open_round_ending_in
from tests.operations.test_servers import until
from tests.support.api import Api, called, connect, ok

AGENT = [sys.executable, "-m", "flexcall_site"]
pytestmark = pytest.mark.parametrize("shared_url", ["sqlite"], indirect=True)


def enrolled(client, url, folder, cut="touch is-cut", timeout_seconds=5):
    """The site draws 1,000 kW, or 400 while the file is-cut exists."""
    program = Api(client).program([{"id": "a", "capacity_kw": 1000}], states={}, interval_minutes=1, live=True)
    commands = {
        "power": "test -e is-cut && echo 400 || echo 1000",
        "cut": cut,
        "restore": "rm -f is-cut; touch restored",
    }
    lines = [
        f'url = "{url}"',
        f'program = "{program.id}"',
        'site = "a"',
        'token_file = "token"',
        'state_dir = "state"',
        "sample_seconds = 0.2",
    ]
    lines += [
        "[commands]",
        f"timeout_seconds = {timeout_seconds}",
        *(f"{name} = {json.dumps(['sh', '-c', line])}" for name, line in commands.items()),
    ]
    (folder / "site.toml").write_text("\n".join(lines))
    (folder / "token").write_text(program.tokens["a"] + "\n")
    return program


def call(program, seconds):
    def is_called():
        opened = ok(open_round_ending_in(program, seconds))
        return called(opened) or not ok(program.post(f"/rounds/{opened['round']}/cancel"))

    until(is_called)


def saved_kwh(program):
    until(lambda: not program.items("/settlement")[0]["unreported"])
    return program.items("/settlement")[0]["saved_kwh"]


def test_with_the_server_dead_the_load_comes_back_and_the_report_waits_on_disk(shared_url, serve, start, tmp_path):
    with connect(server := serve(shared_url)) as client:
        program, agent = enrolled(client, server.url, tmp_path), start([*AGENT, "run"])
        call(program, 2)
        until((tmp_path / "is-cut").exists)
        server.kill()
        until((tmp_path / "restored").exists)
        until(lambda: "saved_kwh" in json.dumps(json.loads((tmp_path / "state/state.json").read_text())["outbox"]))
        agent.kill()
        server.launch().wait_until_ready()
        start([*AGENT, "run"])
        assert 0 < saved_kwh(program) <= 600 * 2 / 3600


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_the_load_comes_back_when_the_agent_is_ended(live, start, tmp_path, ending):
    with connect(live) as client:
        program, agent = enrolled(client, live.url, tmp_path), start([*AGENT, "run"])
        call(program, 55)
        until((tmp_path / "is-cut").exists)
        assert start([*AGENT, "run"]).wait() == 1  # a second agent would undo the first one's cut
        agent.send_signal(ending)
        assert (agent.wait(), (tmp_path / "is-cut").exists()) == (
            (0, False) if ending == signal.SIGTERM else (-9, True)
        )
        start([*AGENT, "run"])
        until(lambda: not (tmp_path / "is-cut").exists())
        assert 0 <= saved_kwh(program) < 600 * 10 / 3600


@pytest.mark.parametrize("trouble", ["sleep 100", "cat token >&2; exit 3"])
def test_a_cut_that_hangs_or_fails_is_undone_and_saves_nothing(live, start, tmp_path, trouble):
    with connect(live) as client:
        program = enrolled(client, live.url, tmp_path, f"touch is-cut; {trouble}", timeout_seconds=0.7)
        start([*AGENT, "run"])
        call(program, 55)
        assert (saved_kwh(program), (tmp_path / "restored").exists(), (tmp_path / "is-cut").exists()) == (
            0,
            True,
            False,
        )
    log = (tmp_path / "agent.log").read_text()
    assert ("the cut failed" in log, program.tokens["a"] in log) == (True, False)


def test_check_names_what_is_wrong_and_cuts_nothing(live, tmp_path):
    def check():
        return subprocess.run([*AGENT, "check"], cwd=tmp_path, capture_output=True, text=True, check=False)

    with connect(live) as client:
        enrolled(client, live.url, tmp_path)
    assert (check().returncode, (tmp_path / "is-cut").exists()) == (0, False)
    (tmp_path / "token").write_text("wrong")
    (config := tmp_path / "site.toml").write_text(config.read_text().replace('cut = ["sh"', 'cut = ["shed-load"'))
    faults = [line for line in check().stdout.splitlines() if line.startswith("FAULT")]
    assert [each.split(" (")[0] for each in faults] == [
        "FAULT  commands.cut: shed-load is not found, or may not be run",
        "FAULT  server: the token in token_file is wrong, or was replaced",
    ]
