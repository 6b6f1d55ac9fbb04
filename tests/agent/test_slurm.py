"""Real jobs on a real Slurm."""

import json
import os
import sys
from pathlib import Path

import pytest

from flexcall_site.config import Config, Slurm
from flexcall_site.slurm import SlurmLoad
from flexcall_site.state import Disk
from tests.agent.conftest import open_round_ending_in
from tests.operations.test_docs import bash, blocks, run
from tests.operations.test_servers import until
from tests.support.api import Api, called, connect, ok


def test_just_enough_flexible_jobs_stop_and_only_what_we_touched_comes_back(slurm, tmp_path):
    settings = Slurm(partitions=("batch",), watts_per_core=1000)

    def load(disk):
        return SlurmLoad(Config("", "p", "s", "", "", slurm=settings), settings, disk)

    paused = slurm.submit("batch", 1)
    until(lambda: slurm.lines(paused))
    slurm.run("scontrol", "suspend", paused)
    urgent, large, small = slurm.submit("urgent", 3), slurm.submit("batch", 3), slurm.submit("batch", 2)
    until(lambda: all(map(slurm.lines, (urgent, large, small))))
    waiting, taken_over, held = (
        slurm.submit("batch", 2),
        slurm.submit("batch", 1, "--array=1-2"),
        slurm.submit("batch", 1, "--hold"),
    )
    context = (first := load(disk := Disk(tmp_path))).context()
    assert context == {"power_kw": 8, "utilization": 1, "interactive_share": 0.38}

    first.keep_cut(2)
    slurm.run("scontrol", "hold", f"{taken_over}_1")
    ours = {small: "SUSPENDED", waiting: "JobHeldUser", f"{taken_over}_2": "JobHeldUser"}
    others = {
        paused: "SUSPENDED",
        urgent: "RUNNING",
        large: "RUNNING",
        held: "JobHeldUser",
        f"{taken_over}_1": "JobHeldAdmin",
    }
    assert (slurm.states(), first.context()["power_kw"]) == (ours | others, 6)
    until(lambda: has_stopped(slurm, small, while_runs=large))
    assert "secret" not in json.dumps([context, disk.state.touched])

    disk.close()
    load(Disk(tmp_path)).restore()  # as after a crash
    assert slurm.states() == others | {small: "RUNNING", waiting: "PENDING", f"{taken_over}_2": "PENDING"}
    for job in (small, waiting):
        (slurm.folder / f"finish-{job}").touch()
    until(lambda: all((slurm.folder / f"done-{job}").exists() for job in (small, waiting)))


def has_stopped(slurm, job, while_runs):
    before, other = slurm.lines(job), slurm.lines(while_runs)
    until(lambda: slurm.lines(while_runs) > other + 4)
    return slurm.lines(job) == before


@pytest.mark.parametrize("shared_url", ["sqlite"], indirect=True)
def test_a_cluster_and_a_stock_ven_join_by_the_guides_alone(slurm, live, start, tmp_path):
    job = slurm.submit("batch", 8)
    until(lambda: slurm.lines(job))
    with connect(live) as client:
        sites = [{"id": "cluster", "capacity_kw": 1}, {"id": "ven", "capacity_kw": 40_000}]
        program = Api(client).program(sites, states={}, interval_minutes=1, live=True)
        cluster, ven = (
            {"URL": live.url, "PROGRAM": program.id, "SITE": site, "TOKEN": token}
            for site, token in program.tokens.items()
        )
        path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        start(bash(blocks("site.md", "bash")[0]), env=os.environ | cluster | path)
        poll = [sys.executable, "-c", blocks("openadr.md", "python")[0]]
        until(lambda: "running as cluster" in (tmp_path / "agent.log").read_text())
        run(poll, tmp_path, **ven)

        call_both(program)
        until(lambda: slurm.states() == {job: "SUSPENDED"})
        run(poll, tmp_path, **ven)
        until(lambda: slurm.states() == {job: "RUNNING"})
        until(lambda: not any(row["unreported"] for row in program.items("/settlement")))
        by_cluster, by_ven = (row["saved_kwh"] for row in program.items("/settlement"))
    assert (0 < by_cluster < 0.08 / 60, by_ven) == (True, 125)


def call_both(program):
    """A round is opened by hand, since one on the schedule would mean waiting for the real clock."""
    assert len(called(ok(open_round_ending_in(program, 9)))) == 2
