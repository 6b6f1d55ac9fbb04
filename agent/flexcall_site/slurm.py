"""A Slurm cluster as a load. No job's name or user is ever read, so none can leave the site.

Pending jobs get a user's hold, which an administrator's own hold replaces. So the two can be told apart afterwards.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from flexcall_site.config import Config, Fault, Slurm
from flexcall_site.loads import measured, run
from flexcall_site.state import Disk

_FIELDS = "JobArrayID:|,SubmitTime:|,State:|,Partition:|,QOS:|,Account:|,NumCPUs:|,tres-alloc:|,PriorityLong:|,Reason:"
_GPUS = re.compile(r"(?:^|,)gres/gpu=(\d+)")
_JOBS_A_COMMAND = 200


@dataclass(frozen=True)
class Job:
    id: str
    key: str
    """Slurm uses an id again, but not with the same time of submission."""
    state: str
    is_flexible: bool
    kw: float
    is_held: bool
    reason: str


class SlurmLoad:
    def __init__(self, config: Config, settings: Slurm, disk: Disk) -> None:
        self._config, self._settings, self._disk = config, settings, disk

    def jobs(self) -> list[Job]:
        found, settings = [], self._settings
        listing = run(
            ["squeue", "--noheader", "--all", "--array", "--states=PD,R,S", "--sort=-p,i", f"--Format={_FIELDS}"],
            self._config,
            {"SLURM_TIME_FORMAT": "%s"},
        )
        for line in listing.splitlines():
            try:
                job, submitted, state, partitions, qos, account, cores, resources, priority, reason = map(
                    str.strip, line.split("|", 9)
                )
                watts = (
                    int(cores) * settings.watts_per_core
                    + sum(map(int, _GPUS.findall(resources))) * settings.watts_per_gpu
                )
            except ValueError:
                raise Fault("squeue printed a line that is not as Slurm 22.05 prints it") from None
            is_flexible = (
                set(partitions.split(",")) <= set(settings.partitions)
                or qos in settings.qos
                or account in settings.accounts
            )
            found.append(Job(job, f"{job} {submitted}", state, is_flexible, watts / 1000, priority == "0", reason))
        return found

    def context(self) -> dict[str, Any]:
        jobs = self.jobs()
        running_kw, flexible_kw = (
            sum(job.kw for job in jobs if job.state == "RUNNING" and (job.is_flexible or not only))
            for only in (False, True)
        )
        allocated, _, _, total = map(int, run(["sinfo", "--noheader", "--all", "--format=%C"], self._config).split("/"))
        context: dict[str, Any] = {
            "power_kw": round(self._settings.idle_kw + running_kw, 6),
            "utilization": round(allocated / max(1, total), 2),
            "interactive_share": round(1 - flexible_kw / running_kw, 2) if running_kw else 0.0,
        }
        if positions := int(self._settings.queue_positions):
            waiting = sum(job.state == "PENDING" and job.is_flexible for job in jobs)
            context["queue_position"] = min(positions - 1, waiting.bit_length())
        return context | (measured(self._config) if self._config.commands.power else {})

    def cut(self, kw: float, starts: float, ends: float, give_up: Callable[[], bool]) -> None:
        self.keep_cut(kw)

    def keep_cut(self, kw: float) -> None:
        """Suspend just enough.

        Every flexible job that waits is held, since any could take the cores that this frees.
        """
        jobs, touched = [job for job in self.jobs() if job.is_flexible], self._disk.state.touched
        self._apply("uhold", [job for job in jobs if job.state == "PENDING" and not job.is_held])
        lacking_kw = kw - sum(job.kw for job in jobs if job.state == "SUSPENDED" and touched.get(job.key) == "suspend")
        # One that runs though we suspended it was resumed by an administrator, and is left alone.
        running = sorted(
            (job for job in jobs if job.state == "RUNNING" and touched.get(job.key) != "suspend"),
            key=lambda job: job.kw,
        )
        chosen = []
        while running and lacking_kw > 1e-6:
            chosen.append(job := next((job for job in running if job.kw >= lacking_kw - 1e-6), running[-1]))
            running.remove(job)
            lacking_kw -= job.kw
        self._apply("suspend", chosen)

    def _apply(self, verb: str, jobs: list[Job]) -> None:
        if not jobs:
            return
        self._disk.state.touched |= {job.key: verb for job in jobs}
        self._disk.save()  # first, so that a crash leaves nothing that we do not know of
        self._control(verb, jobs)
        if verb == "suspend" and {job.key for job in jobs} & {job.key for job in self.jobs() if job.state == "RUNNING"}:
            raise Fault("scontrol could not suspend jobs; the agent must run as root, SlurmUser or a Slurm operator")

    def _control(self, verb: str, jobs: Iterable[Job]) -> None:
        """A job may end at any moment, which fails the command. So what counts is what squeue shows afterwards."""
        ids = [job.id for job in jobs]
        for start in range(0, len(ids), _JOBS_A_COMMAND):
            run(["scontrol", verb, ",".join(ids[start : start + _JOBS_A_COMMAND])], self._config, may_fail=True)

    def _still_ours(self) -> dict[str, list[Job]]:
        touched, by_key = self._disk.state.touched, {job.key: job for job in self.jobs()}
        # In the order in which they stood, since a release may put a job at the back of the queue.
        jobs = [by_key[key] for key in touched if key in by_key]
        return {
            "resume": [job for job in jobs if touched[job.key] == "suspend" and job.state == "SUSPENDED"],
            "release": [job for job in jobs if touched[job.key] == "uhold" and job.reason == "JobHeldUser"],
        }

    def restore(self) -> None:
        # Resuming comes first, or released jobs would take the suspended ones' cores.
        for verb, jobs in self._still_ours().items():
            self._control(verb, jobs)
        if left := sum(map(len, self._still_ours().values())):
            raise Fault(f"scontrol could not resume or release {left} jobs")
        self._disk.state.touched.clear()
