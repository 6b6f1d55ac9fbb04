"""Whether the service could take a write right now."""

from app.store import Database, Unavailable, installation, migrate

_PROBE_TIMEOUT_SECONDS = 3.0


def check_ready(database: Database) -> None:
    """Raise ``Unavailable`` unless a small write commits. A read would pass on a full disk, or under a held lock."""
    with database.write(timeout_seconds=_PROBE_TIMEOUT_SECONDS) as connection:
        if (version := migrate.stored_version(connection)) != migrate.known_versions()[-1]:
            raise Unavailable(f"the database now has schema version {version}, which is not this release's")
        installation.put(connection, "last_probe_us", str(database.clock()))
