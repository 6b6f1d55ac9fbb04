"""`flexcall-sim soak`."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from simulator import soak as soaking
from simulator import terminal
from simulator.commands import options as o


def soak(
    kills: Annotated[int, typer.Option(min=1, max=1000)] = 100,
    database_url: Annotated[
        str | None, typer.Option(help="Of a scratch database. The default is a temporary SQLite file.")
    ] = None,
    seed: o.Seed = 0,
) -> None:
    """Start a server on loopback, kill it with SIGKILL again and again under load, and check that nothing was lost."""
    with tempfile.TemporaryDirectory(prefix="flexcall-soak-") as name:
        url = database_url or f"sqlite:///{Path(name) / 'soak.db'}"
        verdict = soaking.soak(url, kills, seed, Path(name), lambda steps: terminal.progress(steps, kills, "Killing"))
    terminal.out.print(
        f"{verdict.kills} kills over {verdict.rounds:,} rounds and {verdict.writes:,} acknowledged writes:"
        f" {len(verdict.faults) or 'no'} faults."
    )
    for fault in verdict.faults:
        terminal.out.print(f"  {fault}")
    raise typer.Exit(1 if verdict.faults else 0)
