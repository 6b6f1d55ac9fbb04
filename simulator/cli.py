"""The `flexcall-sim` command."""

import os

# The matrices are small, so BLAS threads only add waiting and memory. This must precede NumPy's import.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from typing import Any

import typer
from typer.core import TyperGroup

from app.files.errors import InputError
from simulator import terminal
from simulator.client import ApiError
from simulator.commands import experimenting, inspecting, prior, replaying, soaking


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """End with one clear line, and no traceback, on any error that is the user's to fix."""
        try:
            return super().invoke(ctx)
        except (InputError, ApiError, OSError) as error:
            terminal.err.print(f"error: {error}")
        except MemoryError:
            terminal.err.print("error: there is not enough memory for this input")
        raise typer.Exit(1)


cli = typer.Typer(
    cls=_Commands,
    help="Fake data centers for flexcall: replays against a live server, and experiments.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (replaying.demo, replaying.replay, experimenting.experiment, prior.prior, soaking.soak):
    cli.command()(command)
cli.add_typer(inspecting.cli, name="inspect")
