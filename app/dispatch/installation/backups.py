"""Backups, and files that appear only once they are whole."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from app.dispatch.errors import Invalid
from app.store import Database


@contextmanager
def new_file(target: Path) -> Iterator[Path]:
    """Yield a path to write. The target appears only once that is whole and on disk, and never over another file."""
    if target.exists():
        raise Invalid(f"{target} exists, and is never overwritten")
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".flexcall-") as folder:
        draft = Path(folder) / target.name
        yield draft
        _sync(draft)
        draft.rename(target)
    if os.name == "posix":
        _sync(target.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def backup(database: Database, target: Path) -> None:
    if not database.is_sqlite:
        raise Invalid("this command copies SQLite databases; back PostgreSQL up with pg_dump")
    with new_file(target) as draft:
        database.copy_to(draft)
