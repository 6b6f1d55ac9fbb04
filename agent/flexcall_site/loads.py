"""The load that the agent cuts, and the site's own commands as one such load."""

import json
import logging
import math
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Protocol

from flexcall_site.config import Config, Fault

_MOST_OUTPUT_BYTES = 32 * 1024 * 1024
log = logging.getLogger("flexcall-site")


class Load(Protocol):
    """Each method raises ``Fault`` if it fails."""

    def context(self) -> dict[str, Any]:
        """Return at least ``power_kw``."""

    def cut(self, kw: float, starts: float, ends: float, give_up: Callable[[], bool]) -> None: ...

    def keep_cut(self, kw: float) -> None:
        """Called now and then during a cut."""

    def restore(self) -> None: ...


def run(
    arguments: Sequence[str],
    config: Config,
    environment: Mapping[str, str] | None = None,
    give_up: Callable[[], bool] = lambda: False,
    *,
    may_fail: bool = False,
) -> str:
    """Return what a command printed. One that overruns is killed with all that it started."""
    name, deadline = Path(arguments[0]).name, time.monotonic() + config.commands.timeout_seconds
    # Files and not pipes, which a child that it leaves running would hold open.
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
        try:
            process = subprocess.Popen(
                arguments,
                cwd=config.folder,
                env={**os.environ, **(environment or {})},
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=errors,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            raise Fault(f"cannot run {arguments[0]}: {getattr(error, 'strerror', error)}") from None
        while process.returncode is None:
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
            if process.returncode is None and (time.monotonic() > deadline or give_up()):
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
                raise Fault(f"{name} did not finish in time, and was stopped")
        out.seek(0)
        errors.seek(0)
        if process.returncode and not may_fail:
            raise Fault(
                f"{name} failed with status {process.returncode}: {errors.read(500).decode(errors='replace').strip()}"
            )
        return out.read(_MOST_OUTPUT_BYTES).decode(errors="replace")


def measured(config: Config) -> dict[str, Any]:
    """Return the context that the site's power command prints."""
    printed = run(config.commands.power, config).strip("\ufeff \t\r\n")
    try:
        context = json.loads(printed) if printed.startswith("{") else {"power_kw": float(printed)}
        if type(context["power_kw"]) in (int, float) and 0 <= context["power_kw"] < math.inf:
            json.dumps(context, allow_nan=False)
            return context
    except (ValueError, KeyError):
        pass
    raise Fault(f"commands.power must print kW, or JSON with power_kw, and it printed {printed[:60]!r}")


def as_text(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"


class CommandLoad:
    def __init__(self, config: Config) -> None:
        self._config = config

    def context(self) -> dict[str, Any]:
        return measured(self._config)

    def cut(self, kw: float, starts: float, ends: float, give_up: Callable[[], bool]) -> None:
        terms = {
            "FLEXCALL_CUT_KW": f"{kw:.3f}",
            "FLEXCALL_STARTS_AT": as_text(starts),
            "FLEXCALL_ENDS_AT": as_text(ends),
        }
        run(self._config.commands.cut, self._config, terms, give_up)

    def keep_cut(self, kw: float) -> None:
        """The site's command made the cut, and keeps it."""

    def restore(self) -> None:
        run(self._config.commands.restore, self._config)
