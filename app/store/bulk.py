"""Reading and writing many rows in one statement."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import repeat
from typing import Any, Literal

from sqlalchemy import (
    Column,
    ColumnElement,
    Connection,
    Integer,
    LargeBinary,
    Row,
    Select,
    Table,
    any_,
    cast,
    func,
    literal,
    select,
)
from sqlalchemy.dialects import postgresql
from sqlalchemy.types import UserDefinedType

OnConflict = Literal["fail", "keep", "replace"]
_PAIRS_PER_QUERY = 250
_ROWS_TO_PLAN_ONCE = 100


def put(
    connection: Connection,
    table: Table,
    program_pk: int,
    columns: Mapping[str, Sequence[Any]],
    on_conflict: OnConflict = "fail",
) -> int:
    """Insert a program's rows, given as a list of plain values per column, and return how many were written.

    This goes straight to the driver: at 10,000 rows, SQLAlchemy's work on each would cost more than the database's.
    """
    if not (rows := len(next(iter(columns.values())))):
        return 0
    statement = _insert(table, tuple(columns), on_conflict, connection.dialect.name)
    if connection.dialect.name == "sqlite":
        return connection.exec_driver_sql(statement, list(zip(repeat(program_pk), *columns.values()))).rowcount
    arrays = (list(values) if _is_binary(table, name) else _array_text(values) for name, values in columns.items())
    if rows < _ROWS_TO_PLAN_ONCE:
        return connection.exec_driver_sql(statement, (program_pk, *arrays)).rowcount
    # Our connections cache no plans, so the check of a foreign key would be planned again for every row, which takes
    # most of the time. Plans that are made for this one statement cannot be stale.
    connection.exec_driver_sql("DISCARD PLANS; SET LOCAL plan_cache_mode = force_generic_plan")
    written = connection.exec_driver_sql(statement, (program_pk, *arrays)).rowcount
    connection.exec_driver_sql("SET LOCAL plan_cache_mode = force_custom_plan")
    return written


def _is_binary(table: Table, name: str) -> bool:
    return isinstance(table.c[name].type, LargeBinary)


def _array_text(values: Sequence[Any]) -> str:
    """Return a parameter that PostgreSQL reads as an array, many times faster than the driver would write it.

    It quotes as JSON does, but for control characters, which no stored text may hold.
    """
    return f"{{{json.dumps(values, ensure_ascii=False)[1:-1]}}}"


@cache
def _insert(table: Table, names: tuple[str, ...], on_conflict: OnConflict, dialect: str) -> str:
    if dialect == "sqlite":
        source = f"VALUES (?{', ?' * len(names)})"
    else:
        types = (table.c[name].type.compile(postgresql.dialect()) for name in names)  # type: ignore[no-untyped-call]
        arrays = (f"%{'b' if kind == 'BYTEA' else 's'}::{kind}[]" for kind in types)
        source = f"SELECT %s, * FROM unnest({', '.join(arrays)})"
    keys = [column.name for column in table.primary_key]
    changes = ", ".join(f"{name} = excluded.{name}" for name in names if name not in keys)
    ending = {
        "fail": "",
        "keep": "ON CONFLICT DO NOTHING",
        "replace": f"ON CONFLICT ({', '.join(keys)}) DO UPDATE SET {changes}",
    }[on_conflict]
    return f"INSERT INTO {table.name} (program_pk, {', '.join(names)}) {source} {ending}"


class _Untyped(UserDefinedType[str]):
    """A parameter that PostgreSQL reads as the array that it is cast to. One sent as text is parsed for every row."""

    cache_ok = True


def among(connection: Connection, column: ColumnElement[Any], numbers: Collection[int]) -> ColumnElement[bool]:
    """Return the condition that a column holds one of these numbers, as one parameter however many they are."""
    listed = json.dumps(list(numbers))
    if connection.dialect.name == "sqlite":
        return column.in_(select(func.json_each(listed).table_valued("value").c.value))
    return column == any_(cast(literal(f"{{{listed[1:-1]}}}", _Untyped()), postgresql.ARRAY(Integer)))


def plain_rows(connection: Connection, query: Select[*tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    """Return rows as the driver gives them, which is much faster. So no column may be JSON, and a boolean may be 1."""
    with connection.execute(query.execution_options(binary_results=True)) as result:
        return list(result.cursor.fetchall())


def as_columns(rows: Sequence[Any], names: Iterable[str]) -> dict[str, list[Any]]:
    return {name: [getattr(row, name) for row in rows] for name in names}


def with_pairs(
    connection: Connection,
    query: Select[*tuple[Any, ...]],
    first: Column[Any],
    second: Column[Any],
    pairs: Collection[tuple[int, int]],
) -> Iterator[Row[*tuple[Any, ...]]]:
    """Yield the query's rows whose two columns make one of ``pairs``. Two lists use the index on both databases."""
    ordered = sorted(set(pairs))
    for start in range(0, len(ordered), _PAIRS_PER_QUERY):
        wanted = set(ordered[start : start + _PAIRS_PER_QUERY])
        firsts, seconds = map(set, zip(*wanted, strict=True))
        for row in connection.execute(query.where(first.in_(firsts), second.in_(seconds))).all():
            if (getattr(row, first.name), getattr(row, second.name)) in wanted:
                yield row
