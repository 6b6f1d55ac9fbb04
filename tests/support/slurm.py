"""A Slurm cluster of our own: one node of eight pretend cores, with its own munge, on loopback."""

import getpass
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from simulator.local_server import free_port
from tests.operations.test_servers import until
from tests.support.places import lacking

CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/ctld.pid
SlurmdPidFile={folder}/d.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
KillWait=1
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=8
PartitionName=batch Nodes=node Default=YES
PartitionName=urgent Nodes=node
"""


class Cluster:
    def __init__(self, folder):
        self.folder, self.conf = folder, folder / "slurm.conf"

    def run(self, *command):
        environment = os.environ | {"SLURM_CONF": str(self.conf)}
        return subprocess.run(
            command, env=environment, cwd=self.folder, capture_output=True, text=True, check=False
        ).stdout.strip()

    def submit(self, partition, cores, *options):
        """The job writes a line ten times a second, until a file tells it to finish."""
        script = "until [ -e finish-$SLURM_JOB_ID ]; do echo; sleep 0.1; done; touch done-$SLURM_JOB_ID"
        return self.run(
            "sbatch", "--parsable", "-J", "secret-name", "-p", partition, "-c", str(cores), *options, "--wrap", script
        )

    def states(self):
        """Return each job's state, or why it is held."""
        jobs = (line.split() for line in self.run("squeue", "-h", "-r", "-o", "%i %T %r").splitlines())
        return {job: reason if "Held" in reason else state for job, state, reason, *_ in jobs}

    def lines(self, job):
        return path.stat().st_size if (path := self.folder / f"slurm-{job}.out").exists() else 0

    def clear(self):
        self.run("scancel", "--user", getpass.getuser())
        until(lambda: not self.states())


@contextmanager
def cluster():
    path = f"{os.environ['PATH']}{os.pathsep}/usr/sbin"
    if not all(shutil.which(name, path=path) for name in ("munged", "slurmctld", "slurmd", "sbatch")):
        lacking("Slurm and munge are not installed")
    # Slurm listens at its host name's address, so where that is not loopback the daemons get a host name of their own.
    host, prefix = socket.gethostname().partition(".")[0], []
    if not socket.gethostbyname(socket.gethostname()).startswith("127.0.0.1"):
        renamed = ["unshare", "--uts", "sh", "-c", 'hostname localhost && exec "$@"', "-"]
        if subprocess.run([*renamed, "true"], capture_output=True, check=False).returncode:
            lacking("Slurm cannot be kept to loopback: the host name is not 127.0.0.1, and unshare is not allowed")
        host, prefix = "localhost", renamed
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)
        (folder / "key").touch(0o600)
        (folder / "key").write_bytes(secrets.token_bytes(128))
        running = Cluster(folder)
        running.conf.write_text(
            CONF.format(host=host, ports=(free_port(), free_port()), user=getpass.getuser(), folder=folder)
        )
        log = stack.enter_context((folder / "daemons.log").open("w"))

        def daemon(*command):
            process = subprocess.Popen(
                [*prefix, *command],
                env=os.environ | {"SLURM_CONF": str(running.conf), "PATH": path},
                stdout=log,
                stderr=log,
            )
            stack.callback(process.wait)
            stack.callback(process.terminate)

        files = {"socket": "munge.socket", "key-file": "key", "pid-file": "munge.pid", "seed-file": "seed"}
        daemon("munged", "--foreground", "--force", *(f"--{option}={folder / name}" for option, name in files.items()))
        until((folder / "munge.socket").exists)
        daemon("slurmctld", "-D")
        daemon("slurmd", "-D", "-N", "node")
        until(lambda: running.run("sinfo", "-h", "-o", "%T") == "idle")
        yield running
        running.clear()
