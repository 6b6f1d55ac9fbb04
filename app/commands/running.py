"""What every command needs: its database, and one clear line when something is wrong."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NoReturn

import typer
from pydantic import ValidationError

from app.dispatch.errors import Refusal
from app.files.errors import InputError
from app.settings import Settings
from app.store import migrate as migrating
from app.store.database import Database
from app.store.errors import Unavailable, UnusableDatabase


def fail(message: str) -> NoReturn:
    typer.echo(f"error: {message}", err=True)
    raise typer.Exit(1)


@contextmanager
def opened_database(*, must_be_current: bool) -> Iterator[tuple[Database, Settings]]:
    """Open the database, and end the command with one clear line if anything is wrong."""
    try:
        settings = Settings()
    except ValidationError as error:
        fail("; ".join(f"FLEXCALL_{str(each['loc'][0]).upper()}: {each['msg']}" for each in error.errors()))
    try:
        with closing(Database(settings.database_url, settings.lock_timeout_seconds)) as database:
            if must_be_current:
                if database.is_sqlite and not Path(database.url.database or "").exists():
                    fail(f"there is no database at {database.url.database}; FLEXCALL_DATABASE_URL says where to look")
                migrating.require_current(database)
            yield database, settings
    except Unavailable as error:
        fail(f"cannot use the database {database.name}: {error}")
    except (UnusableDatabase, Refusal, InputError, OSError) as error:
        fail(str(error))
