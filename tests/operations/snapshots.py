"""Populated databases of each schema version, as data that loads into SQLite and PostgreSQL alike.

After adding a migration, save the new version's with `python -m tests.operations.snapshots`. Never rewrite an old one.
"""

import base64
import gzip
import json
import tempfile
from pathlib import Path

from sqlalchemy import JSON, LargeBinary, MetaData, insert, null, select

from app.store.migrate import known_versions, migrate
from tests.support.api import Api, in_process, live_a_little, use_the_market
from tests.support.places import opened

ROUNDS = 12


def path_of(version):
    return Path(__file__).with_name("databases") / f"{version}.json.gz"


def _tables(connection):
    """Return the tables as the database has them, which may not be as today's models do."""
    found = MetaData()
    found.reflect(connection)
    return [table for table in found.sorted_tables if table.name != "alembic_version"]


def load(database, rows_by_table):
    def value(column, stored):
        if isinstance(column.type, LargeBinary):
            return base64.b64decode(stored)
        return null() if stored is None and isinstance(column.type, JSON) else stored

    with database.write() as connection:
        for table in _tables(connection):
            for row in rows_by_table[table.name]:
                connection.execute(
                    insert(table).values({name: value(table.c[name], each) for name, each in row.items()})
                )


def save():
    with tempfile.TemporaryDirectory() as folder, opened(url := f"sqlite:///{folder}/kept.db") as database:
        migrate(database)
        with in_process(url) as client:
            program = Api(client).program("abcd", id="kept")
            live_a_little(program, range(ROUNDS))
            use_the_market(Api(client).program("abcd", id="market"), 0)
            snapshot = {
                "tokens": program.tokens,
                "settlement": program.items("/settlement"),
                "reports": {site: program.posterior(site)["reports"] for site in program.tokens},
            }
        with database.read() as connection:
            snapshot["tables"] = {
                t.name: [dict(row) for row in connection.execute(select(t)).mappings()] for t in _tables(connection)
            }
    text = json.dumps(snapshot, default=lambda blob: base64.b64encode(blob).decode())
    with path_of(known_versions()[-1]).open("xb") as file:
        file.write(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    save()
