"""The `flexcall` command."""

import os

# The matrices are small, so BLAS threads only add waiting and memory. This must precede NumPy's import.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import signal
import sys
import tempfile
from contextlib import nullcontext, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer
import uvicorn
from pydantic import TypeAdapter, ValidationError
from rich.console import Console

from app.commands import importing
from app.commands.running import fail, opened_database
from app.dispatch.audit import replaying as auditing
from app.dispatch.audit.findings import Findings
from app.dispatch.installation import access, archiving, backups, sheet_archives
from app.logs import configure_logging
from app.schemas.common import Time
from app.store import migrate as migrating

cli = typer.Typer(
    help="The service that learns which data centers to ask for a load cut. Settings come from FLEXCALL_* variables.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
cli.add_typer(importing.cli, name="import")


@cli.command()
def serve(
    host: str = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    workers: Annotated[int, typer.Option(min=1, max=64)] = 1,
    root_path: Annotated[str | None, typer.Option(help="Where a proxy serves it, such as /flexcall.")] = None,
) -> None:
    """Migrate the database, then serve the API and the console."""
    if root_path is not None:
        os.environ["FLEXCALL_ROOT_PATH"] = root_path  # workers read their settings from there
    with opened_database(must_be_current=False) as (database, settings):
        migrating.migrate(database)
        if settings.operator_token is None and (token := access.issue_operator_token(database, replace=False)):
            typer.echo(f"The operator's token, shown only this once: {token}")
    configure_logging(settings.log_level)
    _allow_many_connections()
    # uvicorn raises the signal again once it has shut down. By then that is a clean exit.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with tempfile.TemporaryDirectory(prefix="flexcall-metrics-") if workers > 1 else nullcontext() as shared_metrics:
        if shared_metrics:
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = shared_metrics
        uvicorn.run(
            "app.server:worker",
            factory=True,
            host=host,
            port=port,
            workers=workers,
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            timeout_keep_alive=75,
            timeout_graceful_shutdown=60,
            timeout_worker_healthcheck=60,
        )


def _allow_many_connections() -> None:
    """Every waiting site holds a socket, and the usual soft limit is 1,024."""
    if sys.platform != "win32":
        import resource

        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


@cli.command()
def migrate() -> None:
    """Bring the database to this release's schema."""
    with opened_database(must_be_current=False) as (database, _):
        outcome = "Migrated to" if migrating.migrate(database) else "Already at"
    typer.echo(f"{outcome} schema version {migrating.known_versions()[-1]}.")


@cli.command()
def token() -> None:
    """Replace the operator's token, and print the new one."""
    with opened_database(must_be_current=False) as (database, settings):
        migrating.migrate(database)
        typer.echo(access.issue_operator_token(database, replace=True))
    if settings.operator_token:
        typer.echo("FLEXCALL_OPERATOR_TOKEN is set. A server that has it set uses that token, not this one.", err=True)


@cli.command()
def audit(
    program: Annotated[str | None, typer.Option(help="Only this program.")] = None,
    repair: Annotated[bool, typer.Option("--repair", help="Rewrite the posteriors that differ.")] = False,
    score_sheets: Annotated[
        list[Path] | None, typer.Option(help="An archive of score sheets. Give all of the program's.")
    ] = None,
) -> None:
    """Rebuild the posteriors from the facts, derive the decisions again, and name any difference."""
    sound = True
    with opened_database(must_be_current=True) as (database, _):
        program_ids = [program] if program else auditing.program_ids(database)
        for program_id in program_ids:
            with Console(stderr=True).status(f"Replaying {program_id}"):
                findings = auditing.audit(database, program_id, repair=repair, archives=score_sheets or ())
            _print_findings(findings)
            sound &= findings.is_sound
    if not program_ids:
        typer.echo("There are no programs to audit.")
    raise typer.Exit(0 if sound else 1)


def _print_findings(findings: Findings) -> None:
    differences = [*findings.in_facts, *findings.in_summaries]
    typer.echo(f"{findings.program}: {findings.rounds:,} rounds replayed, {len(differences) or 'no'} differences")
    for difference in differences:
        typer.echo(f"  {difference}")
    if findings.rounds_without_sheets:
        typer.echo(
            f"  {findings.rounds_without_sheets:,} score sheets are archived, so only the journal and the rewards were"
            " checked. --score-sheets gives their files."
        )
    if findings.rounds_without_contexts:
        typer.echo(
            f"  {findings.rounds_without_contexts:,} rounds were not checked against contexts, which are archived"
        )
    if findings.rounds_of_other_versions:
        typer.echo(f"  {findings.rounds_of_other_versions:,} rounds of another policy version were not derived again")
    if findings.in_summaries:
        typer.echo("  The posteriors were rewritten." if findings.repaired else "  --repair rewrites the posteriors.")


@cli.command()
def backup(
    target: Annotated[
        Path | None, typer.Argument(help="A new file. The default is dated, beside the database.")
    ] = None,
) -> None:
    """Copy a SQLite database, even while it is being served."""
    with opened_database(must_be_current=True) as (database, _):
        source = Path(database.url.database or "flexcall")
        dated = f"{source.stem}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.db"
        target = source.with_name(dated) if target is None else target / dated if target.is_dir() else target
        backups.backup(database, target)
    typer.echo(f"Copied to {target}.")


@cli.command()
def archive(
    program: Annotated[str, typer.Option()],
    before: Annotated[str, typer.Option(help="An RFC 3339 time, such as 2026-06-01T00:00:00Z.")],
    out: Annotated[Path, typer.Option(help="A new file, such as contexts-2026-05.jsonl.gz.")],
    score_sheets: Annotated[Path | None, typer.Option(help="Another new file, to take the score sheets too.")] = None,
) -> None:
    """Move old contexts, and perhaps score sheets, from the database into gzipped files of JSON lines."""
    try:
        before_time = TypeAdapter(Time).validate_python(before)
    except ValidationError as error:
        fail(f"--before {error.errors()[0]['msg'].removeprefix('Value error, ')}")
    with opened_database(must_be_current=True) as (database, _):
        moved = archiving.archive_contexts(database, program, before_time, out)
        typer.echo(f"Moved {moved:,} contexts to {out}.")
        if score_sheets:
            moved = sheet_archives.archive_sheets(database, program, before_time, score_sheets)
            typer.echo(f"Moved {moved:,} score sheets to {score_sheets}.")
