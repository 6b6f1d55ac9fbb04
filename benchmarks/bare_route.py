"""The yardstick for context posts: a FastAPI route that commits one row as durably as flexcall does."""

import os
from typing import Any

from fastapi import FastAPI
from sqlalchemy import Column, Double, MetaData, Table, Text, insert

from app.store import Database

app = FastAPI()
_database = Database(os.environ["FLEXCALL_DATABASE_URL"])
_rows = Table("bare", MetaData(), Column("observed_at", Text), Column("power_kw", Double))
with _database.engine.connect() as _connection:
    if _database.is_sqlite:
        _connection.exec_driver_sql("PRAGMA journal_mode = WAL")
    _rows.create(_connection)
    _connection.commit()


@app.post("/v1/programs/{program}/sites/{site}/context", status_code=201)
def post_row(body: dict[str, Any]) -> None:
    with _database.write() as connection:
        connection.execute(insert(_rows), {"observed_at": body["observed_at"], "power_kw": body["power_kw"]})
