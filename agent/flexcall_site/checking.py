"""`flexcall-site check`: trying all that can be tried without cutting."""

import os
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

from flexcall_site.agent import load_of
from flexcall_site.client import SiteClient
from flexcall_site.config import Config, Fault, Slurm
from flexcall_site.connection import ApiError, Connection
from flexcall_site.loads import run
from flexcall_site.state import Disk

_ADVICE = {
    401: "the token in token_file is wrong, or was replaced",
    403: "the token is not that of this program and site",
}


def check(config: Config) -> bool:
    """Print a line for each part, and return whether all are sound."""
    context: dict[str, Any] = {}

    def power() -> str:
        context.update(load_of(config, Disk(None)).context())
        return f"{context['power_kw']:g} kW"

    checks: dict[str, Callable[[], str]] = {"state_dir": partial(_writable, config), "power": power}
    if config.slurm:
        checks["slurm"] = partial(_partitions, config, config.slurm)
    else:
        checks |= {
            f"commands.{name}": partial(_runnable, config, getattr(config.commands, name)[0])
            for name in ("cut", "restore")
        }
    checks["server"], is_sound = partial(_server, config, context), True
    for name, attempt in checks.items():
        try:
            print(f"ok     {name}: {attempt()}")
        except (Fault, ApiError, OSError) as fault:
            print(f"FAULT  {name}: {fault}")
            is_sound = False
    return is_sound


def _writable(config: Config) -> str:
    (folder := config.folder / config.state_dir).mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=folder):
        return f"{folder} can be written"


def _runnable(config: Config, program: str) -> str:
    if not (found := shutil.which(config.folder / program if os.sep in program else program)):
        raise Fault(f"{program} is not found, or may not be run")
    return f"{found} is there, and was not run"


def _partitions(config: Config, slurm: Slurm) -> str:
    known = run(["sinfo", "--noheader", "--all", "--format=%R"], config).split()
    if unknown := set(slurm.partitions) - set(known):
        raise Fault(f"there is no partition {min(unknown)}; there are {', '.join(known)}")
    return run(["scontrol", "--version"], config).strip()


def _server(config: Config, context: dict[str, Any]) -> str:
    with Connection(config.url, timeout_seconds=10, patience_seconds=0) as connection:
        site = SiteClient(connection, config.program, config.site, config.token())
        try:
            site.send("GET", "/activations")
            if context:  # as unavailable, since no agent may be running to answer a request
                context.pop("observed_at", None)
                context["available"] = False
                site.post_context(**context)
        except ApiError as error:
            raise Fault(f"{_ADVICE[error.status]} ({error})" if error.status in _ADVICE else str(error)) from None
    return f"{config.program} takes the token{' and the context' * bool(context)} of {config.site}"
